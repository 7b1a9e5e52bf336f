"""A slender duct in 3D with the defaults, against Taylor-Hood at an equal error of the flux."""

from argparse import Namespace

import numpy as np

import lodstokes as ls
from benchmarks.harness.equal_error import seconds_for_error
from benchmarks.harness.jobs import Job, fastest, ratio
from benchmarks.harness.timing import COMM, Result, timed
from tests.helpers import conforming
from tests.helpers.monolithic import integral

import ufl
from dolfinx import fem, mesh

_LENGTH = 50.0  # In widths.
_ODD = np.arange(1, 2000, 2)
_EXACT_FLUX = 1 / 12 - 16 / np.pi**5 * np.sum(np.tanh(_ODD * np.pi / 2) / _ODD**5)


def ours(edge: int, along: int) -> Result:
    """A unit pressure gradient, on ``edge``² cells across and ``along`` times as many along."""

    def flux() -> float:
        grid = ls.box((along * edge // 2, edge // 2, edge // 2), 1, size=(_LENGTH, 1, 1))
        ends = {"xmin": ls.Pressure(_LENGTH), "xmax": ls.Pressure(0)}
        return ls.solve_fine(ls.StokesProblem(grid, boundary=ends), None).flux("xmax")

    found, seconds = timed(flux)
    return {"seconds": seconds, "error": abs(found / _EXACT_FLUX - 1)}


def taylor_hood(edge: int, along: int) -> Result:
    """The same on tetrahedra, by tuned MUMPS."""

    def walls(space: fem.FunctionSpace) -> list[fem.DirichletBC]:
        facets = mesh.locate_entities_boundary(space.mesh, 2, lambda x: x[1] % 1 == 0)
        others = mesh.locate_entities_boundary(space.mesh, 2, lambda x: x[2] % 1 == 0)
        dofs = fem.locate_dofs_topological(space, 2, np.union1d(facets, others))
        return [fem.dirichletbc(fem.Function(space), dofs)]

    def flux() -> float:
        domain = mesh.create_box(COMM, [[0, 0, 0], [_LENGTH, 1, 1]], [along * edge, edge, edge])
        gradient = ufl.as_vector([1.0, 0, 0])
        problem = conforming.linear_problem(
            domain, 1.0, gradient, walls, closed=False, symmetric=False
        )
        return integral(problem.solve()[0][0]) / _LENGTH

    found, seconds = timed(flux)
    return {"seconds": seconds, "error": abs(found / _EXACT_FLUX - 1)}


def own_jobs(options: Namespace) -> list[Job]:
    """Cells that are 10 times as long as wide, and cubes."""
    return [Job(ours, {"edge": 4, "along": along}, times=("seconds",)) for along in (5, 50)]


def compare(options: Namespace) -> None:
    """Print the ratios of time on the same mesh, and at equal error."""
    for along, edges in ((5, (4, 6, 8)), (50, (4,))):
        jobs = [
            Job(each, {"edge": n, "along": along}) for each in (ours, taylor_hood) for n in edges
        ]
        runs = fastest(*jobs)
        own, theirs = runs[: len(edges)], runs[len(edges) :]
        for edge, mine, other in zip(edges, own, theirs, strict=True):
            label = f"{along * edge} × {edge} × {edge}, Taylor-Hood / ours"
            ratio(f"{label}, time on the same mesh", other["seconds"], mine["seconds"])
            if seconds := seconds_for_error(theirs, mine["error"]):
                ratio(f"{label}, time at equal error", seconds, mine["seconds"])
