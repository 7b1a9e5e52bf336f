"""The memory at hand, and the refusal of jobs that cannot fit into it."""

import ctypes
import math
import mmap
import os
import resource
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from .arrays import Array
from .exceptions import InputError
from .parallel import Comm, together

LIMIT_VARIABLE = "LODSTOKES_MEMORY_GIB"
GIB = 2**30
INTERPRETER = 0.16 * GIB  # Python with the libraries, on each rank.

# No solver holds less than this for a fine cell, or for a coarse cell on every rank.
_BYTES_PER_FINE_CELL = 100
_BYTES_PER_COARSE_CELL = 1500
_MOST_FINE_CELLS_LOG2 = 40
_ADDRESSES_TO_COME = 2**27  # For the libraries and the buffers of BLAS that a solve maps later.
_LARGE_ARRAY = 2**22
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def gibibytes(size: float, digits: int = 2) -> str:
    """A number of bytes as text in GiB, for a message.

    >>> gibibytes(0.164 * GIB), gibibytes(223 * GIB), gibibytes(12345 * GIB, digits=3)
    ('0.16 GiB', '220 GiB', '12300 GiB')
    """
    return f"{float(f'{size / GIB:.{digits}g}'):g} GiB"


class TooLarge(InputError):
    """The refusal of a job that needs more bytes than the limit."""

    def __init__(self, job: str, needed: float, limit: float, remedy: str) -> None:
        super().__init__(job, needed, limit, remedy)
        self.needed = needed
        self.limit = limit

    def __str__(self) -> str:
        job, needed, limit, remedy = self.args
        return (
            f"{job} needs about {gibibytes(needed, 3)}, but only {gibibytes(limit, 3)} are at "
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
    return min([float(psutil.virtual_memory().total), *_cgroup_limits()])


def _cgroup_limits() -> Iterator[float]:
    """The memory limits of this process's control group and of all above it, as a container, SLURM
    or systemd set them. Both versions of the interface are tried.
    """
    groups = {"": "/", "memory": "/"}
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # The group is not in sight, or has no limit.
                yield float((_CGROUPS / controller / folder / name).read_text())


def _memory_under_caps() -> float:
    """The bytes that this process can hold under ``ulimit -v`` and ``ulimit -d``.

    These count addresses, of which libraries and threads take many that they never use.
    """
    memory = math.inf
    for kind, name in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            usage = psutil.Process().memory_info()
            unused = max(getattr(usage, name, usage.vms) - usage.rss, 0)
            memory = min(memory, max(cap - unused - _ADDRESSES_TO_COME, 0))
    return memory


def job_memory(comm: Comm) -> float:
    """Bytes that all ranks together may use. Collective."""
    with together(comm):
        limit = node_memory()
    cap = _memory_under_caps() if limit < math.inf else math.inf
    nodes, limits, caps = zip(*comm.allgather((os.uname().nodename, limit, cap)), strict=True)
    return float(min(len(set(nodes)) * min(limits), sum(caps)))


def rank_memory(comm: Comm) -> float:
    """Each rank's share of that, or of what is installed if the limit is off. Collective."""
    memory = job_memory(comm)
    return float(memory if memory < math.inf else psutil.virtual_memory().total) / comm.size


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


def present_memory() -> int:
    """The bytes that this process holds now."""
    return int(psutil.Process().memory_info().rss)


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
        return cells * (per_cell + _BYTES_PER_COARSE_CELL * comm.size)

    def remedy(limit: float) -> str:
        fitting = [levels for levels in range(refinements) if 8 * needed(levels) <= limit]
        return f"Try refinements={fitting[-1]}." if fitting else "Use fewer coarse cells."

    job = f"A grid of {cells} coarse cells with {refinements} refinements"
    require(comm, needed(refinements), job, remedy)
