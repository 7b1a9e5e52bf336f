"""Quadrature and polynomials on a simplex, in barycentric coordinates.

Polynomials are given in Bernstein's basis. Its functions sum to 1, and for degree 1 they are the
hat functions of the corners, in the corners' order.
"""

from functools import cache
from itertools import product
from math import comb, factorial

import numpy as np
import scipy.special

import basix

from ..support.arrays import Array

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def quadrature(dim: int, degree: int, rule: str = "gauss_jacobi") -> tuple[Array, Array]:
    """Barycentric points inside a simplex of dimension 1 to 3, and weights that sum to 1."""
    found = basix.make_quadrature(CELL_TYPES[dim], degree, basix.QuadratureType[rule])
    points, weights = map(np.asarray, found)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def tabulate(element: basix.finite_element.FiniteElement, barycentric: Array) -> Array:
    """A Basix element's functions at points of its reference cell, (points, functions, values)."""
    return np.asarray(element.tabulate(0, np.ascontiguousarray(barycentric[:, 1:])))[0]


def count(dim: int, degree: int) -> int:
    """The dimension of the space of polynomials up to a degree."""
    return comb(dim + degree, dim)


@cache
def _exponents(dim: int, degree: int) -> Array:
    """The powers of the barycentric coordinates in each basis function, (polynomials, d + 1)."""
    every = product(range(degree, -1, -1), repeat=dim + 1)
    return np.array([powers for powers in every if sum(powers) == degree])


def bernstein(barycentric: Array, degree: int) -> Array:
    """The basis at points (..., d + 1), as (..., polynomials).

    >>> bernstein(np.array([0.5, 0.5]), 2).tolist()
    [0.25, 0.5, 0.25]
    """
    powers = _exponents(barycentric.shape[-1] - 1, degree)
    factors = factorial(degree) / scipy.special.factorial(powers).prod(axis=1)
    return factors * (barycentric[..., None, :] ** powers).prod(axis=-1)


@cache
def nodes(dim: int, degree: int) -> Array:
    """The barycentric nodes of Lagrange's element, as DOLFINx orders them. Degree 0 has the centre.

    Up to degree 2 they are the corners, and then the midpoints of the edges.
    """
    variant = basix.LagrangeVariant.equispaced
    element = basix.create_element(
        basix.ElementFamily.P, CELL_TYPES[dim], degree, variant, discontinuous=True
    )
    points = np.asarray(element.points)
    return np.column_stack([1 - points.sum(axis=1), points])


def lagrange(barycentric: Array, degree: int) -> Array:
    """Lagrange's basis for these :func:`nodes` at points (..., d + 1), as (..., nodes)."""
    at_nodes = bernstein(nodes(barycentric.shape[-1] - 1, degree), degree)
    return bernstein(barycentric, degree) @ np.linalg.inv(at_nodes)


@cache
def interpolation(dim: int, degree: int) -> tuple[Array, Array]:
    """Points inside the simplex, and the map from a polynomial's values there to the basis."""
    points = (_exponents(dim, degree) + 0.25) / (degree + 0.25 * (dim + 1))
    return points, np.linalg.inv(bernstein(points, degree))


def projection(values: Array, weights: Array) -> Array:
    """For a basis at the points of a quadrature rule, the map from values to the L² projection."""
    return np.linalg.solve(values.T * weights @ values, values.T * weights)


@cache
def mass(dim: int, degree: int) -> Array:
    """The mass matrix of the basis on a simplex of volume 1."""
    points, weights = quadrature(dim, 2 * degree)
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
