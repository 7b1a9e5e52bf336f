"""A folder that keeps finished results, so that a killed run can resume on any number of ranks.

``checkpoint.json`` says what is being solved. Beside it, each rank of each run appends its records
to a *journal* of its own, such as ``run2-rank0.journal``. No file is ever changed otherwise, so
neither a kill nor a full disk can harm what is there.

**The format, version 1.** ``checkpoint.json`` has the keys ``format``, ``version`` and ``subject``.
A subject without a ``surface`` and a ``sample`` stands for "voxels" and "whole". A record in a
journal has a little-endian header of 40 bytes:

    8 bytes    the mark 0x89, "LODrec" and a line feed
    16 bytes   the key, a digest of all that the record depends on
    8 bytes    the length of the content in bytes
    4 bytes    the run
    4 bytes    a CRC-32 of the key, the run and the content

The content is an array of doubles. ``lod/compact/blocks.py`` lays out those of blocks and of modes,
and ``lod/compact/scan/survey.py`` the sums over a flow's voxels. The keys cover the thresholds and
the sampling of the modes, so changing these makes old checkpoints useless.
"""

import fcntl
import json
import mmap
import os
import re
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ....support.arrays import Array
from ....support.disks import sync_folder
from ....support.exceptions import InputError
from ....support.parallel import Comm, everywhere, on_first_rank, together
from ....support.progress import log
from ..keys import KEY, are_keys
from ..levels import Level, over_supercells
from .records import PLACE, Index, OnDisk, append

VERSION = 1
_FORMAT = "lodstokes checkpoint"
_DESCRIPTION = "checkpoint.json"
_LOCK = "lock"
_JOURNAL = re.compile(r"run(\d+)-rank\d+\.journal")
_MARK = b"\x89LODrec\n"
_HEADER = struct.Struct("<8s16sQII")  # The mark, the key, the bytes, the run, and the checksum.
_SECONDS_BETWEEN_SYNCS = 60
# What a subject without these entries has; and the entries that are arguments of ``permeability``.
_UNSTATED = {"surface": "voxels", "sample": "whole"}
_OPTIONS = ("surface", "sides", "sample", "accuracy", "tolerance")
_FOUND = np.dtype([("key", KEY), ("place", PLACE)])


def _checksum(key: bytes, run: int, record: Any) -> int:
    return zlib.crc32(record, zlib.crc32(key + run.to_bytes(4, "little")))


