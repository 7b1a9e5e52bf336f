"""Periodic sides that do not match. They are compared slab by slab, and nothing is collective."""

import numpy as np

from ..mesh.box import AXES
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.slabs import release, slabs
from .labels import SOLID
from .sample import Sample

_LEAST_SEAM = 8  # Voxels that change across it.
_SEAM_OVER_INSIDE = 1.5
_LEAST_SHARE = 0.1


def refuse_seams(sample: Sample) -> None:
    """Refuse periodic sides that differ far more than any two neighbouring layers do."""
    if not sample.periodic:
        return
    shares = {
        AXES[axis]: _blocked_share(sample.phases, sample.dim - 1 - axis)
        for axis in range(sample.dim)
    }
    if seams := {name: share for name, share in shares.items() if share > _LEAST_SHARE}:
        raise InputError(
            f"The sample is not periodic along {', '.join(seams)}: up to "
            f"{100 * max(seams.values()):.0f} % of the pores on a side meet solid on the opposite "
            "one, so k would be too low. Leave out the sides, and mean_tensor gives the full "
            "tensor. Or make them match with mirror=True (--mirror), or join them as they are with "
            "mirror=False (--no-mirror)."
        )


def _blocked_share(phases: Array, dimension: int) -> float:
    """The share of the pores on two opposite sides that meet solid; 0 if that is usual inside."""
    count = phases.shape[dimension]
    ends = [np.moveaxis(phases, dimension, 0)[end] < SOLID for end in (0, -1)]
    release(phases)
    seam = np.count_nonzero(ends[0] != ends[1])
    if count < _LEAST_SEAM or seam < _LEAST_SEAM:
        return 0.0
    inside = np.zeros(count - 1)
    others = tuple(range(1, phases.ndim))
    for rows in slabs(phases):
        slab = phases[rows.start : rows.stop + (dimension == 0)] < SOLID
        changes = np.count_nonzero(np.diff(np.moveaxis(slab, dimension, 0), axis=0), axis=others)
        inside[slice(None) if dimension else rows] += changes
    is_seam = seam > _SEAM_OVER_INSIDE * inside.max()
    return seam / (np.count_nonzero(ends[0]) + np.count_nonzero(ends[1])) if is_seam else 0.0
