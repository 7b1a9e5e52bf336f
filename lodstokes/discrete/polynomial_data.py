"""Boundary data that are polynomials on the coarse faces, for which a basis has columns.

Such data are given by a *data vector*. It has the coefficients of each face's polynomials, and then
a factor for the problem's own data, which may be anything. Nothing here communicates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mesh import polynomials
from ..problem.boundary import Boundary, BoundaryType
from ..problem.face_data import polynomial_data
from ..support.arrays import Array, positions
from .stokes import StokesProblem

DEGREE = 2
_ROUNDING = 1e-12  # Of the largest velocity, or of the largest load.


@dataclass(frozen=True, eq=False)
class CoarseBoundary:
    """A boundary, and the data vector of its velocities and loads."""

    boundary: Boundary
    vector: Array


class PolynomialData:
    """The polynomials on the faces that take data; or none, unless they are ``present``.

    Attributes:
        data: The problem's ``boundary_data``.
        per_face: The most that a face has: those of a velocity, each in d directions.
        numbers: The place in a data vector of those of each of ``data.faces``, or -1.
        size: The length of a data vector.
    """

    def __init__(self, problem: StokesProblem, present: bool) -> None:
        data = problem.boundary_data
        own = problem.boundary
        self.data = data
        self._own = own
        dim = own.dim
        on_face = len(data.mesh.cell_type.face_type.pieces) * polynomials.count(dim - 1, DEGREE)
        count = on_face if present and len(data.faces) else 0
        self.per_face = dim * count
        self._has_velocity = own.types[data.faces] == BoundaryType.VELOCITY
        is_used = self._has_velocity[:, None] | (np.arange(self.per_face) < count)
        self.numbers = np.where(is_used, np.cumsum(is_used).reshape(is_used.shape) - 1, -1)
        self.size = int(is_used.sum()) + 1
        self._is_used = is_used

    @property
    def is_complete(self) -> bool:
        """Whether all faces that take data have their polynomials."""
        return bool(self.per_face) or not len(self.data.faces)

    @cached_property
    def traces(self) -> Array:
        """The velocity or the load of each polynomial, (faces, width, ``per_face``)."""
        data = self.data
        result = np.zeros((len(data.faces), data.layout.width, self.per_face))
        if self.per_face:
            velocities, loads = polynomial_data(
                data.mesh.tessellation, data.layout, data.faces, DEGREE
            )
            result[..., : loads.shape[-1]] = loads.reshape(*result.shape[:2], -1)
            result[self._has_velocity] = velocities.reshape(result.shape)[self._has_velocity]
        return result

    def columns_on(self, faces: Array, of_velocity: bool) -> Array:
        """The velocities, or the loads, of the polynomials and then of the problem's own data on
        any faces, (faces, width, ``per_face`` + 1)."""
        own = self._own
        places = positions(self.data.faces, faces)
        result = np.zeros((len(faces), self.data.layout.width, self.per_face + 1))
        chosen = np.append(self._has_velocity == of_velocity, False)[places]
        result[chosen, :, :-1] = self.traces[places[chosen]]
        result[:, :, -1] = own.on(own.velocity if of_velocity else own.load, faces)
        return result

    def numbers_on(self, faces: Array) -> Array:
        """The places in a data vector of these columns, or -1, (faces, ``per_face`` + 1)."""
        numbers = np.pad(self.numbers, ((0, 1), (0, 1)), constant_values=-1)
        numbers[:-1, -1] = self.size - 1
        return numbers[positions(self.data.faces, faces)]

    @cached_property
    def of_problem(self) -> CoarseBoundary:
        """The problem's own boundary."""
        return CoarseBoundary(self._own, np.eye(1, self.size, self.size - 1)[0])

    @cached_property
    def at_rest(self) -> CoarseBoundary:
        """The boundary whose data are all zero."""
        return CoarseBoundary(self.data.at_rest, np.zeros(self.size))

    @cached_property
    def _fit(self) -> Array:
        """From a trace to the polynomial next to it. On a few fine faces, there are several."""
        return np.linalg.pinv(self.traces, rtol=1e-9)

    def _fitted(self, boundary: Boundary) -> tuple[Array, Array]:
        """The coefficients of the polynomials next to some data, and the traces that they miss."""
        values = (boundary.velocity + boundary.load).reshape(*self.traces.shape[:2], 1)
        coefficients = self._fit @ values
        rest = (values - self.traces @ coefficients).reshape(boundary.load.shape)
        return coefficients[:, :, 0][self._is_used], rest

    def _is_rounding(self, rest: Array, boundary: Boundary) -> bool:
        largest = [np.abs(part).max(initial=0) for part in (boundary.velocity, boundary.load)]
        allowed = _ROUNDING * np.where(self._has_velocity, *largest)
        return bool((np.abs(rest) <= allowed[:, None, None]).all())

    @cached_property
    def _own_fit(self) -> tuple[Array, Array]:
        return self._fitted(self.data.own)

    def split(self, boundary: Boundary) -> tuple[CoarseBoundary, Boundary | None]:
        """The part of a boundary that has a data vector, and the rest, if there is any.

        The rest has no flux through any coarse face, and no flow rates.
        """
        if boundary is self._own:
            return self.of_problem, None
        if boundary is self.data.at_rest:
            return self.at_rest, None
        boundary = boundary.listing(self.data.faces)
        coefficients, rest = self._fitted(boundary)
        if self._is_rounding(rest, boundary):
            return CoarseBoundary(boundary, np.append(coefficients, 0.0)), None

        # What is no polynomial may be the problem's own, or a multiple of it.
        own_coefficients, own_rest = self._own_fit
        if not self._is_rounding(own_rest, self.data.own):
            largest = np.abs(own_rest).argmax()
            factor = rest.flat[largest] / own_rest.flat[largest]
            if self._is_rounding(rest - factor * own_rest, boundary):
                vector = np.append(coefficients - factor * own_coefficients, factor)
                return CoarseBoundary(boundary, vector), None

        velocity = rest * self._has_velocity[:, None, None]
        beyond = replace(self.data.at_rest, velocity=velocity, load=rest - velocity)
        within = replace(
            boundary, velocity=boundary.velocity - velocity, load=boundary.load - beyond.load
        )
        return CoarseBoundary(within, np.append(coefficients, 0.0)), beyond
