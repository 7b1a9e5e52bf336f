"""Further questions to one medium: new boundary data, and the steps of a coupled loop."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import TURNS, Job, measure, ratio
from benchmarks.harness.timing import Result, median_seconds
from benchmarks.problems import coefficient
from tests.helpers import conforming

import ufl
from dolfinx import fem

_DATA = ("pressure", "flow rate", "velocity", "quadratic velocity")


def _in_turns(tasks: dict[str, Callable[[], Any]], repeats: int) -> Result:
    """The milliseconds of each task: the best of three medians."""
    turns = [
        {name: median_seconds(task, repeats) for name, task in tasks.items()} for _ in range(TURNS)
    ]
    return {name: 1e3 * min(turn[name] for turn in turns) for name in tasks}


def new_data(dim: int, fine: int, variant: str) -> Result:
    """A flux for a coarse force, and for new data of each kind, at H = 1/4."""
    grid, along = ls.box((4,) * dim, fine - 2), np.eye(dim)[0]
    sides = {"xmin": ls.Pressure(1), "ymin": ls.FlowRate(1), "ymax": ls.Velocity(along)}
    problem = ls.StokesProblem(
        grid,
        coefficient(fine, dim),
        boundary=sides | {"xmax": ls.Pressure()},
        element="CR",
        stress="gradient",
    )
    solver = (
        ls.FineSolver(problem, "direct") if variant == "fine" else ls.LOD(problem, variant=variant)
    )
    force = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", 1, (dim,))))
    force.interpolate(lambda x: x[:dim] ** 2)
    flow, points = solver.solve(force), np.random.default_rng(0).uniform(size=(5, dim))
    parabola = ls.Velocity(lambda x: np.outer(along, x[0] * (1 - x[0])))
    data = [
        {"xmin": ls.Pressure(2)},
        {"ymin": ls.FlowRate(2)},
        {"ymax": ls.Velocity(-along)},
        {"ymax": parabola},
    ]
    tasks = {"force": lambda: solver.solve(force).flux("xmax"), "probe": lambda: flow.probe(points)}
    for name, boundary in zip(_DATA, data, strict=True):
        tasks[name] = lambda boundary=boundary: solver.solve(boundary=boundary).flux("xmax")
    return _in_turns(tasks, 21)


def coupled_step(refinements: int) -> Result:
    """The flow step of thermal convection, up to its velocity as a ``Function``."""
    grid = ls.box((4, 4), refinements)
    slip = {side: ls.Slip() for side in ("xmin", "xmax", "ymin", "ymax")}
    solver = ls.FineSolver(ls.StokesProblem(grid, boundary=slip, element="MTW", stress="symmetric"))
    heat = fem.Function(fem.functionspace(grid.fine, ("Lagrange", 2)))
    heat.interpolate(lambda x: x[0] * x[1])
    buoyancy, viscosity = ufl.as_vector((0, heat)), ufl.exp(-np.log(1000) * heat)
    peer = conforming.linear_problem(grid.fine, viscosity, buoyancy, conforming.free_slip)
    tasks = {
        "callable": lambda: solver.solve(lambda x: (0, x[0] * x[1])).velocity,
        "Function": lambda: solver.solve((0, heat)).velocity,
        "UFL": lambda: solver.solve(buoyancy).velocity,
        "new viscosity": lambda: solver.updated(viscosity).solve(buoyancy).velocity,
        "Taylor-Hood": peer.solve,
    }
    return _in_turns(tasks, 7)


def own_jobs(options: Namespace) -> list[Job]:
    """None: an older checkout may lack these calls."""
    return []


def compare(options: Namespace) -> None:
    """Print the costs of new data against a coarse force, and those of a coupled step."""
    plane = [(2, options.fine, variant) for variant in ("fine", "adaptive", "compact")]
    for dim, fine, variant in [*plane, (3, 4, "fine"), (3, 5, "compact")]:
        times = measure(Job(new_data, {"dim": dim, "fine": fine, "variant": variant}))
        for name in _DATA:
            ratio(f"  a new {name} / a coarse force", times[name], times["force"])
    times = measure(Job(coupled_step, {"refinements": 4}))
    for name in ("Function", "UFL"):
        ratio(f"{name} / callable", times[name], times["callable"])
    ratio("a new viscosity / Taylor-Hood", times["new viscosity"], times["Taylor-Hood"])
