"""The steps with 16 balls, and with sinking ones."""

from argparse import Namespace
from itertools import product

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result
from benchmarks.sections.iterative import TOLERANCE, cubes, timed_flow
from tests.helpers.media import WEIGHT_OF_BALLS, balls, force


def solver_for_balls(edge: int, coefficient: str, contrast: float, **choices: str) -> ls.FineSolver:
    """The iterative solver on ``edge``³ cubes, with "ν" or "σ" raised in the balls."""
    problem = balls(cubes(edge), coefficient, contrast, **choices)
    return ls.FineSolver(problem, "iterative", TOLERANCE)


def stirred_balls(edge: int, coefficient: str, contrast: float) -> Result:
    """A stirred flow around the balls, with CR elements."""
    return timed_flow(lambda: solver_for_balls(edge, coefficient, contrast), force(3))


def sinking_balls(edge: int, contrast: float) -> Result:
    """Stiff balls that sink, under the symmetric stress."""
    return timed_flow(
        lambda: solver_for_balls(edge, "ν", contrast, stress="symmetric"), WEIGHT_OF_BALLS
    )


def own_jobs(options: Namespace) -> list[Job]:
    """Both coefficients at four contrasts, and the sinking balls; all on two ranks."""
    edge = 2 ** (options.fine - 4)
    stirred = [
        Job(stirred_balls, {"edge": edge, "coefficient": name, "contrast": contrast}, ranks=2)
        for name, contrast in product("νσ", (1e2, 1e4, 1e6, 1e8))
    ]
    return [*stirred, Job(sinking_balls, {"edge": edge, "contrast": 1e4}, ranks=2)]


def compare(options: Namespace) -> None:
    """Print the steps of each job."""
    for job in own_jobs(options):
        measure(job)
