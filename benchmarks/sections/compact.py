"""The compact basis on 64³ cubes, against the iterative solver at the same error."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, median_seconds, timed
from benchmarks.problems import coefficient, make_problem
from lodstokes.support.memory import GIB, peak_memory, reset_peak_memory
from tests.helpers.comparisons import relative
from tests.helpers.media import force

from dolfinx import fem

_TOLERANCES = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002)


def coarse_force(grid: ls.TwoScaleMesh) -> fem.Function:
    """The stirring force as a linear function on the coarse mesh."""
    function = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (grid.dim,))))
    function.interpolate(lambda x: np.array([-x[1], x[0], 0 * x[0]][: grid.dim]))
    return function


def _with_fields(solver: Any, load: Any) -> ls.Solution:
    solution = solver.solve(load)
    _ = solution.flow.fields
    return solution


def _iterated_to(problem: ls.StokesProblem, reference: ls.Solution, error: float) -> Result:
    """The iterative solver at the largest tolerance whose true error is no larger."""
    for tolerance in _TOLERANCES:
        solver, set_up = timed(partial(ls.FineSolver, problem, "iterative", tolerance))
        solution, load = timed(partial(solver.solve, force(3)))
        if relative(solution, reference) <= error:
            break
    return {
        "tolerance": tolerance,
        "error": relative(solution, reference),
        "set_up": set_up,
        "load": load,
    }


def _changed_in_one_fine_cell(fine: int) -> Any:
    viscosity, centre = coefficient(fine, 3), np.array([[0.75], [0.5], [0.25]]) / 2**fine + 0.5
    return lambda x: np.where(np.abs(x - centre).max(axis=0) < 1e-9, 5.0, viscosity(x))


def compact(fine: int, coarse: int) -> Result:
    """A build, its error, its loads, and an update."""
    problem = make_problem(fine, coarse, 3)
    lod, building = timed(lambda: ls.LOD(problem, variant="compact"))
    result = {"seconds": building, "phases": lod.timings, "built_gib": peak_memory() / GIB}
    reference, solving = timed(lambda: ls.solve_fine(problem, force(3), "iterative", 1e-6))
    result |= {"iterative": solving, "unknowns": lod.num_unknowns}

    load = coarse_force(problem.grid)
    solution, result["first_load"] = timed(lambda: lod.solve(load))
    result["error"] = relative(solution, reference)
    result["coarse_load"] = median_seconds(lambda: lod.solve(load), 21)
    result["general_load"] = median_seconds(lambda: _with_fields(lod, force(3)), 3)
    result["probe"] = median_seconds(lambda: lod.solve(load).probe([[0.3, 0.4, 0.6]]), 3)
    result["estimate"], result["estimating"] = timed(solution.estimate_error)
    result["update"] = timed(lambda: lod.updated(_changed_in_one_fine_cell(fine)))[1]
    result["used_gib"] = peak_memory() / GIB
    lod = solution = None
    reset_peak_memory()
    return result | {"same_error": _iterated_to(problem, reference, result["error"])}


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack this variant."""
    return []


def compare(options: Namespace) -> None:
    """Print the build in iterative solves, the gain for each load, and the break-even."""
    ours = measure(Job(compact, {"fine": options.fine - 3, "coarse": 2}))
    fine = ours["same_error"]
    ratio("build / iterative solve to 1e-6", ours["seconds"], ours["iterative"])
    for name in ("coarse_load", "general_load"):
        ratio(f"{name}, FineSolver at the same error / LOD", fine["load"], ours[name])
        ratio(
            "  break-even",
            ours["seconds"] + ours["first_load"] - fine["set_up"],
            fine["load"] - ours[name],
        )
    ratio("estimate / error", ours["estimate"], ours["error"])
    ratio("update / build", ours["update"], ours["seconds"])
