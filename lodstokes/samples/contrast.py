"""Keeping the contrast between the pores and a very tight phase within the reach of rounding.

If the flow must cross a phase with a huge drag, the pores' resistance no longer counts. The flow
is then the same for a far more viscous fluid in the pores, and the contrast is that much lower.
Nothing is collective.
"""

from dataclasses import replace

import numpy as np

from ..support.slabs import transformed
from .labels import OUTSIDE, SOLID
from .paths import find_paths
from .sample import Sample

# σh²/ν in the phase that decides k. A thousand voxels of the narrowest pores, in series with one
# voxel of such a phase, lower k by less than 1e-4.
_HIGHEST_DRAG = 3e8


def eased(sample: Sample) -> list[Sample]:
    """The sample with the ``easing`` that each of its axes needs; one for each value of that."""
    drags = sample.drags * sample.voxel.min() ** 2
    if drags.max() <= _HIGHEST_DRAG:
        return [sample]
    deciding: dict[int, float] = {}  # By axis, the least drag with which there is a path.
    for drag in np.unique(np.maximum(drags, _HIGHEST_DRAG)).tolist():
        if len(deciding) == len(sample.axes):
            break
        closed = np.full(OUTSIDE + 1, SOLID, dtype=np.uint8)
        closed[np.flatnonzero(drags <= drag)] = 0
        paths = find_paths(transformed(sample.phases, closed.take, np.uint8), sample.periodic)
        deciding = {axis: drag for axis in sample.axes if paths.through[:, axis].any()} | deciding
    easings = {axis: deciding.get(axis, _HIGHEST_DRAG) / _HIGHEST_DRAG for axis in sample.axes}
    return [
        replace(sample, axes=[axis for axis in easings if easings[axis] == easing], easing=easing)
        for easing in dict.fromkeys(easings.values())
    ]
