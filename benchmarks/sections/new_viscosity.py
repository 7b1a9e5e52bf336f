"""Which solver is faster when the viscosity changes from one flow to the next?"""

from functools import partial

import lodstokes as ls
from benchmarks.harness.findings import Findings, duration, table
from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result, median_seconds
from benchmarks.problems import coarse_box, coarse_force, random_viscosity, size_name

_SIZES = ((256, 2), (16, 3))
_CHANGES = ("everywhere", "in one pixel")


def updates(edge: int, dim: int) -> Result:
    """For each solver and each kind of change, the seconds of ``updated`` and one solve."""
    viscosity = random_viscosity(edge, dim)
    problem = ls.StokesProblem(coarse_box(edge, dim), viscosity, stress="symmetric")
    force = coarse_force(problem.grid)
    in_one_pixel = viscosity.array.copy()
    in_one_pixel[(edge // 3,) * dim] = 5
    changed = dict(zip(_CHANGES, (1.1 - viscosity.array, in_one_pixel), strict=True))

    def next_flow(solver: ls.LOD | ls.FineSolver, change: str) -> ls.Solution:
        return solver.updated(ls.Raster(changed[change], origin="lower")).solve(force)

    figures = {}
    for kind in (ls.FineSolver, ls.LOD):
        solver = kind(problem)
        solver.solve(force)
        figures[kind.__name__] = {
            change: median_seconds(partial(next_flow, solver, change), 3) for change in _CHANGES
        }
    return figures


def own_jobs() -> list[Job]:
    """All jobs of the table."""
    sizes = [{"edge": edge, "dim": dim} for edge, dim in _SIZES]
    return [Job(updates, size, times=("FineSolver", "LOD"), turns=1) for size in sizes]


def measure_all() -> Findings:
    """Both solvers' times for a change everywhere, and for a local one."""
    rows = []
    for size, job in zip(_SIZES, own_jobs(), strict=True):
        run = measure(job)
        for change in _CHANGES:
            times = [duration(run[solver][change]) for solver in ("FineSolver", "LOD")]
            rows.append([f"{size_name(*size)}, {change}", *times])
    return Findings(table(("Pixels, change", "`FineSolver`", "`LOD`"), rows))
