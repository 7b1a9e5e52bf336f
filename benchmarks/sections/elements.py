"""The time to a true L² error: against CR on a rough viscosity, and against peers on SolCx."""

import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

import lodstokes as ls
from benchmarks.harness.equal_error import seconds_for_error
from benchmarks.harness.jobs import Job, fastest, measure, ratio
from benchmarks.harness.timing import COMM, Result, timed
from lodstokes.studies.coefficients import paper_viscosity, rotation
from tests.helpers import conforming, solcx
from tests.helpers.monolithic import integral

import ufl
from dolfinx import fem, mesh

# The meshes of each element, as the levels by which they are coarser than --fine.
_ON_SOLCX = {"quadratic": (4, 3, 2, 1), "MTW": (2, 1, 0), "Taylor-Hood": (4, 3, 2)}
_ON_ROUGH = {"quadratic": (4, 3, 2), "MTW": (3, 2, 1, 0), "CR": (2, 1, 0, -1)}
_SOLCX_GOAL = 3e-5
_ROUGHNESS = 4  # The levels by which the viscosity is coarser than --fine.
_POINTS = 200_000  # At which a rough flow is compared with the converged one.


def _square(fine: int) -> ls.TwoScaleMesh:
    """The unit square with h = 2^-fine, and H = 16 h if it is large enough."""
    return ls.box((2 ** max(fine - 4, 1),) * 2, min(fine - 1, 4))


def solcx_run(fine: int, element: str) -> Result:
    """SolCx from the mesh to the velocity, with its relative L² error."""
    solve = _conforming_velocity if element in conforming.PRESSURES else _our_velocity
    velocity, seconds = timed(lambda: solve(fine, element))
    exact = fem.Function(fem.functionspace(velocity.function_space.mesh, ("Lagrange", 4, (2,))))
    exact.interpolate(lambda x: solcx.exact(x)[0])
    error = integral((velocity - exact) ** 2) / integral(exact**2)
    return {"seconds": seconds, "error": error**0.5}


def _our_velocity(fine: int, element: str) -> fem.Function:
    sides = dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), ls.Slip())
    problem = ls.StokesProblem(
        _square(fine), solcx.viscosity, boundary=sides, element=element, stress="symmetric"
    )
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


def rough_run(
    fine: int, element: str, roughness: int, truth: str, is_truth: bool = False
) -> Result:
    """The paper's problem with ε = 2^-roughness, from the mesh to the velocity.

    The relative L² error is taken at random points, against the values in the file ``truth``.
    """

    def solve() -> ls.Solution:
        viscosity = paper_viscosity(roughness, seed=11)
        problem = ls.StokesProblem(_square(fine), viscosity, element=element, stress="gradient")
        solution = ls.solve_fine(problem, rotation)
        _ = solution.velocity
        return solution

    solution, seconds = timed(solve)
    values = solution.probe(np.random.default_rng(0).random((_POINTS, 2)))
    if is_truth:
        np.save(truth, values)
    converged = np.load(truth)
    error = np.linalg.norm(values - converged) / np.linalg.norm(converged)
    return {"seconds": seconds, "error": float(error)}


def own_jobs(options: Namespace) -> list[Job]:
    """The finest mesh of SolCx with MTW."""
    return [replace(_solcx_jobs(options.fine, "MTW")[-1], times=("seconds",))]


def compare(options: Namespace) -> None:
    """Print what the other elements need for each error that the default one reaches."""
    runs = {element: fastest(*_solcx_jobs(options.fine, element)) for element in _ON_SOLCX}
    _print_ratios("SolCx", runs, [_SOLCX_GOAL, *(run["error"] for run in runs["quadratic"])])

    with tempfile.TemporaryDirectory() as folder:
        shared = {"roughness": options.fine - _ROUGHNESS, "truth": str(Path(folder, "truth.npy"))}

        def job(element: str, coarser_by: int, **more: bool) -> Job:
            own = {"fine": options.fine - coarser_by, "element": element}
            return Job(rough_run, own | shared | more)

        measure(job("quadratic", 0, is_truth=True))
        measure(job("quadratic", 1))  # This shows how far the truth has converged.
        runs = {
            element: fastest(*(job(element, step) for step in steps))
            for element, steps in _ON_ROUGH.items()
        }
    _print_ratios("rough viscosity", runs, [run["error"] for run in runs["quadratic"]])


def _solcx_jobs(fine: int, element: str) -> list[Job]:
    sizes = [fine - step for step in _ON_SOLCX[element]]
    return [Job(solcx_run, {"fine": size, "element": element}) for size in sizes]


def _print_ratios(name: str, runs: dict[str, list[Result]], errors: list[float]) -> None:
    for error in errors:
        needed = {element: seconds_for_error(own, error) for element, own in runs.items()}
        ours = needed.pop("quadratic")
        for element, theirs in needed.items():
            if ours is not None and theirs is not None:
                label = f"{name}, time to an error of {error:.1e}, {element} / quadratic"
                ratio(label, theirs, ours)
