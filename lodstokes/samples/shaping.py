"""Changes to a segmented image before any flow: a round core's mask, and mirroring."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of, positive_number
from ..support.slabs import large_array, slabs
from .labels import OUTSIDE

CylinderArgument = str | Sequence[Any] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Cylinder:
    """A round core along an axis.

    Attributes:
        axis: Its direction, 0, 1 or 2. A 2D image is a section at z = 0.
        centre: Its place along the image's other axes, in their order, as array indices. By default
            the middle of the sample.
        radius: In voxels of the first of these axes. By default as large as the sample allows.
    """

    axis: int
    centre: tuple[float, ...] | None
    radius: float | None


def checked_cylinder(given: CylinderArgument, dim: int) -> Cylinder:
    """The cylinder for ``"z"``, ``("z", (x, y), radius)``, or a dict of these three."""
    if isinstance(given, Mapping):
        named = {"centre" if key == "center" else key: value for key, value in given.items()}
        for key in named:
            one_of("key of the cylinder", key, ("axis", "centre", "radius"))
        given = [named.get(key) for key in ("axis", "centre", "radius")]
    parts = [given] if isinstance(given, str) else given
    if not isinstance(parts, Sequence) or not 1 <= len(parts) <= 3:
        raise InputError(
            f"cylinder must be an axis, or that with a centre and a radius, as in "
            f"('z', (99.5, 99.5), 95); not {given!r}."
        )
    name, centre, radius = [*parts, None, None][:3]
    axis = AXES.index(one_of("axis of the cylinder", name, AXES))
    across = [name for name in AXES[:dim] if name != AXES[axis]]
    if centre is not None:
        centre = tuple(centre) if isinstance(centre, Sequence | np.ndarray) else (centre,)
        if len(centre) != len(across) or not all(
            isinstance(entry, Real) and math.isfinite(entry) for entry in centre
        ):
            raise InputError(
                f"The centre of a cylinder along {AXES[axis]} needs a number for each of "
                f"{', '.join(across)}, not {centre!r}."
            )
    radius = None if radius is None else positive_number("The cylinder's radius", radius)
    return Cylinder(axis, centre, radius)


def mask_cylinder(rows: Array, cylinder: Cylinder, voxel: Array, crop: Sequence[slice]) -> None:
    """Mark all voxels whose centres lie outside a cylinder.

    ``rows`` are phases in the image's order, and ``crop`` is their place in it.
    """
    across = [axis for axis in range(rows.ndim) if axis != cylinder.axis]
    spans = crop[::-1]
    indices = np.ogrid[tuple(crop)][::-1]
    centre = cylinder.centre or [(spans[axis].start + spans[axis].stop - 1) / 2 for axis in across]
    room = min(
        voxel[axis] * min(middle - spans[axis].start + 0.5, spans[axis].stop - 0.5 - middle)
        for axis, middle in zip(across, centre, strict=True)
    )
    radius = room if cylinder.radius is None else cylinder.radius * voxel[across[0]]
    squares = sum(
        (voxel[axis] * (indices[axis] - middle)) ** 2
        for axis, middle in zip(across, centre, strict=True)
    )
    is_outside = np.broadcast_to(np.sqrt(squares) > radius, rows.shape)
    for part in slabs(rows):
        rows[part][is_outside[part]] = OUTSIDE


def mirrored(phases: Array) -> Array:
    """The phases, followed along each axis by their mirror image."""
    result = large_array([2 * count for count in phases.shape], phases.dtype)
    widths = [(0, 0), *((0, count) for count in phases.shape[1:])]
    for rows in slabs(phases, result):
        result[rows] = result[::-1][rows] = np.pad(phases[rows], widths, "symmetric")
    return result
