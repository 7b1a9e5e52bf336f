"""The peer: one Crouzeix-Raviart saddle-point matrix in plain DOLFINx, factorized by MUMPS.

It uses nothing from lodstokes, so the tests check against it too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401 - must be loaded before DOLFINx

import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

# "default" is what most DOLFINx programs run. "tuned" is the fastest setting that we found among
# LU and LDLᵀ with each of MUMPS's orderings: AMF in 2D, its own choice of dissection in 3D.
SETTINGS = {
    "default": lambda dim: ("lu", {}),
    "tuned": lambda dim: ("cholesky", {7: 2 if dim == 2 else 7, 12: 1}),
}


class Monolithic:
    """a(u, v) + inertia·(u, v) + b(v, p) + b(u, q), factorized.

    The velocity is ``given`` on the boundary, except on the facets that ``is_open`` marks.
    """

    def __init__(
        self,
        domain: mesh.Mesh,
        viscosity: Callable[[Any], Any],
        drag: Callable[[Any], Any] | None = None,
        is_open: Callable[[Any], Any] | None = None,
        given: Callable[[Any], Any] | None = None,
        inertia: float = 0.0,
        setting: str = "tuned",
    ) -> None:
        dim = domain.topology.dim
        self.domain, self.closed = domain, is_open is None
        self.spaces = [fem.functionspace(domain, e) for e in (("CR", 1, (dim,)), ("DG", 0))]
        u, p = map(ufl.TrialFunction, self.spaces)
        v, q = self.tests = list(map(ufl.TestFunction, self.spaces))
        nu, sigma = fem.Function(self.spaces[1]), fem.Function(self.spaces[1])
        nu.interpolate(viscosity)
        if drag:
            sigma.interpolate(drag)
        sigma.x.array[:] += inertia
        self.zero = fem.Constant(domain, 0.0)
        energy = (nu * ufl.inner(ufl.grad(u), ufl.grad(v)) + sigma * ufl.inner(u, v)) * ufl.dx
        self.form = fem.form(
            [
                [energy, -p * ufl.div(v) * ufl.dx],
                [-q * ufl.div(u) * ufl.dx, self.zero * p * q * ufl.dx],
            ]
        )

        domain.topology.create_connectivity(dim - 1, dim)
        facets = mesh.exterior_facet_indices(domain.topology)
        if is_open:
            facets = np.setdiff1d(facets, mesh.locate_entities_boundary(domain, dim - 1, is_open))
        data = fem.Function(self.spaces[0])
        if given:
            data.interpolate(given)
        self.conditions = [
            fem.dirichletbc(data, fem.locate_dofs_topological(self.spaces[0], dim - 1, facets))
        ]
        if self.closed:
            pinned = np.zeros(int(domain.comm.rank == 0), dtype=np.int32)
            self.conditions.append(fem.dirichletbc(0.0, pinned, self.spaces[1]))
        self.matrix = petsc.assemble_matrix(self.form, bcs=self.conditions)
        self.matrix.assemble()
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

        factorization, controls = SETTINGS[setting](dim)
        self.solver = PETSc.PC().create(domain.comm)
        self.solver.setOperators(self.matrix)
        self.solver.setType(factorization)
        self.solver.setFactorSolverType("mumps")
        self.solver.setFactorSetUpSolverType()
        for control, value in {14: 100, **controls}.items():
            self.solver.getFactorMatrix().setMumpsIcntl(control, value)
        self.solver.setUp()
        if self.solver.getFailedReason():
            raise RuntimeError("MUMPS failed on the monolithic matrix.")

    def right_side(self, load: Callable[[Any, Any], ufl.Form]) -> PETSc.Vec:
        """The vector of the form ``load(x, v)``."""
        v, q = self.tests
        form = fem.form([load(ufl.SpatialCoordinate(self.domain), v), self.zero * q * ufl.dx])
        vector = petsc.assemble_vector(form, kind="mpi")
        by_block = [self.conditions[:1], self.conditions[1:]]
        petsc.apply_lifting(vector, self.form, bcs=by_block)
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(vector, by_block)
        return vector

    def solve(self, load: Callable[[Any, Any], ufl.Form]) -> list[fem.Function]:
        """The velocity and the pressure, which has mean zero in a closed domain."""
        right = self.right_side(load)
        solution = right.duplicate()
        self.solver.apply(right, solution)
        solution.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        fields = [fem.Function(space) for space in self.spaces]
        petsc.assign(solution, fields)
        if self.closed:
            fields[1].x.array[:] -= integral(fields[1]) / integral(self.zero + 1, self.domain)
        return fields


def integral(expression: Any, domain: mesh.Mesh | None = None) -> float:
    """The integral of a UFL expression over its mesh."""
    form = fem.form(expression * ufl.dx(domain=domain))
    return form.mesh.comm.allreduce(fem.assemble_scalar(form))


def rotation_load(x: Any, v: Any) -> ufl.Form:
    """(f, v) for f = (-y, x), or (-y, x, 0)."""
    return (x[0] * v[1] - x[1] * v[0]) * ufl.dx
