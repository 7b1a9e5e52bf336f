"""The trace system in dense blocks, factorized by nested dissection.

The matrix is a sum of dense blocks, one a coarse cell, and ranges of cells are compact. So the
cells are halved recursively, first with the ranks, and the faces between two halves form a group.

A group's velocities are positive definite. Its pressures, each of which waits for its host face,
then are negative definite. So the factorization needs no pivoting.
"""

import numpy as np

from ...linalg.cholesky import Cholesky
from ...linalg.ordering import along_curve
from ...linalg.pattern import Ordering, Pattern
from ...mesh.two_scale import TwoScaleMesh
from ...problem.layout import TraceLayout
from ...support.arrays import Array, Sparse, incidence
from ..pressures import Pressures

_LEAF_UNKNOWNS = 64  # Smaller groups cost more in calls than they save in arithmetic.


def _face_ordering(grid: TwoScaleMesh, width: int) -> Ordering:
    triangulation = grid.triangulation
    cells = np.where(
        triangulation.face_cells < 0, triangulation.face_cells[:, :1], triangulation.face_cells
    )
    # A range of n cells has about n·(d + 1)/2 - d faces inside.
    least = (_LEAF_UNKNOWNS / width + 2 * grid.dim) / (grid.dim + 1)
    owners = grid.owner(np.arange(len(triangulation.cells)))
    return along_curve(triangulation.curve, owners, grid.comm.size, cells, least)


def trace_pattern(grid: TwoScaleMesh, free: Array, pressures: Pressures) -> Pattern:
    """The pattern whose nodes are all faces and then all pressures."""
    triangulation, by_face = grid.triangulation, _face_ordering(grid, free.shape[1])
    nodes = np.column_stack(
        [triangulation.cell_faces, len(free) + np.arange(len(triangulation.cells))]
    )
    of_cell = incidence(nodes, len(free) + len(triangulation.cells))
    sizes = np.concatenate([free.sum(axis=1), pressures.hosts >= 0])
    groups = np.concatenate([by_face.groups, by_face.groups[pressures.hosts]])
    negative = np.arange(len(sizes)) >= len(free)
    return Pattern(
        Sparse(of_cell.T @ of_cell), sizes, Ordering(groups, by_face.rank_ranges), negative
    )


class TraceFactors:
    """The factors of S u - Dᵀp = g, -D u = -h. Collective.

    All cells must be added before the factorization.

    Args:
        grid: The mesh.
        layout: That of the traces.
        free: Which trace values of all faces are unknown.
        pressures: The pressure unknowns.
    """

    def __init__(
        self, grid: TwoScaleMesh, layout: TraceLayout, free: Array, pressures: Pressures
    ) -> None:
        pattern, triangulation = trace_pattern(grid, free, pressures), grid.triangulation
        first_of_face, of_pressure = np.split(pattern.first, [len(free)])
        place_in_face = free.cumsum(axis=1) - 1
        traces = np.where(free, first_of_face[:, None] + place_in_face, -1)
        cells = np.where(pressures.hosts >= 0, of_pressure, -1)
        self._numbers = np.concatenate([traces.ravel(), cells])
        self._of_cells = traces[triangulation.cell_faces[grid.cells]]
        self._factors = Cholesky(pattern, grid.comm)
        inflow = -triangulation.outflow / grid.fine_per_face
        for normal in traces[:, layout.fluxes].T:
            self._factors.add_entries(inflow, cells, normal)

    def add(self, cells: slice, stiffness: Array) -> None:
        """Add S_K of some owned cells. Not collective."""
        numbers = self._of_cells[cells].reshape(stiffness.shape[:2])
        self._factors.add_blocks(numbers, numbers, stiffness, np.arange(len(stiffness)))

    def factorize(self) -> None:
        """Replace the matrix by its factors."""
        self._factors.factorize()

    def solve(self, right: Array) -> Array:
        """[u; p] for columns [g; -h], with all trace values and all cells, on every rank."""
        values = np.empty((self._factors.pattern.size + 1, right.shape[1]))
        values[self._numbers] = right  # The last row takes the number -1.
        values[:-1], values[-1] = self._factors.solve(values[:-1]), 0.0
        return values[self._numbers]
