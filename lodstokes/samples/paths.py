"""Which pores of a segmented image carry flow.

The image is labelled slab by slab, twice. The first pass joins the clusters of neighbouring slabs,
and the second writes the regions. In between only the clusters on a slab's *rim* are remembered,
since no other can be part of a path.
"""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ..support.arrays import Array, connected, distinct
from ..support.slabs import large_array, slabs
from .labels import SOLID

_SLAB = 2**22  # Voxels. The labels take four bytes each.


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


def find_paths(phases: Array, periodic: bool) -> Paths:
    """The flow paths through the fluid and microporous voxels, [y, x] or [z, y, x].

    Pores connect through faces, not through edges or corners. A path joins the two opposite
    sides, or in a periodic sample returns to its start one period further along the axis.
    """
    cluster_of, ends = _join_slabs(phases)
    count = int(cluster_of.max()) + 1  # Cluster 0 is the solid.
    if periodic:
        leader, through = _join_across_sides(ends, count)
    else:
        leader = np.arange(count)
        through = np.column_stack([np.isin(leader, np.intersect1d(*pair)) for pair in ends])
    through[0] = False
    # Clusters without a path go with the solid into region 0.
    kept, region_of = np.unique(np.where(through.any(axis=1), leader, 0), return_inverse=True)

    regions = large_array(phases.shape, np.min_scalar_type(len(kept)))
    sizes = np.zeros(len(kept), dtype=np.int64)
    first = 1
    for rows in slabs(phases, regions, values=_SLAB):
        labels, on_rim = _labelled(phases[rows])
        stop = first + int(on_rim.sum())
        region_of_label = np.zeros(len(on_rim), regions.dtype)
        region_of_label[on_rim] = region_of[cluster_of[first:stop]]
        first = stop
        regions[rows] = found = region_of_label[labels]
        sizes += np.bincount(found[found > 0], minlength=len(kept))
    return Paths(regions, through[kept], sizes)


def _labelled(slab: Array) -> tuple[Array, Array]:
    """The labels of a slab's pores, from 1 on; and for each label whether it lies on the rim."""
    labels, count = scipy.ndimage.label(slab < SOLID)
    on_rim = np.zeros(count + 1, dtype=bool)
    for dimension in range(slab.ndim):
        on_rim[labels.take([0, -1], dimension)] = True
    on_rim[0] = False
    return labels, on_rim


def _join_slabs(phases: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """Number the labels on all rims from 1 on, and join them into the clusters of the image.

    Returns the cluster of each number; and for each of x, y and z, the clusters that face each
    other on the lower side and on the upper one.
    """
    dim = phases.ndim
    count = 1
    links = [np.zeros((0, 2), dtype=np.int64)]
    facing: list[list[Array]] = [[] for _ in range(dim)]
    for rows in slabs(phases, values=_SLAB):
        labels, on_rim = _labelled(phases[rows])
        number = (count - 1 + np.cumsum(on_rim)) * on_rim
        count += int(on_rim.sum())
        if rows.start == 0:
            bottom = top = number[labels[0]]
        else:
            pairs = _distinct_pairs(top, number[labels[0]])
            links.append(pairs[pairs.all(axis=1)])
        top = number[labels[-1]]
        for dimension in range(1, dim):
            low, high = (number[labels.take(end, dimension)] for end in (0, -1))
            facing[dimension].append(_distinct_pairs(low, high))
    facing[0].append(_distinct_pairs(bottom, top))
    below, above = np.concatenate(links).T
    cluster_of = connected(below, above, count)
    ends = [cluster_of[np.concatenate(pairs)] for pairs in reversed(facing)]
    return cluster_of, [(pairs[:, 0], pairs[:, 1]) for pairs in ends]


def _distinct_pairs(first: Array, second: Array) -> Array:
    member, _ = distinct([first.ravel(), second.ravel()])
    return np.column_stack([first.ravel()[member], second.ravel()[member]])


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
