"""The area of the walls between the pores and the rest of a sample. Nothing is collective.

A staircase of voxels has more area than the smooth surface for which it stands: 4/π times as much
for a circle, and 1.5 times for a sphere. The excess goes with the number of its steps; see
``steps.py``. So a fixed area is taken off for each step, and a fixed area is given back for each
face that has two. These amounts make the result exact for every round cylinder along an axis, and
for every sphere. A box has no steps, and keeps its area.
"""

from itertools import combinations

import numpy as np

from ..support.arrays import Array
from ..support.slabs import padded_part, padded_range, slabs
from .labels import FLUID, OUTSIDE
from .segmentation import Segmentation
from .steps import REACH, Neighbourhood, Offset

_SLAB = 2**17  # Voxels.
_DIRECTIONS = 64  # Along each angle, for a mean over all normals.


def surface_area(segmentation: Segmentation, voxel: Array, is_smooth: bool) -> float:
    """The area between fluid voxels and solid or microporous ones; in 2D, a length.

    ``voxel`` has the edges along x, y and z.
    """
    faces, steps, double_steps = _counts(segmentation, is_smooth)
    areas = voxel.prod() / voxel
    per_step, per_double_step = _corrections(areas)
    return float(faces @ areas - np.vdot(steps, per_step) + double_steps * per_double_step)


def _counts(segmentation: Segmentation, is_smooth: bool) -> tuple[Array, Array, float]:
    """The wall faces across each axis; their steps along each, (d, d); and the faces with two.

    A convex solid has more steps than the pore around it, and a convex pore likewise. So each count
    is the mean of that for the solid and that for the fluid.
    """
    phases = segmentation.phases
    dim = segmentation.phases.ndim
    faces = np.zeros(dim)
    steps = np.zeros((dim, dim))
    double_steps = 0.0
    axes = np.eye(dim, dtype=int)
    for rows in slabs(phases, values=_SLAB):
        box = rows, *(slice(0, count) for count in phases.shape[1:])
        ranges = zip(box, phases.shape, strict=True)
        padded = padded_part(
            phases, [padded_range(span, REACH, n, segmentation.periodic) for span, n in ranges]
        )
        is_inside = _Bits(padded != OUTSIDE)
        for marks in (padded != FLUID, padded == FLUID):
            around = Neighbourhood(_Bits(marks))
            is_before = is_inside((0,) * dim) & ~around.is_solid(0 * axes[0])
            for face in (*axes, *-axes):
                normal = int(np.flatnonzero(face)[0])
                is_wall = is_before & around.is_solid(face) & is_inside(tuple(face))
                faces[normal] += _count(is_wall)
                with_steps = []
                for axis in np.flatnonzero(face == 0) if is_smooth else ():
                    has_step = around.is_step(face, -face, axes[axis])
                    has_step |= around.is_step(face, -face, -axes[axis])
                    with_steps.append(is_wall & has_step)
                    steps[normal, axis] += _count(with_steps[-1])
                if len(with_steps) == 2:
                    double_steps += _count(with_steps[0] & with_steps[1])
    return faces / 2, steps / 2, double_steps / 2


class _Bits:
    """The marks of a padded array at any offset from its inner voxels, packed into bits along x."""

    def __init__(self, marks: Array) -> None:
        count = marks.shape[-1] - 2 * REACH
        starts = range(2 * REACH + 1)
        self._by_x = [np.packbits(marks[..., start : start + count], axis=-1) for start in starts]

    def __call__(self, offset: Offset) -> Array:
        bits = self._by_x[REACH + offset[0]]
        spans = zip(offset[:0:-1], bits.shape, strict=False)
        return bits[tuple(slice(REACH + step, count - REACH + step) for step, count in spans)]


def _count(bits: Array) -> int:
    return int(np.bitwise_count(bits).sum())


def _corrections(areas: Array) -> tuple[Array, float]:
    """What to take off for a face across one axis with a step along another, (d, d); and what to
    give back for a face with two steps. ``areas`` are those of a voxel's faces across each axis.

    A unit area with the normal n has |nᵢ|/areasᵢ faces across the axis i. Of the two counts for a
    pair of axes, the lesser one is that of the steps between them, each of which has two faces.
    The least of all three counts is that of the faces across any one axis that have two steps.
    """
    dim = len(areas)
    angles = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS * np.pi / 2
    on_circle = np.column_stack([np.cos(angles), np.sin(angles)])
    per_step = np.zeros((dim, dim))
    for pair in map(list, combinations(range(dim), 2)):
        steps = (on_circle / areas[pair]).min(axis=1).mean()
        per_step[pair, pair[::-1]] = (4 / np.pi - 1) / (2 * steps)
    if dim == 2:
        return per_step, 0.0

    # Equal ranges of the height have equal areas on a sphere.
    heights = angles[:, None] / (np.pi / 2)
    across = np.sqrt(1 - heights**2)[..., None] * on_circle
    on_sphere = np.dstack([across, np.broadcast_to(heights, across.shape[:2])]).reshape(-1, 3)
    faces = on_sphere / areas
    taken_off = np.vdot(np.minimum(faces[:, :, None], faces[:, None]).mean(axis=0), per_step)
    return per_step, float((taken_off - 0.5) / (3 * faces.min(axis=1).mean()))
