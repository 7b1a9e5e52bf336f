"""The peer on squares and cubes: Q2 velocities with discontinuous P1 pressures, in plain DOLFINx.

It uses nothing from lodstokes. The domain is closed, so one pressure is pinned.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401 - must be loaded before DOLFINx

import basix.ufl
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

# LDLᵀ, with the fastest of MUMPS's orderings in each dimension: QAMD, and METIS.
_ORDERINGS = {2: 6, 3: 5}
_MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_14": 100,
}
# By dimension. The iteration stops as soon as its own error is well below that of the mesh.
_RESIDUALS = {2: 1e-4, 3: 3e-4}
_FIELDSPLIT = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "multiplicative",
}
_VELOCITY_BLOCK = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 1,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "jacobi",
}
_PRESSURE_BLOCK = {"ksp_type": "preonly", "pc_type": "jacobi"}


def walls(space: fem.FunctionSpace) -> list[fem.DirichletBC]:
    """No slip on the whole boundary."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)
    dofs = fem.locate_dofs_topological(space, topology.dim - 1, facets)
    return [fem.dirichletbc(fem.Function(space), dofs)]


def solve(
    domain: mesh.Mesh,
    viscosity: Callable[[Any], Any],
    load: Callable[[Any, Any], ufl.Form],
    stress: str,
    method: str,
    conditions: Callable[[fem.FunctionSpace], list[fem.DirichletBC]] = walls,
) -> fem.Function:
    """The velocity, by the ``method`` "mumps" or "fieldsplit"."""
    dim = domain.topology.dim
    legendre = basix.DPCVariant.legendre  # The pressure's mass matrix is then diagonal.
    linear = basix.ufl.element(
        "DPC", domain.basix_cell(), 1, dpc_variant=legendre, discontinuous=True
    )
    spaces = [fem.functionspace(domain, each) for each in (("Lagrange", 2, (dim,)), linear)]
    u, p = map(ufl.TrialFunction, spaces)
    v, q = map(ufl.TestFunction, spaces)
    nu = fem.Function(fem.functionspace(domain, ("DG", 0)))
    nu.interpolate(viscosity)

    dx = ufl.dx(degree=4)
    factor = 2 if stress == "symmetric" else 1
    strain = ufl.sym(ufl.grad(u)) if stress == "symmetric" else ufl.grad(u)
    viscous = factor * nu * ufl.inner(strain, ufl.grad(v)) * dx
    gradient, divergence = -p * ufl.div(v) * dx, -q * ufl.div(u) * dx
    loads = [load(ufl.SpatialCoordinate(domain), v), ufl.ZeroBaseForm((q,))]
    shared = {"petsc_options_prefix": f"q2_{method}_", "bcs": conditions(spaces[0])}
    shared["jit_options"] = {"cffi_extra_compile_args": ["-O3", "-g0", "-march=native"]}

    if method == "mumps":
        pinned = np.zeros(int(domain.comm.rank == 0), dtype=np.int32)
        shared["bcs"].append(fem.dirichletbc(fem.Function(spaces[1]), pinned))
        matrix = [[viscous, gradient], [divergence, fem.Constant(domain, 0.0) * p * q * dx]]
        options = _MUMPS | {"mat_mumps_icntl_7": _ORDERINGS[dim]}
        problem = petsc.LinearProblem(matrix, loads, kind="mpi", petsc_options=options, **shared)
    else:
        problem = petsc.LinearProblem(
            [[viscous, gradient], [divergence, None]], loads, kind="nest", **shared
        )
        mass = petsc.assemble_matrix(fem.form(-p * q / (factor * nu) * dx))
        _split_fields(problem, mass)
        problem.solver.setTolerances(rtol=_RESIDUALS[dim])
    problem.solver.setErrorIfNotConverged(True)
    return problem.solve()[0]


def _split_fields(problem: petsc.LinearProblem, mass: PETSc.Mat) -> None:
    """Precondition with GAMG on the system's own velocity block, and with the ``mass`` matrix."""
    mass.assemble()
    viscous, gradient, divergence = (
        problem.A.getNestSubMatrix(*at) for at in [(0, 0), (0, 1), (1, 0)]
    )
    blocks = PETSc.Mat().createNest([[viscous, gradient], [divergence, mass]], comm=mass.comm)
    solver = problem.solver
    solver.setOperators(problem.A, blocks)
    _set_options(solver, _FIELDSPLIT)
    solver.getPC().setFieldSplitIS(*zip("up", blocks.getNestISs()[0], strict=True))
    velocity, pressure = solver.getPC().getFieldSplitSubKSP()
    _set_options(velocity, _VELOCITY_BLOCK)
    _set_options(pressure, _PRESSURE_BLOCK)


def _set_options(solver: PETSc.KSP, options: dict[str, Any]) -> None:
    """Give a solver some options under its own prefix."""
    for name, value in options.items():
        PETSc.Options(solver.getOptionsPrefix())[name] = value
    solver.setFromOptions()
