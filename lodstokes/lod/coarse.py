"""The coarse problem (5.2): its matrix and its loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..fine.traces import TraceSystem
from ..mesh import refinement
from ..mesh.two_scale import TwoScaleMesh
from ..problem.forces import CoarseForce, polynomial_forces
from ..support.arrays import Array, Sparse, incidence
from ..support.parallel import sum_rows, together, total
from .basis import Basis, LocalBasis
from .galerkin import galerkin
from .lifts import Unknowns
from .modes import FaceModes


@dataclass(frozen=True, eq=False)
class CoarseData:
    """All that a coarse solve needs. Columns are the unknowns and then the boundary data.

    A cell's *hats* are its (d + 1)·d linear vector fields that are 1 at one corner in one
    direction.

    Attributes:
        stiffness: This rank's rows of the upper triangle of Φᵀ S Φ.
        moments: The load of each hat of each owned cell, (cells·hats, columns).
        integrals: The integral of each column, (d, columns).
        bubble_integrals: The integral of each hat's bubbles, (cells, d, hats).
    """

    grid: TwoScaleMesh
    stiffness: Sparse
    moments: Sparse
    integrals: Array
    bubble_integrals: Array

    @cached_property
    def _vertex_moments(self) -> Sparse:
        mesh = self.grid.mesh
        hats = mesh.dim * mesh.cells[self.grid.cells, :, None] + np.arange(mesh.dim)
        return Sparse(incidence(hats.reshape(-1, 1), mesh.points.size).T.tocsr() @ self.moments)

    def loads(self, forces: Sequence[CoarseForce]) -> Array:
        """Φᵀg for each force, (columns, forces), without any fine work. Collective."""
        if all(force.at_vertices for force in forces):
            matrix, values = self._vertex_moments, [force.values for force in forces]
        else:
            matrix, values = self.moments, [force.on_cells(self.grid, 1) for force in forces]
        return total(self.grid.comm, matrix.T @ np.column_stack([v.ravel() for v in values]))

    def integral(self, coefficients: Array, force: CoarseForce | None) -> Array:
        """∫u for a combination of the columns and the bubble of a force. Collective."""
        bubble = np.zeros(self.grid.dim)
        if force is not None:
            corners = force.on_cells(self.grid, 1).reshape(self.bubble_integrals.shape[::2])
            bubble = np.einsum("kdh,kh->d", self.bubble_integrals, corners)
        return self.integrals @ coefficients + total(self.grid.comm, bubble)


def owned_rows(grid: TwoScaleMesh, unknowns: Unknowns, partial: Sparse) -> Sparse:
    """This rank's rows of the sum of all ranks' shares of a Galerkin product. Collective."""
    end = partial.indptr[-2]  # The row of the boundary data is of no use.
    parts = (partial.data[:end], partial.indices[:end], partial.indptr[:-1])
    partial = Sparse(parts, shape=(unknowns.size, unknowns.size + 1))
    return sum_rows(grid.comm, unknowns.offsets[grid.face_offsets], partial)


def coarse_data(
    system: TraceSystem, unknowns: Unknowns, basis: Basis, wanted: Array, modes: FaceModes | None
) -> CoarseData:
    """The entries that involve a ``wanted`` column; ``modes`` give face bubbles. Collective."""
    grid, problem, dim = system.grid, system.problem, system.grid.dim
    hats, element = (dim + 1) * dim, system.layout.element
    # After the hats come the constant forces, tested plainly, whose loads give integrals.
    plain = problem.matrices.load @ polynomial_forces(element, 0)
    leaves = np.concatenate([problem.load_matrices @ polynomial_forces(element, 1), plain], axis=2)
    restrict = np.tile(np.eye(hats + dim), (2**dim, 1, 1))
    restrict[:, :hats, :hats] = np.kron(refinement.children(dim) / 2, np.eye(dim))
    tree, stiffness = system.condense()
    local = LocalBasis(grid, basis)
    with together(grid.comm):
        loads, bubbles = tree.polynomial_loads(leaves, restrict)
        partial, moments = galerkin(system, local, wanted, stiffness, loads[:, :, :hats])
    constant = system.assemble(loads[:, :, hats:])
    integrals = total(grid.comm, np.array([basis.project(constant[:, :, j]) for j in range(dim)]))
    bubbles = bubbles[:, hats:, :hats].copy()
    if modes is not None:
        on_faces = modes.jacobi(constant, grid.faces.start)
        for axis in range(dim):
            on_cells = system.on_cells(on_faces[:, :, axis])
            bubbles[:, axis] += np.einsum("kt,kth->kh", on_cells, loads[:, :, :hats])
    return CoarseData(grid, owned_rows(grid, unknowns, partial), moments, integrals, bubbles)
