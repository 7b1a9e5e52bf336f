"""The submesh engine: the patch problem (4.12) as the paper writes it.

On a DOLFINx submesh of the patch, with φ = 0 on its boundary, find the velocity φ, the pressure
ξ and multipliers λ on the coarse faces and m on the coarse cells:

    a(φ, v) + b(v, ξ) + c(v, λ) = 0
    b(φ, χ) + (m, χ)            = 0      the divergence is constant on each coarse cell
    c(φ, μ)                     = μ_F,j  the mean is 1 on one face and 0 on the others
    (ξ, n)                      = 0      ξ has mean zero on each coarse cell

The paper prescribes Cartesian integrals over the face; we take means along its normal and tangents.
This engine assembles and solves without the condensation, and so serves as the check on it. Both
work on the same patches and unknowns, and only the traces of φ enter the basis.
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
    """The compiled forms a, b, (p, q) and c, and the coefficients of a."""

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


@dataclass(frozen=True, eq=False)
class _Patch:
    """The fine mesh of a patch, with its function spaces.

    Attributes:
        cells: The mesh's cells in each coarse cell of the patch, (cells, fine cells).
        pressure_dofs: The pressure dof of each of these.
    """

    mesh: dolfinx.mesh.Mesh
    velocities: dolfinx.fem.FunctionSpace
    pressures: dolfinx.fem.FunctionSpace
    cells: Array
    pressure_dofs: Array


def _patch_on(parent: dolfinx.mesh.Mesh, region: Array, job: Job) -> _Patch:
    """A job's patch as a submesh of ``parent``, the fine mesh of the coarse cells ``region``."""
    dim = parent.topology.dim
    in_parent = np.argsort(parent.topology.original_cell_index).reshape(len(region), -1)
    in_parent = in_parent[np.searchsorted(region, job.cells)].astype(np.int32)
    mesh, cell_map, _, _ = dolfinx.mesh.create_submesh(parent, dim, np.sort(in_parent, None))
    cells = cell_map.sub_topology_to_topology(in_parent.ravel(), True).reshape(in_parent.shape)
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    velocities = dolfinx.fem.functionspace(mesh, forms.velocity_element(dim))
    pressures = dolfinx.fem.functionspace(mesh, forms.pressure_element(dim))
    return _Patch(mesh, velocities, pressures, cells, pressures.dofmap.list[cells, 0])


