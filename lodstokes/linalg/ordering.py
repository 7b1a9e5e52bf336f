"""Orders of elimination that keep the factors small."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from ..support.arrays import Array, Sparse
from .pattern import PANEL_WIDTH, Ordering


def minimum_degree(graph: Sparse) -> Ordering:
    """For small graphs. SuperLU finds the order; nodes with equal columns of L form a group."""
    links = graph.astype(bool).astype(np.float64)
    definite = scipy.sparse.diags_array(1 + links.sum(axis=1)) - links
    factors = splu(definite.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    lower = factors.L
    joined = (np.diff(lower.indptr, 2) == -1) & (lower.diagonal(-1) != 0)
    return Ordering(np.concatenate([[0], np.cumsum(~joined)])[factors.perm_c])


def _best_cut(graph: Sparse, points: Array, sizes: Array, shares: Array) -> Array | None:
    """Mark nodes by 0 and 1 for two parts that do not couple, and by 2 for those between.

    The cut runs across an axis. It has few unknowns for the size of the smaller part, where
    the parts are to be in the proportion of ``shares``.
    """
    best, sides = np.inf, None
    for coordinates in points.T:
        place = np.unique(coordinates, return_inverse=True)[1]
        reach = np.maximum.reduceat(place[graph.indices], graph.indptr[:-1])
        left = np.cumsum(np.bincount(reach, sizes))
        right = sizes.sum() - np.cumsum(np.bincount(place, sizes))
        smaller = np.minimum(left / shares[0], right / shares[1])
        scores = (sizes.sum() - left - right + 1) / np.where(smaller > 0, smaller, np.nan)
        if (smaller > 0).any() and scores[cut := np.nanargmin(scores)] < best:
            best, sides = scores[cut], np.where(reach <= cut, 0, np.where(place > cut, 1, 2))
    return sides


def dissection(graph: Sparse, points: Array, sizes: Array, ranks: int = 1) -> Ordering:
    """Nested dissection for nodes that couple to all others within some distance.

    Ranks are split with the nodes.
    """
    groups = np.zeros(len(sizes), dtype=np.int64)
    teams: list[tuple[int, int]] = []

    def visit(nodes: Array, links: Sparse, low: int, high: int) -> None:
        middle = (low + high) // 2
        halves = [(low, middle), (middle, high)] if high - low > 1 else [(low, high)] * 2
        if sizes[nodes].sum() > PANEL_WIDTH / 2:
            sides = _best_cut(links, points[nodes], sizes[nodes], np.diff(halves)[:, 0])
            if sides is not None:
                for side, team in enumerate(halves):
                    inside = np.flatnonzero(sides == side)
                    visit(nodes[inside], links[inside][:, inside], *team)
                nodes = nodes[sides == 2]
        # Groups of a panel's width: the first nodes of a wide block do not reach all its rows.
        ends = np.cumsum(sizes[nodes])
        count = int(-(-ends[-1:].sum() // (0.9 * PANEL_WIDTH)))
        groups[nodes] = len(teams) + (ends - 1) * count // max(ends[-1:].sum(), 1)
        teams.extend([(low, high)] * count)

    nodes = np.flatnonzero(sizes)
    links = graph[nodes][:, nodes].astype(bool) + scipy.sparse.eye_array(len(nodes), dtype=bool)
    visit(nodes, Sparse(links), 0, ranks)
    return Ordering(groups, np.array(teams, dtype=np.int64).reshape(-1, 2))
