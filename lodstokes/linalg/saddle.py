"""A saddle-point system on the coarse faces as a distributed PETSc matrix, factorized by MUMPS."""

import numpy as np
import scipy.sparse
from mpi4py import MPI

from ..support.arrays import NOT_DEFINITE, Array, Sparse, offsets_of
from ..support.exceptions import SolverError
from ..support.parallel import Comm, everywhere, gather, on_first_rank, together
from ..support.progress import log
from .mumps import Factorization, loses_messages, symmetric_matrix, with_diagonal

# The system is scaled here, so MUMPS needs no matching (6), scaling (8) or constrained ordering
# (12). The ordering is its control 7.
_MUMPS = {6: 0, 8: 0, 12: 1}
MINIMUM_DEGREE, METIS = 0, 5
_LOST_MESSAGES = (
    "This MPI loses wildcard messages between nodes, which would hang MUMPS, so one rank "
    "factorizes alone. With MPICH, set MPIR_CVAR_CH4_NETMOD=ofi to share the work."
)


class MumpsFactors:
    """The factors of [A -Dᵀ; -D 0]. Collective.

    Velocities come face by face, and each pressure is numbered after those of its host face.

    Args:
        comm: The ranks.
        faces: The range of faces that this rank owns.
        counts: The number of velocities on every face.
        rows: This rank's rows of the upper triangle of A, which are overwritten.
        hosts: The host of each pressure.
        outflow: D, with all its rows.
        ordering: ``MINIMUM_DEGREE`` or ``METIS``.

    Attributes:
        velocities, pressures: Each unknown's place in the vectors of :meth:`solve`.
    """

    def __init__(
        self,
        comm: Comm,
        faces: slice,
        counts: Array,
        rows: Sparse,
        hosts: Array,
        outflow: Sparse,
        ordering: int,
    ) -> None:
        self._comm, offsets = comm, offsets_of(counts)
        starts = offsets_of(counts + np.bincount(hosts, minlength=len(counts)))
        self.velocities = np.arange(offsets[-1]) + np.repeat((starts - offsets)[:-1], counts)
        self.pressures = starts[hosts + 1] - 1
        self._range = slice(starts[faces.start], starts[faces.stop])
        self._scale = np.empty(starts[-1])
        upper = self._assemble(rows, int(offsets[faces.start]), outflow)
        controls, self._on_one_rank = _MUMPS | {7: ordering}, loses_messages(comm)
        if not self._on_one_rank:
            self._factors = Factorization(symmetric_matrix(comm, upper), controls)
            return
        parts = gather(comm, upper)
        with together(comm):
            if parts:
                log.warning(_LOST_MESSAGES)
                whole = scipy.sparse.vstack(parts, format="csr")
                self._factors = Factorization(symmetric_matrix(MPI.COMM_SELF, whole), controls)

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
        if self._on_one_rank:
            scale = self._scale[:, None]
            return on_first_rank(self._comm, lambda: self._factors.solve(values * scale)) * scale
        solved = self._factors.solve(values[self._range] * self._scale[self._range, None])
        return everywhere(self._comm, solved) * self._scale[:, None]
