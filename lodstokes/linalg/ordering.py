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

_FIRST, _SECOND, _SEPARATOR = 0, 1, 2
_GROUP_WIDTH = 0.9 * PANEL_WIDTH  # It leaves room for a node that straddles the end.
_RANK_LEVEL = 128  # Above all levels of the Z-curve.


def minimum_degree(graph: Sparse) -> Ordering:
    """For small graphs. SuperLU finds the order; nodes with equal columns of L form a group."""
    links = graph.astype(bool).astype(np.float64)
    definite = scipy.sparse.diags_array(1 + links.sum(axis=1)) - links
    factors = splu(definite.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    # A column continues the one before it if it is that one's first row, and has all its others.
    is_one_shorter = np.diff(factors.L.indptr, 2) == -1
    continues = is_one_shorter & (factors.L.diagonal(-1) != 0)
    return Ordering(np.concatenate([[0], np.cumsum(~continues)])[factors.perm_c])


def _best_cut(graph: Sparse, points: Array, sizes: Array, shares: Array) -> Array | None:
    """Mark each node as in the first part, the second, or the separator.

    The cut runs across an axis. It has few unknowns for the size of the smaller part, where
    the parts are to be in the proportion of ``shares``.
    """
    best, sides = np.inf, None
    for coordinates in points.T:
        # For a cut after each place: the nodes that reach no further are left of it.
        place = np.unique(coordinates, return_inverse=True)[1]
        reach = np.maximum.reduceat(place[graph.indices], graph.indptr[:-1])
        left = np.cumsum(np.bincount(reach, sizes))
        right = sizes.sum() - np.cumsum(np.bincount(place, sizes))
        between, smaller = (
            sizes.sum() - left - right,
            np.minimum(left / shares[0], right / shares[1]),
        )
        scores = (between + 1) / np.where(smaller > 0, smaller, np.nan)
        if (smaller > 0).any() and scores[cut := np.nanargmin(scores)] < best:
            best = scores[cut]
            sides = np.select([reach <= cut, place > cut], [_FIRST, _SECOND], _SEPARATOR)
    return sides


def dissection(graph: Sparse, points: Array, sizes: Array, ranks: int = 1) -> Ordering:
    """For nodes that couple to all others within some distance. Ranks are split with the nodes."""
    groups = np.zeros(len(sizes), dtype=np.int64)
    rank_ranges: list[tuple[int, int]] = []

    def visit(nodes: Array, links: Sparse, low: int, high: int) -> None:
        middle = (low + high) // 2
        halves = [(low, middle), (middle, high)] if high - low > 1 else [(low, high)] * 2
        if sizes[nodes].sum() > PANEL_WIDTH / 2:
            sides = _best_cut(links, points[nodes], sizes[nodes], np.diff(halves)[:, 0])
            if sides is not None:
                for side, team in zip((_FIRST, _SECOND), halves, strict=True):
                    inside = np.flatnonzero(sides == side)
                    visit(nodes[inside], links[inside][:, inside], *team)
                nodes = nodes[sides == _SEPARATOR]
        # Groups of a panel's width: the first nodes of a wide block do not reach all its rows.
        unknowns, last_unknown = int(sizes[nodes].sum()), np.cumsum(sizes[nodes]) - 1
        count = int(np.ceil(unknowns / _GROUP_WIDTH))
        groups[nodes] = len(rank_ranges) + last_unknown * count // max(unknowns, 1)
        rank_ranges.extend([(low, high)] * count)

    nodes = np.flatnonzero(sizes)
    links = graph[nodes][:, nodes].astype(bool) + scipy.sparse.eye_array(len(nodes), dtype=bool)
    visit(nodes, Sparse(links), 0, ranks)
    return Ordering(groups, np.array(rank_ranges, dtype=np.int64).reshape(-1, 2))


def _highest_changed_bit(codes: Array) -> Array:
    """Between each code and the next, counted from 1; 0 where they are equal."""
    return np.frexp(codes[1:] ^ codes[:-1])[1]


def along_curve(curve: Array, owners: Array, ranks: int, cells: Array, least: float) -> Ordering:
    """For faces, which go to the smallest range of cells that holds both of theirs.

    Args:
        curve: The place of each cell on the Z-curve, ascending.
        owners: The rank of each cell, ascending.
        ranks: Their number.
        cells: The two cells of each face; on the boundary, the same one twice.
        least: Ranges are cut no further than to about so many cells, except between ranks.
    """
    # Each gap between two cells gets a level, and the highest gaps are cut first. Those are the
    # ones between ranks, and then where the curve changes its highest bit: in a box, planes.
    between_ranks = _highest_changed_bit(owners)
    levels = np.where(between_ranks, _RANK_LEVEL + between_ranks, _highest_changed_bit(curve))
    gaps = np.arange(1, len(curve))

    level_of_face, end_of_range = np.full((2, len(cells)), -1)
    for level in np.union1d(levels, [0, _RANK_LEVEL]):
        ends = np.append(gaps[levels > level], len(curve))
        if len(curve) / len(ends) < least and level < _RANK_LEVEL:
            continue
        first, second = ends[np.searchsorted(ends, cells.T, side="right")]
        is_new = (first == second) & (level_of_face < 0)
        level_of_face[is_new], end_of_range[is_new] = level, first[is_new]
    member, groups = distinct([end_of_range, level_of_face])

    # A range that spans ranks belongs to those that agree in all but the lowest bits.
    team_size = 2 ** np.maximum(level_of_face[member] - _RANK_LEVEL, 0)
    first_rank = owners[cells[member, 0]] // team_size * team_size
    rank_ranges = np.column_stack([first_rank, np.minimum(first_rank + team_size, ranks)])
    return Ordering(groups, rank_ranges)
