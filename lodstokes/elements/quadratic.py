"""The element of second order on triangles and tetrahedra. ``local_problem.py`` defines it.

Its local basis has three groups of functions:

    linear     as for every element;
    quadratic  free of divergence, and without linear moments of the normal component;
    bubbles    of degree 5, and without a quadratic part.

The *quadratic part* of a velocity is its interpolant of Brezzi, Douglas and Marini. That has the
same normal traces, divergence and mean.
"""

from dataclasses import dataclass
from functools import cache
from math import comb
from typing import Any

import numpy as np

import basix

from ..mesh.polynomials import CELL_TYPES
from ..support.arrays import Array
from . import local_problem
from .broken import broken_element
from .local_problem import meeting, orthonormal_values
from .simplex import NORMAL, PiolaElement, linear_functions


class Quadratic(PiolaElement):
    """The element of second order, with 15 unknowns on a triangle and 48 on a tetrahedron."""

    name = "quadratic"
    degree = 2
    plotted = ("DG", 2)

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
        return local_problem.local_spaces(CELL_TYPES[self.dim]).hidden.shape[1]

    def broken(self) -> Any:
        return _broken(self.dim)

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
        parts = _reference(self.dim).quadratic_parts
        basis[:, self.linear : self.polynomial, bubbles] = -parts @ of_bubbles
        return basis


@dataclass(frozen=True, eq=False)
class _Reference:
    """The broken space on the reference cell.

    Attributes:
        functions: As columns: the linear and the quadratic functions, the bubbles before their
            correction, the pressure tests, and the hidden functions.
        quadratic_parts: Those of the hidden functions, in terms of the quadratic functions.
    """

    functions: Array
    quadratic_parts: Array


@cache
def _reference(dim: int) -> _Reference:
    cell = CELL_TYPES[dim]
    spaces = local_problem.local_spaces(cell)
    normal_moments = local_problem.face_moments(cell)[:, NORMAL]

    points, weights = map(np.asarray, basix.make_quadrature(cell, 2 * local_problem.DEGREE))
    to_coefficients = (orthonormal_values(cell, points) * weights).T
    linear = (linear_functions(points) @ to_coefficients).reshape(dim * (dim + 1), -1).T
    by_component = np.eye(len(linear)).reshape(dim, -1, len(linear))
    beyond_degree_two = by_component[:, comb(dim + 2, 2) :]
    quadratic = meeting(spaces.admissible, beyond_degree_two, normal_moments[:, :dim])

    # The unknowns of Brezzi, Douglas and Marini are the normal moments, the mean, and the moments
    # against rigid rotations. Without divergence, the mean follows from the normal moments.
    rotations = np.zeros((comb(dim, 2), dim, len(points)))
    for rotation, first, second in zip(rotations, *np.triu_indices(dim, 1), strict=True):
        rotation[first] = -points[:, second]
        rotation[second] = points[:, first]
    spins = (rotations @ to_coefficients).reshape(len(rotations), -1)
    interpolated = np.vstack([normal_moments.reshape(-1, len(linear)), spins])
    parts = np.linalg.lstsq(interpolated @ quadratic, interpolated @ spaces.hidden)[0]

    rests_of_hidden = spaces.hidden - quadratic @ parts
    bubbles = meeting(spaces.admissible, interpolated, rests_of_hidden.T)
    higher = np.hstack([quadratic, bubbles, spaces.pressure_tests, spaces.hidden])
    return _Reference(np.hstack([linear, higher]), parts)


@cache
def _broken(dim: int) -> Any:
    cell, functions = CELL_TYPES[dim], _reference(dim).functions
    by_component = functions.T.reshape(functions.shape[1], dim, -1)
    return broken_element(
        cell, local_problem.DEGREE, lambda points: by_component @ orthonormal_values(cell, points)
    )
