"""The iterative solver on 32³ cubes by default: against the others, and its scaling."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

import lodstokes as ls
from benchmarks.harness.growth import compare_doubled_edge, on_two_ranks, print_speed_up
from benchmarks.harness.jobs import Job, fastest, measure, ratio
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.peers import fieldsplit
from benchmarks.problems import random_voxels
from lodstokes.support.memory import GIB, peak_memory
from tests.helpers.media import force
from tests.helpers.monolithic import integral, rotation_load

from dolfinx import fem, mesh

TOLERANCE = 1e-6


def cubes(edge: int, comm: MPI.Comm = COMM) -> ls.TwoScaleMesh:
    """The unit cube, cut into ``edge``³ cubes of six tetrahedra."""
    return ls.box((edge // 4,) * 3, 2, comm=comm)


def timed_flow(set_up: Callable[[], ls.FineSolver], load: Any, method: str = "iterative") -> Result:
    """The figures of setting up a solver and of one solve. A failure to converge is one of them."""
    solver, setting_up = timed(set_up)
    outcome, solving = timed(lambda: _flow_or_error(solver, load))
    figures = {
        "seconds": setting_up + solving,
        "phases": solver.timings,
        "peak_gib": solver.grid.comm.allgather(peak_memory() / GIB),
        "estimated_gib": ls.estimate_memory(solver.problem, variant="fine", method=method) / GIB,
    }
    if isinstance(outcome, ls.SolverError):
        return {"failure": str(outcome)} | figures
    return {"steps": outcome.iterations} | figures | {"l2": f"{outcome.norms.l2:.8e}"}


def _flow_or_error(solver: ls.FineSolver, load: Any) -> ls.Solution | ls.SolverError:
    try:
        return solver.solve(load)
    except ls.SolverError as error:
        return error


def iterative(
    edge: int, method: str = "iterative", apart: bool = False, element: str = "CR"
) -> Result:
    """A random ν on ``edge``³ cubes, from the mesh to the flow.

    If ``apart``, each rank solves it all. All elements but CR have the symmetric stress.
    """

    def set_up() -> ls.FineSolver:
        grid = cubes(edge, MPI.COMM_SELF if apart else COMM)
        stress = "gradient" if element == "CR" else "symmetric"
        problem = ls.StokesProblem(grid, random_voxels(edge // 2), stress=stress, element=element)
        return ls.FineSolver(problem, method, TOLERANCE)

    return timed_flow(set_up, force(3), method)


def unstructured(edge: int, element: str) -> Result:
    """The same on a mesh whose vertices are shifted at random, so that all its cells differ."""
    domain = mesh.create_unit_cube(COMM, edge, edge, edge)
    inner = np.all((domain.geometry.x > 0) & (domain.geometry.x < 1), axis=1)
    shifts = np.random.default_rng(0).uniform(-0.15, 0.15, (np.count_nonzero(inner), 3))
    domain.geometry.x[inner] += shifts / edge
    stress = "gradient" if element == "CR" else "symmetric"
    grid = ls.TwoScaleMesh(domain, 0)
    problem = ls.StokesProblem(grid, random_voxels(edge // 2), stress=stress, element=element)
    return timed_flow(lambda: ls.FineSolver(problem, "iterative", TOLERANCE), force(3))


def iterative_peer(edge: int, setting: str) -> Result:
    """A random ν on ``edge``³ cubes, by PETSc's fieldsplit."""

    def solve() -> tuple[fem.Function, int]:
        domain = mesh.create_unit_cube(COMM, edge, edge, edge)
        return fieldsplit.solve(domain, random_voxels(edge // 2), rotation_load, TOLERANCE, setting)

    (velocity, steps), seconds = timed(solve)
    return {"seconds": seconds, "steps": steps, "l2": f"{integral(velocity**2) ** 0.5:.8e}"}


def own_jobs(options: Namespace) -> list[Job]:
    """CR on equal cells, and every element on cells that all differ."""
    edge = 2 ** (options.fine - 4)
    return [
        Job(iterative, {"edge": edge}),
        Job(unstructured, {"edge": edge // 2, "element": "CR"}),
        Job(unstructured, {"edge": edge // 2, "element": "MTW"}),
        Job(unstructured, {"edge": edge // 2, "element": "quadratic"}),
    ]


def compare(options: Namespace) -> None:
    """Print the ratios of time to the other solvers, to two ranks, and to larger meshes."""
    job, *on_unequal_cells = own_jobs(options)
    edge = job.arguments["edge"]
    ours, mtw, quadratic, coarser, default, shared, apart = fastest(
        job,
        Job(iterative, {"edge": edge, "element": "MTW"}),
        Job(iterative, {"edge": edge, "element": "quadratic"}),
        Job(iterative, {"edge": edge // 2, "element": "quadratic"}),
        Job(iterative_peer, {"edge": edge, "setting": "default"}),
        *on_two_ranks(job),
    )
    others = {
        "MTW": mtw,
        "quadratic": quadratic,
        "quadratic on cells of twice the edge": coarser,
        "direct": measure(Job(iterative, {"edge": edge, "method": "direct"})),
        "fieldsplit": default,
        "fieldsplit with SOR": measure(Job(iterative_peer, {"edge": edge, "setting": "sor"})),
    }
    for name, other in others.items():
        ratio(f"time, {name} / iterative", other["seconds"], ours["seconds"])
    for each in on_unequal_cells:
        measure(each)
    print_speed_up(ours, shared, apart)
    compare_doubled_edge(job)
    measure(Job(iterative, {"edge": 3 * edge}, ranks=2))
