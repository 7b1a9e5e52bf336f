"""Results by their keys: in memory as far as a budget goes, and beyond it in a file."""

import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import IO

import numpy as np
from mpi4py import MPI

from ....support.arrays import Array, chunks
from ....support.disks import require_temporary_room
from ....support.exceptions import InputError
from ....support.parallel import Comm, exchange, together
from ..keys import KEY, first_of_each
from .checkpoint import Checkpoint
from .records import Index, OnDisk, append

_BYTES_IN_TRANSIT = 2**26  # From one rank at a time.
_BETWEEN_CHECKS = 2**24  # Bytes of the temporary file.
_BYTES_BESIDE_RECORD = 250  # Its array object, its key, and its place in the dictionary.


class Store:
    """One rank's records, which are flat arrays that never change.

    At first, it takes over what it is asked for from an ``earlier`` store. While a ``checkpoint``
    is open, all new results go there.
    """

    def __init__(
        self, budget: float, earlier: "Store | None" = None, checkpoint: Checkpoint | None = None
    ) -> None:
        self._earlier = earlier
        self._room = budget
        self.checkpoint = checkpoint
        self._records: dict[bytes, Array | OnDisk] = {}
        self._spill: IO[bytes] | None = None
        self._spilled = Index()

    def find(self, key: bytes) -> Array | OnDisk | None:
        """A record, or where it lies, if this store has it."""
        entry = self._records.get(key)
        if entry is None and self.checkpoint is not None:
            entry = self.checkpoint.get(key)
        if entry is None and self._spill is not None:
            entry = self._spilled.get(key)
        if entry is None and self._earlier and (entry := self._earlier.find(key)) is not None:
            self._records[key] = entry
            self._room -= 0 if isinstance(entry, OnDisk) else entry.nbytes
        return entry

    def __contains__(self, key: bytes) -> bool:
        return self.find(key) is not None

    def stop_taking_over(self, wanted: Iterable[bytes]) -> None:
        """Take over some last records, and then let go of the earlier store."""
        for key in wanted:
            self.find(key)
        self._earlier = None

    def entry(self, key: bytes) -> Array | OnDisk:
        """A record that this store has, or where it lies."""
        entry = self.find(key)
        if entry is None:
            raise KeyError(key)
        return entry

    def __getitem__(self, key: bytes) -> Array:
        entry = self.entry(key)
        return entry.read() if isinstance(entry, OnDisk) else entry

    def __setitem__(self, key: bytes, record: Array) -> None:
        if self.checkpoint is not None and self.checkpoint.is_open:
            self.checkpoint.add(key, record)
        else:
            self._keep(key, record)

    def _keep(self, key: bytes, record: Array) -> None:
        if record.nbytes <= self._room:
            self._records[key] = record
            self._room -= record.nbytes + _BYTES_BESIDE_RECORD
            return
        try:
            if self._spill is None:
                self._spill = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._spilled.files.append(self._spill)
            offset = append(self._spill, record)
            self._spilled.add(key, 0, offset, record.nbytes)
        except OSError as error:
            raise InputError(
                f"Cannot write intermediate results to {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or set TMPDIR to a folder on a larger disk."
            ) from None
        if offset // _BETWEEN_CHECKS < (offset + record.nbytes) // _BETWEEN_CHECKS:
            require_temporary_room(offset + record.nbytes, "intermediate results")

    def _holds(self, keys: Array) -> Array:
        """Which of some keys it has."""
        if self._earlier is not None:
            return np.array([key in self for key in keys.tolist()], dtype=bool)
        found = np.array([key in self._records for key in keys.tolist()], dtype=bool)
        found |= self._spilled.files_of(keys) >= 0
        return found if self.checkpoint is None else found | self.checkpoint.holds(keys)

    def holders(self, comm: Comm, keys: Array | list[bytes]) -> Array:
        """For keys that all ranks pass alike, the first rank that has each, or -1. Collective."""
        keys, ranks = np.asarray(keys, KEY), np.full(len(keys), comm.size, dtype=np.int32)
        for part in chunks(len(keys), 1):
            ranks[part][self._holds(keys[part])] = comm.rank
        comm.Allreduce(MPI.IN_PLACE, ranks, MPI.MIN)
        return np.where(ranks < comm.size, ranks, -1)

    def fetch(self, comm: Comm, wanted: Array | list[bytes]) -> None:
        """Get the wanted records that any other rank has. Collective."""
        if comm.size == 1:
            return
        wanted = np.asarray(wanted, KEY)
        wanted = wanted[first_of_each(wanted)]
        is_held = [self._holds(wanted[part]) for part in chunks(len(wanted), 1)]
        lacking = comm.allgather(wanted[~np.concatenate([np.zeros(0, bool), *is_held])])
        askers = np.repeat(range(comm.size), list(map(len, lacking)))
        asked = np.concatenate(lacking)
        is_owed = self.holders(comm, asked) == comm.rank
        owed = list(zip(askers[is_owed].tolist(), asked[is_owed].tolist(), strict=True))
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
                        self._keep(key, record)


class Recent[T]:
    """The most recently used of some objects that can be made again, within a budget of bytes."""

    def __init__(self, budget: float, size_of: Callable[[T], int]) -> None:
        self._budget = budget
        self._size_of = size_of
        self._used = 0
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
