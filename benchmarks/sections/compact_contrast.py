"""The error of the compact basis among balls of high contrast, and its estimate."""

from argparse import Namespace

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, timed
from lodstokes.studies.coefficients import random_balls
from tests.helpers.comparisons import relative
from tests.helpers.media import force


def among_balls(fine: int, case: str, seed: int) -> Result:
    """The true error, against the iterative solver at 1e-4, and the estimate."""
    grid, inside = ls.box((4, 4, 4), fine - 2), random_balls(16, (0.08, 0.12), 3, seed)
    stress, load = (
        ("symmetric", lambda x: (0, 0, -1.0 * inside(x)))
        if case == "sinking"
        else ("gradient", force(3))
    )
    if case == "drag":
        problem = ls.StokesProblem(grid, drag=lambda x: 1e8 * inside(x), element="CR")
    else:
        element = "MTW" if case == "sinking" else "CR"
        problem = ls.StokesProblem(
            grid, lambda x: np.where(inside(x), 1e4, 1.0), element=element, stress=stress
        )
    lod, seconds = timed(lambda: ls.LOD(problem, variant="compact"))
    solution, reference = lod.solve(load), ls.solve_fine(problem, load, "iterative", 1e-4)
    result = {"seconds": seconds, "unknowns": lod.num_unknowns, "steps": solution.iterations}
    return result | {"error": relative(solution, reference), "estimate": solution.estimate_error()}


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack this variant."""
    return []


def compare(options: Namespace) -> None:
    """Print each error over the accuracy that was asked for, and the estimate over the error."""
    for case, seeds in (("viscous", 3), ("drag", 3), ("sinking", 1)):
        for seed in range(seeds):
            found = measure(
                Job(among_balls, {"fine": options.fine - 4, "case": case, "seed": seed}, ranks=2)
            )
            ratio("error / accuracy", found["error"], 0.015)
            ratio("estimate / error", found["estimate"], found["error"])
