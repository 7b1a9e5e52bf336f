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
    clusters, count = scipy.ndimage.label(pores)  # Cluster 0 is the solid.
    # For each of x, y and z, the clusters on the lower side and on the upper one.
    ends = [(clusters.take(0, a), clusters.take(-1, a)) for a in reversed(range(pores.ndim))]
    if periodic:
        leader, through = _join_across_sides(ends, count + 1)
    else:
        leader = np.arange(count + 1)
        through = np.column_stack([np.isin(leader, np.intersect1d(*pair)) for pair in ends])
    through[0] = False
    # Clusters without a path go with the solid into region 0.
    kept, region_of = np.unique(np.where(through.any(axis=1), leader, 0), return_inverse=True)
    regions = region_of.astype(np.min_scalar_type(len(kept)))[clusters]
    sizes = np.bincount(regions[regions > 0], minlength=len(kept))
    return Paths(regions, through[kept], sizes)


def _join_across_sides(ends: list[tuple[Array, Array]], count: int) -> tuple[Array, Array]:
    """Join the clusters of pores that meet across periodic sides into groups.

    A breadth-first walk notes in which periodic copy of the sample it first meets each cluster. If
    it meets one again in another copy, the group runs on forever along the axes in which the two
    copies differ.

    Returns the first cluster of each cluster's group, (count,), and whether that group runs on
    along each axis, (count, d).
    """
    dim = len(ends)
    links = _links_across_sides(ends)
    leader = np.arange(count)
    through = np.zeros((count, dim), dtype=bool)
    copy_of: dict[int, Array] = {}
    for start in links:
        if start in copy_of:
            continue
        copy_of[start] = np.zeros(dim, dtype=int)
        runs_on = np.zeros(dim, dtype=bool)
        group = [start]
        for cluster in group:  # The list grows as the walk goes.
            for other, step in links[cluster]:
                if other not in copy_of:
                    copy_of[other] = copy_of[cluster] + step
                    group.append(other)
                runs_on |= copy_of[other] != copy_of[cluster] + step
        leader[group] = start
        through[group] = runs_on
    return leader, through


def _links_across_sides(ends: list[tuple[Array, Array]]) -> dict[int, list[tuple[int, Array]]]:
    """For each cluster those that it meets across a side, each with the step in periods, (d,)."""
    links: dict[int, list[tuple[int, Array]]] = {}
    for step, (low, high) in zip(np.eye(len(ends), dtype=int), ends, strict=True):
        pairs = np.unique(np.column_stack([high.ravel(), low.ravel()]), axis=0)
        for first, second in pairs[pairs.all(axis=1)].tolist():
            links.setdefault(first, []).append((second, step))
            links.setdefault(second, []).append((first, -step))
    return links
