"""The factors L J Lᵀ, with J = ±1, of a symmetric matrix that consists of dense blocks.

There is no pivoting: the ordering must know the sign of each pivot. In exchange nearly all work
is in dense matrix products, several times as fast as in a general sparse solver.

Each panel has one owner. The owners of a team's panels take turns. All ranks of the team sum what
their own panels give such a panel, and send that to its owner: the fan-in scheme of Ashcraft,
Eisenstat and Liu.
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


class Cholesky:
    """First a matrix to which entries are added, then its factors. Numbers are the pattern's.

    With a communicator, all methods but those that add entries are collective. ``memory``
    may offer the :attr:`memory` of factors that are no longer needed.
    """

    def __init__(
        self, pattern: Pattern, comm: Comm = MPI.COMM_SELF, memory: Array | None = None
    ) -> None:
        self.pattern, self._comm = pattern, private(comm)
        low, high = pattern.rank_ranges.T
        self._owners = low + np.arange(len(low)) % (high - low)
        self._shared = np.flatnonzero((high - low > 1) & (low <= comm.rank) & (comm.rank < high))
        owned = self._owners == comm.rank
        offsets = offsets_of(pattern.entries * owned)
        with together(comm):
            if memory is None or len(memory) < offsets[-1]:
                memory = zeros(int(offsets[-1]))
            else:
                memory[: offsets[-1]] = 0
            # The system provides these pages only once they are written to.
            self._buffers = {
                int(p): memory[offsets[p] : offsets[p + 1]] if owned[p] else np.zeros(entries)
                for p, entries in zip(self._shared, pattern.entries[self._shared], strict=True)
            }
        self.memory = memory
        self._addresses = np.where(owned, memory.ctypes.data + 8 * offsets[:-1], 0)
        self._panels = self._table(self._addresses)
        alone = np.concatenate([[False], owned & (high - low == 1), [False]])
        self._alone = np.flatnonzero(np.diff(alone)).reshape(-1, 2).tolist()

    @staticmethod
    def _table(addresses: Array) -> Any:
        return kernels.module().ffi.from_buffer("double *[]", addresses)

    def _call(self, name: str, *arguments: Any) -> Any:
        return kernels.call(name, self.pattern.for_kernels, self._panels, *arguments)

    def add_identity(self) -> None:
        """Add 1 to each diagonal entry."""
        self._call("add_identity", len(self._owners))

    def add_blocks(self, columns: Array, rows: Array, blocks: Array, chosen: Array) -> None:
        """Add ``blocks[chosen[k], a, b]`` at ``columns[k, a]`` and ``rows[k, b]``.

        What falls above the diagonal, or on a number -1, is left out. The columns must lie in
        panels of this rank's teams.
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
            *(self.pattern.for_kernels, self._table(addresses), count, columns, rows, size),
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
        indices, values = matrix.indices.astype(np.int32, copy=False), matrix.data
        outside = self._call("add_entries", len(rows), indptr, indices, values, rows, columns)
        assert not outside, "An entry lies outside the pattern."

    def _steps(self) -> list[tuple[int, int]]:
        """The panels that this rank has alone, in ranges of a fraction of a second."""
        work = np.cumsum(self.pattern.entries * self.pattern.heights.astype(float))
        if work[-1:].sum() < _FLOPS_BETWEEN_SIGNALS:
            return [(start, stop) for start, stop in self._alone]
        cuts = 1 + np.flatnonzero(np.diff(work // _FLOPS_BETWEEN_SIGNALS))
        steps: list[tuple[int, int]] = []
        for start, stop in self._alone:
            inner = cuts[(cuts > start) & (cuts < stop)].tolist()
            steps += zip([start, *inner], [*inner, stop], strict=True)
        return steps

    def factorize(self) -> None:
        """Replace the matrix by its factors."""
        work = np.empty((kernels.STRIP + PANEL_WIDTH) * PANEL_WIDTH)
        steps = counted(self._steps(), "factorization")
        failed = any(self._call("factorize", start, stop, work) for start, stop in steps)
        for panel in counted(self._shared.tolist(), "factorization between ranks"):
            buffer = self._buffers.pop(panel)
            if not failed:
                self._call("update_panel", panel, buffer, work)
            if self._sum_on_owner(panel, buffer) and not failed:
                failed = kernels.call("finish_panel", self.pattern.for_kernels, panel, buffer, work)
        if total(self._comm, float(failed)):
            raise IndefiniteError(NOT_DEFINITE)

    def _helpers(self, panel: int) -> list[int]:
        return [rank for rank in range(*self.pattern.rank_ranges[panel]) if rank != self._comm.rank]

    def _sum_on_owner(self, panel: int, values: Array) -> bool:
        """Add the values of a panel's team into its owner's. Returns whether that is this rank."""
        if self._owners[panel] != self._comm.rank:
            self._comm.Send(values, self._owners[panel], _TAG)
            return False
        received = np.empty_like(values)
        for rank in self._helpers(panel):
            self._comm.Recv(received, rank, _TAG)
            values += received
        return True

    def solve(self, values: Array) -> Array:
        """The solutions for right-hand sides (unknowns, columns), which are overwritten.

        Every rank passes and gets all rows.
        """
        pattern, comm = self.pattern, self._comm
        assert values.ndim == 2 and len(values) == pattern.size
        if values.size == 0:
            return values
        values = np.ascontiguousarray(values, dtype=np.float64)
        tail = values, values.shape[1], np.empty(kernels.STRIP * values.shape[1])
        if comm.size == 1:
            for sweep in ("forward", "backward"):
                self._call(sweep, 0, len(self._owners), *tail)
            return values
        foreign = self._owners[pattern.panel_of] != comm.rank
        values[foreign] = 0
        shared = [(p, values[slice(*pattern.starts[p : p + 2])]) for p in self._shared.tolist()]
        for start, stop in self._alone:
            self._call("forward", start, stop, *tail)
        for panel, part in shared:
            if self._sum_on_owner(panel, part):
                self._call("forward", panel, panel + 1, *tail)
        for panel, part in reversed(shared):
            if self._owners[panel] == comm.rank:
                self._call("backward", panel, panel + 1, *tail)
                for rank in self._helpers(panel):
                    comm.Send(part, rank, _TAG)
            else:
                comm.Recv(part, self._owners[panel], _TAG)
        for start, stop in reversed(self._alone):
            self._call("backward", start, stop, *tail)
        values[foreign] = 0
        return total(comm, values)
