"""Which pores of a segmented image carry flow."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ..support.arrays import Array


@dataclass(frozen=True, eq=False)
class Paths:
    """The connected regions of pores that lead through a sample.

    Attributes:
        regions: The region of each voxel, [z, y, x]; 0 for the solid and for isolated pores.
        through: For each region and each of x, y, z, whether it holds a path along that axis.
        sizes: The voxels in each region; 0 for region 0.
    """

    regions: Array
    through: Array
    sizes: Array


def find_paths(pores: Array, periodic: bool) -> Paths:
    """The flow paths through a [y, x] or [z, y, x] mask of pores.

    Pores connect through faces, not through edges or corners. A path joins the two opposite
    sides, or in a periodic sample returns to its start one period further along the axis.
    """
    labels, count = scipy.ndimage.label(pores)
    ends = [(labels.take(0, axis), labels.take(-1, axis)) for axis in reversed(range(pores.ndim))]
    joined = np.arange(count + 1)
    if periodic:
        joined, through = _winding(ends, count + 1)
    else:
        through = np.column_stack([np.isin(joined, np.intersect1d(*pair)) for pair in ends])
    through[0] = False
    kept, region_of = np.unique(joined * through.any(axis=1), return_inverse=True)
    regions = region_of.astype(np.min_scalar_type(len(kept)))[labels]
    sizes = np.bincount(regions[regions > 0], minlength=len(kept))
    return Paths(regions, through[kept], sizes)


def _winding(ends: list[tuple[Array, Array]], count: int) -> tuple[Array, Array]:
    """Join the pores that meet across the sides, by a walk that counts the periods it passes.

    Returns for each pore the first one of its group, and for each pore and axis whether it is
    connected to its own periodic image.
    """
    dim = len(ends)
    links: dict[int, list[tuple[int, Array]]] = {}
    for step, (low, high) in zip(np.eye(dim, dtype=int), ends, strict=True):
        pairs = np.unique(np.column_stack([high.ravel(), low.ravel()]), axis=0)
        for first, second in pairs[pairs.all(axis=1)].tolist():
            links.setdefault(first, []).append((second, step))
            links.setdefault(second, []).append((first, -step))
    joined, winds = np.arange(count), np.zeros((count, dim), dtype=bool)
    period: dict[int, Array] = {}
    for start in links:
        if start in period:
            continue
        period[start], group, found = np.zeros(dim, dtype=int), [start], np.zeros(dim, dtype=bool)
        for pore in group:
            for other, step in links[pore]:
                if other not in period:
                    period[other] = period[pore] + step
                    group.append(other)
                found |= period[other] != period[pore] + step
        joined[group], winds[group] = start, found
    return joined, winds