def _free_velocities(patch: _Patch) -> Array:
    """The velocity dofs that do not lie on a patch's boundary, component by component."""
    dim = patch.mesh.topology.dim
    boundary = dolfinx.mesh.exterior_facet_indices(patch.mesh.topology)
    fixed = dolfinx.fem.locate_dofs_topological(patch.velocities, dim - 1, boundary)
    dofs = np.arange(patch.velocities.dofmap.index_map.size_local * dim).reshape(-1, dim)
    return np.delete(dofs, fixed, axis=0).ravel()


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
        """The traces of the basis functions. Here each generator's number is its column."""
        for job, solution in self.solutions():
            yield Piece(job.faces, job.generators, solution.traces)

    def _solve(self, parent: dolfinx.mesh.Mesh, region: Array, job: Job) -> PatchSolution:
        """Solve (4.12) on one patch. The mesh ``parent`` covers the coarse cells ``region``."""
        patch = _patch_on(parent, region, job)
        on_faces = self._fine_faces(job)
        free = _free_velocities(patch)
        matrix = self._saddle_point_matrix(patch, job, on_faces, free)

        # The unknowns are ordered φ, ξ, λ, m. Only the rows of λ have a right-hand side.
        frames = self._grid.triangulation.frames[job.faces]
        count = len(job.generators)
        chosen = self._unknowns.numbers[job.faces][:, :, None] == job.generators
        means = (frames.mT @ chosen).reshape(-1, count)
        right = np.zeros((matrix.shape[0], count))
        right[len(free) + patch.cells.size + np.arange(len(means))] = means
        solution = _solve_symmetric(matrix, right)

        dofmap, dim = patch.velocities.dofmap, self._grid.dim
        nodal = np.zeros((dofmap.index_map.size_local * dim, count))
        nodal[free] = solution[: len(free)]
        velocity = nodal.reshape(-1, dim, count)[dofmap.list[patch.cells]]
        traces = (frames[:, None] @ velocity[on_faces]).reshape(len(job.faces), -1, count).mT
        return PatchSolution(velocity, solution[len(free) + patch.pressure_dofs], traces)

    def _fine_faces(self, job: Job) -> tuple[Array, Array, Array]:
        """The fine faces of the patch's coarse ones, as an index into (cells, fine cells, d + 1).

        What it selects has the shape (faces, fine faces).
        """
        grid, sides = self._grid, self._grid.dim + 1
        first_cell, side = np.divmod(grid.triangulation.face_halves[job.faces, 0], sides)
        half_faces = refinement.boundary_faces(grid.dim, grid.refinements)[side]
        fine_cell, fine_side = np.divmod(half_faces, sides)
        return np.searchsorted(job.cells, np.reshape(first_cell, (-1, 1))), fine_cell, fine_side

    def _saddle_point_matrix(
        self, patch: _Patch, job: Job, on_faces: tuple[Array, Array, Array], free: Array
    ) -> Sparse:
        """The matrix of the system in the module's docstring, on the ``free`` velocity dofs."""
        velocities, pressures, dim = patch.velocities, patch.pressures, self._grid.dim
        coefficients = self._coefficients(patch, job)

        def assemble(compiled: Any, test: Any, trial: Any) -> Sparse:
            form = dolfinx.fem.create_form(
                compiled, [test, trial], patch.mesh, {}, coefficients, {}
            )
            return forms.assemble(form)

        cell_facets = patch.mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
        a = assemble(self._forms.energy, velocities, velocities)[free][:, free]
        b = assemble(self._forms.divergence, pressures, velocities)[:, free]
        c = self._face_means(velocities, cell_facets[patch.cells][on_faces], job.faces)[:, free]
        coarse_constants = incidence(patch.pressure_dofs, patch.cells.size).T
        means = assemble(self._forms.pressure_mass, pressures, pressures) @ coarse_constants
        blocks = [
            [a, b.T, c.T, None],
            [b, None, None, means],
            [c, None, None, None],
            [None, means.T, None, None],
        ]
        return scipy.sparse.block_array(blocks, format="csr")

    def _coefficients(self, patch: _Patch, job: Job) -> dict[ufl.Coefficient, Any]:
        """ν and σ as functions on a patch, by their symbols in the forms."""
        rows = np.searchsorted(self._cells, job.cells)
        viscosity, drag = (
            dolfinx.fem.Function(patch.pressures),
            dolfinx.fem.Function(patch.pressures),
        )
        viscosity.x.array[patch.pressure_dofs] = self._viscosity[rows]
        drag.x.array[patch.pressure_dofs] = self._drag[rows]
        return {self._forms.viscosity: viscosity, self._forms.drag: drag}

    def _face_means(self, velocities: Any, facets: Array, faces: Array) -> Sparse:
        """The Cartesian means on coarse faces that consist of ``facets`` (faces, fine faces)."""
        patch, dim = velocities.mesh, self._grid.dim
        ordered = np.sort(facets, axis=None)
        skeleton, facet_map, _, _ = dolfinx.mesh.create_submesh(patch, dim - 1, ordered)
        multipliers = dolfinx.fem.functionspace(skeleton, _multiplier_element(dim))
        integral_type = dolfinx.fem.IntegralType.interior_facet
        entities = dolfinx.fem.compute_integration_domains(integral_type, patch.topology, ordered)
        form = dolfinx.fem.create_form(
            self._forms.face_integrals,
            [multipliers, velocities],
            patch,
            {integral_type: [(_COARSE_FACES, entities)]},
            {},
            {},
            [facet_map],
        )
        dofs = multipliers.dofmap.list[facet_map.sub_topology_to_topology(facets.ravel(), True), 0]
        by_face = incidence(dofs.reshape(facets.shape), dofs.size).astype(np.float64)
        by_face = by_face * (1 / self._grid.triangulation.areas[faces, None])
        return Sparse(scipy.sparse.kron(by_face, np.eye(dim)) @ forms.assemble(form))


def _solve_symmetric(matrix: Sparse, right: Array) -> Array:
    """Solve by MUMPS on this rank alone, with one step of iterative refinement."""
    upper = with_diagonal(scipy.sparse.triu(matrix, format="csr")).sorted_indices()
    # ICNTL(7) = 2 orders by approximate minimum fill, and ICNTL(12) = 1 on the matrix as it is.
    factors = Factorization(symmetric_matrix(MPI.COMM_SELF, upper), {7: 2, 12: 1})
    try:
        solution = factors.solve(right)
        return solution + factors.solve(right - matrix @ solution)
    finally:
        factors.destroy()
