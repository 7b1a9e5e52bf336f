"""How soon do I get a flow whose exact solution is known, beside plain DOLFINx?"""

import numpy as np

import lodstokes as ls
from benchmarks.harness.equal_error import COLUMNS, at_equal_error
from benchmarks.harness.findings import OURS, Curves, Findings, Panel, table
from benchmarks.harness.jobs import Job, fastest
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.peers import q2
from tests.helpers import conforming, solcx
from tests.helpers.monolithic import integral

import ufl
from dolfinx import fem, mesh

_TAYLOR_HOOD = "Taylor–Hood"
_Q2 = "Q2"
# For each program, the cells along an edge of SolCx's square, or across the duct.
_SOLCX_EDGES = {OURS: (32, 64, 128, 256), _Q2: (32, 64, 128, 256), _TAYLOR_HOOD: (32, 64, 128, 256)}
_DUCT_EDGES = {OURS: (2, 4, 6, 8), _TAYLOR_HOOD: (4, 6, 8, 12)}

_DUCT_LENGTH = 50.0  # In widths.
_CELLS_ALONG = 5  # For each cell across. So a cell is ten times as long as wide.
_ODD = np.arange(1, 2000, 2)
_DUCT_FLUX = 1 / 12 - 16 / np.pi**5 * np.sum(np.tanh(_ODD * np.pi / 2) / _ODD**5)


def _buoyancy(x: ufl.SpatialCoordinate) -> ufl.core.expr.Expr:
    return ufl.as_vector([0, ufl.sin(ufl.pi * x[1]) * ufl.cos(ufl.pi * x[0])])


def _solcx_by_us(edge: int) -> fem.Function:
    coarse_edge = min(edge // 2, 16)
    grid = ls.box((edge // coarse_edge,) * 2, int(np.log2(coarse_edge)))
    sides = dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), ls.Slip())
    problem = ls.StokesProblem(grid, solcx.viscosity, boundary=sides, stress="symmetric")
    return ls.solve_fine(problem, solcx.force).velocity


def _solcx_by_taylor_hood(edge: int) -> fem.Function:
    domain = mesh.create_unit_square(COMM, edge, edge)
    viscosity = fem.Function(fem.functionspace(domain, ("DG", 0)))
    viscosity.interpolate(solcx.viscosity)
    force = _buoyancy(ufl.SpatialCoordinate(domain))
    return conforming.linear_problem(domain, viscosity, force, conforming.free_slip).solve()[0]


def _solcx_by_q2(edge: int) -> fem.Function:
    def load(x: ufl.SpatialCoordinate, v: ufl.Argument) -> ufl.Form:
        return ufl.dot(_buoyancy(x), v) * ufl.dx(degree=4)

    domain = mesh.create_unit_square(COMM, edge, edge, mesh.CellType.quadrilateral)
    return q2.solve(domain, solcx.viscosity, load, "symmetric", "mumps", conforming.free_slip)


def solcx_run(edge: int, program: str) -> Result:
    """The time from the mesh to the velocity of SolCx, and its relative L² error."""
    solve = {OURS: _solcx_by_us, _TAYLOR_HOOD: _solcx_by_taylor_hood, _Q2: _solcx_by_q2}[program]
    velocity, seconds = timed(lambda: solve(edge))
    exact = fem.Function(fem.functionspace(velocity.function_space.mesh, ("Lagrange", 4, (2,))))
    exact.interpolate(lambda x: solcx.exact(x)[0])
    error = integral((velocity - exact) ** 2) / integral(exact**2)
    return {"seconds": seconds, "error": error**0.5}


def _duct_by_us(edge: int) -> float:
    cells = (_CELLS_ALONG * edge // 2, edge // 2, edge // 2)
    grid = ls.box(cells, 1, size=(_DUCT_LENGTH, 1, 1))
    ends = {"xmin": ls.Pressure(_DUCT_LENGTH), "xmax": ls.Pressure(0)}
    return ls.solve_fine(ls.StokesProblem(grid, boundary=ends)).flux("xmax")


def _duct_by_taylor_hood(edge: int) -> float:
    def walls(space: fem.FunctionSpace) -> list[fem.DirichletBC]:
        facets = mesh.locate_entities_boundary(space.mesh, 2, lambda x: x[1] % 1 == 0)
        others = mesh.locate_entities_boundary(space.mesh, 2, lambda x: x[2] % 1 == 0)
        dofs = fem.locate_dofs_topological(space, 2, np.union1d(facets, others))
        return [fem.dirichletbc(fem.Function(space), dofs)]

    corners = [[0, 0, 0], [_DUCT_LENGTH, 1, 1]]
    domain = mesh.create_box(COMM, corners, [_CELLS_ALONG * edge, edge, edge])
    gradient = ufl.as_vector([1.0, 0, 0])
    problem = conforming.linear_problem(domain, 1.0, gradient, walls, closed=False, symmetric=False)
    return integral(problem.solve()[0][0]) / _DUCT_LENGTH


def duct_run(edge: int, program: str) -> Result:
    """The time from the mesh to the flux of a unit pressure gradient, and that flux's error."""
    solve = _duct_by_us if program == OURS else _duct_by_taylor_hood
    flux, seconds = timed(lambda: solve(edge))
    return {"seconds": seconds, "error": abs(flux / _DUCT_FLUX - 1)}


def own_jobs() -> list[Job]:
    """Both flows on their finest meshes."""
    return [
        Job(solcx_run, {"edge": _SOLCX_EDGES[OURS][-1], "program": OURS}),
        Job(duct_run, {"edge": _DUCT_EDGES[OURS][-1], "program": OURS}),
    ]


def measure_all() -> Findings:
    """The times at equal error, against each peer."""
    rows = []
    panels = []
    for name, quantity, run, edges in (
        ("SolCx", "u", solcx_run, _SOLCX_EDGES),
        ("Square duct", "the flux", duct_run, _DUCT_EDGES),
    ):
        curves: Curves = {
            program: fastest(*(Job(run, {"edge": edge, "program": program}) for edge in sizes))
            for program, sizes in edges.items()
        }
        for peer in list(curves)[1:]:
            rows.append([f"{name}, {peer}", *at_equal_error(curves[OURS], curves[peer])])
        panels.append(Panel(name, quantity, curves))
    return Findings(table(("Flow, peer", *COLUMNS), rows), panels)
