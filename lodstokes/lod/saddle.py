"""The coarse saddle-point system (5.2), distributed over the ranks and factorized once."""

import numpy as np
from mpi4py.util import pkl5

from ..arrays import NOT_DEFINITE, Array, Sparse, incidence, offsets_of, ranges, require_finite
from ..exceptions import SolverError
from ..fine.pressures import Pressures
from ..linalg.cholesky import Cholesky
from ..linalg.ordering import dissection
from ..linalg.pattern import Ordering, Pattern
from ..mesh.two_scale import TwoScaleMesh
from ..parallel import Comm, everywhere
from ..petsc import Factorization, has_options, symmetric_matrix, with_diagonal
from ..problem.stokes import StokesProblem
from .lifts import Unknowns

# Our factorization shows every rank every row, so it serves one node. MUMPS serves more.
_MOST_RANKS = 16
# The system is scaled here, so MUMPS needs no matching (6), scaling (8) or constrained ordering
# (12). As the ordering (7), minimum degree proves faster with adaptive modes, and METIS without.
_MUMPS = {6: 0, 8: 0, 12: 1}
_MINIMUM_DEGREE, _METIS = 0, 5
_ROUNDING = 1e-13


def uses_mumps(comm: Comm) -> bool:
    """Whether the coarse system goes to MUMPS: on many ranks, or to heed a user's options."""
    return comm.size > _MOST_RANKS or any(comm.allgather(has_options()))


class _BlockFactors:
    """The system in dense blocks: a cluster's velocities, and the pressures that they host.

    ``hosts`` and ``outflow`` have a row for each pressure unknown. ``velocities`` and
    ``pressures`` give each unknown's place in the vectors of :meth:`solve`.
    """

    def __init__(
        self, grid: TwoScaleMesh, unknowns: Unknowns, rows: Sparse, hosts: Array, outflow: Sparse
    ) -> None:
        mesh, comm, count = grid.mesh, grid.comm, len(grid.mesh.clusters) - 1
        cluster = np.searchsorted(mesh.clusters, mesh.face_cells[:, 0], side="right") - 1
        nodes = np.concatenate([np.repeat(cluster, unknowns.counts), count + cluster[hosts]])
        first_rows = unknowns.offsets[grid.face_offsets]
        ours = nodes[first_rows[comm.rank] : first_rows[comm.rank + 1]]
        # The last column, of the boundary data, goes to a node without unknowns.
        of_column = np.append(nodes[: unknowns.size], 2 * count)
        graph = _coarsened(outflow, nodes[unknowns.size :], of_column[:-1], 2 * count + 1)
        graph = sum(comm.allgather(_coarsened(rows, ours, of_column, 2 * count + 1)), graph)
        graph = Sparse(graph + graph.T)[:-1, :-1]

        sizes = np.bincount(nodes, minlength=2 * count)
        both = incidence(np.arange(2 * count)[:, None] % count, count)
        points = mesh.points[mesh.cells[mesh.clusters[:-1], 0]]
        found = dissection(
            Sparse(both.T @ graph @ both), points, sizes.reshape(2, -1).sum(axis=0), comm.size
        )
        ordering = Ordering(np.tile(found.groups, 2), found.teams)
        pattern = Pattern(graph, sizes, ordering, np.arange(2 * count) >= count)
        numbers = np.empty(len(nodes), dtype=np.int64)
        numbers[np.argsort(nodes, kind="stable")] = ranges(pattern.first, sizes)
        self.velocities, self.pressures = np.split(numbers, [unknowns.size])

        factors, columns = Cholesky(pattern, comm), np.append(self.velocities, -1)
        for rank in range(comm.size):
            theirs = pkl5.Intracomm(comm).bcast(rows, rank) if comm.size > 1 else rows
            factors.add_entries(theirs, numbers[first_rows[rank] : first_rows[rank + 1]], columns)
        factors.add_entries(-outflow, self.pressures, self.velocities)
        factors.factorize()
        self.solve = factors.solve


def _coarsened(matrix: Sparse, rows: Array, columns: Array, count: int) -> Sparse:
    """Which of ``count`` nodes couple, when the matrix's rows and columns belong to these."""
    renumbered = columns.astype(matrix.indices.dtype)[matrix.indices]
    links = (np.ones(matrix.nnz, dtype=bool), renumbered, matrix.indptr)
    members = incidence(rows[:, None], count).T.tocsr().astype(bool)
    members.indices, members.indptr = (
        part.astype(matrix.indices.dtype) for part in (members.indices, members.indptr)
    )
    return Sparse(members @ Sparse(links, shape=(len(rows), count)))


