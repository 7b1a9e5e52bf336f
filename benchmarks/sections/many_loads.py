"""From how many forces on is ``LOD`` faster than ``FineSolver``?"""

from collections.abc import Callable
from functools import partial

import lodstokes as ls
from benchmarks.harness.findings import Findings, duration, percent, rounded, table
from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result, median_seconds, timed
from benchmarks.problems import coarse_box, coarse_force, random_viscosity, size_name
from lodstokes.support.memory import GIB, peak_memory
from tests.helpers.comparisons import relative

# The pixels along an edge, the dimension and the variant.
_RUNS = ((256, 2, "compact"), (256, 2, "adaptive"), (32, 3, "compact"))
_TOLERANCES = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002, 1e-3, 1e-8)


def _times(build: Callable[[], ls.LOD | ls.FineSolver]) -> tuple[ls.Solution, Result]:
    """A solver's first flow; the seconds up to that flow, and those of each further force."""
    solver, building = timed(build)
    force = coarse_force(solver.grid)
    flow, first = timed(lambda: solver.solve(force))
    further = median_seconds(lambda: solver.solve(force).mean_velocity, 5 if first > 1 else 21)
    return flow, {"first": building + first, "further": further}


def both_solvers(edge: int, dim: int, variant: str) -> Result:
    """The times of a basis, and of the fine solver at the loosest tolerance that is as accurate."""
    grid = coarse_box(edge, dim)
    problem = ls.StokesProblem(grid, random_viscosity(edge, dim), stress="symmetric")
    flow, by_basis = _times(lambda: ls.LOD(problem, variant=variant))
    peak = peak_memory() / GIB
    reference = ls.solve_fine(problem, coarse_force(grid))
    error = relative(flow, reference)
    # Further loads are cheapest with the direct solver, but in 3D its factors cost too much.
    method = "direct" if dim == 2 else "iterative"
    for tolerance in _TOLERANCES:
        fine_flow, by_fine = _times(partial(ls.FineSolver, problem, method, tolerance))
        if relative(fine_flow, reference) <= error:
            break
    return {
        "LOD": by_basis,
        "FineSolver": by_fine,
        "error": error,
        "peak_gib": [peak],
        "estimated_gib": ls.estimate_memory(problem, variant=variant) / GIB,
    }


def own_jobs() -> list[Job]:
    """All jobs of the table."""
    sizes = [{"edge": edge, "dim": dim, "variant": variant} for edge, dim, variant in _RUNS]
    return [Job(both_solvers, size, times=("LOD", "FineSolver"), turns=1) for size in sizes]


def _break_even(basis: Result, fine: Result) -> str:
    """The number of flows from which the basis is ahead."""
    saved = fine["further"] - basis["further"]
    lost = basis["first"] - fine["first"]
    if saved <= 0:
        return "never"
    return rounded(1 + lost / saved) if lost > 0 else "1"


def measure_all() -> Findings:
    """Both solvers' times, and the number of forces at which their sums are equal."""
    rows = []
    for (edge, dim, variant), job in zip(_RUNS, own_jobs(), strict=True):
        run = measure(job)
        basis = run["LOD"]
        fine = run["FineSolver"]
        times = [f"{duration(basis[key])} / {duration(fine[key])}" for key in ("first", "further")]
        name = f"{size_name(edge, dim)}, {variant}"
        rows.append([name, percent(run["error"]), *times, _break_even(basis, fine)])
    header = ("Pixels, variant", "Error", "First flow", "Each further flow", "Break-even")
    return Findings(table(header, rows))
