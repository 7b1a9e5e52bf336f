"""The matrices of the forms on single cells, for an element's mapped functions.

For -div(ν∇u) + σu + ∇p = f, the forms are (∇u, ∇v) or 2(ε(u), ε(v)), and (σu, v). On a cell with
the Jacobian J, a velocity is V·û for a function û on the reference cell and a matrix V, and its
gradient is V·∇û·J⁻¹. So each matrix is a combination of a few *reference products*, such as
∫ ∂û₁/∂x · ∂v̂₂/∂y, whose weights are the cell's *geometric factors*.

Jacobians have the shape (cells, d, d), and matrices (cells, test functions, trial functions).
"""

from functools import cache, lru_cache

import numpy as np

from ..mesh import polynomials
from ..mesh.cell_types import Simplex
from ..support.arrays import Array
from .element import Element, reference_values

STRESSES = ("gradient", "symmetric")


def jacobians_of(corners: Array) -> Array:
    """The derivatives of the maps from the reference cell to cells with ``corners``."""
    return (corners[:, 1:] - corners[:, :1]).mT


def viscous(element: Element, jacobians: Array, value_maps: Array, stress: str) -> Array:
    """(∇u, ∇v), or for the symmetric stress 2(ε(u), ε(v)), which adds (∇uᵀ, ∇v)."""
    inverses = np.linalg.inv(jacobians)
    # The indices: a, b are components of v̂, û, and c, d the axes of their derivatives.
    factors = np.einsum("kab,kcd->kcadb", value_maps.mT @ value_maps, inverses @ inverses.mT)
    if stress == "symmetric":
        mixed = inverses @ value_maps
        factors += np.einsum("kda,kcb->kcadb", mixed, mixed)
    return _combination(element, jacobians, factors, of_gradients=True)


def friction(element: Element, jacobians: Array, value_maps: Array, drag: Array) -> Array:
    """(σu, v) for a tensor σ."""
    factors = np.broadcast_to(value_maps.mT @ drag @ value_maps, jacobians.shape)
    return _combination(element, jacobians, factors, of_gradients=False)


def load(element: Element, jacobians: Array, value_maps: Array) -> Array:
    """(f, v) for the forces of ``Element.force_space``: by piece, polynomial and direction."""
    factors = _volumes(element, jacobians)[:, None, None] * value_maps
    matrices = np.einsum("kja,aif->kifj", factors, _products_with_forces(element), optimize=True)
    return matrices.reshape(*matrices.shape[:2], -1)


def _volumes(element: Element, jacobians: Array) -> Array:
    return element.cell_type.volume * np.abs(np.linalg.det(jacobians))


def _combination(element: Element, jacobians: Array, factors: Array, of_gradients: bool) -> Array:
    """The reference products times their factors. On cubes, most factors are zero."""
    factors = _volumes(element, jacobians)[:, None] * factors.reshape(len(jacobians), -1)
    present = np.flatnonzero(factors.any(axis=0))
    products = _reference_products(element, of_gradients, tuple(present.tolist()))
    return np.tensordot(factors[:, present], products, 1)


@lru_cache(maxsize=16)
def _reference_products(element: Element, of_gradients: bool, wanted: tuple[int, ...]) -> Array:
    """The means of some products of two components, or of two entries of the gradients."""
    entries = _weighted_values(element)[1:] if of_gradients else _weighted_values(element)[:1]
    entries = entries.swapaxes(1, 2).reshape(-1, entries.shape[1], entries.shape[3])
    tests, trials = np.divmod(wanted, len(entries))
    return entries[tests].mT @ entries[trials]


@cache
def _weighted_values(element: Element) -> Array:
    """The ``reference_values`` at the points of an exact quadrature, times its weights' roots."""
    points, weights = element.cell_type.quadrature(2 * element.highest_degree)
    return np.sqrt(weights)[:, None, None] * reference_values(element, points)


@cache
def _products_with_forces(element: Element) -> Array:
    """The mean of each component of each function times each scalar polynomial of each piece."""
    cell_type = element.cell_type
    degree = element.force_space()[0]
    points, weights = Simplex(element.dim).quadrature(element.total_degree + degree)
    forces = weights[:, None] * polynomials.bernstein(points, degree) / len(cell_type.pieces)
    moments = [reference_values(element, points @ each, forces.T)[0] for each in cell_type.pieces]
    return np.concatenate(moments).transpose(1, 2, 0)
