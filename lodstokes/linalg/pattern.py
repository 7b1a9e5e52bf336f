"""Where the Cholesky factor L of a block matrix has entries.

The matrix's graph has *nodes*, each with some unknowns that couple alike. An ordering puts the
nodes into *groups*, which are eliminated one after the other as dense blocks. A group's columns
of L are stored in *panels*, and a panel's rows are a few *runs* of consecutive unknowns.

A group is what sparse solvers call a supernode, and this module is their symbolic factorization.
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
        rank_ranges: For each group, the ranks (start, stop) that work on it. These must include
            the ranks of all earlier groups that couple to it. Rank 0 alone by default.
    """

    groups: Array
    rank_ranges: Array | None = None


class Pattern:
    """The panels of L. Unknowns are numbered in the order of their elimination.

    Args:
        graph: Which nodes couple, in both directions.
        sizes: The number of unknowns of each node, which may be 0.
        ordering: The groups.
        negative: Which nodes have negative pivots. They come last in their group.

    Attributes:
        size: The number of unknowns.
        first: The first unknown of each node.
        starts: The first unknown of each panel, and then ``size``.
        positive: How many of each panel's pivots are positive.
        widths, heights: The numbers of columns and of stored rows of each panel.
        panel_of: The panel of each unknown.
        rank_ranges: The ranks (start, stop) that work on each panel.
        run_offsets: Where each panel's runs begin in the list of all runs. Its first run holds its
            own unknowns, and no run crosses from one panel's unknowns to the next one's.
        run_starts, run_stops: The range of unknowns of each run.
        run_panels, run_places: The panel that stores each run, and the run's first row there.
        update_offsets, update_runs: For each panel, the runs of earlier panels that lie among its
            unknowns, and so update it; in the manner of a CSR matrix's rows.
    """

    def __init__(
        self, graph: Sparse, sizes: Array, ordering: Ordering, negative: Array | None = None
    ) -> None:
        if negative is None:
            negative = np.zeros(len(sizes), dtype=bool)

        # Number the unknowns, group by group.
        order = np.lexsort((negative, ordering.groups))
        order = order[sizes[order] > 0]
        node_starts = offsets_of(sizes[order])
        self.size = int(node_starts[-1])
        self.first = np.zeros(len(sizes), dtype=np.int64)
        self.first[order] = node_starts[:-1]
        groups, first_nodes = np.unique(ordering.groups[order], return_index=True)
        first_nodes = np.append(first_nodes, len(order))

        # Cut the groups into panels, which take over their signs and ranks.
        group_of_panel = self._make_panels(node_starts[first_nodes])
        positive_before = offsets_of(np.repeat(~negative[order], sizes[order]))
        self.positive = np.diff(positive_before[self.starts])
        if ordering.rank_ranges is None:
            self.rank_ranges = np.tile([0, 1], (len(group_of_panel), 1))
        else:
            self.rank_ranges = ordering.rank_ranges[groups[group_of_panel]]

        # Each panel has the runs of its group, but nothing above its own first unknown.
        first_runs, run_starts, run_stops = _group_runs(graph[order][:, order], first_nodes)
        runs_of_panel = np.diff(first_runs)[group_of_panel]
        runs = ranges(first_runs[group_of_panel], runs_of_panel)
        run_panels = np.repeat(np.arange(len(group_of_panel)), runs_of_panel)
        starts = np.maximum(node_starts[run_starts[runs]], self.starts[run_panels])
        self._store_runs(starts, node_starts[run_stops[runs]], run_panels)

    def _make_panels(self, group_starts: Array) -> Array:
        """Cut each group into panels of equal width, and return the group of each."""
        group_widths = np.diff(group_starts)
        counts = (group_widths + PANEL_WIDTH - 1) // PANEL_WIDTH
        group = np.repeat(np.arange(len(counts)), counts)
        place_in_group = ranges(np.zeros_like(counts), counts)
        starts = group_starts[group] + place_in_group * group_widths[group] // counts[group]
        self.starts = np.append(starts, self.size)
        self.widths = np.diff(self.starts)
        self.panel_of = np.repeat(np.arange(len(group)), self.widths)
        return group

    def _store_runs(self, starts: Array, stops: Array, run_panels: Array) -> None:
        """Store the panels' runs. Each is cut so that it updates one panel only, its *target*."""
        first_target = self.panel_of[starts]
        last_target = self.panel_of[stops - 1]
        pieces = last_target + 1 - first_target
        targets = ranges(first_target, pieces)
        panels = np.arange(len(self.starts))
        self.run_starts = np.maximum(np.repeat(starts, pieces), self.starts[targets])
        self.run_stops = np.minimum(np.repeat(stops, pieces), self.starts[targets + 1])
        self.run_panels = np.repeat(run_panels, pieces)
        self.run_offsets = np.searchsorted(self.run_panels, panels)

        # A panel stores its runs one below the other.
        rows_before_run = offsets_of(self.run_stops - self.run_starts)
        rows_before_panel = rows_before_run[self.run_offsets]
        self.run_places = rows_before_run[:-1] - rows_before_panel[self.run_panels]
        self.heights = np.diff(rows_before_panel)

        # List the runs by their targets, so that a panel finds what updates it.
        below_diagonal = np.flatnonzero(targets != self.run_panels)
        self.update_runs = below_diagonal[np.argsort(targets[below_diagonal], kind="stable")]
        self.update_offsets = np.searchsorted(targets[self.update_runs], panels)

    @cached_property
    def entries(self) -> Array:
        """The number of values that each panel stores."""
        return self.widths * self.heights

    @property
    def flops(self) -> float:
        """The number of floating-point operations in a factorization."""
        width = self.widths.astype(float)
        rest = self.heights - self.widths
        return float(width @ (rest * (rest + width) + 2 * width**2 / 3))

    @cached_property
    def for_kernels(self) -> Any:
        """The pattern as the C structure of the same name."""
        return kernels.structure("Pattern", self)


