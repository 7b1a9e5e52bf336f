"""How much sooner does a run in time end if its steps may have an error of 0.1 %?"""

from collections.abc import Callable
from typing import Any

import numpy as np

import lodstokes as ls
from benchmarks.harness.findings import Findings, duration, percent, table
from benchmarks.harness.jobs import Job, measure
from benchmarks.harness.timing import Result, timed
from benchmarks.problems import coarse_box, random_viscosity
from tests.helpers.comparisons import relative

import ufl
from dolfinx import fem

_STEPS = 200
_EDGE = 128
_TOLERANCE = 1e-3
_RUNS = (("Oscillating", 0.01), ("Oscillating", 1e-5), ("Random", 0.01))


def _force(name: str, grid: ls.TwoScaleMesh, dt: float) -> tuple[Any, Callable[[float], None]]:
    """A force on the coarse mesh, and the function that sets it to a time."""
    function = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (2,))))
    phase = fem.Constant(grid.coarse, 0.0)
    x = ufl.SpatialCoordinate(grid.coarse)
    draws = np.random.default_rng(0)

    def set_time(time: float) -> None:
        phase.value = np.cos(0.2 * time / dt)
        function.x.array[:] = draws.normal(size=function.x.array.size)

    return function if name == "Random" else ufl.as_vector([-x[1] * phase, x[0]]), set_time


def _last_flow(problem: ls.StokesProblem, name: str, dt: float, **choices: float) -> ls.Solution:
    """Take all steps, and ask each for a flux."""
    force, set_time = _force(name, problem.grid, dt)
    set_time(dt)
    for flow in ls.FineSolver(problem, **choices).evolve(force, dt, _STEPS):
        flow.flux("xmax")
        set_time(flow.time + dt)
    return flow


def both_tolerances(edge: int, force: str, dt: float) -> Result:
    """A run in a periodic channel, with the default tolerance and with a loose one."""
    grid = coarse_box(edge, 2, periodic="x")
    problem = ls.StokesProblem(grid, random_viscosity(edge, 2), stress="symmetric")
    exact, solved = timed(lambda: _last_flow(problem, force, dt))
    flow, combined = timed(lambda: _last_flow(problem, force, dt, tolerance=_TOLERANCE))
    return {"solved": solved, "combined": combined, "error": relative(flow, exact)}


def own_jobs() -> list[Job]:
    """All jobs of the table."""
    runs = [{"edge": _EDGE, "force": force, "dt": dt} for force, dt in _RUNS]
    return [Job(both_tolerances, run, times=("solved", "combined"), turns=1) for run in runs]


def measure_all() -> Findings:
    """The times of both runs, and how far their last flows differ."""
    rows = []
    for (force, dt), job in zip(_RUNS, own_jobs(), strict=True):
        run = measure(job)
        difference = percent(run["error"]) if run["error"] > 1e-9 else "none"
        rows.append(
            [force, f"{dt:g}", duration(run["solved"]), duration(run["combined"]), difference]
        )
    return Findings(table(("Force", "dt", "Default", "`tolerance=1e-3`", "Difference"), rows))
