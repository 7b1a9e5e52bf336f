"""The flows that cost no viscous energy, and the refusal of a domain that does not hold them.

These are the uniform flows, and with the symmetric stress the rigid rotations too.
"""

from itertools import combinations

import numpy as np

from ..mesh.coarse import Triangulation
from ..support.arrays import Array
from ..support.exceptions import InputError
from .boundary import Boundary, BoundaryType

_ROUNDING = 1e-12  # Of a squared speed.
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
    triangulation: Triangulation, boundary: Boundary, drags: Array, rotations: bool
) -> None:
    """Refuse a part of the domain in which some flow costs no energy.

    ``drags`` (cells, d, d) is positive in the directions in which a coarse cell has any drag.
    """
    part = triangulation.parts(boundary.types == BoundaryType.INNER)
    of_face = part[triangulation.face_cells[:, 0]]
    for label in np.setdiff1d(part, of_face[~boundary.free.any(axis=1)]):
        cells, faces = np.flatnonzero(part == label), np.flatnonzero(of_face == label)
        slipping = faces[boundary.types[faces] == BoundaryType.SLIP]
        loose = _loose_motion(triangulation, cells, drags[cells], faces, slipping, rotations=False)
        if loose is not None:
            raise InputError(
                f"Nothing holds the velocity: a uniform flow along {np.round(loose, 3) + 0.0} "
                "meets no wall, no given velocity and no drag. Add one of them."
            )
        if (
            rotations
            and _loose_motion(triangulation, cells, drags[cells], faces, slipping, True) is not None
        ):
            raise InputError(
                "Nothing holds a rigid rotation: with the symmetric stress it costs no energy, "
                "and neither openings nor slip on a round side stop it. Add a wall, a given "
                "velocity or a drag."
            )


def _loose_motion(
    triangulation: Triangulation,
    cells: Array,
    drags: Array,
    faces: Array,
    slipping: Array,
    rotations: bool,
) -> Array | None:
    """A motion of some cells that neither drag, nor periodic sides, nor slip sides stop."""
    centred = triangulation.points - triangulation.points[triangulation.cells[cells]].mean(
        axis=(0, 1)
    )
    size = np.abs(centred[triangulation.cells[cells]]).max()
    motions = free_motions(centred / size, rotations)

    # Keep the motions that no drag meets, and that are the same on both sides of every face.
    dragged = drags[:, None] @ motions[triangulation.cells[cells]]
    half_faces = triangulation.face_halves[faces][triangulation.face_halves[faces, 1] >= 0]
    jumps = np.diff(motions[triangulation.half_face_vertices[half_faces, 0]], axis=1)
    rows = np.concatenate([part.reshape(-1, motions.shape[2]) for part in (dragged, jumps)])
    strengths, directions = np.linalg.eigh(rows.T @ rows)
    kept = directions[:, strengths <= _ROUNDING * max(strengths[-1], 1)]
    if not kept.size or not len(slipping):
        return kept[:, 0] if kept.size else None

    # Of these, take the one that crosses the slip sides least, for its speed along them.
    corners = triangulation.face_vertices[slipping]
    shares = np.sqrt(triangulation.areas[slipping] / triangulation.areas[slipping].sum())
    speeds = motions[corners] @ kept
    crossing = np.einsum("f,fa,fvak->fvk", shares, triangulation.frames[slipping, 0], speeds)
    crossing = crossing.reshape(-1, kept.shape[1])
    strengths, directions = np.linalg.eigh(crossing.T @ crossing)
    moving = shares[:, None, None] * (speeds @ directions[:, 0])
    # A rotation crosses a polygon's faces about as fast as its speed varies along each of them.
    # The corners vary 3 times as much as all points of a face do, and 1.5 is slack.
    varying = np.square(moving - moving.mean(axis=1, keepdims=True)).sum()
    is_round = varying < 3 * _ROUND**2 * np.square(moving).sum() and strengths[0] <= 1.5 * varying
    is_loose = strengths[0] <= _ROUNDING * max(strengths[-1], 1) or (rotations and is_round)
    return kept @ directions[:, 0] if is_loose else None