class _MumpsFactors:
    """The system as a PETSc matrix, with each pressure after the unknowns of its host face."""

    def __init__(
        self, grid: TwoScaleMesh, unknowns: Unknowns, rows: Sparse, hosts: Array, outflow: Sparse
    ) -> None:
        self._comm, size = grid.comm, unknowns.size
        starts = offsets_of(unknowns.counts + np.bincount(hosts, minlength=len(unknowns.counts)))
        shifts = np.repeat((starts - unknowns.offsets)[:-1], unknowns.counts)
        self.velocities, self.pressures = np.arange(size) + shifts, starts[hosts + 1] - 1
        self._range = slice(starts[grid.faces.start], starts[grid.faces.stop])
        self._scale = np.empty(starts[-1])
        upper = self._assemble(rows[:, :size], int(unknowns.offsets[grid.faces.start]), outflow)
        ordering = _MINIMUM_DEGREE if unknowns.adaptive.any() else _METIS
        self._factors = Factorization(symmetric_matrix(grid.comm, upper), _MUMPS | {7: ordering})

    def _assemble(self, upper: Sparse, first_row: int, outflow: Sparse) -> Sparse:
        """Our rows of the system's upper triangle, scaled so that units drop out."""
        diagonal = everywhere(self._comm, upper.diagonal(first_row))
        if not (diagonal > 0).all():
            raise SolverError(NOT_DEFINITE)
        velocity = 1 / np.sqrt(diagonal)
        entries = (outflow * velocity).tocoo()
        pressure = 1 / np.sqrt(np.bincount(entries.row, entries.data**2, len(self.pressures)))
        self._scale[self.velocities], self._scale[self.pressures] = velocity, pressure

        kind, first = upper.indices.dtype, self._range.start
        index, ours = self.velocities.astype(kind), slice(first_row, first_row + upper.shape[0])
        shape = (self._range.stop - first, len(self._scale))
        lengths = np.zeros(shape[0], dtype=np.int64)
        lengths[index[ours] - first] = np.diff(upper.indptr)
        upper.data *= velocity[upper.indices]
        upper.data *= np.repeat(velocity[ours], np.diff(upper.indptr))
        matrix = Sparse((upper.data, index[upper.indices], offsets_of(lengths).astype(kind)), shape)

        pairs = np.sort([self.pressures[entries.row], index[entries.col]], axis=0).astype(kind)
        coupling = Sparse((-entries.data * pressure[entries.row], tuple(pairs)), (shape[1],) * 2)
        return matrix + with_diagonal(coupling)[self._range]

    def solve(self, values: Array) -> Array:
        """The solutions for right-hand sides (unknowns, columns), all rows on every rank."""
        solved = self._factors.solve(values[self._range] * self._scale[self._range, None])
        return everywhere(self._comm, solved) * self._scale[:, None]


class CoarseSolver:
    """Solves A c - Dᵀp = g and D c = 0, where D gives the outflow of each cell. Collective.

    ``rows`` are this rank's rows of the upper triangle of A. Like the basis, A has a last column
    for the boundary data.
    """

    def __init__(self, problem: StokesProblem, unknowns: Unknowns, rows: Sparse) -> None:
        grid, size = problem.grid, unknowns.size
        self._pressures = Pressures(grid.mesh, unknowns.free[:, 0])
        self._cells = np.flatnonzero(self._pressures.hosts >= 0)
        outflow = grid.mesh.outflow[self._cells]
        self._data_load = everywhere(grid.comm, rows @ (np.arange(size + 1) == size))
        self._data_outflow = outflow @ problem.boundary.means[:, 0]
        self._outflow = Sparse(outflow @ incidence(unknowns.numbers[:, :1], size))
        if size:
            self._factors = (_MumpsFactors if uses_mumps(grid.comm) else _BlockFactors)(
                grid, unknowns, rows, self._pressures.hosts[self._cells], self._outflow
            )

    def _solve(self, loads: Array | float, outflow: Array) -> tuple[Array, Array]:
        """The c and p with A c - Dᵀp = ``loads`` and D c = -``outflow``."""
        factors = self._factors
        values = np.empty((sum(self._outflow.shape), outflow.shape[1]))
        values[factors.velocities], values[factors.pressures] = loads, outflow
        values = factors.solve(values)
        require_finite(values)
        return values[factors.velocities], values[factors.pressures]

    def solve(self, loads: Array, data: float = 1.0) -> tuple[Array, Array]:
        """Coefficients (columns, k) and coarse pressures (cells, k) for loads (columns, k).

        ``data`` is the coefficient of the boundary data: 1 for a flow, 0 for a correction. Every
        rank passes and gets all rows.
        """
        coefficients = np.full(loads.shape, data)
        pressure = np.zeros((len(self._pressures.hosts), loads.shape[1]))
        if len(loads) > 1:
            given = np.outer(data * self._data_outflow, np.ones(loads.shape[1]))
            velocity, cells = self._solve(loads[:-1] - data * self._data_load[:, None], given)
            # High contrast leaves a small imbalance of the fluxes, which another solve removes.
            outflow = self._outflow @ velocity + given
            scale = (abs(self._outflow) @ np.abs(velocity)).max(axis=0, initial=0)
            if (np.abs(outflow) > _ROUNDING * scale).any():
                change = self._solve(0.0, outflow)
                velocity, cells = velocity + change[0], cells + change[1]
            coefficients[:-1], pressure[self._cells] = velocity, cells
        return coefficients, self._pressures.centred(pressure)
