"""Keeping the contrast between the pores and very tight phases within the reach of rounding.

The *deciding* phase is the tightest one that a flow must cross. If its drag is huge, the pores'
resistance no longer counts. The flow is then the same for a far more viscous fluid in the pores,
which lowers the contrast. And phases far tighter than the deciding one carry no flow, however tight
they are. All drags here are σh²/ν for the shortest edge h of a voxel. Nothing is collective.
"""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.slabs import transformed
from .labels import OUTSIDE, SOLID
from .paths import find_paths
from .segmentation import Segmentation

# The deciding drag is eased to this. A thousand voxels of the narrowest pores, in series with one
# voxel of such a phase, lower k by less than 1e-4.
_HIGHEST = 3e8
_LOWEST_DECIDING = 1e6  # Lower drags are not told apart from this.
_UNEASED = 1e4  # No drag is lowered below this, so that its phase stays apart from the fluid.
_CLOSING = 3e4  # A phase is as good as solid at so many times the deciding drag.


@dataclass(frozen=True)
class Easing:
    """How the drags of a sample are lowered. By default they are not.

    Attributes:
        factor: By this the fluid is made more viscous, which divides the drags.
        ceiling: No drag is left above this.
    """

    factor: float = 1.0
    ceiling: float = np.inf

    def of(self, drags: Array) -> Array:
        """The eased drags."""
        return np.clip(drags / self.factor, np.minimum(drags, _UNEASED), self.ceiling)


def easings(segmentation: Segmentation, drags: Array, axes: list[int]) -> dict[Easing, list[int]]:
    """The easings that the flows along some axes need, each with its axes."""
    if drags.max() <= _HIGHEST:
        return {Easing(): axes}
    deciding: dict[int, float] = {}
    for drag in np.unique(np.maximum(drags, _LOWEST_DECIDING)).tolist():
        if len(deciding) == len(axes):
            break
        with_tighter_closed = np.full(OUTSIDE + 1, SOLID, dtype=np.uint8)
        with_tighter_closed[np.flatnonzero(drags <= drag)] = 0
        phases = transformed(segmentation.phases, with_tighter_closed.take, np.uint8)
        through = find_paths(phases, segmentation.periodic).through
        deciding = {axis: drag for axis in axes if through[:, axis].any()} | deciding

    found: dict[Easing, list[int]] = {}
    for axis in axes:
        drag = deciding.get(axis, _LOWEST_DECIDING)
        easing = Easing(max(drag / _HIGHEST, 1), _CLOSING * min(drag, _HIGHEST))
        found.setdefault(easing, []).append(axis)
    return found
