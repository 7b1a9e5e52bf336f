"""Polynomials on a cell, in barycentric coordinates.

Polynomials are given in Bernstein's basis. Its functions sum to 1, and for degree 1 they are the
hat functions of the corners, in the corners' order.
"""

from functools import cache
from itertools import product
from math import comb, factorial

import numpy as np
import scipy.special

import basix
from basix.polynomials import tabulate_polynomial_set

from ..support.arrays import Array
from .cell_types import CellType, Simplex, barycentric_of


def orthonormal(
    cell_type: CellType, degree: int, barycentric: Array, derivatives: int = 0
) -> Array:
    """Basix's polynomials that are orthonormal on a reference cell, at points (n, d + 1).

    The shape is (polynomials, n). With ``derivatives=1`` a first axis has the values, and then the
    derivatives along each axis. On a cube, the degree is that in each variable.
    """
    points = np.ascontiguousarray(barycentric[:, 1:], float)
    kind = basix.PolysetType.standard
    table = tabulate_polynomial_set(cell_type.basix_type, kind, degree, derivatives, points)
    return np.asarray(table) if derivatives else np.asarray(table)[0]


def count(dim: int, degree: int) -> int:
    """The dimension of the space of polynomials up to a degree."""
    return comb(dim + degree, dim)


@cache
def exponents(dim: int, degree: int) -> Array:
    """The powers of the barycentric coordinates in each basis function, (polynomials, d + 1)."""
    every = product(range(degree, -1, -1), repeat=dim + 1)
    return np.array([powers for powers in every if sum(powers) == degree])


def bernstein(barycentric: Array, degree: int) -> Array:
    """The basis at points (..., d + 1), as (..., polynomials).

    >>> bernstein(np.array([0.5, 0.5]), 2).tolist()
    [0.25, 0.5, 0.25]
    """
    powers = exponents(barycentric.shape[-1] - 1, degree)
    factors = factorial(degree) / scipy.special.factorial(powers).prod(axis=1)
    return factors * (barycentric[..., None, :] ** powers).prod(axis=-1)


@cache
def nodes(dim: int, degree: int) -> Array:
    """The barycentric nodes of Lagrange's element, as DOLFINx orders them. Degree 0 has the centre.

    Up to degree 2 they are the corners, and then the midpoints of the edges.
    """
    variant = basix.LagrangeVariant.equispaced
    element = basix.create_element(
        basix.ElementFamily.P, Simplex(dim).basix_type, degree, variant, discontinuous=True
    )
    return barycentric_of(np.asarray(element.points))


def lagrange(barycentric: Array, degree: int) -> Array:
    """Lagrange's basis for these :func:`nodes` at points (..., d + 1), as (..., nodes)."""
    at_nodes = bernstein(nodes(barycentric.shape[-1] - 1, degree), degree)
    return bernstein(barycentric, degree) @ np.linalg.inv(at_nodes)


@cache
def interpolation(dim: int, degree: int) -> tuple[Array, Array]:
    """Points inside the simplex, and the map from a polynomial's values there to the basis."""
    points = (exponents(dim, degree) + 0.25) / (degree + 0.25 * (dim + 1))
    return points, np.linalg.inv(bernstein(points, degree))


def projection(values: Array, weights: Array) -> Array:
    """For a basis at the points of a quadrature rule, the map from values to the L² projection."""
    return np.linalg.solve(values.T * weights @ values, values.T * weights)


@cache
def mass(cell_type: CellType, degree: int) -> Array:
    """The mass matrix of the basis on a cell of volume 1."""
    points, weights = cell_type.quadrature(2 * degree)
    values = bernstein(points, degree)
    return values.T * weights @ values


@cache
def elevation(dim: int, degree: int, higher: int) -> Array:
    """The matrix that takes a polynomial's coefficients to the basis of a ``higher`` degree."""
    points, to_basis = interpolation(dim, higher)
    return np.eye(len(points)) if degree == higher else to_basis @ bernstein(points, degree)


def restriction(corners: Array, degree: int) -> Array:
    """The matrices that take a polynomial's coefficients on a simplex to those on other simplices.

    ``corners`` (..., d + 1, d + 1) gives their corners, in the first one's barycentric coordinates.
    """
    if degree == 1:
        return corners
    points, to_basis = interpolation(corners.shape[-1] - 1, degree)
    return to_basis @ bernstein(points @ corners, degree)


def piecewise_bernstein(cell_type: CellType, barycentric: Array, degree: int) -> Array:
    """The basis of the functions that are a polynomial on each piece of a cell, piece by piece.

    For points (..., d + 1), the shape is (..., pieces·polynomials). A constant is one polynomial.
    """
    if degree == 0:
        return bernstein(barycentric, 0)
    holding, in_each = cell_type.in_pieces(barycentric)
    values = np.eye(len(cell_type.pieces))[holding][..., None] * bernstein(in_each, degree)
    return values.reshape(*holding.shape, -1)


def piecewise_restriction(cell_type: CellType, corners: Array, degree: int) -> Array:
    """:func:`restriction` for functions that are a polynomial on each piece of a cell.

    ``corners`` (n, d + 1, d + 1) are those of fine cells in it. The coefficients go piece by piece,
    so the shape is (n, pieces·polynomials, pieces·polynomials).
    """
    small_pieces = cell_type.pieces @ corners[:, None]
    holding = cell_type.in_pieces(small_pieces.mean(axis=2))[0]
    within = small_pieces @ np.linalg.inv(cell_type.pieces)[holding]
    is_holding = np.eye(len(cell_type.pieces))[holding]
    matrices = np.einsum("nsl,nsij->nsilj", is_holding, restriction(within, degree))
    size = len(cell_type.pieces) * count(cell_type.dim, degree)
    return matrices.reshape(len(corners), size, size)
