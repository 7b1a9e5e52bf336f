"""Where the Cholesky factor L of a block matrix has entries.

The matrix's graph has *nodes*, each with some unknowns that couple alike. An ordering puts the
nodes into *groups*, which are eliminated one after the other as dense blocks. A group's columns
of L are stored in *panels*, and a panel's rows are a few *runs* of consecutive unknowns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..support.arrays import Array, Sparse, offsets_of, ranges
from . import kernels

PANEL_WIDTH = 256


@dataclass(frozen=True, eq=False)
class Ordering:
    """An order of elimination.

    Attributes:
        groups: Each node's group. Groups are eliminated in ascending order.
        teams: For each group, the range of ranks (start, stop) that work on it. A team must hold
            the teams of all earlier groups that couple to its group. Rank 0 alone by default.
    """

    groups: Array
    teams: Array | None = None


class Pattern:
    """The panels of L. Unknowns are numbered in the order of their elimination.

    Args:
        graph: Which nodes couple, in both directions.
        sizes: The unknowns of each node, perhaps none.
        ordering: The groups.
        negative: The nodes whose pivots are negative. They come last in their group.

    Attributes:
        first: The first unknown of each node.
        starts: The first unknown of each panel, and their total.
        positive: How many of each panel's pivots are positive.
        widths, heights: The columns and rows of each panel.
        panel_of: The panel of each unknown.
        teams: The ranks that work on each panel.
        run_offsets: Where each panel's runs begin. The first holds its own unknowns, and none
            crosses from one panel's unknowns to the next.
        run_starts, run_stops, run_places, run_owners: Each run's unknowns, its first row in its
            panel, and that panel.
        update_offsets, update_runs: For each panel, the runs of earlier ones among its unknowns.
    """

    def __init__(
        self, graph: Sparse, sizes: Array, ordering: Ordering, negative: Array | None = None
    ) -> None:
        negative = np.zeros(len(sizes), dtype=bool) if negative is None else negative
        order = np.lexsort((negative, ordering.groups))
        order = order[sizes[order] > 0]
        offsets = offsets_of(sizes[order])
        self.size = int(offsets[-1])
        self.first = np.zeros(len(sizes), dtype=np.int64)
        self.first[order] = offsets[:-1]
        groups, nodes = np.unique(ordering.groups[order], return_index=True)
        nodes = np.append(nodes, len(order))

        bounds = offsets[nodes]
        counts = -(-np.diff(bounds) // PANEL_WIDTH)
        group = np.repeat(np.arange(len(groups)), counts)
        shares = ranges(0 * counts, counts) * np.diff(bounds)[group] // counts[group]
        self.starts = np.append(bounds[group] + shares, self.size)
        self.widths = np.diff(self.starts)
        self.panel_of = np.repeat(np.arange(len(group)), self.widths)
        self.positive = np.diff(offsets_of(np.repeat(~negative[order], sizes[order]))[self.starts])
        teams = ordering.teams
        self.teams = np.tile([0, 1], (len(group), 1)) if teams is None else teams[groups[group]]

        run_offsets, starts, stops = _group_runs(graph[order][:, order], nodes)
        runs = ranges(run_offsets[group], np.diff(run_offsets)[group])
        owners = np.repeat(np.arange(len(group)), np.diff(run_offsets)[group])
        self._cut(
            np.maximum(offsets[starts[runs]], self.starts[owners]), offsets[stops[runs]], owners
        )

    def _cut(self, starts: Array, stops: Array, owners: Array) -> None:
        """Store the panels' runs, cut where a panel's unknowns end."""
        first = self.panel_of[starts]
        counts = self.panel_of[stops - 1] + 1 - first
        targets, panels = ranges(first, counts), np.arange(len(self.starts))
        self.run_starts = np.maximum(np.repeat(starts, counts), self.starts[targets])
        self.run_stops = np.minimum(np.repeat(stops, counts), self.starts[targets + 1])
        self.run_owners = np.repeat(owners, counts)
        self.run_offsets = np.searchsorted(self.run_owners, panels)
        rows = offsets_of(self.run_stops - self.run_starts)
        self.run_places = rows[:-1] - rows[self.run_offsets[self.run_owners]]
        self.heights = np.diff(rows[self.run_offsets])
        below = np.flatnonzero(targets != self.run_owners)
        self.update_runs = below[np.argsort(targets[below], kind="stable")]
        self.update_offsets = np.searchsorted(targets[self.update_runs], panels)

    @cached_property
    def entries(self) -> Array:
        """The stored values of each panel."""
        return self.widths * self.heights

    @property
    def flops(self) -> float:
        """The operations of a factorization."""
        width, rest = self.widths.astype(float), self.heights - self.widths
        return float(width @ (rest * (rest + width) + 2 * width**2 / 3))

    @cached_property
    def layout(self) -> Any:
        """The pattern for C."""
        return kernels.structure("Layout", self)


def _group_runs(graph: Sparse, first: Array) -> tuple[Array, Array, Array]:
    """The runs of nodes in each group's columns of L, its own first: offsets, starts, stops."""
    count, nodes = len(first) - 1, graph.shape[0]
    links = [part.astype(np.int64) for part in (graph.indptr, graph.indices)]
    offsets, work = np.empty(count + 1, np.int64), np.empty(2 * (nodes + count), np.int64)
    capacity, found = 4 * nodes + 1, -1
    while found < 0:
        capacity *= 4
        rows = np.empty(capacity, dtype=np.int64)
        found = kernels.call("find_rows", count, first, *links, offsets, rows, capacity, work)
    starts = np.insert(rows[:found], offsets[:-1], first[:-1])
    stops = np.insert(rows[:found] + 1, offsets[:-1], first[1:])
    offsets += np.arange(count + 1)
    begins = np.ones(len(starts) + 1, dtype=bool)
    begins[1:-1] = starts[1:] != stops[:-1]
    begins[offsets] = True
    return offsets_of(begins)[offsets], starts[begins[:-1]], stops[begins[1:]]
