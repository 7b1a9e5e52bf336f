"""The boundary conditions of a box, on the unknowns of its fine faces. Nothing here
communicates."""

import math

import numpy as np

from ....discrete.polynomial_data import PolynomialData
from ....discrete.stokes import StokesProblem
from ....problem.boundary import Boundary, BoundaryType
from ....support.arrays import Array
from . import kuhn
from .cubes import Cubes
from .leaves import face_frames

FREE, GIVEN, FIXED = 0, 1, 2


class BoxSide:
    """One side of a box. Arrays on it have the shape (squares along each other axis, ..., simplices
    of a square, moments), for the squares of the fine mesh.

    Attributes:
        states: That of each unknown.
        takes_data: Whether it has any given velocity or opening.
    """

    def __init__(self, problem: StokesProblem, cubes: Cubes, side: int) -> None:
        tessellation, boundary, layout = (
            problem.grid.tessellation,
            problem.boundary,
            problem.layout,
        )
        dim, scale, (axis, end) = tessellation.dim, 2**layout.refinements, divmod(side, 2)
        others, vertices = kuhn.tangents(dim, axis), cubes.vertices[tessellation.face_vertices]
        faces = np.flatnonzero((vertices[:, :, axis] == end * cubes.counts[axis]).all(axis=1))
        centres = layout.fine_corners.mean(axis=1) @ (scale * vertices[faces][:, :, others])
        self._tessellation, self._layout, self._faces = tessellation, layout, faces
        self._fine = kuhn.on_side(centres.reshape(-1, dim - 1))
        self._coarse = kuhn.on_side(vertices[faces][:, :, others].mean(axis=1))
        self._counts, self._simplices = np.array(cubes.counts)[others], math.factorial(dim - 1)

        held = np.where(boundary.types[faces, None] == BoundaryType.VELOCITY, GIVEN, FIXED)
        states = np.where(boundary.free[faces][:, layout.element.components], FREE, held)
        self.states = self._placed(
            states[:, None].repeat(layout.fine_faces, axis=1).astype(np.int8)
        )
        self.takes_data = bool(np.isin(faces, problem.boundary_data.faces).any())

    def _placed(self, values: Array) -> Array:
        """Values (coarse faces, fine faces, ...) as an array on the side."""
        (squares, simplices), scale = self._fine, 2**self._layout.refinements
        result = np.empty(
            (*(scale * self._counts), self._simplices, *values.shape[2:]), values.dtype
        )
        result[*squares.T, simplices] = values.reshape(-1, *values.shape[2:])
        return result

    def _in_our_unknowns(self, velocities: Array, loads: Array) -> Array:
        """Traces (coarse faces, width, k) as given values or as loads, (..., fine faces, m, k)."""
        tessellation, layout, faces = self._tessellation, self._layout, self._faces
        corners = tessellation.points[tessellation.face_vertices[faces]]
        ours = layout.element.fields(
            face_frames(corners)[:, None], layout.fine_corners @ corners[:, None]
        )
        # Both sets of fields are orthonormal and span one space, so their products map one to the
        # other.
        turn = np.einsum("fsmwd,fsnwd->fsmn", ours, layout.fields(tessellation, faces))
        areas = tessellation.areas[faces, None, None] / layout.fine_faces
        return turn @ (areas * velocities + loads / areas).reshape(*turn.shape[:3], -1)

    def data(self, boundary: Boundary) -> Array:
        """Each unknown's given value, or else its load."""
        traces = [
            boundary.on(part, self._faces)[..., None] for part in (boundary.velocity, boundary.load)
        ]
        if not any(part.any() for part in traces):
            return np.zeros(self.states.shape)
        return self._placed(self._in_our_unknowns(*traces)[..., 0])

    def polynomial_data(self, polynomials: PolynomialData) -> Array:
        """The same, with a last axis for the polynomials of each simplex of the coarse square."""
        traces = [polynomials.columns_on(self._faces, kind)[..., :-1] for kind in (True, False)]
        values = self._in_our_unknowns(*traces)
        is_own = np.eye(self._simplices)[self._coarse[1]]
        spread = values[..., None, :] * is_own[:, None, None, :, None]
        return self._placed(spread.reshape(*values.shape[:3], -1))

    def data_numbers(self, polynomials: PolynomialData) -> Array:
        """For each coarse square, the places of these polynomials in a data vector, or -1."""
        (squares, simplices), count = self._coarse, polynomials.per_face
        numbers = np.empty((*self._counts, self._simplices, count), dtype=np.int64)
        numbers[*squares.T, simplices] = polynomials.numbers_on(self._faces)[:, :-1]
        return numbers.reshape(*self._counts, self._simplices * count)
