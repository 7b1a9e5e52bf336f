"""The element of second order, on simplices and on cubes. ``local_problem.py`` defines it.

Its local basis has three groups of functions:

    linear     as for every element;
    quadratic  with a constant divergence, and without a linear part;
    bubbles    of degree 5, and without a quadratic part.

On a simplex, the *quadratic part* of a velocity is its interpolant of Brezzi, Douglas and Marini.
That has the same normal traces, divergence and mean. On a cube no quadratic has all these, and the
part is the L² projection.
"""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np

from ..mesh.cell_types import CellType, Cube
from ..support.arrays import Array
from . import local_problem
from .element import NORMAL, PiolaElement, linear_functions
from .local_problem import meeting, orthonormal_values


class Quadratic(PiolaElement):
    """The element of second order, with 15 unknowns on a triangle and 48 on a tetrahedron."""

    name = "quadratic"
    degree = 2
    plotted = ("DG", 2)
    highest_degree = local_problem.DEGREE

    @property
    def _component_and_weight(self) -> list[tuple[int, int]]:
        """For each higher moment, its component in the face's frame and its weight on the face."""
        normal = [(NORMAL, weight) for weight in range(1, self.weights_per_face)]
        slopes = range(1, self.dim)
        return normal + [(tangent, slope) for tangent in range(1, self.dim) for slope in slopes]

    @property
    def higher_moments(self) -> tuple[int, ...]:
        """The slopes and the curvatures of the normal component, then the tangential slopes."""
        return tuple(component for component, _ in self._component_and_weight)

    def higher_fields(self, frames: Array, corners: Array) -> Array:
        shape = (len(self.higher_moments), self.weights_per_face, self.dim)
        result = np.zeros((*frames.shape[:-2], *shape))
        for moment, (component, weight) in enumerate(self._component_and_weight):
            result[..., moment, weight, :] = frames[..., component, :]
        return result

    @property
    def polynomial(self) -> int:
        """All quadratic fields, less the d conditions that make the divergence constant."""
        return self.dim * comb(self.dim + 2, 2) - self.dim

    @property
    def hidden(self) -> int:
        return local_problem.local_spaces(self.cell_type).hidden.shape[1]

    def functions(self, barycentric: Array) -> Array:
        columns = _reference(self.cell_type).functions
        by_component = columns.T.reshape(columns.shape[1], self.dim, -1)
        return by_component @ orthonormal_values(self.cell_type, barycentric)

    def corrections(self, stiffness: Array) -> Array:
        hidden = slice(-self.hidden, None)
        corrected = slice(self.polynomial, -self.hidden)
        return local_problem.least_energy(
            stiffness[:, hidden, hidden], stiffness[:, hidden, corrected]
        )

    def corrected(self, basis: Array, corrections: Array) -> Array:
        """The bubbles and the pressure tests get their least energy. The hidden functions that
        this adds have a quadratic part, which is taken off the bubbles again."""
        basis = basis[:, :, : -self.hidden].copy()
        scales = basis[:, self.polynomial, self.polynomial, None, None]
        added = scales * corrections
        basis[:, -self.hidden :, self.polynomial :] = added
        bubbles = slice(self.polynomial, self.per_cell)
        of_bubbles = added[:, :, : self.per_cell - self.polynomial]
        parts = _reference(self.cell_type).quadratic_parts
        basis[:, : self.polynomial, bubbles] = -parts @ of_bubbles
        return basis


class QuadraticOnCubes(Quadratic):
    """The element of second order on squares and cubes, with 20 unknowns on a square and 72 on a
    cube.
    """

    name = "cube"
    cell_class = Cube


@dataclass(frozen=True, eq=False)
class _Reference:
    """The functions on the reference cell.

    Attributes:
        functions: As columns: the linear and the quadratic functions, the bubbles before their
            correction, the pressure tests, and the hidden functions.
        quadratic_parts: Those of the hidden functions, in terms of the linear and quadratic ones.
    """

    functions: Array
    quadratic_parts: Array


@cache
def _reference(cell_type: CellType) -> _Reference:
    dim = cell_type.dim
    spaces = local_problem.local_spaces(cell_type)
    points, to_coefficients = local_problem.quadrature(cell_type)
    linear = (linear_functions(points) @ to_coefficients.T).reshape(dim * (dim + 1), -1).T
    degrees = np.tile(local_problem.total_degrees(cell_type), dim)
    coefficients = np.eye(len(degrees))
    beyond_degree_two = coefficients[degrees > 2]

    # A velocity shares some functionals with its quadratic part, and fewer with its linear part.
    if isinstance(cell_type, Cube):
        quadratic = meeting(spaces.admissible, beyond_degree_two, linear.T)
        shared = np.hstack([linear, quadratic]).T
    else:
        normal_moments = local_problem.face_moments(cell_type)[:, NORMAL]
        quadratic = meeting(spaces.admissible, beyond_degree_two, normal_moments[:, :dim])
        shared = np.vstack([normal_moments.reshape(-1, len(degrees)), _spins(cell_type)])

    polynomial = np.hstack([linear, quadratic])
    parts = np.linalg.lstsq(shared @ polynomial, shared @ spaces.hidden)[0]
    rests_of_hidden = spaces.hidden - polynomial @ parts
    bubbles = meeting(spaces.admissible, shared, rests_of_hidden.T)
    return _Reference(np.hstack([polynomial, bubbles, spaces.pressure_tests, spaces.hidden]), parts)


def _spins(cell_type: CellType) -> Array:
    """The moments of vector polynomials against the rigid rotations, as rows.

    With the normal moments and the mean, these are the unknowns of Brezzi, Douglas and Marini.
    Without divergence, the mean follows from the normal moments.
    """
    points, to_coefficients = local_problem.quadrature(cell_type)
    dim = cell_type.dim
    x = points[:, 1:].T
    rotations = np.zeros((comb(dim, 2), *x.shape))
    for rotation, first, second in zip(rotations, *np.triu_indices(dim, 1), strict=True):
        rotation[first] = -x[second]
        rotation[second] = x[first]
    return (rotations @ to_coefficients.T).reshape(len(rotations), -1)
