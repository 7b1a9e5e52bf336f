"""The local problem of the element of second order, on a cell of any shape with flat faces.

The unknowns of a face are the moments of the normal velocity up to degree 2, and those of the
tangential velocity up to degree 1. Inside the cell, the velocity is the *admissible* polynomial
that has these moments and the least viscous energy. Admissible means: of degree 5, with a constant
divergence, and with a normal component of degree 2 on each face. On a square or a cube, the
degree 5 is that in each variable. Degree 4 would be one function short.

This is the construction of Hauck and Lozinski's basis functions, with more moments. It has
two steps:

1. :func:`local_spaces` finds the admissible polynomials on the reference cell, and among them the
   *hidden* ones, whose moments all vanish. Piola's map keeps both spaces.
2. :func:`least_energy` adds hidden functions to the others, on each true shape of cell. A minimum
   that was taken on the reference cell would lock on stretched cells.

A hidden function z is free of divergence and has no normal trace. Integration by parts then shows
a(u, z) = 0 for every quadratic u of constant divergence, so the element holds all these. It also
shows that (∇uᵀ, ∇z) = 0 for every admissible u, so both stresses have the same minimum.

A polynomial is a column of coefficients in Basix's orthonormal basis, component by component.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg

import basix

from ..support.arrays import Array
from .simplex import NORMAL

DEGREE = 5
NORMAL_DEGREE = 2
TANGENTIAL_DEGREE = 1

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class LocalSpaces:
    """Spaces of polynomials on a reference cell, each with its basis in the columns.

    Attributes:
        admissible: Those with a constant divergence and normal traces of degree 2.
        hidden: The admissible ones whose moments all vanish.
        pressure_tests: d further ones whose moments vanish, but whose divergence is linear. The
            momentum balance, tested with these, gives the gradient of the pressure.
    """

    admissible: Array
    hidden: Array
    pressure_tests: Array


def orthonormal_values(cell: basix.CellType, points: Array) -> Array:
    """Basix's orthonormal polynomials at points of a reference cell, (polynomials, points)."""
    kind, points = basix.PolynomialType.legendre, np.ascontiguousarray(points)
    return np.asarray(basix.tabulate_polynomials(kind, cell, DEGREE, points))


def total_degrees(cell: basix.CellType) -> Array:
    """The total degree of each of the orthonormal polynomials."""
    dim = len(basix.topology(cell)) - 1
    degrees = np.indices((DEGREE + 1,) * dim).sum(axis=0).ravel()
    is_simplex = len(basix.geometry(cell)) == dim + 1
    return np.sort(degrees[degrees <= DEGREE]) if is_simplex else degrees


def _face_type(cell: basix.CellType) -> basix.CellType:
    return basix.cell.subentity_types(cell)[-2][0]


def _quadrature(cell: basix.CellType) -> tuple[Array, Array]:
    points, weights = basix.make_quadrature(cell, 2 * DEGREE)
    return np.asarray(points), np.asarray(weights)


def divergences(cell: basix.CellType) -> Array:
    """The map from a vector polynomial to the coefficients of its divergence."""
    points, weights = _quadrature(cell)
    table = basix.polynomials.tabulate_polynomial_set(
        cell, basix.PolysetType.standard, DEGREE, 1, points
    )
    values, *derivatives = np.asarray(table)
    return np.hstack([values * weights @ along_axis.T for along_axis in derivatives])


def face_moments(cell: basix.CellType) -> Array:
    """The moments of vector polynomials on the faces, (faces, d, weights, coefficients).

    The second axis has the normal component first, and then the tangential ones. The weights are
    all orthonormal polynomials of the face.
    """
    corners = np.asarray(basix.geometry(cell))
    dim = corners.shape[1]
    face_type = _face_type(cell)
    on_face, weights = _quadrature(face_type)
    to_moments = orthonormal_values(face_type, on_face) * weights
    moments = []
    for face in basix.topology(cell)[dim - 1]:
        origin = corners[face[0]]
        edges = corners[face[1:dim]] - origin
        frame = np.vstack([scipy.linalg.null_space(edges).T, edges])
        of_scalars = to_moments @ orthonormal_values(cell, origin + on_face @ edges).T
        moments.append([np.kron(direction, of_scalars) for direction in frame])
    return np.array(moments)


def meeting(basis: Array, *conditions: Array) -> Array:
    """An orthonormal basis of the combinations of some polynomials that meet linear conditions.

    Each condition is an array whose last axis acts on a polynomial, and must give zeros.
    """
    rows = np.vstack([condition.reshape(-1, len(basis)) for condition in conditions])
    found = basis @ scipy.linalg.null_space(rows @ basis, _ROUNDING)
    # Rounding decides which basis of a null space comes out. So project fixed vectors onto it,
    # which gives all ranks the same functions on any processor.
    fixed = np.random.default_rng(0).standard_normal(found.shape)
    projected = found @ np.linalg.lstsq(found, fixed)[0]
    return scipy.linalg.polar(projected)[0]


@cache
def local_spaces(cell: basix.CellType) -> LocalSpaces:
    """The spaces on a reference cell: a triangle, a tetrahedron, a square or a cube."""
    divergence, moments = divergences(cell), face_moments(cell)
    in_cell, on_face = total_degrees(cell), total_degrees(_face_type(cell))
    normal, tangential = moments[:, NORMAL], moments[:, NORMAL + 1 :]
    unknowns = normal[:, on_face <= NORMAL_DEGREE], tangential[:, :, on_face <= TANGENTIAL_DEGREE]
    beyond_traces = normal[:, on_face > NORMAL_DEGREE]

    everything = np.eye(divergence.shape[1])
    admissible = meeting(everything, divergence[in_cell > 0], beyond_traces)
    hidden = meeting(admissible, *unknowns)
    tests = meeting(everything, divergence[in_cell > 1], beyond_traces, *unknowns, hidden.T)
    return LocalSpaces(admissible, hidden, tests)


def least_energy(of_hidden: Array, coupling: Array) -> Array:
    """The multiples of the hidden functions that give some other functions their least energy.

    Args:
        of_hidden: The viscous form on the hidden functions, (cells, hidden, hidden).
        coupling: The form between these and the others, (cells, hidden, others).

    Returns:
        The multiples, (cells, hidden, others).
    """
    return -np.linalg.solve(of_hidden, coupling)
