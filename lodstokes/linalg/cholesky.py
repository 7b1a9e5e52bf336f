"""The factors L J Lᵀ, with J = ±1, of a symmetric matrix that consists of dense blocks.

There is no pivoting: the ordering must know the sign of each pivot. In exchange nearly all work
is in dense matrix products, several times as fast as in a general sparse solver.

L is stored in panels of consecutive columns; see ``pattern.py``. The ordering gives each panel a
range of ranks, and one of them owns it. A panel is *local* if that range holds a single rank, as
in a subtree of a nested dissection. The panels of the separators above are *shared*, and their
ranks own them in turn. Each of these ranks sums the updates that its own panels give a shared
panel, and sends the sum to the owner: the fan-in scheme of Ashcraft, Eisenstat and Liu.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

from ..support.arrays import NOT_DEFINITE, Array, Sparse, offsets_of
from ..support.communicators import private
from ..support.exceptions import SolverError
from ..support.memory import zeros
from ..support.parallel import Comm, together, total
from ..support.progress import counted
from . import kernels
from .pattern import PANEL_WIDTH, Pattern

_TAG = 24107
_FLOPS_BETWEEN_SIGNALS = 2e10  # Python sees Ctrl-C, and reports progress, only between kernels.


class IndefiniteError(SolverError):
    """A pivot had the wrong sign. All ranks raise this together."""


def _true_ranges(mask: Array) -> list[list[int]]:
    """The start and stop of each stretch of consecutive true values."""
    changes = np.diff(np.concatenate([[False], mask, [False]]))
    return np.flatnonzero(changes).reshape(-1, 2).tolist()


def _pointers(addresses: Array) -> Any:
    """The panels' addresses as a C array of pointers. ``addresses`` must outlive it."""
    return kernels.module().ffi.from_buffer("double *[]", addresses)


