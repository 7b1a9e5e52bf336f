"""The trace system as a PETSc matrix for MUMPS, which serves where the ranks span nodes."""

import numpy as np
import scipy.sparse

from ...linalg.saddle import METIS, MumpsFactors
from ...mesh.two_scale import TwoScaleMesh
from ...problem.layout import TraceLayout
from ...support.arrays import Array, Sparse, incidence, offsets_of
from ...support.parallel import sum_rows, together
from ..pressures import Pressures


class DistributedFactors:
    """Used like ``TraceFactors``, with the same arguments. Collective."""

    def __init__(
        self, grid: TwoScaleMesh, layout: TraceLayout, free: Array, pressures: Pressures
    ) -> None:
        self._grid, self._layout, self._free, self._hosts = grid, layout, free, pressures.hosts
        self._numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1).astype(np.int32)
        self._size = int(free.sum())
        self._entries = [(np.zeros(0), *np.zeros((2, 0), dtype=np.int32))]

    def add(self, cells: slice, stiffness: Array) -> None:
        """Add S_K of some owned cells. Not collective."""
        faces = self._grid.triangulation.cell_faces[self._grid.cells][cells]
        numbers = self._numbers[faces].reshape(stiffness.shape[:2])
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None, :])
        upper = (rows >= 0) & (rows <= columns)
        self._entries.append((stiffness[upper], rows[upper], columns[upper]))

    def factorize(self) -> None:
        """Send the rows to their owners, and factorize."""
        grid, counts, has_pressure = self._grid, self._free.sum(axis=1), self._hosts >= 0
        with together(grid.comm):
            values, *places = map(np.concatenate, zip(*self._entries, strict=True))
            self._entries.clear()
            partial = scipy.sparse.coo_array((values, places), (self._size,) * 2).tocsr()
            del values, places
        rows = sum_rows(grid.comm, offsets_of(counts)[grid.face_offsets], partial)
        del partial
        fluxes = incidence(self._numbers[:, self._layout.fluxes], self._size)
        outflow = Sparse(
            grid.triangulation.outflow[has_pressure] @ fluxes / self._layout.fine_faces
        )
        hosts = self._hosts[has_pressure]
        self._factors = MumpsFactors(grid.comm, grid.faces, counts, rows, hosts, outflow, METIS)
        self._unknown = np.concatenate([self._free.ravel(), has_pressure])
        self._places = np.concatenate([self._factors.velocities, self._factors.pressures])

    def solve(self, right: Array) -> Array:
        """As ``TraceFactors.solve``."""
        values, result = np.empty((len(self._places), right.shape[1])), np.zeros(right.shape)
        values[self._places] = right[self._unknown]
        result[self._unknown] = self._factors.solve(values)[self._places]
        return result
