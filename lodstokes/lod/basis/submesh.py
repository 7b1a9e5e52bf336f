"""The submesh engine: the patch problem (4.12) as the paper writes it.

On a DOLFINx submesh of the patch, with u = 0 on its boundary, find the velocity φ, the pressure
ξ and multipliers λ on the coarse faces and m on the coarse cells:

    a(φ, v) + b(v, ξ) + c(v, λ) = 0
    b(φ, χ) + (m, χ)            = 0      the divergence is constant on each coarse cell
    c(φ, μ)                     = μ_F,j  the mean is 1 on one face and 0 on the others
    (ξ, n)                      = 0      ξ has mean zero on each coarse cell

It shares nothing with the condensation but the forms, so it serves as the check on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI

import basix.ufl
import dolfinx
import ufl

from ...elements import forms
from ...linalg.mumps import Factorization, symmetric_matrix, with_diagonal
from ...mesh import refinement
from ...mesh.convert import abstract_domain, serial_mesh
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, Sparse, incidence
from ...support.progress import counted
from .functions import Piece
from .lifts import Unknowns
from .patches import Job, Patches

_JOBS_PER_PARENT = 12
_COARSE_FACES = 1  # The subdomain number of the fine facets on coarse faces.


@dataclass(frozen=True)
class _PatchForms:
    energy: Any
    divergence: Any
    pressure_mass: Any
    face_integrals: Any
    viscosity: ufl.Coefficient
    drag: ufl.Coefficient


def _multiplier_element(dim: int) -> Any:
    return basix.ufl.element("DG", ("interval", "triangle")[dim - 2], 0, shape=(dim,))


@cache
def _patch_forms(dim: int) -> _PatchForms:
    domain = abstract_domain(dim)
    facets = ufl.Mesh(
        basix.ufl.element("Lagrange", ("interval", "triangle")[dim - 2], 1, shape=(dim,))
    )
    velocities = ufl.FunctionSpace(domain, forms.velocity_element(dim))
    pressures = ufl.FunctionSpace(domain, forms.pressure_element(dim))
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
    mu = ufl.TestFunction(ufl.FunctionSpace(facets, _multiplier_element(dim)))
    viscosity, drag = ufl.Coefficient(pressures), ufl.Coefficient(pressures)
    return _PatchForms(
        forms.compile_form(forms.energy(u, v, viscosity, drag)),
        forms.compile_form(forms.divergence(u, q)),
        forms.compile_form(forms.load(p, q)),
        forms.compile_form(forms.face_integrals(u, mu, ufl.dS(_COARSE_FACES, domain=domain))),
        viscosity,
        drag,
    )


@dataclass(frozen=True, eq=False)
class PatchSolution:
    """The basis functions of one patch, in the last axis.

    Attributes:
        velocity: Cartesian values, (cells, fine cells, d + 1, d, functions).
        pressure: ξ, (cells, fine cells, functions).
        traces: In the faces' frames, (faces, functions, trace).
    """

    velocity: Array
    pressure: Array
    traces: Array


class SubmeshEngine:
    """This rank's patch problems. Building it is collective; solving them is not."""

    def __init__(self, problem: StokesProblem, unknowns: Unknowns, patches: Patches) -> None:
        self._grid = grid = problem.grid
        self._unknowns = unknowns
        self._forms = forms.in_turn(grid.comm, lambda: _patch_forms(grid.dim))
        self.jobs = patches.jobs(grid)
        halo = grid.cell_halo(np.unique(patches.cells[patches.owned(grid)].indices))
        self._cells = halo.wanted
        self._viscosity, self._drag = halo.read(problem.viscosity), halo.read(problem.drag)

    def solutions(self) -> Iterator[tuple[Job, PatchSolution]]:
        """Solve the patch problems, a few neighbours at a time on one parent mesh."""
        lattice = self._grid.lattice
        for start in counted(range(0, len(self.jobs), _JOBS_PER_PARENT), "patches"):
            jobs = self.jobs[start : start + _JOBS_PER_PARENT]
            region = np.unique(np.concatenate([job.cells for job in jobs]))
            cells = lattice.cells(region)
            vertices, local = np.unique(cells, return_inverse=True)
            parent = serial_mesh(lattice.points(vertices), local.reshape(cells.shape))
            for job in jobs:
                # Each mesh and space holds MPI communicators, which leaving _solve frees.
                yield job, self._solve(parent, region, job)

    def pieces(self) -> Iterator[Piece]:
        """The traces of the basis functions."""
        for job, solution in self.solutions():
            yield Piece(job.faces, job.generators, solution.traces)

    def _solve(self, parent: dolfinx.mesh.Mesh, region: Array, job: Job) -> PatchSolution:
        grid, triangulation, dim = self._grid, self._grid.triangulation, self._grid.dim
        in_parent = np.argsort(parent.topology.original_cell_index).reshape(len(region), -1)
        in_parent = in_parent[np.searchsorted(region, job.cells)].astype(np.int32)
        patch, cell_map, _, _ = dolfinx.mesh.create_submesh(parent, dim, np.sort(in_parent, None))
        cells = cell_map.sub_topology_to_topology(in_parent.ravel(), True).reshape(in_parent.shape)
        patch.topology.create_connectivity(dim - 1, dim)
        patch.topology.create_connectivity(dim, dim - 1)
        cell_facets = patch.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
        first_cell, side = np.divmod(triangulation.face_halves[job.faces, 0], dim + 1)
        on_faces = (
            np.searchsorted(job.cells, np.reshape(first_cell, (-1, 1))),
            *np.divmod(refinement.boundary_faces(dim, grid.refinements)[side], dim + 1),
        )

        velocities = dolfinx.fem.functionspace(patch, forms.velocity_element(dim))
        pressures = dolfinx.fem.functionspace(patch, forms.pressure_element(dim))
        pressure_dofs = pressures.dofmap.list[cells, 0]
        coefficients = {}
        for symbol, values in (
            (self._forms.viscosity, self._viscosity),
            (self._forms.drag, self._drag),
        ):
            coefficients[symbol] = dolfinx.fem.Function(pressures)
            coefficients[symbol].x.array[pressure_dofs] = values[
                np.searchsorted(self._cells, job.cells)
            ]

        def assemble(compiled: Any, test: Any, trial: Any) -> Sparse:
            return forms.assemble(
                dolfinx.fem.create_form(compiled, [test, trial], patch, {}, coefficients, {})
            )

        wall = dolfinx.mesh.exterior_facet_indices(patch.topology)
        fixed = dolfinx.fem.locate_dofs_topological(velocities, dim - 1, wall)
        free = np.delete(
            np.arange(velocities.dofmap.index_map.size_local * dim).reshape(-1, dim), fixed, 0
        ).ravel()
        a = assemble(self._forms.energy, velocities, velocities)[free][:, free]
        b = assemble(self._forms.divergence, pressures, velocities)[:, free]
        c = self._face_means(velocities, cell_facets[cells][on_faces], job.faces)[:, free]
        means = (
            assemble(self._forms.pressure_mass, pressures, pressures)
            @ incidence(pressure_dofs, cells.size).T
        )
        blocks = [
            [a, b.T, c.T, None],
            [b, None, None, means],
            [c, None, None, None],
            [None, means.T, None, None],
        ]
        matrix = scipy.sparse.block_array(blocks, format="csr")

        right = np.zeros((matrix.shape[0], len(job.generators)))
        chosen = self._unknowns.numbers[job.faces][:, :, None] == job.generators
        multipliers = len(free) + cells.size + np.arange(c.shape[0])
        right[multipliers] = (triangulation.frames[job.faces].mT @ chosen).reshape(
            len(multipliers), -1
        )
        solution = _solve_symmetric(matrix, right)

        nodal = np.zeros((velocities.dofmap.index_map.size_local * dim, right.shape[1]))
        nodal[free] = solution[: len(free)]
        velocity = nodal.reshape(-1, dim, right.shape[1])[velocities.dofmap.list[cells]]
        traces = triangulation.frames[job.faces][:, None] @ velocity[on_faces]
        traces = traces.reshape(len(job.faces), -1, right.shape[1]).mT
        return PatchSolution(velocity, solution[len(free) + pressure_dofs], traces)

    def _face_means(self, velocities: Any, facets: Array, faces: Array) -> Sparse:
        """The Cartesian means on coarse faces that consist of ``facets`` (faces, fine faces)."""
        patch, dim = velocities.mesh, self._grid.dim
        ordered = np.sort(facets, axis=None)
        skeleton, facet_map, _, _ = dolfinx.mesh.create_submesh(patch, dim - 1, ordered)
        multipliers = dolfinx.fem.functionspace(skeleton, _multiplier_element(dim))
        kind = dolfinx.fem.IntegralType.interior_facet
        entities = dolfinx.fem.compute_integration_domains(kind, patch.topology, ordered)
        form = dolfinx.fem.create_form(
            self._forms.face_integrals,
            [multipliers, velocities],
            patch,
            {kind: [(_COARSE_FACES, entities)]},
            {},
            {},
            [facet_map],
        )
        dofs = multipliers.dofmap.list[facet_map.sub_topology_to_topology(facets.ravel(), True), 0]
        by_face = incidence(dofs.reshape(facets.shape), dofs.size).astype(np.float64)
        by_face = by_face * (1 / self._grid.triangulation.areas[faces, None])
        return Sparse(scipy.sparse.kron(by_face, np.eye(dim)) @ forms.assemble(form))


def _solve_symmetric(matrix: Sparse, right: Array) -> Array:
    upper = with_diagonal(scipy.sparse.triu(matrix, format="csr")).sorted_indices()
    factors = Factorization(symmetric_matrix(MPI.COMM_SELF, upper), {7: 2, 12: 1})
    try:
        solution = factors.solve(right)
        return solution + factors.solve(right - matrix @ solution)
    finally:
        factors.destroy()