def _filled_rows(graph: Sparse, first_nodes: Array) -> tuple[Array, Array]:
    """The later nodes that each group's columns of L reach, fill-in included.

    Returns ``offsets`` and ``rows``. Group g reaches ``rows[offsets[g] : offsets[g + 1]]``.
    """
    groups = len(first_nodes) - 1
    nodes = graph.shape[0]
    links = [part.astype(np.int64) for part in (graph.indptr, graph.indices)]
    offsets = np.empty(groups + 1, np.int64)
    work = np.empty(2 * (nodes + groups), np.int64)
    capacity = 4 * nodes + 1
    found = -1
    while found < 0:  # The kernel gives up when the room does not suffice.
        capacity *= 4
        rows = np.empty(capacity, dtype=np.int64)
        found = kernels.call(
            "find_rows", groups, first_nodes, *links, offsets, rows, capacity, work
        )
    return offsets, rows[:found]


def _group_runs(graph: Sparse, first_nodes: Array) -> tuple[Array, Array, Array]:
    """The runs of nodes in each group's columns of L, its own first: offsets, starts, stops."""
    offsets, rows = _filled_rows(graph, first_nodes)

    # Begin with a run for the group's own nodes, and one for each later node.
    starts = np.insert(rows, offsets[:-1], first_nodes[:-1])
    stops = np.insert(rows + 1, offsets[:-1], first_nodes[1:])
    offsets += np.arange(len(offsets))

    # Then join those of one group that follow each other without a gap.
    begins_anew = np.ones(len(starts) + 1, dtype=bool)
    begins_anew[1:-1] = starts[1:] != stops[:-1]
    begins_anew[offsets] = True
    return offsets_of(begins_anew)[offsets], starts[begins_anew[:-1]], stops[begins_anew[1:]]
