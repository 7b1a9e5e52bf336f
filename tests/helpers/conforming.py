"""Peers for the symmetric stress: continuous quadratic velocities in plain DOLFINx, with MUMPS.

It uses nothing from lodstokes, so the tests check against it too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401 - must be loaded before DOLFINx

import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc

PRESSURES = {"Taylor-Hood": ("Lagrange", 1), "P2-P0": ("DG", 0)}
# LDLᵀ with minimum fill is the fastest of MUMPS's settings in 2D.
_TUNED = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 2,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_14": 100,
    "ksp_error_if_not_converged": True,
}


def stress(u: Any, p: Any, viscosity: Any) -> Any:
    """2ν ε(u) - p I."""
    return 2 * viscosity * ufl.sym(ufl.grad(u)) - p * ufl.Identity(len(u))


def linear_problem(
    domain: mesh.Mesh,
    viscosity: Any,
    force: Any,
    conditions: Callable[[fem.FunctionSpace], list[fem.DirichletBC]],
    pair: str = "Taylor-Hood",
    closed: bool = True,
    symmetric: bool = True,
) -> petsc.LinearProblem:
    """The problem for velocity and pressure, with UFL data. A ``closed`` one pins a pressure."""
    spaces = [
        fem.functionspace(domain, element)
        for element in (("Lagrange", 2, (domain.topology.dim,)), PRESSURES[pair])
    ]
    (u, p), (v, q) = (map(argument, spaces) for argument in (ufl.TrialFunction, ufl.TestFunction))
    zero = fem.Constant(domain, 0.0)
    viscous = ufl.inner(
        stress(u, 0, viscosity) if symmetric else viscosity * ufl.grad(u), ufl.grad(v)
    )
    matrix = [[viscous, -p * ufl.div(v)], [-q * ufl.div(u), zero * p * q]]
    pinned = np.zeros(int(closed and domain.comm.rank == 0), dtype=np.int32)
    return petsc.LinearProblem(
        [[term * ufl.dx for term in row] for row in matrix],
        [ufl.dot(force, v) * ufl.dx(degree=4), zero * q * ufl.dx],
        bcs=[*conditions(spaces[0]), fem.dirichletbc(0.0, pinned, spaces[1])],
        kind="mpi",
        petsc_options_prefix="conforming_",
        petsc_options=_TUNED,
    )


def free_slip(space: fem.FunctionSpace) -> list[fem.DirichletBC]:
    """No flow through the sides of the unit square or cube."""
    domain, conditions = space.mesh, []
    facet = domain.topology.dim - 1
    for axis in range(facet + 1):
        sides = mesh.locate_entities_boundary(domain, facet, lambda x, a=axis: x[a] % 1 == 0)
        dofs = fem.locate_dofs_topological(space.sub(axis), facet, sides)
        conditions.append(fem.dirichletbc(0.0, dofs, space.sub(axis)))
    return conditions
