"""The numbering of the fine faces. A rank knows it for its own cells only.

A rank owns the fine faces inside its coarse cells, and those on its coarse faces. They are numbered
cell by cell: first a cell's inner ones, then those on the faces of which it is the first cell.
"""

from collections.abc import Iterable

import numpy as np

from ...linalg.ghosted import IndexMap, Vector
from ...mesh import refinement
from ...mesh.two_scale import TwoScaleMesh
from ...support.arrays import Array
from ...support.parallel import together


def _first_numbers(grid: TwoScaleMesh, per_cell: int) -> tuple[Array, Array]:
    """The first global fine face inside each coarse cell, and the first on each coarse face.

    The former end with the total. ``per_cell`` counts the fine faces inside one cell. Coarse faces
    are numbered in the order of their first cells, so counting what comes before is enough.
    """
    first_cells = grid.triangulation.face_cells[:, 0]
    cells, faces = np.arange(grid.num_coarse_cells + 1), np.arange(len(first_cells))
    cell_starts = per_cell * cells + grid.fine_per_face * np.searchsorted(first_cells, cells)
    face_starts = per_cell * (first_cells + 1) + grid.fine_per_face * faces
    return cell_starts, face_starts


class FineFaces:
    """The faces of this rank's fine cells. Building it and all methods are collective.

    Attributes:
        of_cells: The local numbers of each fine cell's faces, (cells, fine cells, d + 1). The
            owned faces come first, and then the ghosts.
        owned: The number of owned faces.
        offsets: The global number of each rank's first face, and their total.
        global_numbers: The global number of each local face.
    """

    def __init__(self, grid: TwoScaleMesh) -> None:
        self.comm = grid.comm
        on_face = grid.fine_per_face
        inner = refinement.inner_faces(grid.dim, grid.refinements)[0]
        cell_starts, face_starts = _first_numbers(grid, per_cell=int(inner.max()) + 1)
        self.offsets = cell_starts[grid.cell_offsets]
        first = int(self.offsets[self.comm.rank])
        self.owned = int(self.offsets[self.comm.rank + 1]) - first

        # The ghosts lie on the coarse faces that lower ranks own.
        coarse = grid.triangulation.cell_faces[grid.cells]
        foreign = np.unique(coarse[coarse < grid.faces.start])
        ghosts = (face_starts[foreign, None] + np.arange(on_face)).ravel()
        self.global_numbers = np.append(first + np.arange(self.owned), ghosts).astype(np.int32)

        # In local numbers: the first fine face of each coarse cell's sides, and of its interior.
        starts = np.where(
            coarse < grid.faces.start,
            self.owned + on_face * np.searchsorted(foreign, coarse),
            face_starts[coarse] - first,
        )
        inner_starts = cell_starts[grid.cells, None] - first
        numbers = np.add(inner_starts, inner.ravel(), dtype=np.int32)
        on_boundary = refinement.boundary_faces(grid.dim, grid.refinements)
        numbers[:, on_boundary] = starts[:, :, None] + np.arange(on_face)
        self.of_cells = numbers.reshape(grid.owned_cells, *inner.shape)
        self._owners = np.searchsorted(self.offsets, ghosts, side="right") - 1
        self._places = ghosts - self.offsets[self._owners]

    def _vector(self, size: int) -> Vector:
        """A ghosted vector of zeros with ``size`` entries on each face."""
        places = (size * self._places[:, None] + np.arange(size)).ravel()
        return Vector(IndexMap(self.comm, size * self.owned, np.repeat(self._owners, size), places))

    def with_ghosts(self, values: Array) -> Array:
        """Extend values on the owned faces, (owned, k), to all local faces."""
        vector = self._vector(values.shape[1])
        result = vector.local.reshape(-1, values.shape[1])
        result[: self.owned] = values
        vector.fetch_ghosts()
        vector.destroy()
        return result

    def on_cells(self, values: Array) -> Array:
        """A value of each owned face as the cells see it, (all fine cells, d + 1)."""
        local = self.with_ghosts(values[:, None])[:, 0]
        return local[self.of_cells.reshape(-1, self.of_cells.shape[2])]

    def summed(self, parts: Iterable[tuple[slice, Array]], size: int) -> Array:
        """The sum on the owned faces, (owned, size), of what chunks of cells give their faces."""
        vector = self._vector(size)
        with together(self.comm):
            for cells, values in parts:
                places = size * self.of_cells[cells, :, :, None].astype(np.int64) + np.arange(size)
                np.add.at(vector.local, places.ravel(), values.ravel())
        vector.send_ghosts()
        vector.destroy()
        return vector.local.reshape(-1, size)[: self.owned]

    def neighbours(self, first_cell: int) -> Array:
        """The global number of the cell across each face of the owned ones, or -1, (cells, d + 1).

        A face learns the sum of its cells' numbers, counted from 1, and each subtracts its own.
        """
        count, sides = self.of_cells[:, :, 0].size, self.of_cells.shape[2]
        own = np.repeat(first_cell + 1.0 + np.arange(count), sides).reshape(count, sides)
        sums = self.with_ghosts(self.summed([(slice(None), own)], 1))[:, 0]
        return (sums[self.of_cells.reshape(count, sides)] - own - 1).astype(np.int32)
