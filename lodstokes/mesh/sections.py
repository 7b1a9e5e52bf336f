"""The direction in which a side is crossed. Nothing here communicates."""

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError
from .coarse import Side, Tessellation

_PARALLEL = 1e-9  # A normal with no more of a component is taken to have none.


def directed_half_faces(tessellation: Tessellation, side: Side) -> Array:
    """The half-faces of a side, out of whose cells it is crossed.

    On the boundary that is outwards. An inner *section* is crossed towards larger coordinates:
    along the axis that it faces most, or on a facet that is parallel to that, along its own.
    """
    half_faces = tessellation.side(side)
    is_outer = tessellation.is_outer[half_faces]
    if is_outer.all():
        return half_faces
    if is_outer.any():
        raise InputError(
            f"The side {side!r} lies partly on the boundary and partly inside the domain, so it "
            "has no one direction. Ask for each part with a predicate of its own."
        )
    faces = tessellation.cell_faces.ravel()[half_faces]
    normals = tessellation.frames[faces, 0]
    facing = tessellation.areas[faces] @ np.abs(normals)
    along = normals[:, _first_largest(facing)]
    own = np.take_along_axis(normals, _first_largest(np.abs(normals))[:, None], axis=1)[:, 0]
    points_up = np.where(np.abs(along) > _PARALLEL, along, own) > 0
    return tessellation.face_halves[faces, np.where(points_up, 0, 1)]


def _first_largest(values: Array) -> Array:
    """``argmax`` along the last axis, where rounding does not decide a tie."""
    return np.argmax(values >= (1 - _PARALLEL) * values.max(axis=-1, keepdims=True), axis=-1)
