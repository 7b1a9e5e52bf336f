"""What the default basis costs and saves, against FineSolver, for several H."""

import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import TURNS, Job, measure, ratio
from benchmarks.harness.timing import Result, median_seconds, timed
from benchmarks.problems import coefficient, make_problem
from benchmarks.sections.solve import peer
from lodstokes.support.memory import GIB, peak_memory
from tests.helpers.media import force

from dolfinx import fem

PAYING = 2  # H = 2^-2, at which the default basis pays soonest.

_LOADS = ("single_load", "batched_load", "general_load")
_TIMES = (
    "build",
    "build_phases",
    *_LOADS,
    "FineSolver",
    "update",
    "update_phases",
    "save",
    "load",
    "load_phases",
)


def reuse(fine: int, coarse: int) -> Result:
    """Coarse loads, a local change, and storing."""
    problem = make_problem(fine, coarse)
    lod, building = timed(lambda: ls.LOD(problem, variant="adaptive"))
    built_peak = peak_memory()
    direct, factorizing = timed(lambda: ls.FineSolver(problem, "direct"))
    loads, fine_loads = _load_times(lod, direct)
    del direct
    result = {
        "build": building,
        "error": lod.solve(force(2)).estimate_error(),
        "build_phases": lod.timings,
        "built_gib": built_peak / GIB,
        **loads,
        "FineSolver": {"build": factorizing} | fine_loads,
    }
    changed = _changed_in_one_cell(fine, coarse)
    updated, updating = timed(lambda: lod.updated(viscosity=changed))
    return result | {"update": updating, "update_phases": updated.timings} | _storing(lod)


def _load_times(*solvers: Any) -> list[Result]:
    """Seconds a load: for coarse forces, singly and in a batch, and for a callable.

    The solvers take turns, and each figure is the best of three.
    """
    space = fem.functionspace(solvers[0].grid.coarse, ("Lagrange", 1, (2,)))
    forces = [fem.Function(space) for _ in range(100)]
    generator = np.random.default_rng(0)
    for function in forces:
        function.x.array[:] = generator.normal(size=function.x.array.size)

    def once(solver: Any) -> Result:
        return {
            "single_load": median_seconds(lambda: solver.solve(forces[0]), 21),
            "batched_load": timed(lambda: solver.solve_many(forces))[1] / len(forces),
            "general_load": timed(lambda: solver.solve(force(2)))[1],
        }

    turns = [[once(solver) for solver in solvers] for _ in range(TURNS)]
    by_solver = zip(*turns, strict=True)
    return [{name: min(run[name] for run in runs) for name in _LOADS} for runs in by_solver]


def _changed_in_one_cell(fine: int, coarse: int) -> Callable[[Any], Any]:
    """The problem's viscosity, but 5 on a coarse triangle at the middle of the square."""
    viscosity = coefficient(fine)
    width = 2.0**-coarse

    def changed(x: Any) -> Any:
        inside = (x[1] > 0.5) & (x[1] < x[0]) & (x[0] < 0.5 + width)
        return np.where(inside, 5.0, viscosity(x))

    return changed


def _storing(lod: ls.LOD) -> Result:
    """The seconds to save a basis and to load it, and the size of its file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "basis.h5")
        saving = timed(lambda: lod.save(path))[1]
        loaded, loading = timed(lambda: ls.LOD.load(path))
        size = path.stat().st_size / GIB
    return {"save": saving, "load": loading, "load_phases": loaded.timings, "file_gib": size}


def own_jobs(options: Namespace) -> list[Job]:
    """The job at the two H that pay, and at H = 16 h."""
    coarse_levels = sorted({PAYING, PAYING + 1, options.fine - 4})
    return [
        Job(reuse, {"fine": options.fine, "coarse": level}, times=_TIMES) for level in coarse_levels
    ]


def compare(options: Namespace) -> None:
    """Print the gain for each sort of load, and the number of loads from which the basis pays."""
    tuned = measure(Job(peer, {"fine": options.fine, "setting": "tuned"}))
    for job in own_jobs(options):
        ours = measure(job)
        fine = ours["FineSolver"]
        label = f"H = 2^-{job.arguments['coarse']}: build / tuned peer"
        ratio(label, ours["build"], tuned["seconds"])
        for name in _LOADS:
            ratio(f"  {name}, FineSolver / LOD", fine[name], ours[name])
            if fine[name] > ours[name]:
                ratio("    break-even", ours["build"] - fine["build"], fine[name] - ours[name])
        ratio("  update / build", ours["update"], ours["build"])
        ratio("  load / build", ours["load"], ours["build"])
