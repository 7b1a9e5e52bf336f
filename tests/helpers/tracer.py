"""A tracer in plain DOLFINx, by upwind DG1."""

import numpy as np
from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem


def constant_tracer_drift(velocity, steps=5):
    """How far the tracer 1 strays in a closed box, in implicit steps of a tenth of a turn."""
    mesh = velocity.function_space.mesh
    space = fem.functionspace(mesh, ("DG", 1))
    c, w, old = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    old.x.array[:] = 1
    squared = fem.assemble_scalar(fem.form(ufl.dot(velocity, velocity) * ufl.dx))
    dt = fem.Constant(mesh, 0.1 / np.sqrt(mesh.comm.allreduce(squared)))
    across = ufl.dot(ufl.avg(velocity), ufl.FacetNormal(mesh)("+"))
    upwind = across * ufl.avg(c) + abs(across) * ufl.jump(c) / 2
    carried = upwind * ufl.jump(w) * ufl.dS - c * ufl.dot(velocity, ufl.grad(w)) * ufl.dx
    step = LinearProblem(
        c * w * ufl.dx + dt * carried,
        old * w * ufl.dx,
        petsc_options_prefix="tracer_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    )
    for _ in range(steps):
        old.x.array[:] = step.solve().x.array
    return mesh.comm.allreduce(np.abs(old.x.array - 1).max(initial=0), MPI.MAX)
