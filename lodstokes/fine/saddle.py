"""The system A u - Dᵀp = g, D u = h, with velocities on the coarse faces and a pressure a cell.

It serves the resolved solver, with all trace values of a face, and the multiscale method (5.2),
with a few modes a face.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ..arrays import Array, Sparse, incidence, offsets_of
from ..exceptions import SolverError
from ..mesh.two_scale import TwoScaleMesh
from ..parallel import everywhere
from ..petsc import Factorization, symmetric_matrix

# The system is scaled here, so MUMPS needs no matching (6), scaling (8) or constrained ordering
# (12). Its ordering (7) is minimum degree in 2D, and its own choice of dissection in 3D.
_MUMPS = {2: {6: 0, 7: 0, 8: 0, 12: 1}, 3: {6: 0, 7: 7, 8: 0, 12: 1}}


class SaddlePoint:
    """A distributed PETSc matrix, factorized once. Collective.

    Args:
        grid: The mesh.
        counts: The number of velocity unknowns of every face.
        outflow: D, (cells, velocity unknowns), the same on all ranks.
    """

    def __init__(self, grid: TwoScaleMesh, counts: Array, outflow: Sparse) -> None:
        self._grid, self._outflow = grid, outflow
        mesh = grid.mesh
        offsets = offsets_of(counts)
        self._rows = slice(offsets[grid.faces.start], offsets[grid.faces.stop])
        face_of = np.repeat(np.arange(len(counts)), counts)
        passable = np.zeros(len(counts), dtype=bool)
        passable[face_of[outflow.indices]] = True
        outer = mesh.face_cells[:, 1] < 0
        self._part = mesh.parts(passable & ~outer)
        self._closed = ~np.isin(self._part, self._part[mesh.face_cells[passable & outer, 0]])
        host = self._hosts(passable, outer)
        self._cells = np.flatnonzero(host >= 0)
        blocks = counts + np.isin(np.arange(len(counts)), host)
        starts = offsets_of(blocks)
        self._velocity_index = np.arange(offsets[-1]) + (starts - offsets)[face_of]
        self._pressure_index = starts[host[self._cells] + 1] - 1
        self._range = slice(starts[grid.faces.start], starts[grid.faces.stop])
        self._size = int(starts[-1])
        self._factors: Factorization | None = None

    def _hosts(self, passable: Array, outer: Array) -> Array:
        """A face for each cell along a spanning forest; -1 where the pressure is pinned."""
        mesh = self._grid.mesh
        cells, faces = len(mesh.cells), len(passable)
        links = incidence(np.where(passable[mesh.cell_faces], mesh.cell_faces, -1), faces)
        first = np.unique(self._part, return_index=True)[1]
        starts = np.concatenate(
            [first[self._closed[first]], cells + np.flatnonzero(passable & outer)]
        )
        graph = scipy.sparse.block_array([[None, links], [links.T, None]])
        graph = scipy.sparse.vstack([graph, incidence(starts[None], cells + faces)], format="csr")
        graph.resize((cells + faces + 1,) * 2)
        parent = breadth_first_order(graph, cells + faces)[1][:cells]
        return np.where(parent < cells + faces, parent - cells, -1)

    def assemble(self, upper: Sparse) -> None:
        """Take this rank's rows of the upper triangle of A."""
        comm, index, first = self._grid.comm, self._velocity_index, self._range.start
        diagonal = everywhere(comm, upper.diagonal(self._rows.start))
        if not (diagonal > 0).all():
            raise SolverError(
                "The coarse matrix is not positive. Lower the coefficients' contrast."
            )
        velocity = 1 / np.sqrt(diagonal)
        outflow = (self._outflow[self._cells] * velocity).tocoo()
        pressure = 1 / np.sqrt(np.bincount(outflow.row, outflow.data**2, len(self._cells)))
        self._scale = np.empty(self._size)
        self._scale[index], self._scale[self._pressure_index] = velocity, pressure

        shape = (self._range.stop - first, self._size)
        lengths = np.zeros(shape[0], dtype=np.int64)
        lengths[index[self._rows] - first] = np.diff(upper.indptr)
        values = velocity[upper.indices]
        values *= upper.data
        values *= np.repeat(velocity[self._rows], np.diff(upper.indptr))
        kind = upper.indices.dtype
        columns = index.astype(kind)[upper.indices]
        matrix = Sparse((values, columns, offsets_of(lengths).astype(kind)), shape=shape)

        # The pressures' diagonal entries must exist; PETSc drops none that are not exactly zero.
        pairs = np.sort([self._pressure_index[outflow.row], index[outflow.col]], axis=0)
        rows, columns = np.hstack([pairs, [self._pressure_index] * 2]).astype(kind)
        tiny = np.full(len(pressure), -np.finfo(float).tiny)
        values = np.concatenate([-outflow.data * pressure[outflow.row], tiny])
        here = (rows >= first) & (rows < self._range.stop)
        matrix = matrix + Sparse(
            (values[here], (rows[here] - kind.type(first), columns[here])), shape
        )
        if self._size:
            self._matrix = symmetric_matrix(comm, matrix)

    def factorize(self) -> None:
        """Factorize; apart from :meth:`assemble`, so that callers can free their copy of A."""
        if self._size:
            self._factors = Factorization(self._matrix, _MUMPS[self._grid.dim])

    def solve(self, load: Array, outflow: Array) -> tuple[Array, Array]:
        """u and p for columns g and h. Every rank passes and gets all rows.

        The pressure has mean zero on each part of the domain without an opening.
        """
        right = np.zeros((self._size, load.shape[1]))
        right[self._velocity_index] = load
        right[self._pressure_index] = -outflow[self._cells]
        right *= self._scale[:, None]
        if self._factors is not None:
            right = everywhere(self._grid.comm, self._factors.solve(right[self._range]))
        if not np.isfinite(right).all():
            raise SolverError("The solution overflowed. Rescale the force or the coefficients.")
        right *= self._scale[:, None]
        pressure = np.zeros(outflow.shape)
        pressure[self._cells] = right[self._pressure_index]
        volumes = self._grid.mesh.volumes
        weights = self._closed * volumes / np.bincount(self._part, volumes)[self._part]
        means = Sparse((weights, (self._part, np.arange(len(volumes))))) @ pressure
        return right[self._velocity_index], pressure - means[self._part]
