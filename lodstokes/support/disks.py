"""What lies under a folder: a disk, or the memory itself."""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from .memory import TooLarge, node_memory, present_memory

_IN_MEMORY = ("tmpfs", "ramfs")


@cache
def _is_in_memory(folder: str) -> bool:
    place = Path(folder).resolve()
    above = [m for m in psutil.disk_partitions(all=True) if place.is_relative_to(m.mountpoint)]
    # Of several file systems on one point, the last hides the others.
    innermost = max(reversed(above), key=lambda mount: len(mount.mountpoint), default=None)
    return innermost is not None and innermost.fstype in _IN_MEMORY


def temporary_files_take_memory() -> bool:
    """Whether ``TMPDIR`` is a file system in memory, as ``/tmp`` is on some systems."""
    return _is_in_memory(tempfile.gettempdir())


def require_temporary_room(nbytes: float, what: str) -> None:
    """Refuse temporary files that would lie in memory, and exceed it beside what is in use."""
    if temporary_files_take_memory() and present_memory() + nbytes > node_memory():
        raise TooLarge(
            f"Keeping {what} in {tempfile.gettempdir()}, which lies in memory,",
            present_memory() + nbytes,
            node_memory(),
            "Set TMPDIR to a folder on a disk, such as /var/tmp.",
        )


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a failure of the node, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def require_space(folder: Path, nbytes: int) -> None:
    """Raise the system's error unless so many bytes can be written into a folder now."""
    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, nbytes)
