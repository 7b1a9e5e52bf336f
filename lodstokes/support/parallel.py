"""MPI helpers: errors that reach every rank, and access to rows that other ranks own.

Distributed arrays are split into consecutive ranges: rank r owns the rows from ``offsets[r]``
to ``offsets[r + 1]``. Everything here is collective.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from scipy.sparse import vstack

from .arrays import Array, Sparse
from .exceptions import InputError, MissingReadOption, SolverError

Comm = MPI.Intracomm

# The errors that keep their type on the other ranks. A subclass stands before its parent.
_SHARED_ERRORS = (MissingReadOption, InputError, SolverError, MemoryError, OSError, RuntimeError)


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank what any rank raises in the block, which must not communicate.

    A rank that failed raises its own error. The others raise a copy of the lowest such rank's.
    """
    if comm.size == 1:
        yield
        return
    try:
        yield
    except Exception as error:
        comm.allgather(_portable(error, comm.rank))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            error_type, message = failure
            raise error_type(message)


def _portable(error: Exception, rank: int) -> tuple[type[Exception], str]:
    """The type and the message of an error for the other ranks. Errors need not be picklable."""
    for error_type in _SHARED_ERRORS:
        if isinstance(error, error_type):
            return error_type, str(error)
    return RuntimeError, f"{error!r} on rank {rank}"


def on_first_rank[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run ``task`` on rank 0 and give its result, or its error, to all."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return pkl5.Intracomm(comm).bcast(result)


def rank_on_node(comm: Comm) -> tuple[int, int]:
    """This rank's number among those that share its memory, and how many they are."""
    if comm.size == 1:
        return 0, 1
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return node.rank, node.size
    finally:
        node.Free()


def spans_nodes(comm: Comm) -> bool:
    """Whether the ranks lie on more than one node."""
    return rank_on_node(comm)[1] < comm.size


def abort(comm: Comm, status: int) -> None:
    """End all ranks. An abort can overtake output that the launcher has yet to pass on."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(1)
    comm.Abort(status)


def abort_on_uncaught_error() -> None:
    """End all ranks when one dies of an exception; they would otherwise wait for it forever."""
    if MPI.COMM_WORLD.size == 1:
        return
    previous = sys.excepthook

    def hook(
        error_type: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        previous(error_type, error, trace)
        abort(MPI.COMM_WORLD, 1)

    sys.excepthook = hook


def total(comm: Comm, values: Array | float) -> Array:
    """The sum over all ranks."""
    result = np.array(values, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result)
    return result


def everywhere(comm: Comm, rows: Array) -> Array:
    """The rows of all ranks, joined in rank order."""
    return rows if comm.size == 1 else np.concatenate(pkl5.Intracomm(comm).allgather(rows))


def stacked_rows(comm: Comm, rows: Sparse) -> Sparse:
    """:func:`everywhere` for a sparse matrix."""
    return rows if comm.size == 1 else Sparse(vstack(pkl5.Intracomm(comm).allgather(rows)))


def sparse_total(comm: Comm, share: Sparse) -> Sparse:
    """:func:`total` for a sparse matrix."""
    shares = [share] if comm.size == 1 else pkl5.Intracomm(comm).allgather(share)
    return Sparse(sum(shares[1:], shares[0]))


def gather(comm: Comm, item: Any) -> list[Any]:
    """The items of all ranks on rank 0, and an empty list elsewhere. Any size passes."""
    if comm.size == 1:
        return [item]
    return pkl5.Intracomm(comm).gather(item) or []


def exchange(comm: Comm, outgoing: list[Any]) -> list[Any]:
    """Send ``outgoing[r]`` to rank r, and return the item that each rank sent to this one.

    Any size passes, and a rank's own item is not copied.
    """
    if comm.size == 1:
        return outgoing
    remote = [None if rank == comm.rank else item for rank, item in enumerate(outgoing)]
    incoming = pkl5.Intracomm(comm).alltoall(remote)
    incoming[comm.rank] = outgoing[comm.rank]
    return incoming


def sum_rows(comm: Comm, offsets: Array, partial: Sparse) -> Sparse:
    """This rank's rows of the sum of all ranks' sparse matrices."""
    if comm.size == 1:
        return partial
    parts = exchange(comm, [partial[offsets[r] : offsets[r + 1]] for r in range(comm.size)])
    return sum(parts[1:], parts[0])


class Halo:
    """A plan to read, or add to, the rows ``wanted`` (sorted) of a distributed array.

    Attributes:
        wanted: The global rows that this rank reads or adds to.
        served: For each rank, the local rows that it wants from this one.
    """

    def __init__(self, comm: Comm, offsets: Array, wanted: Array) -> None:
        self.comm = comm
        self.wanted = wanted
        self._owned = int(offsets[comm.rank + 1] - offsets[comm.rank])
        self._cuts = np.searchsorted(wanted, offsets[1:-1])
        asked = exchange(comm, np.split(wanted, self._cuts))
        self.served = [rows - offsets[comm.rank] for rows in asked]

    def ask[T](self, answer: Callable[[Array], T]) -> list[T]:
        """Each owner's answer for the wanted rows that it owns, given as its local indices."""
        with together(self.comm):
            answers = [answer(rows) for rows in self.served]
        return exchange(self.comm, answers)

    def compute(self, rows_of: Callable[[Array], Array]) -> Array:
        """The wanted rows of an array that its owners compute on request."""
        parts = self.ask(rows_of)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def read(self, owned: Array) -> Array:
        """The wanted rows, given each rank's ``owned`` ones. On one rank they may be no copy."""
        if self.comm.size == 1 and len(self.wanted) == len(owned):
            return owned
        return np.concatenate(exchange(self.comm, [owned[rows] for rows in self.served]))

    def add(self, values: Array, operation: np.ufunc = np.add) -> Array:
        """The owned rows of the sum of all ranks' ``values``, given on their wanted rows.

        Another ``operation`` may take the place of the sum. It starts from zero too.
        """
        if self.comm.size == 1 and len(values) == self._owned:
            return values
        result = np.zeros((self._owned, *values.shape[1:]))
        parts = exchange(self.comm, np.split(values, self._cuts))
        for rows, part in zip(self.served, parts, strict=True):
            result[rows] = operation(result[rows], part)
        return result
