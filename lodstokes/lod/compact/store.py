"""Results by their keys: in memory as far as a budget goes, and beyond it in a temporary file."""

import os
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np
from mpi4py import MPI

from ...support.arrays import Array
from ...support.exceptions import InputError
from ...support.parallel import Comm, exchange, together

_BYTES_IN_TRANSIT = 2**26  # From one rank at a time.


@dataclass(frozen=True, slots=True)
class OnDisk:
    """Where a record lies in an open file."""

    file: IO[bytes]
    offset: int
    nbytes: int

    def read(self) -> Array:
        """The record."""
        record = np.empty(self.nbytes // 8)
        if os.preadv(self.file.fileno(), [record], self.offset) != self.nbytes:
            raise InputError("A file of intermediate results was cut short. Run the job again.")
        return record


def append(file: IO[bytes], *contents: bytes | Array) -> int:
    """Write to the end of an unbuffered file, and return where the last of the contents begins."""
    offset = 0
    for content in contents:
        offset, view = file.seek(0, os.SEEK_END), memoryview(content).cast("B")
        while view:
            view = view[file.write(view) :]
    return offset


class Store:
    """One rank's records, which are flat arrays that never change.

    At first, it takes over what it is asked for from an ``earlier`` store.
    """

    def __init__(self, budget: float, earlier: "Store | None" = None) -> None:
        self._earlier, self._room = earlier, budget
        self._records: dict[bytes, Array | OnDisk] = {}
        self._spill: IO[bytes] | None = None

    def __contains__(self, key: bytes) -> bool:
        if key not in self._records and self._earlier is not None and key in self._earlier:
            self._records[key] = entry = self._earlier.entry(key)
            self._room -= 0 if isinstance(entry, OnDisk) else entry.nbytes
        return key in self._records

    def stop_taking_over(self, wanted: Iterable[bytes]) -> None:
        """Take over some last records, and then let go of the earlier store."""
        for key in wanted:
            _ = key in self
        self._earlier = None

    def entry(self, key: bytes) -> Array | OnDisk:
        """A record, or where it lies."""
        return self._records[key]

    def __getitem__(self, key: bytes) -> Array:
        if key not in self:
            raise KeyError(key)
        entry = self._records[key]
        return entry.read() if isinstance(entry, OnDisk) else entry

    def __setitem__(self, key: bytes, record: Array) -> None:
        if record.nbytes <= self._room:
            self._records[key], self._room = record, self._room - record.nbytes
            return
        try:
            self._spill = self._spill or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._records[key] = OnDisk(self._spill, append(self._spill, record), record.nbytes)
        except OSError as error:
            raise InputError(
                f"Cannot write intermediate results to {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or set TMPDIR to a folder on a larger disk."
            ) from None

    def holders(self, comm: Comm, keys: list[bytes]) -> Array:
        """For keys that all ranks pass alike, the first rank that has each, or -1. Collective."""
        ranks = np.array([comm.rank if key in self else comm.size for key in keys], dtype=np.int32)
        comm.Allreduce(MPI.IN_PLACE, ranks, MPI.MIN)
        return np.where(ranks < comm.size, ranks, -1)

    def fetch(self, comm: Comm, wanted: Iterable[bytes]) -> None:
        """Get the wanted records that any other rank has. Collective."""
        if comm.size == 1:
            return
        lacking = comm.allgather([key for key in dict.fromkeys(wanted) if key not in self])
        asked = [(rank, key) for rank, keys in enumerate(lacking) for key in keys]
        holders = self.holders(comm, [key for _, key in asked])
        owed = [pair for pair, holder in zip(asked, holders, strict=True) if holder == comm.rank]
        while comm.allreduce(len(owed)):
            outgoing: list[dict[bytes, Array]] = [{} for _ in range(comm.size)]
            with together(comm):
                size = 0
                while owed and size < _BYTES_IN_TRANSIT:
                    rank, key = owed.pop()
                    outgoing[rank][key] = self[key]
                    size += outgoing[rank][key].nbytes
            incoming = exchange(comm, outgoing)
            with together(comm):
                for records in incoming:
                    for key, record in records.items():
                        self[key] = record


class Recent[T]:
    """The most recently used of some objects that can be made again, within a budget of bytes."""

    def __init__(self, budget: float, size_of: Callable[[T], int]) -> None:
        self._budget, self._size_of, self._used = budget, size_of, 0
        self._items: OrderedDict[bytes, T] = OrderedDict()

    def get(self, key: bytes, make: Callable[[], T]) -> T:
        """The object of a key."""
        if key in self._items:
            self._items.move_to_end(key)
            return self._items[key]
        item = self._items[key] = make()
        self._used += self._size_of(item)
        while self._used > self._budget and len(self._items) > 1:
            self._used -= self._size_of(self._items.popitem(last=False)[1])
        return item

    def clear(self) -> None:
        """Forget all."""
        self._items.clear()
        self._used = 0
