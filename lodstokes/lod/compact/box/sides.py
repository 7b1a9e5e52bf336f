"""The boundary conditions on one side of a box, in the unknowns of ``leaves.py``.

Nothing here communicates.
"""

import numpy as np

from ....discrete.polynomial_data import PolynomialData
from ....discrete.stokes import StokesProblem
from ....mesh.cubes import CubeMesh
from ....problem.boundary import Boundary, BoundaryType
from ....support.arrays import Array
from .block_shape import cells_of_cube, other_axes, places_on_plane
from .leaves import face_frames

# The *state* of an unknown: it is found; or given by the data; or always zero, as on a wall.
FREE = 0
GIVEN = 1
FIXED = 2


class BoxSide:
    """One of the sides x-, x+, y-, ... of a box.

    An array on it has an axis for each direction along the side, which counts the fine squares; one
    for the faces of a square; and one for the unknowns of a face.

    Attributes:
        states: The state of each unknown.
        takes_data: Whether the side has any given velocity or opening.
    """

    def __init__(self, problem: StokesProblem, cubes: CubeMesh, side: int) -> None:
        self._tessellation = tessellation = problem.mesh.tessellation
        self._layout = layout = problem.layout
        self._scale = 2**layout.refinements
        face_type = tessellation.cell_type.face_type
        boundary = problem.boundary
        axis, end = divmod(side, 2)
        along = other_axes(cubes.dim, axis)

        corners = cubes.vertex_positions[tessellation.face_vertices[:, face_type.corner_vertices]]
        self._faces = np.flatnonzero((corners[:, :, axis] == end * cubes.counts[axis]).all(axis=1))
        corners = corners[self._faces][:, :, along]
        fine_centres = self._scale * layout.fine_centres @ corners
        self._fine_places = places_on_plane(face_type, fine_centres.reshape(-1, len(along)))
        self._coarse_places = places_on_plane(face_type, face_type.centre @ corners)
        self._coarse_squares = np.array(cubes.counts)[along]
        self._faces_of_square = len(cells_of_cube(face_type))

        has_velocity = boundary.types[self._faces, None] == BoundaryType.VELOCITY
        is_free = boundary.free[self._faces][:, layout.element.components]
        states = np.where(is_free, FREE, np.where(has_velocity, GIVEN, FIXED)).astype(np.int8)
        self.states = self._on_side(states[:, None].repeat(layout.fine_faces, axis=1))
        self.takes_data = bool(np.isin(self._faces, problem.boundary_data.faces).any())

    def _on_side(self, values: Array) -> Array:
        """Values (coarse faces, fine faces, ...), as an array on the side."""
        squares, faces = self._fine_places
        shape = (*(self._scale * self._coarse_squares), self._faces_of_square, *values.shape[2:])
        result = np.empty(shape, values.dtype)
        result[*squares.T, faces] = values.reshape(-1, *values.shape[2:])
        return result

    def _in_leaf_unknowns(self, velocities: Array, loads: Array) -> Array:
        """Traces (coarse faces, width, k) as given values or as loads, (..., fine faces, m, k)."""
        tessellation = self._tessellation
        layout = self._layout
        faces = self._faces
        corners = tessellation.face_corners[faces, None]
        ours = layout.element.fields(face_frames(corners), layout.fine_corners @ corners)
        # Both sets of fields are orthonormal and span one space, so their products map one to the
        # other.
        turn = np.einsum("fsmwd,fsnwd->fsmn", ours, layout.fields(tessellation, faces))
        areas = tessellation.areas[faces, None, None] / layout.fine_faces
        return turn @ (areas * velocities + loads / areas).reshape(*turn.shape[:3], -1)

    def data(self, boundary: Boundary) -> Array:
        """Each unknown's given value, or else the load of the given pressure on it."""
        velocities = boundary.on(boundary.velocity, self._faces)[..., None]
        loads = boundary.on(boundary.load, self._faces)[..., None]
        if not (velocities.any() or loads.any()):
            return np.zeros(self.states.shape)
        return self._on_side(self._in_leaf_unknowns(velocities, loads)[..., 0])

    def polynomial_data(self, polynomials: PolynomialData) -> Array:
        """The side's boundary data, with a last axis for the polynomials on all faces of the coarse
        square.
        """
        velocities = polynomials.columns_on(self._faces, of_velocity=True)[..., :-1]
        loads = polynomials.columns_on(self._faces, of_velocity=False)[..., :-1]
        values = self._in_leaf_unknowns(velocities, loads)
        is_own_face = np.eye(self._faces_of_square)[self._coarse_places[1]]
        by_face = values[..., None, :] * is_own_face[:, None, None, :, None]
        return self._on_side(by_face.reshape(*values.shape[:3], -1))

    def data_numbers(self, polynomials: PolynomialData) -> Array:
        """For each coarse square, the places of these polynomials in a data vector, or -1."""
        squares, faces = self._coarse_places
        count = self._faces_of_square * polynomials.per_face
        numbers = np.empty(
            (*self._coarse_squares, self._faces_of_square, polynomials.per_face), int
        )
        numbers[*squares.T, faces] = polynomials.numbers_on(self._faces)[:, :-1]
        return numbers.reshape(*self._coarse_squares, count)
