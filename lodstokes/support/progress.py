"""Timed phases and progress: messages to the logger ``lodstokes``, and a bar on a terminal."""

import logging
import math
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Self

from threadpoolctl import ThreadpoolController

log = logging.getLogger("lodstokes")

_SECONDS_BETWEEN_REPORTS = 5.0
_SECONDS_BEFORE_BAR = 0.5


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread: ranks supply the parallelism, and most matrices are small.

    threadpoolctl's own ``limit`` would take as long as a small coarse solve.
    """
    before = [(library, library.get_num_threads()) for library in _blas_libraries()]
    before = [(library, threads) for library, threads in before if threads not in (1, None)]
    try:
        for library, _ in before:
            library.set_num_threads(1)
        yield
    finally:
        for library, threads in before:
            library.set_num_threads(threads)


@contextmanager
def phase(name: str, timings: dict[str, float], doing: str) -> Iterator[None]:
    """Log what a block is ``doing``, run it on one thread, and add its time to ``timings``."""
    log.info("%s ...", doing)
    start = time.perf_counter()
    with one_thread():
        yield
    timings[name] = timings.get(name, 0.0) + time.perf_counter() - start


@contextmanager
def quiet() -> Iterator[None]:
    """A block that shows neither phases nor bars. Warnings still pass."""
    level = log.level
    log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        log.setLevel(level)


def counted[T](items: Sequence[T], what: str) -> Iterator[T]:
    """The items, with a message every few seconds on how many are done."""
    last = time.perf_counter()
    for index, item in enumerate(items):
        if time.perf_counter() - last > _SECONDS_BETWEEN_REPORTS:
            log.info("  %d %% of the %s", 100 * index // len(items), what)
            last = time.perf_counter()
        yield item


class Progress:
    """Shows how much of some work is done, and the time left. Use it in a ``with`` block.

    On a terminal that is a bar, unless the logger is set above ``INFO``. Otherwise it is a
    message every few seconds. ``speaks`` says whether this rank shows anything.
    """

    def __init__(self, name: str, total: float, speaks: bool) -> None:
        self._name = name
        self._total = total
        self._speaks = speaks
        self._done = 0.0
        self._started = self._reported = time.perf_counter()
        self._bar: Any = None

    def __enter__(self) -> Self:
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        if self._speaks and self._total and on_terminal and log.level <= logging.INFO:
            from tqdm import tqdm

            bar_format = "  {desc}: {percentage:3.0f} %|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(
                desc=self._name,
                total=1,
                bar_format=bar_format,
                leave=False,
                delay=_SECONDS_BEFORE_BAR,
                smoothing=0,
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, amount: float, state: str = "") -> None:
        """Report some more of the total as done."""
        self._done = min(self._done + amount / self._total, 1.0)
        now = time.perf_counter()
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update(self._done - self._bar.n)
        elif self._speaks and now - self._reported > max(
            _SECONDS_BETWEEN_REPORTS, (now - self._started) / 10
        ):
            left = (now - self._started) * (1 - self._done) / max(self._done, 1e-9)
            log.info(
                "  %s: %d %%, %s", self._name, 100 * self._done, state or f"{duration(left)} left"
            )
            self._reported = now


def duration(seconds: float) -> str:
    """A time, for a message.

    >>> duration(12.3), duration(600), duration(20000), duration(5e5)
    ('12 s', '10 minutes', '5.6 hours', '139 hours')
    """
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.2g} hours" if seconds < 36000 else f"{seconds / 3600:.0f} hours"


class Countdown(Progress):
    """The progress of an iteration's error towards a target, on a logarithmic scale."""

    def __init__(self, name: str, target: float, speaks: bool) -> None:
        super().__init__(name, 1.0, speaks)
        self._target = self._largest_error = target

    def update(self, step: int, error: float) -> None:
        """Report the error after a step."""
        if self._speaks and self._target < error < math.inf:
            self._largest_error = max(self._largest_error, error)
            left = math.log(error / self._target) / math.log(self._largest_error / self._target)
            self.advance(max(1 - left - self._done, 0), f"step {step}, solver error {error:.1e}")