def _read_journal(path: Path, number: int, run: int) -> tuple[Array, bool]:
    """The whole records of a journal; and whether there are damaged ones, beside a cut end."""
    found = bytearray()
    is_damaged = False
    offset = 0
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while (start := offset + _HEADER.size) <= size:
            file.seek(offset)
            mark, key, nbytes, own_run, checksum = _HEADER.unpack(file.read(_HEADER.size))
            is_header = mark == _MARK and own_run == run
            if is_header and nbytes <= size - start:
                if _checksum(key, run, file.read(nbytes)) == checksum:
                    found += key + struct.pack("=IIq", number, nbytes // 8, start)
                    offset = start + nbytes
                    continue
                is_damaged = True
            with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
                offset = content.find(_MARK, offset + 1)
            is_damaged |= offset >= 0 or not is_header
            if offset < 0:
                break
    return np.frombuffer(found, _FOUND), is_damaged


class Checkpoint:
    """The checkpoint in a folder that all ranks can reach. Opening and closing it are collective.

    Args:
        folder: A checkpoint, or an empty or a new folder.
        comm: The ranks.
        subject: What is being solved, as JSON values by their names in a refusal.
    """

    def __init__(self, folder: Path, comm: Comm, subject: Mapping[str, Any]) -> None:
        self.folder = folder
        self._comm = comm
        self.is_open = True
        self._lock: IO[bytes] | None = None
        self._journal: IO[bytes] | None = None
        self._earlier = Index()
        self._own = Index()
        try:
            journals = on_first_rank(comm, lambda: self._claim(json.loads(json.dumps(subject))))
            self._runs = np.array([run for run, _ in journals], dtype=np.int32)
            self._run = int(self._runs.max(initial=0)) + 1
            self._read([path for _, path in journals])
        except BaseException:
            self.close()
            raise
        self._path = folder / f"run{self._run}-rank{comm.rank}.journal"
        self._own.files.append(self._path)
        self._synced = time.monotonic()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write the checkpoint {self.folder}: {error.strerror}. All work that it "
                "holds is safe. Make room, or move the folder to another disk, and run the job "
                "again."
            ) from None

    def _claim(self, subject: dict[str, Any]) -> list[tuple[int, Path]]:
        """Lock the folder and check or start its description. Returns the journals by run."""
        folder = self.folder
        description = self.folder / _DESCRIPTION
        draft = description.with_suffix(".tmp")
        with self._writing():
            names = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
            journals = [(int(m[1]), folder / m[0]) for m in map(_JOURNAL.fullmatch, names) if m]
            is_ours = journals or _DESCRIPTION in names or names <= {_LOCK, draft.name}
            if folder.is_file() or not is_ours:
                raise InputError(
                    f"{folder} is no checkpoint, and not an empty folder. Name a new folder."
                )
            folder.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            if not self._has_description(subject, bool(journals)):
                about = {"format": _FORMAT, "version": VERSION, "subject": subject}
                with draft.open("w", encoding="utf-8") as file:
                    json.dump(about, file, indent=2)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(description)
                sync_folder(folder)
                sync_folder(folder.parent)
        return sorted(journals)

    def _take_lock(self) -> None:
        self._lock = (self.folder / _LOCK).open("ab")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another job is using the checkpoint {self.folder}. Wait for it, or name "
                "another folder."
            ) from None
        except OSError:
            log.info("The file system of %s has no locks", self.folder)

    def _has_description(self, subject: dict[str, Any], has_journals: bool) -> bool:
        """Whether there is a readable description. One of another subject is refused."""
        description = self.folder / _DESCRIPTION
        try:
            about = json.loads(description.read_bytes())
            version = int(about["version"])
            stored = _UNSTATED | dict(about["subject"])
            is_readable = about["format"] == _FORMAT
        except (FileNotFoundError, ValueError, TypeError, KeyError, RecursionError):
            is_readable = False
        if not is_readable:
            if has_journals:  # Keys name all that a record depends on, so none can be mistaken.
                log.warning("%s is damaged or missing, and is written anew.", description)
            elif description.exists():
                raise InputError(f"{description} is not ours. Name a new folder.")
            return False
        if version > VERSION:
            raise InputError(
                f"The checkpoint {self.folder} has version {version}, and this lodstokes reads up "
                f"to {VERSION}. Upgrade it, or name a new folder."
            )
        if differing := [
            name for name in subject | stored if stored.get(name) != subject.get(name)
        ]:
            raise self._other_job(stored, subject, differing)
        return True

    def _other_job(
        self, stored: dict[str, Any], subject: dict[str, Any], differing: list[str]
    ) -> InputError:
        """The refusal of a checkpoint with another subject. It names the options that would do."""
        facts = [f"the {name} {stored.get(name)}, not {subject.get(name)}" for name in differing]
        options = {name: stored.get(name) for name in _OPTIONS if name in differing}
        in_python = ", ".join(f"{name}={value!r}" for name, value in options.items())
        in_command = " ".join(f"--{name} {value}" for name, value in options.items())
        how = f" with {in_python} ({in_command})" if options else ""
        return InputError(
            f"The checkpoint {self.folder} belongs to another job: it has {'; '.join(facts)}. "
            f"Repeat that job{how}, or name a new folder."
        )

    def _read(self, journals: list[Path]) -> None:
        """Check the journals, of which each rank takes some, and index all their records."""
        comm = self._comm
        found = [np.zeros(0, _FOUND)]
        with together(comm):
            if not (self.folder / _DESCRIPTION).exists():
                raise InputError(
                    f"Not all ranks can reach the checkpoint {self.folder}. Name a folder on a "
                    "file system that the nodes share."
                )
            for number in range(comm.rank, len(journals), comm.size):
                try:
                    own, is_damaged = _read_journal(
                        journals[number], number, int(self._runs[number])
                    )
                    found.append(own)
                except OSError:
                    is_damaged = True
                if is_damaged:
                    log.warning("%s is damaged. What it lost is computed again.", journals[number])
        records = everywhere(comm, np.concatenate(found))
        records = records[np.argsort(records["place"]["file"], kind="stable")]
        self._earlier.files += journals
        self._earlier.extend(np.ascontiguousarray(records["key"]), records["place"])
        if journals:
            log.info("Resuming from %s results in %s", f"{len(records):,}", self.folder)

    def get(self, key: bytes) -> OnDisk | None:
        """Where a record of this rank, or of any earlier run, lies."""
        return self._own.get(key) or self._earlier.get(key)

    def holds(self, keys: Array) -> Array:
        """Which of some keys :meth:`get` would find."""
        return (self._own.files_of(keys) >= 0) | (self._earlier.files_of(keys) >= 0)

    def add(self, key: bytes, record: Array) -> None:
        """Keep a record."""
        header = _HEADER.pack(
            _MARK, key, record.nbytes, self._run, _checksum(key, self._run, record)
        )
        with self._writing():
            if self._journal is None:
                self._journal = self._path.open("xb", buffering=0)
                sync_folder(self.folder)
            self._own.add(key, 0, append(self._journal, header, record), record.nbytes)
            if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
                os.fsync(self._journal.fileno())  # Against the loss of the whole node.
                self._synced = time.monotonic()

    def discard_outdated(self, levels: list[Level]) -> None:
        """Forget the records that are older than what they build on.

        Lost modes may come out as another basis of the same space when they are computed again.
        Then the blocks of that face are outdated, and so are the modes of the larger faces that
        it is part of. A face that no earlier run has counts as one of this run.
        """
        below: list[Array] = []  # The run of each face on the level below.
        for level in levels if len(self._runs) else ():
            runs = []
            for axis, keys in enumerate(level.face_keys):
                needed = np.zeros(keys.shape, np.int32)
                if below:
                    planes = np.minimum(
                        2 * np.arange(keys.shape[axis]), below[axis].shape[axis] - 1
                    )
                    needed = over_supercells(
                        np.maximum, below[axis].take(planes, axis), skipped=axis
                    )
                runs.append(self._runs_at_least(keys, needed))
            around = [level.side_of(runs, side) for side in level.sides]
            self._runs_at_least(level.keys, np.maximum.reduce(around))
            below = runs

    def _runs_at_least(self, keys: Array, needed: Array) -> Array:
        """The run of each key, after those from before the ``needed`` run have been discarded."""
        runs = np.append(self._runs, [self._run])[self._earlier.files_of(keys)]
        self._earlier.discard(keys[runs < needed])
        return np.where(runs < needed, self._run, runs) * are_keys(keys)

    def close(self) -> None:
        """Stop writing, and leave the folder to other jobs. The records can still be read."""
        if self._journal is not None and not self._journal.closed:
            try:
                os.fsync(self._journal.fileno())
            except OSError as error:
                log.warning("%s may lack its latest results: %s.", self._path, error.strerror)
        for file in (self._journal, self._lock):
            if file is not None:
                file.close()
        self.is_open = False
