"""The iterative peer: plain DOLFINx, with PETSc's MINRES, fieldsplit, GAMG and a mass matrix.

It uses nothing from lodstokes. The problem has Crouzeix-Raviart elements and walls.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401 - must be loaded before DOLFINx

import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

_PLAIN = {"ksp_type": "preonly", "pc_type": "gamg"}
# "default" is the setting of DOLFINx's Stokes demo. "sor" takes the fewest steps of those we tried.
VELOCITY_OPTIONS = {
    "default": _PLAIN,
    "sor": _PLAIN
    | {
        "pc_gamg_threshold": 0.01,
        "pc_gamg_aggressive_coarsening": 1,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    },
}


def solve(
    domain: mesh.Mesh,
    viscosity: Callable[[Any], Any],
    load: Callable[[Any, Any], ufl.Form],
    residual: float,
    setting: str,
) -> tuple[fem.Function, int]:
    """The velocity at a relative preconditioned ``residual``, and the steps."""
    dim = domain.topology.dim
    spaces = [fem.functionspace(domain, element) for element in (("CR", 1, (dim,)), ("DG", 0))]
    u, p = map(ufl.TrialFunction, spaces)
    v, q = map(ufl.TestFunction, spaces)
    nu = fem.Function(spaces[1])
    nu.interpolate(viscosity)
    viscous = nu * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    problem = petsc.LinearProblem(
        [[viscous, -p * ufl.div(v) * ufl.dx], [-q * ufl.div(u) * ufl.dx, None]],
        [load(ufl.SpatialCoordinate(domain), v), ufl.ZeroBaseForm((q,))],
        bcs=[walls(spaces[0])],
        P=[[viscous, None], [None, p * q / nu * ufl.dx]],
        kind="nest",
        petsc_options_prefix="peer_",
        petsc_options={
            "ksp_type": "minres",
            "ksp_rtol": residual,
            "ksp_error_if_not_converged": True,
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "additive",
        },
    )
    velocity, pressure = problem.solver.getPC().getFieldSplitSubKSP()
    set_options(velocity, VELOCITY_OPTIONS[setting])
    set_options(pressure, _PLAIN | {"pc_type": "jacobi"})
    return problem.solve()[0], problem.solver.getIterationNumber()


def walls(space: fem.FunctionSpace) -> fem.DirichletBC:
    """No slip on the whole boundary."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)
    dofs = fem.locate_dofs_topological(space, topology.dim - 1, facets)
    return fem.dirichletbc(fem.Function(space), dofs)


def set_options(solver: PETSc.KSP, options: dict[str, Any]) -> None:
    """Give a solver some options under its own prefix."""
    for name, value in options.items():
        PETSc.Options(solver.getOptionsPrefix())[name] = value
    solver.setFromOptions()
