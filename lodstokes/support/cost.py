"""The one cost model: what a job will take, known before it starts, and its refusal.

Each solver has a module ``cost`` that counts its arrays and operations, and returns a
:class:`Cost`. The machine's speed, the comparison with its memory, and the choice of a remedy are
here. Times are for one core, and good to a factor of about two.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .memory import gibibytes, require
from .parallel import Comm
from .progress import log

_FLOPS_PER_SECOND = 3.5e10  # In products of dense matrices.
_SECONDS_PER_ENTRY = 8e-9  # To fetch an entry of a large matrix from memory, and to work on it.


def seconds_for(flops: float = 0.0, entries: float = 0.0) -> float:
    """The time of so many operations in dense products, and passes over entries in memory."""
    return float(flops / _FLOPS_PER_SECOND + entries * _SECONDS_PER_ENTRY)


@dataclass(frozen=True)
class Cost:
    """What a job is expected to take.

    Attributes:
        job: Its name, as the subject of a sentence.
        memory: The peak bytes on all ranks together.
        seconds: The time on one core, where that is modelled.
    """

    job: str
    memory: float
    seconds: float = math.nan

    def announce(self) -> None:
        """Log the memory."""
        log.info("%s needs about %s of memory", self.job, gibibytes(self.memory))

    def require(
        self, comm: Comm, alternatives: Iterable["Cost"], last_resort: Callable[[float], str]
    ) -> None:
        """Refuse the job if it exceeds the memory. Collective.

        The refusal names the first of the ``alternatives`` that fits. If none does, it has the
        advice that ``last_resort`` gives for the bytes at hand.
        """

        def remedy(limit: float) -> str:
            fitting = next((other for other in alternatives if other.memory <= limit), None)
            return last_resort(limit) if fitting is None else f"{fitting.job} would fit."

        require(comm, self.memory, self.job, remedy)
