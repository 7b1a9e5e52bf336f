"""The coarse system as a distributed PETSc matrix, factorized by MUMPS."""

import numpy as np

from ..linalg.mumps import Factorization, symmetric_matrix, with_diagonal
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import NOT_DEFINITE, Array, Sparse, offsets_of
from ..support.exceptions import SolverError
from ..support.parallel import everywhere
from .lifts import Unknowns

# The system is scaled here, so MUMPS needs no matching (6), scaling (8) or constrained ordering
# (12). As the ordering (7), minimum degree proves faster with adaptive modes, and METIS without.
_MUMPS = {6: 0, 8: 0, 12: 1}
_MINIMUM_DEGREE, _METIS = 0, 5


class MumpsFactors:
    """Like ``BlockFactors``. Each pressure is numbered after the unknowns of its host face."""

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
