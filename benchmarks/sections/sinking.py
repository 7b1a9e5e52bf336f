"""Stiff balls that sink under the symmetric stress, on 16³ to 48³ cubes by default."""

from argparse import Namespace

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result
from benchmarks.sections.contrast import solver_for_balls
from benchmarks.sections.iterative import timed_flow
from tests.helpers.media import WEIGHT_OF_BALLS


def sinking_solver(edge: int, contrast: float) -> ls.FineSolver:
    """The iterative solver with MTW elements."""
    return solver_for_balls(edge, "ν", contrast, stress="symmetric")


def sinking_balls(edge: int, contrast: float = 1e4) -> Result:
    """The flow that the balls' weight drives."""
    return timed_flow(lambda: sinking_solver(edge, contrast), WEIGHT_OF_BALLS)


def own_jobs(options: Namespace) -> list[Job]:
    """32³ cubes on two ranks."""
    return [Job(sinking_balls, {"edge": 2 ** (options.fine - 4)}, ranks=2, turns=1)]


def compare(options: Namespace) -> None:
    """Print how the time for each unknown grows, on one rank."""
    edge = 2 ** (options.fine - 5)
    small, _, large = (measure(Job(sinking_balls, {"edge": n * edge})) for n in (1, 2, 3))
    ratio(f"time an unknown, {3 * edge}³ / {edge}³", large["seconds"] / 3**3, small["seconds"])
