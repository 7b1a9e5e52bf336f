"""A saddle point system as a distributed PETSc matrix, factorized by MUMPS."""

import numpy as np

from ...support.arrays import NOT_DEFINITE, Array, Sparse, offsets_of
from ...support.exceptions import SolverError
from ...support.parallel import everywhere
from ..mumps import Factorization, symmetric_matrix, with_diagonal
from .matrix import DefiniteBlock
from .pressures import Pressures
from .skeleton import Skeleton

# The system is scaled here, so MUMPS needs no matching (6), scaling (8) or constrained ordering
# (12). The ordering is its control 7.
_MUMPS = {6: 0, 8: 0, 12: 1}
MINIMUM_DEGREE = 0
METIS = 5


class MumpsFactors:
    """The factors of [A -Dᵀ; -D 0]. Collective.

    The rows go face by face: first its velocities, and then the pressure whose parent face it is.

    Attributes:
        velocities, pressures: Each unknown's place in the vectors of :meth:`solve`.
    """

    def __init__(self, skeleton: Skeleton, pressures: Pressures, block: DefiniteBlock) -> None:
        self._comm = comm = skeleton.comm
        counts = skeleton.counts
        parent_faces = pressures.parent_faces[pressures.cells]
        first_rows = offsets_of(counts + np.bincount(parent_faces, minlength=len(counts)))
        pressures_before = np.repeat((first_rows - skeleton.offsets)[:-1], counts)
        self.velocities = np.arange(skeleton.size) + pressures_before
        self.pressures = first_rows[parent_faces + 1] - 1
        self._owned = slice(*first_rows[skeleton.face_offsets[comm.rank : comm.rank + 2]])

        rows = block.upper_rows(skeleton)
        first_row = int(skeleton.row_offsets[comm.rank])
        outflow = skeleton.outflow[pressures.cells]
        self._scale = self._equilibration(rows.diagonal(first_row), outflow)
        upper = self._velocity_rows(rows, first_row) + self._coupling_rows(outflow, rows)
        del rows
        controls = _MUMPS | {7: block.mumps_ordering}
        self._factors = Factorization(symmetric_matrix(comm, upper), controls)

    def _equilibration(self, own_diagonal: Array, outflow: Sparse) -> Array:
        """The scale of each unknown that gives A a unit diagonal, and D rows of unit length."""
        diagonal = everywhere(self._comm, own_diagonal)
        if not (diagonal > 0).all():
            raise SolverError(NOT_DEFINITE)
        scale = np.empty(len(self.velocities) + len(self.pressures))
        scale[self.velocities] = 1 / np.sqrt(diagonal)
        scale[self.pressures] = 1 / np.sqrt(outflow.power(2) @ (1 / diagonal))
        return scale

    def _velocity_rows(self, rows: Sparse, first_row: int) -> Sparse:
        """This rank's rows of A, scaled in place and renumbered as rows of the system."""
        index_type = rows.indices.dtype
        row_lengths = np.diff(rows.indptr)
        own = self.velocities[first_row : first_row + rows.shape[0]]
        rows.data *= self._scale[self.velocities][rows.indices]
        rows.data *= np.repeat(self._scale[own], row_lengths)
        lengths = np.zeros(self._owned.stop - self._owned.start, dtype=np.int64)
        lengths[own - self._owned.start] = row_lengths
        columns = self.velocities.astype(index_type)[rows.indices]
        starts = offsets_of(lengths).astype(index_type)
        return Sparse((rows.data, columns, starts), (len(lengths), len(self._scale)))

    def _coupling_rows(self, outflow: Sparse, rows: Sparse) -> Sparse:
        """The scaled entries of -D in this rank's rows, with indices of the type of ``rows``."""
        entries = outflow.tocoo()
        pressures = self.pressures[entries.row]
        velocities = self.velocities[entries.col]
        values = -entries.data * self._scale[pressures] * self._scale[velocities]
        in_upper_triangle = np.sort([pressures, velocities], axis=0).astype(rows.indices.dtype)
        coupling = Sparse((values, tuple(in_upper_triangle)), (len(self._scale),) * 2)
        return with_diagonal(coupling)[self._owned]

    def solve(self, values: Array) -> Array:
        """The solutions for right-hand sides (unknowns, columns), all rows on every rank."""
        scale = self._scale[:, None]
        solved = self._factors.solve(values[self._owned] * scale[self._owned])
        return everywhere(self._comm, solved) * scale