class Cholesky:
    """A matrix to which entries are added, until :meth:`factorize` replaces it by its factors.

    Rows and columns are numbered as in the pattern, in the order of elimination. All methods are
    collective, except those that add entries.

    Args:
        pattern: The panels of L, and the ranks that work on each.
        comm: The ranks.
        memory: The :attr:`memory` of factors that are no longer needed. It is used again if it is
            large enough.
    """

    def __init__(
        self, pattern: Pattern, comm: Comm = MPI.COMM_SELF, memory: Array | None = None
    ) -> None:
        self.pattern = pattern
        self._comm = private(comm)
        low, high = pattern.rank_ranges.T
        self._owners = low + np.arange(len(low)) % (high - low)
        owned = self._owners == comm.rank
        is_shared = high - low > 1
        self._shared = np.flatnonzero(is_shared & (low <= comm.rank) & (comm.rank < high))
        self._local_ranges = _true_ranges(owned & ~is_shared)

        # The owned panels lie one after the other in one array.
        offsets = offsets_of(pattern.entries * owned)
        with together(comm):
            if memory is None or len(memory) < offsets[-1]:
                memory = zeros(int(offsets[-1]))
            else:
                memory[: offsets[-1]] = 0
            # A rank sums its part of a shared panel in place if it is the owner, and otherwise in
            # a buffer. The operating system provides a buffer's pages only once they are written.
            self._buffers = {
                int(p): memory[offsets[p] : offsets[p + 1]] if owned[p] else np.zeros(entries)
                for p, entries in zip(self._shared, pattern.entries[self._shared], strict=True)
            }
        self.memory = memory
        self._addresses = np.where(owned, memory.ctypes.data + memory.itemsize * offsets[:-1], 0)
        self._panels = _pointers(self._addresses)

    def _call(self, name: str, *arguments: Any) -> Any:
        """Run a kernel of panels.c on the pattern and the owned panels."""
        return kernels.call(name, self.pattern.for_kernels, self._panels, *arguments)

    def add_identity(self) -> None:
        """Add 1 to each diagonal entry."""
        self._call("add_identity", len(self._owners))

    def add_blocks(self, columns: Array, rows: Array, blocks: Array, chosen: Array) -> None:
        """Add ``blocks[chosen[k], a, b]`` at ``columns[k, a]`` and ``rows[k, b]``.

        What falls above the diagonal, or on a number -1, is left out. The columns must lie in
        panels that this rank owns or shares.
        """
        count, size = columns.shape
        if columns.size == 0:
            return
        assert rows.shape == columns.shape and size <= blocks.shape[1] == blocks.shape[2]
        assert chosen.shape == (count,) and 0 <= chosen.min() <= chosen.max() < len(blocks)
        assert columns.max() < self.pattern.size
        addresses = self._addresses.copy()
        for panel, buffer in self._buffers.items():
            addresses[panel] = buffer.ctypes.data
        columns, rows, chosen = (np.ascontiguousarray(a, np.int64) for a in (columns, rows, chosen))
        outside = kernels.call(
            "add_blocks",
            *(self.pattern.for_kernels, _pointers(addresses), count, columns, rows, size),
            *(blocks, chosen, blocks.shape[1], np.empty(size, dtype=np.int64)),
        )
        assert not outside, "A block lies outside the pattern."

    def add_entries(self, matrix: Sparse, rows: Array, columns: Array) -> None:
        """Add one entry of each symmetric pair, with rows and columns renumbered; -1 drops one.

        Only the owner of a panel takes its entries, so all ranks must be given all of them.
        """
        assert (len(rows), len(columns)) == matrix.shape
        assert max(rows.max(initial=-1), columns.max(initial=-1)) < self.pattern.size
        indptr, rows, columns = (
            np.ascontiguousarray(a, np.int64) for a in (matrix.indptr, rows, columns)
        )
        indices = matrix.indices.astype(np.int32, copy=False)
        values = matrix.data
        outside = self._call("add_entries", len(rows), indptr, indices, values, rows, columns)
        assert not outside, "An entry lies outside the pattern."

    def _local_steps(self) -> list[tuple[int, int]]:
        """The local panels, in ranges that each take a fraction of a second to factorize."""
        flops = np.cumsum(self.pattern.entries * self.pattern.heights.astype(float))
        if len(flops) == 0 or flops[-1] < _FLOPS_BETWEEN_SIGNALS:
            return [(start, stop) for start, stop in self._local_ranges]
        cuts = 1 + np.flatnonzero(np.diff(flops // _FLOPS_BETWEEN_SIGNALS))
        steps: list[tuple[int, int]] = []
        for start, stop in self._local_ranges:
            inner = cuts[(cuts > start) & (cuts < stop)].tolist()
            steps += zip([start, *inner], [*inner, stop], strict=True)
        return steps

    def factorize(self) -> None:
        """Replace the matrix by its factors: first the local panels, and then the shared ones.

        A rank that meets a pivot of the wrong sign stops computing, but goes on with the messages
        for which the others wait. In the end all ranks raise :class:`IndefiniteError`.
        """
        work = np.empty((kernels.STRIP + PANEL_WIDTH) * PANEL_WIDTH)
        steps = counted(self._local_steps(), "factorization")
        failed = any(self._call("factorize", start, stop, work) for start, stop in steps)
        for panel in counted(self._shared.tolist(), "factorization between ranks"):
            buffer = self._buffers.pop(panel)
            if not failed:
                self._call("update_panel", panel, buffer, work)
            self._sum_on_owner(panel, buffer)
            if self._owns(panel) and not failed:
                failed = kernels.call("finish_panel", self.pattern.for_kernels, panel, buffer, work)
        if total(self._comm, float(failed)):
            raise IndefiniteError(NOT_DEFINITE)

    def solve(self, values: Array) -> Array:
        """The solutions for right-hand sides (unknowns, columns), which are overwritten.

        Every rank passes and gets all rows.
        """
        assert values.ndim == 2 and len(values) == self.pattern.size
        if values.size == 0:
            return values
        values = np.ascontiguousarray(values, dtype=np.float64)
        columns = values.shape[1]
        work = np.empty(kernels.STRIP * columns)
        if self._comm.size == 1:
            self._call("forward", 0, len(self._owners), values, columns, work)
            self._call("backward", 0, len(self._owners), values, columns, work)
            return values

        # A row is summed over the ranks on the way in and on the way out, so only its owner may
        # bring a value.
        foreign = self._owners[self.pattern.panel_of] != self._comm.rank
        values[foreign] = 0
        self._forward_across_ranks(values, work)
        self._backward_across_ranks(values, work)
        values[foreign] = 0
        return total(self._comm, values)

    def _forward_across_ranks(self, values: Array, work: Array) -> None:
        """The forward substitution. A shared panel's owner first collects the updates to it."""
        columns = values.shape[1]
        for start, stop in self._local_ranges:
            self._call("forward", start, stop, values, columns, work)
        for panel in self._shared.tolist():
            self._sum_on_owner(panel, values[self._unknowns_of(panel)])
            if self._owns(panel):
                self._call("forward", panel, panel + 1, values, columns, work)

    def _backward_across_ranks(self, values: Array, work: Array) -> None:
        """The back substitution. A shared panel's owner then hands out its part of the solution."""
        columns = values.shape[1]
        for panel in reversed(self._shared.tolist()):
            if self._owns(panel):
                self._call("backward", panel, panel + 1, values, columns, work)
            self._copy_from_owner(panel, values[self._unknowns_of(panel)])
        for start, stop in reversed(self._local_ranges):
            self._call("backward", start, stop, values, columns, work)

    def _owns(self, panel: int) -> bool:
        return bool(self._owners[panel] == self._comm.rank)

    def _unknowns_of(self, panel: int) -> slice:
        return slice(self.pattern.starts[panel], self.pattern.starts[panel + 1])

    def _other_ranks(self, panel: int) -> list[int]:
        """The ranks that share a panel with this one."""
        return [rank for rank in range(*self.pattern.rank_ranges[panel]) if rank != self._comm.rank]

    def _sum_on_owner(self, panel: int, values: Array) -> None:
        """Add the ``values`` of all ranks that share a panel to its owner's."""
        if self._owns(panel):
            received = np.empty_like(values)
            for rank in self._other_ranks(panel):
                self._comm.Recv(received, rank, _TAG)
                values += received
        else:
            self._comm.Send(values, self._owners[panel], _TAG)

    def _copy_from_owner(self, panel: int, values: Array) -> None:
        """Set the ``values`` of all ranks that share a panel to its owner's."""
        if self._owns(panel):
            for rank in self._other_ranks(panel):
                self._comm.Send(values, rank, _TAG)
        else:
            self._comm.Recv(values, self._owners[panel], _TAG)
