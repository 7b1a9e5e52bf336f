"""The coarse saddle-point system (5.2) as a distributed PETSc matrix, factorized once."""

import numpy as np

from ..arrays import NOT_DEFINITE, Array, Sparse, incidence, offsets_of, require_finite
from ..exceptions import SolverError
from ..fine.pressures import Pressures
from ..parallel import everywhere
from ..petsc import Factorization, symmetric_matrix, with_diagonal
from ..problem.stokes import StokesProblem
from .lifts import Unknowns

# The system is scaled here, so MUMPS needs no matching (6), scaling (8) or constrained ordering
# (12). As the ordering (7), minimum degree proves faster with adaptive modes, and METIS without.
_MUMPS = {6: 0, 8: 0, 12: 1}
_MINIMUM_DEGREE, _METIS = 0, 5


class CoarseSolver:
    """Solves A c - Dᵀp = g and D c = 0, where D gives the outflow of each cell. Collective.

    ``rows`` are this rank's rows of the upper triangle of A. Like the basis, A has a last column
    for the boundary data. Each pressure is numbered after the unknowns of its host face.
    """

    def __init__(self, problem: StokesProblem, unknowns: Unknowns, rows: Sparse) -> None:
        grid, size = problem.grid, unknowns.size
        self._comm, self._pressures = grid.comm, Pressures(grid.mesh, unknowns.free[:, 0])
        self._cells = np.flatnonzero(self._pressures.hosts >= 0)
        hosts = self._pressures.hosts[self._cells]
        starts = offsets_of(unknowns.counts + np.bincount(hosts, minlength=len(unknowns.counts)))
        shifts = np.repeat((starts - unknowns.offsets)[:-1], unknowns.counts)
        self._velocity_index, self._pressure_index = np.arange(size) + shifts, starts[hosts + 1] - 1
        self._range = slice(starts[grid.faces.start], starts[grid.faces.stop])
        self._scale = np.empty(starts[-1])

        outflow = grid.mesh.outflow[self._cells]
        self._data_load = everywhere(grid.comm, rows @ (np.arange(size + 1) == size))
        self._data_outflow = outflow @ problem.boundary.means[:, 0]
        if size:
            first = int(unknowns.offsets[grid.faces.start])
            outflow = outflow @ incidence(unknowns.numbers[:, :1], size)
            matrix = symmetric_matrix(grid.comm, self._assemble(rows[:, :size], first, outflow))
            ordering = _MINIMUM_DEGREE if unknowns.adaptive.any() else _METIS
            self._factors = Factorization(matrix, _MUMPS | {7: ordering})

    def _assemble(self, upper: Sparse, first_row: int, outflow: Sparse) -> Sparse:
        """Our rows of the system's upper triangle, scaled so that units drop out."""
        diagonal = everywhere(self._comm, upper.diagonal(first_row))
        if not (diagonal > 0).all():
            raise SolverError(NOT_DEFINITE)
        velocity = 1 / np.sqrt(diagonal)
        entries = (outflow * velocity).tocoo()
        pressure = 1 / np.sqrt(np.bincount(entries.row, entries.data**2, len(self._cells)))
        self._scale[self._velocity_index], self._scale[self._pressure_index] = velocity, pressure

        kind, first = upper.indices.dtype, self._range.start
        index, ours = (
            self._velocity_index.astype(kind),
            slice(first_row, first_row + upper.shape[0]),
        )
        shape = (self._range.stop - first, len(self._scale))
        lengths = np.zeros(shape[0], dtype=np.int64)
        lengths[index[ours] - first] = np.diff(upper.indptr)
        upper.data *= velocity[upper.indices]
        upper.data *= np.repeat(velocity[ours], np.diff(upper.indptr))
        matrix = Sparse((upper.data, index[upper.indices], offsets_of(lengths).astype(kind)), shape)

        pairs = np.sort([self._pressure_index[entries.row], index[entries.col]], axis=0).astype(
            kind
        )
        coupling = Sparse((-entries.data * pressure[entries.row], tuple(pairs)), (shape[1],) * 2)
        return matrix + with_diagonal(coupling)[self._range]

    def solve(self, loads: Array, data: float = 1.0) -> tuple[Array, Array]:
        """Coefficients (columns, k) and coarse pressures (cells, k) for loads (columns, k).

        ``data`` is the coefficient of the boundary data: 1 for a flow, 0 for a correction. Every
        rank passes and gets all rows.
        """
        count = loads.shape[1]
        values = np.empty((len(self._scale), count))
        values[self._velocity_index] = loads[:-1] - data * self._data_load[:, None]
        values[self._pressure_index] = data * self._data_outflow[:, None]
        if len(values):
            solved = self._factors.solve(values[self._range] * self._scale[self._range, None])
            values = everywhere(self._comm, solved) * self._scale[:, None]
        require_finite(values)
        pressure = np.zeros((len(self._pressures.hosts), count))
        pressure[self._cells] = values[self._pressure_index]
        coefficients = np.vstack([values[self._velocity_index], np.full(count, data)])
        return coefficients, self._pressures.centred(pressure)
