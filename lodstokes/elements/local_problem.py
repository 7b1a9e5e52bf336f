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

from ..mesh import polynomials
from ..mesh.cell_types import CellType, Cube
from ..support.arrays import Array
from .element import NORMAL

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


def orthonormal_values(cell_type: CellType, barycentric: Array) -> Array:
    """The orthonormal polynomials at points of a reference cell, (polynomials, points)."""
    return polynomials.orthonormal(cell_type, DEGREE, barycentric)


def quadrature(cell_type: CellType) -> tuple[Array, Array]:
    """Points of a reference cell, and the map from values there to a polynomial's coefficients."""
    points, weights = cell_type.quadrature(2 * DEGREE)
    return points, cell_type.volume * weights * orthonormal_values(cell_type, points)


def total_degrees(cell_type: CellType) -> Array:
    """The total degree of each of the orthonormal polynomials."""
    degrees = np.indices((DEGREE + 1,) * cell_type.dim).sum(axis=0).ravel()
    return degrees if isinstance(cell_type, Cube) else np.sort(degrees[degrees <= DEGREE])


def divergences(cell_type: CellType) -> Array:
    """The map from a vector polynomial to the coefficients of its divergence."""
    points, to_coefficients = quadrature(cell_type)
    derivatives = polynomials.orthonormal(cell_type, DEGREE, points, derivatives=1)[1:]
    return np.hstack([to_coefficients @ along_axis.T for along_axis in derivatives])


def face_moments(cell_type: CellType) -> Array:
    """The moments of vector polynomials on the faces, (faces, d, weights, coefficients).

    The second axis has the normal component first, and then the tangential ones. The weights are
    all orthonormal polynomials of the face.
    """
    on_face, to_moments = quadrature(cell_type.face_type)
    moments = []
    for corners in cell_type.face_corners:
        edges = corners[1:, 1:] - corners[0, 1:]
        frame = np.vstack([scipy.linalg.null_space(edges).T, edges])
        of_scalars = to_moments @ orthonormal_values(cell_type, on_face @ corners).T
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
def local_spaces(cell_type: CellType) -> LocalSpaces:
    """The spaces on a reference cell: a triangle, a tetrahedron, a square or a cube."""
    divergence = divergences(cell_type)
    moments = face_moments(cell_type)
    in_cell = total_degrees(cell_type)
    on_face = total_degrees(cell_type.face_type)
    normal = moments[:, NORMAL]
    tangential = moments[:, NORMAL + 1 :]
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
