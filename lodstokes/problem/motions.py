"""The flows that cost no viscous energy, and the refusal of a domain that does not hold them.

These are the uniform flows, and with the symmetric stress the rigid rotations too.
"""

from itertools import combinations

import numpy as np

from ..mesh.coarse import Tessellation
from ..support.arrays import Array
from ..support.exceptions import InputError
from .boundary import Boundary, BoundaryType

_ROUNDING = 1e-12  # A smaller share of a squared speed counts as zero.
# A polygon of more than a dozen faces stands for a circle, on which slip holds no rotation. The
# points of each of its faces lie within this share of the radius from the face's middle, as a root
# mean square: that is L/√12 for the length L.
_ROUND = 0.15


def free_motions(points: Array, rotations: bool) -> Array:
    """The unit translations, and perhaps the rotations about 0, at points: (..., d, motions)."""
    dim = points.shape[-1]
    planes = list(combinations(range(dim), 2)) if rotations else []
    result = np.zeros((*points.shape, dim + len(planes)))
    result[..., :dim] = np.eye(dim)
    for column, (first, second) in enumerate(planes, start=dim):
        result[..., first, column] = -points[..., second]
        result[..., second, column] = points[..., first]
    return result


def require_held(
    tessellation: Tessellation, boundary: Boundary, drags: Array, rotations: bool
) -> None:
    """Refuse a part of the domain in which some flow costs no energy.

    ``drags`` (cells, d, d) is positive in the directions in which a coarse cell has any drag.
    """
    part = tessellation.parts(boundary.types == BoundaryType.INNER)
    of_face = part[tessellation.face_cells[:, 0]]
    held = of_face[~boundary.free.any(axis=1)]  # One wall or given velocity holds a whole part.
    for label in np.setdiff1d(part, held):
        cells = np.flatnonzero(part == label)
        faces = np.flatnonzero(of_face == label)
        slipping = faces[boundary.types[faces] == BoundaryType.SLIP]
        loose = _loose_motion(tessellation, cells, drags[cells], faces, slipping, rotations=False)
        if loose is not None:
            raise InputError(
                f"Nothing holds the velocity: a uniform flow along {np.round(loose, 3) + 0.0} "
                "meets no wall, no given velocity and no drag. Add one of them."
            )
        if not rotations:
            continue
        loose = _loose_motion(tessellation, cells, drags[cells], faces, slipping, rotations=True)
        if loose is not None:
            raise InputError(
                "Nothing holds a rigid rotation: with the symmetric stress it costs no energy, "
                "and neither openings nor slip on a round side stop it. Add a wall, a given "
                "velocity or a drag."
            )


def _loose_motion(
    tessellation: Tessellation,
    cells: Array,
    drags: Array,
    faces: Array,
    slipping: Array,
    rotations: bool,
) -> Array | None:
    """A motion of some cells that neither drag, nor periodic sides, nor slip sides stop, if any.

    It is returned as a combination of the :func:`free_motions`. ``faces`` are all faces of the
    cells, and ``slipping`` those with slip.
    """
    corners = tessellation.points[tessellation.cells[cells]]
    centre = corners.mean(axis=(0, 1))
    size = np.abs(corners - centre).max()
    motions = free_motions((tessellation.points - centre) / size, rotations)

    kept = _without_drag_or_jump(tessellation, motions, cells, drags, faces)
    if not kept.size:
        return None
    if not len(slipping):
        return kept[:, 0]
    speeds = motions[tessellation.face_vertices[slipping]] @ kept
    sliding = _sliding_motion(tessellation, speeds, slipping, rotations)
    return None if sliding is None else kept @ sliding


def _without_drag_or_jump(
    tessellation: Tessellation, motions: Array, cells: Array, drags: Array, faces: Array
) -> Array:
    """The combinations of ``motions`` that meet no drag and are periodic, as columns."""
    cell_vertices = tessellation.cells[cells]
    dragged = drags[:, None] @ motions[cell_vertices]
    half_faces = tessellation.face_halves[faces][tessellation.face_halves[faces, 1] >= 0]
    facing_vertices = tessellation.half_face_vertices[half_faces, 0]
    jumps = np.diff(motions[facing_vertices], axis=1)
    rows = np.concatenate([part.reshape(-1, motions.shape[2]) for part in (dragged, jumps)])
    strengths, directions = np.linalg.eigh(rows.T @ rows)
    return directions[:, strengths <= _ROUNDING * max(strengths[-1], 1)]


def _sliding_motion(
    tessellation: Tessellation, speeds: Array, slipping: Array, rotations: bool
) -> Array | None:
    """The combination of some motions that runs along all slip faces, if there is one.

    ``speeds`` are the motions at the corners of these faces, (faces, corners, d, motions).
    """
    # The candidate is the combination with the least mean square of its normal component.
    shares = np.sqrt(tessellation.areas[slipping] / tessellation.areas[slipping].sum())
    crossing = np.einsum("f,fa,fvak->fvk", shares, tessellation.frames[slipping, 0], speeds)
    crossing = crossing.reshape(-1, speeds.shape[-1])
    strengths, directions = np.linalg.eigh(crossing.T @ crossing)
    candidate = directions[:, 0]
    if strengths[0] <= _ROUNDING * max(strengths[-1], 1):
        return candidate
    if not rotations:
        return None

    # A rotation crosses a polygon's faces about as fast as its speed varies along each of them.
    # The corners vary 3 times as much as all points of a face do, and 1.5 is slack.
    moving = shares[:, None, None] * (speeds @ candidate)
    varying = np.square(moving - moving.mean(axis=1, keepdims=True)).sum()
    is_round = varying < 3 * _ROUND**2 * np.square(moving).sum() and strengths[0] <= 1.5 * varying
    return candidate if is_round else None
