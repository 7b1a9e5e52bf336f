"""Timed phases and progress messages, sent to the logger ``lodstokes``."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

log = logging.getLogger("lodstokes")

_SECONDS_BETWEEN_REPORTS = 5.0


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread: ranks supply the parallelism, and most matrices are small."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def phase(name: str, timings: dict[str, float]) -> Iterator[None]:
    """Run a block on one thread, announce it, and add its seconds to ``timings[name]``."""
    log.info("%s ...", name)
    start = time.perf_counter()
    with one_thread():
        yield
    timings[name] = timings.get(name, 0.0) + time.perf_counter() - start


def counted[T](items: Sequence[T], what: str) -> Iterator[T]:
    """The items, with a message every few seconds on how many are done."""
    last = time.perf_counter()
    for index, item in enumerate(items):
        if time.perf_counter() - last > _SECONDS_BETWEEN_REPORTS:
            log.info("  %d %% of the %s", 100 * index // len(items), what)
            last = time.perf_counter()
        yield item
