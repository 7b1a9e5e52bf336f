"""The resolved Crouzeix-Raviart solver: the trace system with all its unknowns."""

from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import Array, Sparse, chunks, offsets_of
from ..mesh import refinement
from ..parallel import everywhere, sum_rows
from ..problem.forces import fine_force
from ..progress import phase
from .flow import Flow
from .saddle import SaddlePoint
from .traces import TraceSystem


def free_traces(system: TraceSystem, solid: Array | None) -> Array:
    """Which trace values of all faces are unknown, (faces, trace). Collective."""
    grid = system.grid
    free = np.tile(system.problem.boundary.free, grid.fine_per_face)
    if solid is not None:
        beside = refinement.boundary_faces(grid.dim, grid.refinements).ravel() // (grid.dim + 1)
        touching = system.assemble(solid[:, np.repeat(beside, grid.dim)].astype(np.float64))
        free &= everywhere(grid.comm, touching == 0)
    return free


class ResolvedSolver:
    """Factorizes once, then solves for any number of forces. Collective.

    ``solid`` marks owned fine cells whose drag is so large that they stand still. Trace values
    that touch them are set to zero, which shrinks the system.
    """

    def __init__(self, system: TraceSystem, solid: Array | None = None) -> None:
        grid, boundary = system.grid, system.problem.boundary
        self.timings: dict[str, float] = {}
        self.system = system
        free = free_traces(system, solid)
        self._free = free
        self._given = boundary.on(boundary.velocity, grid.faces)
        with phase("condensation", self.timings):
            system.condense()
        with phase("trace system", self.timings):
            self._given_load = system.apply(self._given) if boundary.velocity.any() else 0.0
            face, entry = np.nonzero(free)
            normal = np.flatnonzero(entry % grid.dim == 0)
            weights = np.full(len(normal), 1 / grid.fine_per_face)
            means = Sparse((weights, (face[normal], normal)), shape=(len(free), len(face)))
            self._saddle = SaddlePoint(grid, free.sum(axis=1), grid.mesh.outflow @ means)
            self._saddle.assemble(self._upper_triangle())
            self._saddle.factorize()

    def _upper_triangle(self) -> Sparse:
        """This rank's rows of S on the free unknowns."""
        system, grid, free = self.system, self.system.grid, self._free
        faces = grid.mesh.cell_faces[grid.cells]
        active = free.any(axis=1)[faces]
        ordered = faces[:, :, None] <= faces[:, None, :]
        cell, i, j = np.nonzero(ordered & active[:, :, None] & active[:, None, :])
        keys, target = np.unique(faces[cell, i] * len(free) + faces[cell, j], return_inverse=True)
        rows, columns = np.divmod(keys, len(free))
        side = (grid.dim + 1, system.width)
        cells = system.stiffness.reshape(grid.owned_cells, *side, *side)
        system.release_stiffness()
        blocks = np.zeros((len(keys), system.width, system.width))
        second = np.ones(len(target), dtype=bool)
        second[np.unique(target, return_index=True)[1]] = False
        for visit in (np.flatnonzero(~second), np.flatnonzero(second)):
            for part in chunks(len(visit), system.width**2):
                k = visit[part]
                keep = free[faces[cell[k], i[k]], :, None] & free[faces[cell[k], j[k]], None, :]
                keep[i[k] == j[k]] &= np.triu(np.ones_like(keep[0]))
                blocks[target[k]] += cells[cell[k], i[k], :, j[k]] * keep
        del cells
        starts = np.searchsorted(rows, np.arange(len(free) + 1)).astype(np.int32)
        shape = (free.size, free.size)
        full = scipy.sparse.bsr_array((blocks, columns.astype(np.int32), starts), shape).tocsr()
        del blocks
        full.eliminate_zeros()
        number = (np.cumsum(free.ravel()) - 1).astype(full.indices.dtype)
        starts = full.indptr[np.append(np.flatnonzero(free), free.size)]
        partial = Sparse((full.data, number[full.indices], starts), shape=(len(starts) - 1,) * 2)
        return sum_rows(grid.comm, offsets_of(free.sum(axis=1))[grid.face_offsets], partial)

    def solve(self, force: Any) -> Flow:
        """The flow for one force."""
        system, grid = self.system, self.system.grid
        with phase("solve", self.timings):
            load = system.load(fine_force(force, grid))
            right = everywhere(grid.comm, load.trace - self._given_load)[self._free]
            inflow = -(grid.mesh.outflow @ system.problem.boundary.means[:, 0])
            velocity, pressure = self._saddle.solve(right[:, None], inflow[:, None])
            trace = np.zeros(self._free.shape)
            trace[self._free] = velocity[:, 0]
            return Flow.from_trace(system, trace[grid.faces] + self._given, pressure[:, 0], load)
