"""The boundary conditions of a box, on the unknowns of its fine faces. Nothing here
communicates."""

import math

import numpy as np

from ....problem.boundary import BoundaryType
from ....problem.stokes import StokesProblem
from ....support.arrays import Array
from . import kuhn
from .cubes import Cubes
from .leaves import face_frames

FREE, GIVEN, FIXED = 0, 1, 2


def side_conditions(problem: StokesProblem, cubes: Cubes, side: int) -> tuple[Array, Array]:
    """The state of each unknown on a side of the box, and its given value or else its load.

    Both have the shape (squares along each other axis, ..., simplices of a square, moments).
    """
    triangulation, boundary, layout = problem.grid.triangulation, problem.boundary, problem.layout
    dim, scale, (axis, end) = triangulation.dim, 2**layout.refinements, divmod(side, 2)
    others, vertices = kuhn.tangents(dim, axis), cubes.vertices[triangulation.face_vertices]
    faces = np.flatnonzero((vertices[:, :, axis] == end * cubes.counts[axis]).all(axis=1))
    centres = layout.fine_corners.mean(axis=1) @ (scale * vertices[faces][:, :, others])
    squares, simplices = kuhn.on_side(centres.reshape(-1, dim - 1))

    is_given = boundary.types[faces, None] == BoundaryType.VELOCITY
    states = np.where(
        boundary.free[faces][:, layout.element.components], FREE, np.where(is_given, GIVEN, FIXED)
    )
    shape = (
        *(scale * np.array(cubes.counts)[others]),
        math.factorial(dim - 1),
        layout.element.per_face,
    )
    all_states, data = np.empty(shape, dtype=np.int8), np.zeros(shape)
    all_states[*squares.T, simplices] = np.repeat(states, layout.fine_faces, axis=0)
    if np.isin(faces, boundary.data_faces).any():
        data[*squares.T, simplices] = _data(problem, faces).reshape(len(squares), -1)
    return all_states, data


def _data(problem: StokesProblem, faces: Array) -> Array:
    """The given velocity or load of some coarse faces, in our unknowns: (faces, fine faces, m)."""
    triangulation, boundary, layout = problem.grid.triangulation, problem.boundary, problem.layout
    corners = triangulation.points[triangulation.face_vertices[faces]]
    ours = layout.element.fields(
        face_frames(corners)[:, None], layout.fine_corners @ corners[:, None]
    )
    # Both sets of fields are orthonormal and span one space, so their products map one to the
    # other.
    turn = np.einsum("fsmwd,fsnwd->fsmn", ours, layout.fields(triangulation, faces))
    areas = triangulation.areas[faces, None] / layout.fine_faces
    data = areas * boundary.on(boundary.velocity, faces) + boundary.on(boundary.load, faces) / areas
    return (turn @ layout.by_fine_face(data)[..., None])[..., 0]
