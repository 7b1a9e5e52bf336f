"""MTW against CR; and on SolCx, the time to an L² error against conforming elements."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, fastest, ratio
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.problems import levels
from benchmarks.sections.solve import resolved
from tests.helpers import conforming, solcx
from tests.helpers.monolithic import integral

import ufl
from dolfinx import fem, mesh

# The meshes of each pair of elements, as the levels by which they are coarser than --fine.
_COARSER_BY = {"MTW": (4, 3, 2, 1, 0), "Taylor-Hood": (5, 4, 3, 2), "P2-P0": (4, 3, 2, 1)}


def solcx_run(fine: int, pair: str) -> Result:
    """SolCx from the mesh to the fields, with the relative L² error of the velocity."""
    if pair == "MTW":
        velocity, seconds = timed(lambda: _mtw_velocity(fine))
    else:
        velocity, seconds = timed(lambda: _conforming_velocity(fine, pair))
    exact = fem.Function(fem.functionspace(velocity.function_space.mesh, ("Lagrange", 3, (2,))))
    exact.interpolate(lambda x: solcx.exact(x)[0])
    error = integral((velocity - exact) ** 2) / integral(exact**2)
    return {"seconds": seconds, "error": error**0.5}


def _mtw_velocity(fine: int) -> fem.Function:
    grid = ls.box((2 ** max(fine - 4, 1),) * 2, min(fine - 1, 4))
    sides = dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), ls.Slip())
    problem = ls.StokesProblem(grid, solcx.viscosity, boundary=sides, stress="symmetric")
    return ls.solve_fine(problem, solcx.force).velocity


def _conforming_velocity(fine: int, pair: str) -> fem.Function:
    domain = mesh.create_unit_square(COMM, 2**fine, 2**fine)
    viscosity = fem.Function(fem.functionspace(domain, ("DG", 0)))
    viscosity.interpolate(solcx.viscosity)
    x = ufl.SpatialCoordinate(domain)
    buoyancy = ufl.as_vector([0, ufl.sin(ufl.pi * x[1]) * ufl.cos(ufl.pi * x[0])])
    return conforming.linear_problem(
        domain, viscosity, buoyancy, conforming.free_slip, pair
    ).solve()[0]


def own_jobs(options: Namespace) -> list[Job]:
    """MTW with the symmetric stress: on the stirred box, and on the finest mesh of SolCx."""
    finest = _solcx_jobs(options.fine, "MTW")[-1]
    return [_symmetric_job(options.fine), replace(finest, times=("seconds",))]


def compare(options: Namespace) -> None:
    """Print the cost of MTW, and what conforming elements need for each error that it reaches."""
    plain, symmetric = fastest(Job(resolved, levels(options.fine)), _symmetric_job(options.fine))
    ratio("time, MTW / CR", symmetric["seconds"], plain["seconds"])
    runs = {pair: fastest(*_solcx_jobs(options.fine, pair)) for pair in _COARSER_BY}
    for ours in runs.pop("MTW"):
        for pair, theirs in runs.items():
            needed = _seconds_for_error(theirs, ours["error"])
            if needed is not None:
                label = f"time to an error of {ours['error']:.1e}, {pair} / MTW"
                ratio(label, needed, ours["seconds"])


def _symmetric_job(fine: int) -> Job:
    return Job(resolved, levels(fine) | {"stress": "symmetric"})


def _solcx_jobs(fine: int, pair: str) -> list[Job]:
    return [Job(solcx_run, {"fine": fine - step, "pair": pair}) for step in _COARSER_BY[pair]]


def _seconds_for_error(runs: list[Result], error: float) -> float | None:
    """Interpolate in log-log between runs on ever finer meshes. None outside their errors."""
    errors = [run["error"] for run in reversed(runs)]
    seconds = [run["seconds"] for run in reversed(runs)]
    if not errors[0] <= error <= errors[-1]:
        return None
    return np.exp(np.interp(np.log(error), np.log(errors), np.log(seconds)))
