"""The compact basis on cubes, against the iterative solver at the same error."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, median_seconds, timed
from lodstokes.support.memory import GIB, peak_memory
from tests.helpers.comparisons import relative
from tests.helpers.media import force

from dolfinx import fem

_TOLERANCES = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002)


def coarse_force(grid: ls.TwoScaleMesh) -> fem.Function:
    """The stirring force as a linear function on the coarse mesh."""
    function = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (grid.dim,))))
    function.interpolate(lambda x: np.array([-x[1], x[0], 0 * x[0]][: grid.dim]))
    return function


def _viscosity(fine: int) -> np.ndarray:
    return np.random.default_rng(2027).uniform(0.1, 1, (2**fine,) * 3)


def _problem(fine: int, coarse: int) -> ls.StokesProblem:
    grid = ls.box((2**coarse,) * 3, fine - coarse)
    return ls.StokesProblem(grid, ls.Raster(_viscosity(fine)), stress="symmetric")


def _iterated_to(problem: ls.StokesProblem, reference: ls.Solution, error: float) -> Result:
    """The iterative solver at the largest tolerance whose true error is no larger."""
    for tolerance in _TOLERANCES:
        solver, set_up = timed(partial(ls.FineSolver, problem, "iterative", tolerance))
        solution, first_load = timed(partial(solver.solve, force(3)))
        if relative(solution, reference) <= error:
            break
    return {
        "tolerance": tolerance,
        "error": relative(solution, reference),
        "set_up": set_up + first_load,
        "load": timed(partial(solver.solve, force(3)))[1],
    }


def _fine_work(lod: ls.LOD, solution: ls.Solution, fine: int) -> Result:
    """A force that is a callable, an estimate, and an update after a change in one cube."""

    def with_fields() -> Any:
        return lod.solve(force(3)).flow.fields

    changed = _viscosity(fine)
    changed[(2**fine // 2,) * 3] = 5
    result = {"callable_load": median_seconds(with_fields, 3)}
    result["estimate"], result["estimating"] = timed(solution.estimate_error)
    return result | {"update": timed(lambda: lod.updated(ls.Raster(changed)))[1]}


def compact(fine: int, coarse: int, with_fine_work: bool) -> Result:
    """A build, its error and its loads. "set_up" includes the first load, which is judged."""
    problem = _problem(fine, coarse)
    lod, building = timed(lambda: ls.LOD(problem))
    load = coarse_force(problem.grid)
    solution, first_load = timed(lambda: lod.solve(load))
    result = {
        "seconds": building,
        "phases": lod.timings,
        "set_up": building + first_load,
        "load": median_seconds(lambda: lod.solve(load), 21),
        "unknowns": lod.num_unknowns,
        "peak_gib": [peak_memory() / GIB],
        "estimated_gib": ls.estimate_memory(problem) / GIB,
    }
    reference, result["iterative"] = timed(
        lambda: ls.solve_fine(problem, force(3), "iterative", 1e-6)
    )
    result["error"] = relative(solution, reference)
    result["same_error"] = _iterated_to(problem, reference, result["error"])
    return result | (_fine_work(lod, solution, fine) if with_fine_work else {})


def build(fine: int, coarse: int) -> Result:
    """The build alone."""
    problem = _problem(fine, coarse)
    return {"seconds": timed(lambda: ls.LOD(problem))[1]}


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack this variant."""
    return []


def compare(options: Namespace) -> None:
    """Print the build in iterative solves, and the loads after which the basis is ahead."""
    for fine in (options.fine - 4, options.fine - 3):
        is_small = fine == options.fine - 4
        sizes = {"fine": fine, "coarse": 2}
        ours = measure(Job(compact, sizes | {"with_fine_work": is_small}))
        theirs = ours["same_error"]
        ratio("build / iterative solve to 1e-6", ours["seconds"], ours["iterative"])
        ratio("break-even", ours["set_up"] - theirs["set_up"], theirs["load"] - ours["load"])
        if is_small:
            ratio("a callable force, FineSolver / LOD", theirs["load"], ours["callable_load"])
            ratio("estimate / error", ours["estimate"], ours["error"])
            ratio("update / build", ours["update"], ours["seconds"])
            shared = measure(Job(build, sizes, ranks=2))
            ratio("build, one rank / two", ours["seconds"], shared["seconds"])
