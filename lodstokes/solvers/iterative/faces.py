"""The numbering of the fine faces. A rank knows it for its own cells only.

A rank owns the fine faces inside its coarse cells, and those on its coarse faces. They are numbered
cell by cell: first a cell's inner ones, then those on the faces of which it is the first cell.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from ...linalg.diffusion import Neighbours
from ...linalg.ghosted import Layout, Vector
from ...mesh import refinement
from ...mesh.cell_mesh import CellMesh
from ...support.arrays import Array

_CELLS_OF_BLOCK = 384


def _first_numbers(mesh: CellMesh, per_cell: int) -> tuple[Array, Array]:
    """The first global fine face inside each coarse cell, and the first on each coarse face.

    The former end with the total. ``per_cell`` counts the fine faces inside one cell. Coarse faces
    are numbered in the order of their first cells, so counting what comes before is enough.
    """
    first_cells = mesh.tessellation.face_cells[:, 0]
    cells = np.arange(mesh.num_coarse_cells + 1)
    faces = np.arange(len(first_cells))
    cell_starts = per_cell * cells + mesh.fine_per_face * np.searchsorted(first_cells, cells)
    face_starts = per_cell * (first_cells + 1) + mesh.fine_per_face * faces
    return cell_starts, face_starts


class FineFaces:
    """The faces of this rank's fine cells. Building it and all methods are collective.

    Attributes:
        of_cells: The local numbers of each fine cell's faces, (cells, fine cells, sides). The
            owned faces come first, and then the ghosts.
        owned: The number of owned faces.
        count: That of all local ones.
        cell_starts, face_starts: The cells in *blocks* whose faces stay in the cache: the first
            fine cell of each, and the first face that is numbered with it. Both end with totals.
    """

    def __init__(self, mesh: CellMesh) -> None:
        self.comm = mesh.comm
        on_face = mesh.fine_per_face
        inner = refinement.inner_faces(mesh.cell_type, mesh.refinements)[0]
        cell_starts, face_starts = _first_numbers(mesh, per_cell=int(inner.max()) + 1)
        offsets = cell_starts[mesh.cell_offsets]
        first = cell_starts[mesh.cells.start]
        first_faces = cell_starts[mesh.cells.start : mesh.cells.stop + 1] - first
        self.owned = int(first_faces[-1])
        blocks = np.arange(0, mesh.owned_cells, max(1, _CELLS_OF_BLOCK // mesh.fine_per_cell))
        blocks = np.append(blocks, mesh.owned_cells)
        self.cell_starts = mesh.fine_per_cell * blocks
        self.face_starts = first_faces[blocks]

        # The ghosts lie on the coarse faces that lower ranks own.
        coarse = mesh.tessellation.cell_faces[mesh.cells]
        foreign = np.unique(coarse[coarse < mesh.faces.start])
        ghosts = (face_starts[foreign, None] + np.arange(on_face)).ravel()
        self.count = self.owned + len(ghosts)

        # In local numbers: the first fine face of each coarse cell's sides, and of its interior.
        starts = np.where(
            coarse < mesh.faces.start,
            self.owned + on_face * np.searchsorted(foreign, coarse),
            face_starts[coarse] - first,
        )
        numbers = np.add(first_faces[:-1, None], inner.ravel(), dtype=np.int32)
        on_boundary = mesh.boundary_faces
        numbers[:, on_boundary] = starts[:, :, None] + np.arange(on_face)
        self.of_cells = numbers.reshape(mesh.owned_cells, *inner.shape)
        owners = np.searchsorted(offsets, ghosts, side="right") - 1
        self.layout = Layout(self.comm, self.owned, owners, ghosts - offsets[owners])

    @contextmanager
    def vector(self, size: int) -> Iterator[Vector]:
        """Zeros with ``size`` entries on each face, whose ghosts can be moved within the block."""
        with closing(self.layout.index_map(size)) as index_map:
            yield Vector(index_map)

    def with_ghosts(self, values: Array) -> Array:
        """Extend values on the owned faces, (owned, k), to all local faces."""
        with self.vector(values.shape[1]) as vector:
            vector.owned[:] = values.ravel()
            vector.fetch_ghosts()
        return vector.local.reshape(-1, values.shape[1])

    def on_cells(self, values: Array) -> Array:
        """A value of each owned face as the cells see it, (all fine cells, sides)."""
        local = self.with_ghosts(values[:, None])[:, 0]
        return local[self.of_cells.reshape(-1, self.of_cells.shape[2])]

    def summed(self, values: Array) -> Array:
        """The sum on the owned faces, (owned, 1), of a value from each fine cell's each face."""
        with self.vector(1) as vector:
            vector.local[:] = np.bincount(self.of_cells.ravel(), values.ravel(), self.count)
            vector.send_ghosts()
        return vector.owned[:, None]

    def neighbours(self, first_cell: int) -> Neighbours:
        """The cells across the faces of the owned ones, whose first has this global number.

        A face learns the sum of its cells' numbers, counted from 1, and each subtracts its own.
        """
        count = self.of_cells[:, :, 0].size
        sides = self.of_cells.shape[2]
        own = np.repeat(first_cell + 1.0 + np.arange(count), sides).reshape(count, sides)
        sums = self.with_ghosts(self.summed(own))[:, 0]
        across = sums[self.of_cells.reshape(count, sides)] - own - 1
        return Neighbours(self.comm, across.astype(np.int32))
