"""The steps for sinking balls on 12³ cubes by default, against the weighted BFBT."""

import math
from argparse import Namespace

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result
from benchmarks.peers.bfbt import WeightedBFBT
from benchmarks.sections.contrast import solver_for_balls
from benchmarks.sections.iterative import timed_flow
from tests.helpers.media import WEIGHT_OF_BALLS


def sinking_solver(edge: int, contrast: float) -> ls.FineSolver:
    """The iterative solver with MTW elements."""
    return solver_for_balls(edge, "ν", contrast, stress="symmetric")


def sinking_balls(edge: int, contrast: float) -> Result:
    """The flow that the balls' weight drives."""
    return timed_flow(lambda: sinking_solver(edge, contrast), WEIGHT_OF_BALLS)


def sinking_balls_by_bfbt(edge: int, contrast: float) -> Result:
    """Stiff balls that sink, with the weighted BFBT in place of our pressure block."""

    def set_up() -> ls.FineSolver:
        solver = sinking_solver(edge, contrast)
        WeightedBFBT(solver.chosen.active)
        return solver

    return timed_flow(set_up, WEIGHT_OF_BALLS)


def own_jobs(options: Namespace) -> list[Job]:
    """The sinking balls with our pressure block, at five contrasts."""
    edge = 4 * math.ceil(3 * 2 ** (options.fine - 9))
    return [Job(sinking_balls, {"edge": edge, "contrast": 10.0**power}) for power in range(2, 7)]


def compare(options: Namespace) -> None:
    """Print the steps with each pressure block."""
    for job in own_jobs(options):
        measure(job)
        measure(Job(sinking_balls_by_bfbt, job.arguments))
