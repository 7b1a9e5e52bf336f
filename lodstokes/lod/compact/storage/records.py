"""Records in files, and the index by which they are found. Nothing here communicates.

A *record* is a flat array of doubles that never changes.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....support.arrays import Array
from ....support.exceptions import InputError

File = IO[bytes] | Path

_SORTABLE_KEY = np.dtype("S16")
PLACE = np.dtype([("file", np.uint32), ("entries", np.uint32), ("offset", np.int64)])
_LEAST_UNSORTED = 2**14


@dataclass(frozen=True, slots=True)
class OnDisk:
    """Where a record lies in a file, which is open or named."""

    file: File
    offset: int
    nbytes: int

    def read(self) -> Array:
        """The record."""
        if not isinstance(self.file, Path):
            return self._read_from(self.file)
        try:
            with self.file.open("rb", buffering=0) as file:
                return self._read_from(file)
        except OSError as error:
            raise InputError(
                f"Cannot read {self.file}: {error.strerror}. Run the job again."
            ) from None

    def _read_from(self, file: IO[bytes]) -> Array:
        record = np.empty(self.nbytes // 8)
        if os.preadv(file.fileno(), [record], self.offset) != self.nbytes:
            raise InputError("A file of intermediate results was cut short. Run the job again.")
        return record


def append(file: IO[bytes], *contents: bytes | Array) -> int:
    """Write to the end of an unbuffered file, and return where the last of the contents begins."""
    offset = 0
    for content in contents:
        offset = file.seek(0, os.SEEK_END)
        view = memoryview(content).cast("B")
        while view:
            view = view[file.write(view) :]
    return offset


class Index:
    """The places of records by their keys.

    A scan has millions of records, for which a dictionary would take ten times as much memory as
    sorted arrays do. So only the latest are in one.

    Attributes:
        files: The files, by the numbers that the places have for them.
    """

    def __init__(self) -> None:
        self.files: list[File] = []
        self._keys = np.zeros(0, _SORTABLE_KEY)
        self._places = np.zeros(0, PLACE)
        self._latest: dict[bytes, tuple[int, int, int]] = {}

    def add(self, key: bytes, file: int, offset: int, nbytes: int) -> None:
        """Note a record's place."""
        self._latest[key] = file, nbytes // 8, offset
        if len(self._latest) > max(_LEAST_UNSORTED, len(self._keys) // 32):
            self._sort_latest()

    def _sort_latest(self) -> None:
        if self._latest:
            latest = self._latest
            self._latest = {}
            self.extend(np.array(list(latest), _SORTABLE_KEY), np.array([*latest.values()], PLACE))

    def extend(self, keys: Array, places: Array) -> None:
        """Note many places. Of several for one key, the last counts."""
        keys = keys.view(_SORTABLE_KEY)[::-1]
        order = np.argsort(keys, kind="stable")
        before = np.searchsorted(self._keys, keys[order])
        self._keys = np.insert(self._keys, before, keys[order])
        self._places = np.insert(self._places, before, places[::-1][order])

    def get(self, key: bytes) -> OnDisk | None:
        """Where a record lies, if anywhere."""
        place: Any = self._latest.get(key)
        if place is None:
            row = self._keys.searchsorted(key)
            if self._keys[row : row + 1].tobytes() != key:
                return None
            place = self._places[row].item()
        return OnDisk(self.files[place[0]], place[2], 8 * place[1])

    def files_of(self, keys: Array) -> Array:
        """The number of the file that holds each of some keys, or -1."""
        self._sort_latest()
        if not len(self._keys):
            return np.full(keys.shape, -1, np.int32)
        keys = np.ascontiguousarray(keys).view(_SORTABLE_KEY)
        rows = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[rows] == keys, self._places["file"][rows].astype(np.int32), -1)

    def discard(self, keys: Array) -> None:
        """Forget some keys."""
        self._sort_latest()
        if len(keys):
            stays = ~np.isin(self._keys, keys.view(_SORTABLE_KEY))
            self._keys, self._places = self._keys[stays], self._places[stays]
