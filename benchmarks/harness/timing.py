"""Stopwatches for the jobs."""

import statistics
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

COMM = MPI.COMM_WORLD
Result = dict[str, Any]


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    """The result of a task, and its seconds on the slowest rank."""
    COMM.barrier()
    start = time.perf_counter()
    result = task()
    COMM.barrier()
    return result, time.perf_counter() - start


def median_seconds(task: Callable[[], Any], repeats: int = 5) -> float:
    """The median time of a quick task."""
    return statistics.median(timed(task)[1] for _ in range(repeats))
