"""How much time and memory does one flow take, and how well is the memory foreseen?"""

import numpy as np

import lodstokes as ls
from benchmarks.harness.findings import Findings, duration, rounded, table
from benchmarks.harness.jobs import Job, fastest
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.problems import random_viscosity
from lodstokes.support.memory import GIB
from tests.helpers.media import IN_BALLS, WEIGHT_OF_BALLS, force

from dolfinx import mesh


def _box(edge: int, dim: int) -> ls.TwoScaleMesh:
    refinements = 2 if dim == 3 or edge < 16 else 4
    return ls.box((edge // 2**refinements,) * dim, refinements)


def _distorted(edge: int) -> ls.TwoScaleMesh:
    """Tetrahedra whose vertices are shifted at random, so that all of them differ in shape."""
    domain = mesh.create_unit_cube(COMM, edge, edge, edge)
    inner = np.all((domain.geometry.x > 0) & (domain.geometry.x < 1), axis=1)
    shifts = np.random.default_rng(0).uniform(-0.15, 0.15, (np.count_nonzero(inner), 3))
    domain.geometry.x[inner] += shifts / edge
    return ls.TwoScaleMesh(domain, 0)


def one_flow(edge: int, dim: int, medium: str) -> Result:
    """The time from the grid to the flow, with the defaults.

    The ``medium`` is a "uniform" or "lognormal" ν on each cell, stiff "balls" that sink, or a
    smooth ν on a "distorted" mesh.
    """

    def solve() -> ls.Solution:
        if medium == "balls":
            viscosity = lambda x: np.where(IN_BALLS(x), 1e4, 1.0)  # noqa: E731
        elif medium == "distorted":
            viscosity = lambda x: 2 + np.sin(10 * x[0])  # noqa: E731
        else:
            viscosity = random_viscosity(edge, dim, medium)
        grid = _distorted(edge) if medium == "distorted" else _box(edge, dim)
        problem = ls.StokesProblem(grid, viscosity, stress="symmetric")
        return ls.solve_fine(problem, WEIGHT_OF_BALLS if medium == "balls" else force(dim))

    flow, seconds = timed(solve)
    return {
        "seconds": seconds,
        "steps": flow.iterations,
        "estimated_gib": ls.estimate_memory(flow.problem, variant="fine") / GIB,
    }


def _job(edge: int, dim: int, medium: str, ranks: int = 1) -> Job:
    return Job(one_flow, {"edge": edge, "dim": dim, "medium": medium}, ranks)


_JOBS = {
    "512² squares, uniform": _job(512, 2, "uniform"),
    "32³ cubes, uniform": _job(32, 3, "uniform"),
    "32³ cubes, lognormal": _job(32, 3, "lognormal"),
    "32³ cubes, stiff balls": _job(32, 3, "balls"),
    "64³ cubes, uniform": _job(64, 3, "uniform"),
    "The same on two ranks": _job(64, 3, "uniform", ranks=2),
    "24,576 unstructured tetrahedra": _job(16, 3, "distorted"),
}


def own_jobs() -> list[Job]:
    """All jobs of the table."""
    return list(_JOBS.values())


def measure_all() -> Findings:
    """The steps, the time, and the peak memory beside its estimate."""
    rows = []
    for name, run in zip(_JOBS, fastest(*_JOBS.values()), strict=True):
        memory = [rounded(sum(run["peak_gib"])), rounded(run["estimated_gib"])]
        rows.append([name, str(run["steps"] or "direct"), duration(run["seconds"]), *memory])
    return Findings(table(("Mesh, viscosity", "Iterations", "Time", "GiB", "Estimate"), rows))
