"""The memory at hand, and the refusal of jobs that cannot fit into it."""

import ctypes
import math
import mmap
import os
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from .arrays import Array
from .exceptions import InputError
from .parallel import Comm

LIMIT_VARIABLE = "LODSTOKES_MEMORY_GIB"
GIB = 2**30
INTERPRETER = 0.16 * GIB  # Python with the libraries, on each rank.

# No solver holds less than this for a fine cell, beside the size of the matrices S_K, or for a
# coarse cell on every rank.
_BYTES_PER_FINE_CELL = 100
_BYTES_PER_COARSE_CELL = 1500
_MOST_FINE_CELLS_LOG2 = 40
_LARGE_ARRAY = 2**22
_CGROUP_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(InputError):
    """The refusal of a job that needs more bytes than the limit."""

    def __init__(self, job: str, needed: float, limit: float, remedy: str) -> None:
        super().__init__(job, needed, limit, remedy)
        self.needed, self.limit = needed, limit

    def __str__(self) -> str:
        job, needed, limit, remedy = self.args
        return (
            f"{job} needs about {needed / GIB:.3g} GiB, but only {limit / GIB:.3g} GiB are at "
            f"hand. {remedy} To try it all the same, set {LIMIT_VARIABLE}=inf."
        )


def node_memory() -> float:
    """Bytes that a job may use on this node: ``LODSTOKES_MEMORY_GIB``, or what is installed."""
    text = os.environ.get(LIMIT_VARIABLE)
    if text:
        try:
            if float(text) > 0:
                return float(text) * GIB
        except ValueError:
            pass
        raise InputError(f"{LIMIT_VARIABLE} must be a number above 0 or inf, not {text!r}.")
    limits = [float(psutil.virtual_memory().total)]
    for name in _CGROUP_FILES:
        try:
            limits.append(float(Path(name).read_text()))
        except (OSError, ValueError):
            continue  # No container, or no limit in it.
    return min(limits)


def job_memory(comm: Comm) -> float:
    """Bytes that all ranks together may use. Collective."""
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    reports = comm.allgather((os.uname().nodename, address_space))
    nodes = len({name for name, _ in reports})
    capped = sum(math.inf if cap == resource.RLIM_INFINITY else cap for _, cap in reports)
    return float(min(comm.allgather(min(nodes * node_memory(), capped))))


def zeros(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros that will all be written to.

    Asking Linux for all pages at once costs half as much as taking a fault on each. NumPy's huge
    pages would be cheaper still, but in a virtual machine they can cost five times as much.
    """
    size = np.dtype(dtype).itemsize * math.prod(shape)
    if size < _LARGE_ARRAY or not hasattr(mmap, "MAP_POPULATE"):
        return np.zeros(shape, dtype)
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | mmap.MAP_POPULATE)
    except OSError:
        return np.zeros(shape, dtype)  # Raises the usual MemoryError.
    return np.frombuffer(pages, dtype).reshape(shape)


def release_freed_memory() -> None:
    """Give the system back what the C library keeps after many small blocks were freed."""
    with suppress(AttributeError):  # Only the GNU library has this.
        ctypes.CDLL(None).malloc_trim(0)


def peak_memory() -> int:
    """The most bytes that this process has held so far."""
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not count the parent before the fork.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (sys.platform == "darwin" or 1024)


def reset_peak_memory() -> None:
    """Start :func:`peak_memory` anew from the present use, where the system allows it."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def require(comm: Comm, needed: float, job: str, remedy: Callable[[float], str]) -> None:
    """Refuse a job of ``needed`` bytes that exceeds the memory. Collective.

    ``remedy`` gets the bytes at hand and names settings that would fit.
    """
    limit = job_memory(comm)
    if needed > limit:
        raise TooLarge(job, needed, limit, remedy(limit))


def require_fine_cells(comm: Comm, dim: int, cells: int, refinements: int) -> None:
    """Refuse a grid that no solver could handle, before any of it is built. Collective."""
    if math.log2(max(cells, 1)) + dim * refinements > _MOST_FINE_CELLS_LOG2:
        raise InputError(
            f"{cells} coarse cells with {refinements} refinements make more than "
            f"2^{_MOST_FINE_CELLS_LOG2} fine cells. Use fewer refinements or cells: each "
            f"refinement multiplies the fine cells by {2**dim}."
        )

    def needed(levels: int) -> float:
        per_cell = _BYTES_PER_FINE_CELL * 2.0 ** (dim * levels)
        per_cell += 8 * ((dim + 1) * dim * 2.0 ** ((dim - 1) * levels)) ** 2
        return cells * (per_cell + _BYTES_PER_COARSE_CELL * comm.size)

    def remedy(limit: float) -> str:
        fitting = [levels for levels in range(refinements) if 8 * needed(levels) <= limit]
        return f"Try refinements={fitting[-1]}." if fitting else "Use fewer coarse cells."

    job = f"A grid of {cells} coarse cells with {refinements} refinements"
    require(comm, needed(refinements), job, remedy)
