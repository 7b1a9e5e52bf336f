"""Runs of ``LOD.evolve``, against those of ``FineSolver``, which solves every step."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, timed
from benchmarks.problems import coefficient
from lodstokes.solvers.unsteady.solved_steps import SolvedSteps
from lodstokes.support.memory import GIB, peak_memory

import ufl
from dolfinx import fem

_STEPS = 200
_RUNS = (
    ("constant", 0.1),
    ("swirling", 0.1),
    ("swirling", 0.01),
    ("swirling", 1e-5),
    ("callable", 0.01),
    ("random", 0.1),
)


def _force(name: str, grid: ls.TwoScaleMesh, dt: float) -> tuple[Any, Callable[[float], None]]:
    """A force, and the function that sets it to a time. All but the callable are coarse."""
    dim, frequency = grid.dim, 0.2 / dt
    if name == "constant":
        return np.eye(dim)[0], lambda _: None
    if name == "callable":
        return lambda x, t: (-x[1] * np.cos(frequency * t), x[0], 0)[:dim], lambda _: None
    function = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (dim,))))
    phase, x = fem.Constant(grid.coarse, 0.0), ufl.SpatialCoordinate(grid.coarse)
    draws = np.random.default_rng(0)

    def set_time(time: float) -> None:
        phase.value = np.cos(frequency * time)
        function.x.array[:] = draws.normal(size=function.x.array.size)

    swirl = ufl.as_vector([-x[1] * phase, x[0], 0][:dim])
    return swirl if name == "swirling" else function, set_time


def _run(solver: ls.LOD | ls.FineSolver, name: str, dt: float) -> tuple[Result, ls.Solution]:
    """The times and the counts of a run that asks each step for a flux; and its last flow."""
    force, set_time = _force(name, solver.grid, dt)
    set_time(dt)
    solves, solve = 0, SolvedSteps.solve

    def counted(*arguments: Any) -> Any:
        nonlocal solves
        solves += 1
        return solve(*arguments)

    with mock.patch.object(SolvedSteps, "solve", counted):
        steps, set_up = timed(lambda: solver.evolve(force, dt, _STEPS))
        in_set_up, seconds = solves, []
        for count in range(1, _STEPS + 1):
            flow, stepping = timed(lambda: next(steps))
            seconds.append(stepping + timed(lambda flow=flow: flow.flux("xmax"))[1])
            set_time((count + 1) * dt)
    times = {"seconds": set_up + sum(seconds), "median_step_ms": 1e3 * float(np.median(seconds))}
    return times | {"solves_in_set_up": in_set_up, "later_solves": solves - in_set_up}, flow


def unsteady(dim: int, fine: int, force: str, dt: float) -> Result:
    """Both solvers in a channel, at H = 1/4. The set-up of their steady solves does not count."""
    grid = ls.box((4,) * dim, fine - 2, periodic="x")
    problem = ls.StokesProblem(grid, coefficient(fine, dim), element="CR", stress="gradient")
    ours, flow = _run(ls.LOD(problem, variant="compact"), force, dt)
    peak = peak_memory() / GIB
    solved, exact = _run(ls.FineSolver(problem), force, dt)
    error = ls.errors(flow, exact).energy / exact.norms.energy
    sizes = {"error": error, "estimate": flow.estimate_error(), "lod_gib": peak}
    return ours | sizes | {"FineSolver": solved}


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout takes its steps otherwise."""
    return []


def compare(options: Namespace) -> None:
    """Print the gain of a whole run and of a usual step."""
    runs = [(2, options.fine - 1, *run) for run in _RUNS] + [(3, 4, "swirling", 0.01)]
    for dim, fine, force, dt in runs:
        ours = measure(Job(unsteady, {"dim": dim, "fine": fine, "force": force, "dt": dt}))
        for name in ("seconds", "median_step_ms"):
            ratio(f"  {name}, FineSolver / LOD", ours["FineSolver"][name], ours[name])
