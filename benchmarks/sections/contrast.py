"""The steps with 16 balls, and with 20 that nearly touch."""

import math
from argparse import Namespace
from itertools import product

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result
from benchmarks.sections.iterative import TOLERANCE, cubes, iterative, timed_flow
from tests.helpers.media import balls, crowded_balls, force


def solver_for_balls(edge: int, coefficient: str, contrast: float, **choices: str) -> ls.FineSolver:
    """The iterative solver on ``edge``³ cubes, with "ν" or "σ" raised in the balls."""
    problem = balls(cubes(edge), coefficient, contrast, **choices)
    return ls.FineSolver(problem, "iterative", TOLERANCE)


def stirred_balls(edge: int, coefficient: str, contrast: float) -> Result:
    """A stirred flow around the balls, with CR elements."""
    return timed_flow(lambda: solver_for_balls(edge, coefficient, contrast), force(3))


def touching_balls(edge: int, seed: int) -> Result:
    """20 stiff balls that sink, some of which nearly touch, with CR elements."""
    problem, weight = crowded_balls(cubes(edge), seed)
    return timed_flow(lambda: ls.FineSolver(problem, "iterative", TOLERANCE), weight)


def own_jobs(options: Namespace) -> list[Job]:
    """Both coefficients at four contrasts."""
    edge = 2 ** (options.fine - 4)
    return [
        Job(stirred_balls, {"edge": edge, "coefficient": name, "contrast": contrast})
        for name, contrast in product("νσ", (1e2, 1e4, 1e6, 1e8))
    ]


def compare(options: Namespace) -> None:
    """Print the steps of each job; and on 40³ cubes, those of the worst of ten arrangements."""
    for job in own_jobs(options):
        measure(job)
    size = {"edge": 4 * math.ceil(10 * 2 ** (options.fine - 9))}
    steps = [measure(Job(touching_balls, size | {"seed": n}))["steps"] for n in range(10)]
    ratio("most steps / those for a random ν", max(steps), measure(Job(iterative, size))["steps"])
