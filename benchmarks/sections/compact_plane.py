"""The compact basis in 2D: against FineSolver, and on an array of pillars."""

from argparse import Namespace
from functools import partial

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import TURNS, Job, measure, ratio
from benchmarks.harness.timing import Result, median_seconds, timed
from benchmarks.problems import make_problem
from benchmarks.sections.compact import coarse_force
from tests.helpers.comparisons import relative


def against_direct(fine: int, coarse: int) -> Result:
    """Both solvers' set-up with a first load, and a further coarse load: the best of three."""
    problem = make_problem(fine, coarse)
    load, result = coarse_force(problem.grid), {}
    solvers = {
        "LOD": lambda: ls.LOD(problem, variant="compact"),
        "FineSolver": lambda: ls.FineSolver(problem),
    }
    flows = {}
    for _ in range(TURNS):
        for name, build in solvers.items():
            solver, building = timed(build)
            flows[name], first = timed(partial(solver.solve, load))
            further = median_seconds(partial(solver.solve, load), 21)
            times = {"build": building, "first_load": first, "load": further}
            result[name] = {
                key: min(time, result.get(name, times)[key]) for key, time in times.items()
            }
    return result | {"error": relative(flows["LOD"], flows["FineSolver"])}


def pillars(count: int, all_differ: bool) -> Result:
    """A channel of ``count`` × 4 pillars, on 64² squares each. If they are equal, one is
    missing."""
    grid = ls.box((count, 4), 6, (count, 4))
    radii = 0.25 + all_differ * np.random.default_rng(0).uniform(-0.1, 0.1, (count, 4))
    radii[count // 2, 1] = 0

    def drag(x: np.ndarray) -> np.ndarray:
        return 1e9 * (np.hypot(*(x[:2] % 1 - 0.5)) < radii[tuple(x[:2].astype(int))])

    problem = ls.StokesProblem(
        grid, drag=drag, boundary={"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}, element="CR"
    )
    lod, seconds = timed(lambda: ls.LOD(problem, variant="compact"))
    return {"seconds": seconds, "phases": lod.timings, "estimate": lod.solve().estimate_error()}


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack this variant."""
    return []


def compare(options: Namespace) -> None:
    """Print the break-even with the direct solver, and the gain from equal pillars."""
    for coarse in (2, 3):
        found = measure(Job(against_direct, {"fine": options.fine, "coarse": coarse}))
        ours, fine = found["LOD"], found["FineSolver"]
        ratio("a coarse load, FineSolver / LOD", fine["load"], ours["load"])
        ratio("break-even", ours["build"] - fine["build"], fine["load"] - ours["load"])
        more = ours["build"] + ours["first_load"] - fine["build"] - fine["first_load"]
        ratio("  with the judging of the first flow", more, fine["load"] - ours["load"])
    equal, different = (
        measure(Job(pillars, {"count": 64, "all_differ": flag})) for flag in (False, True)
    )
    ratio("different pillars / equal ones", different["seconds"], equal["seconds"])
