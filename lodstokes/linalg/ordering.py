"""Orders of elimination that keep the factors small.

Nested dissection cuts a graph into two parts that do not couple, and eliminates the *separator*
between them after both. Where couplings reach several cells far, the cuts must be sought, which
:func:`dissection` does. Where only the cells beside a face couple, the mesh's Z-curve has them
ready, and :func:`along_curve` reads them off for any number of cells at once.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from ..support.arrays import Array, Sparse, distinct
from .pattern import PANEL_WIDTH, Ordering

_FIRST = 0
_SECOND = 1
_SEPARATOR = 2
_GROUP_WIDTH = 0.9 * PANEL_WIDTH  # It leaves room for a node that straddles the end.
_RANK_LEVEL = 128  # Above all levels of the Z-curve.


def minimum_degree(graph: Sparse) -> Ordering:
    """The minimum degree ordering, for small graphs.

    SciPy offers it only within SuperLU, so a definite matrix with this graph is factorized. The
    groups are the supernodes: consecutive columns of L with the same rows below them.
    """
    links = graph.astype(bool).astype(np.float64)
    definite = scipy.sparse.diags_array(1 + links.sum(axis=1)) - links
    factors = splu(definite.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    # A column continues the one before it if it is that one's first row, and has all its others.
    is_one_shorter = np.diff(factors.L.indptr, 2) == -1
    continues = is_one_shorter & (factors.L.diagonal(-1) != 0)
    return Ordering(np.concatenate([[0], np.cumsum(~continues)])[factors.perm_c])


def _best_cut(graph: Sparse, points: Array, sizes: Array, shares: Array) -> Array | None:
    """Mark each node as in the first part, the second, or the separator; ``None`` if no cut exists.

    Every plane across an axis is tried. The nodes beyond it form the second part, those before it
    that couple to none of these form the first, and the rest is the separator. The best plane has
    the fewest unknowns in the separator for each one in the smaller part, where the parts are
    measured against their ``shares``.
    """
    best = np.inf
    sides = None
    for coordinates in points.T:
        # A node's place is the index of its coordinate, and its reach the last place that it
        # couples to. The arrays of counts have one entry for the plane after each place.
        place = np.unique(coordinates, return_inverse=True)[1]
        reach = np.maximum.reduceat(place[graph.indices], graph.indptr[:-1])
        in_first = np.cumsum(np.bincount(reach, sizes))
        in_second = sizes.sum() - np.cumsum(np.bincount(place, sizes))
        in_separator = sizes.sum() - in_first - in_second
        smaller = np.minimum(in_first / shares[0], in_second / shares[1])
        if not (smaller > 0).any():
            continue
        scores = (in_separator + 1) / np.where(smaller > 0, smaller, np.nan)
        cut = np.nanargmin(scores)
        if scores[cut] < best:
            best = scores[cut]
            sides = np.select([reach <= cut, place > cut], [_FIRST, _SECOND], _SEPARATOR)
    return sides


def _halve_ranks(low: int, high: int) -> list[tuple[int, int]]:
    """The ranges of ranks for the two parts of a cut. A single rank takes both."""
    if high - low == 1:
        return [(low, high), (low, high)]
    middle = (low + high) // 2
    return [(low, middle), (middle, high)]


def dissection(graph: Sparse, points: Array, sizes: Array, ranks: int = 1) -> Ordering:
    """Nested dissection by planes, for nodes that couple to all others within some distance.

    Args:
        graph: Which nodes couple.
        points: The position of each node, (nodes, d).
        sizes: The number of unknowns of each node.
        ranks: The number of ranks. Each cut halves them, and both halves share its separator.
    """
    groups = np.zeros(len(sizes), dtype=np.int64)
    rank_ranges: list[tuple[int, int]] = []

    def eliminate_next(nodes: Array, low: int, high: int) -> None:
        # Groups of a panel's width: the first nodes of a wide block do not reach all its rows.
        unknowns = int(sizes[nodes].sum())
        last_unknown = np.cumsum(sizes[nodes]) - 1
        count = int(np.ceil(unknowns / _GROUP_WIDTH))
        groups[nodes] = len(rank_ranges) + last_unknown * count // max(unknowns, 1)
        rank_ranges.extend([(low, high)] * count)

    def dissect(nodes: Array, links: Sparse, low: int, high: int) -> None:
        halves = _halve_ranks(low, high)
        sides = None
        if sizes[nodes].sum() > PANEL_WIDTH / 2:
            sides = _best_cut(links, points[nodes], sizes[nodes], shares=np.diff(halves)[:, 0])
        if sides is None:
            eliminate_next(nodes, low, high)
            return
        for side, half in zip((_FIRST, _SECOND), halves, strict=True):
            inside = np.flatnonzero(sides == side)
            dissect(nodes[inside], links[inside][:, inside], *half)
        eliminate_next(nodes[sides == _SEPARATOR], low, high)

    nodes = np.flatnonzero(sizes)
    links = graph[nodes][:, nodes].astype(bool) + scipy.sparse.eye_array(len(nodes), dtype=bool)
    dissect(nodes, Sparse(links), 0, ranks)
    return Ordering(groups, np.array(rank_ranges, dtype=np.int64).reshape(-1, 2))


def _highest_changed_bit(codes: Array) -> Array:
    """The highest bit in which each code differs from the next, counted from 1; 0 if none does."""
    return np.frexp(codes[1:] ^ codes[:-1])[1]


def along_curve(curve: Array, owners: Array, ranks: int, cells: Array, least: float) -> Ordering:
    """Nested dissection of a mesh's faces, by cutting the Z-curve of its cells into ranges.

    Each face is eliminated with the smallest range that holds both of its cells. So the faces
    between the two halves of a range are its separator.

    Args:
        curve: The place of each cell on the Z-curve, ascending.
        owners: The rank of each cell, ascending.
        ranks: The number of ranks.
        cells: The two cells of each face; on the boundary, the same one twice.
        least: Ranges are cut no further than to about so many cells, except between ranks.
    """
    # Each gap between two cells gets a level, and the highest gaps are cut first. Those are the
    # ones between ranks, and then where the curve changes its highest bit: in a box, planes.
    between_ranks = _highest_changed_bit(owners)
    levels = np.where(between_ranks, _RANK_LEVEL + between_ranks, _highest_changed_bit(curve))

    # Sorted by their end and then by their level, ranges follow all the ranges inside them.
    level_of_face, end_of_range = _smallest_ranges(levels, cells, least)
    member, groups = distinct([end_of_range, level_of_face])

    # A range k levels above the ranks' own is shared by the 2^k ranks that differ only in their
    # k lowest bits.
    sharing = 2 ** np.maximum(level_of_face[member] - _RANK_LEVEL, 0)
    first_rank = owners[cells[member, 0]] // sharing * sharing
    rank_ranges = np.column_stack([first_rank, np.minimum(first_rank + sharing, ranks)])
    return Ordering(groups, rank_ranges)


def _smallest_ranges(levels: Array, cells: Array, least: float) -> tuple[Array, Array]:
    """For each face, the level and the end of the smallest range that holds both of its ``cells``.

    ``levels`` belong to the gaps between consecutive cells. The ranges of a level are what is left
    when all higher gaps are cut.
    """
    count = len(levels) + 1
    gaps = np.arange(1, count)
    level_of_face, end_of_range = np.full((2, len(cells)), -1)
    for level in np.union1d(levels, [0, _RANK_LEVEL]):
        ends = np.append(gaps[levels > level], count)
        if count / len(ends) < least and level < _RANK_LEVEL:
            continue
        first, second = ends[np.searchsorted(ends, cells.T, side="right")]
        is_new = (first == second) & (level_of_face < 0)
        level_of_face[is_new] = level
        end_of_range[is_new] = first[is_new]
    return level_of_face, end_of_range
