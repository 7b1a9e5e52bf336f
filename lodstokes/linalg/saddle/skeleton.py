"""What a coarse solver knows of its cells and faces. It knows nothing of their shapes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.arrays import Array, Sparse, incidence, offsets_of
from ...support.parallel import Comm


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Cells with one pressure each, and faces between them with any number of velocity unknowns.

    The unknowns are numbered face by face. Every rank holds the whole skeleton.

    Attributes:
        comm: The ranks.
        face_cells: The two cells of each face, (faces, 2); the second is -1 on the boundary. The
            faces are sorted by their first cell.
        counts: The number of unknowns on each face.
        fluxes: The flux through each face, out of its first cell, for a unit value of each
            unknown, (faces, unknowns). A face that no fluid crosses has an empty row.
        cell_offsets: The first cell that each rank owns, and the number of cells. A face belongs
            to the owner of its first cell.
        volumes: The volume of each cell, which weighs the mean of the pressure.
        points: A point of each cell, (cells, d), by which the cells are dissected.
        curve: The place of that point on the Z-curve, ascending. Cells may share their point.
    """

    comm: Comm
    face_cells: Array
    counts: Array
    fluxes: Sparse
    cell_offsets: Array
    volumes: Array
    points: Array
    curve: Array

    @property
    def num_cells(self) -> int:
        """The number of cells."""
        return len(self.volumes)

    @property
    def size(self) -> int:
        """The number of velocity unknowns."""
        return int(self.offsets[-1])

    @cached_property
    def offsets(self) -> Array:
        """The first unknown of each face, and the number of unknowns."""
        return offsets_of(self.counts)

    @cached_property
    def face_offsets(self) -> Array:
        """The first face that each rank owns, and the number of faces."""
        return np.searchsorted(self.face_cells[:, 0], self.cell_offsets)

    @property
    def row_offsets(self) -> Array:
        """The first unknown that each rank owns, and the number of unknowns."""
        return self.offsets[self.face_offsets]

    @property
    def cell_faces(self) -> Sparse:
        """Which faces each cell has, (cells, faces)."""
        return Sparse(incidence(self.face_cells, self.num_cells).T)

    @cached_property
    def outflow(self) -> Sparse:
        """The matrix D, which gives the net flux out of each cell, (cells, unknowns)."""
        leaves = incidence(self.face_cells[:, :1], self.num_cells)
        enters = incidence(self.face_cells[:, 1:], self.num_cells)
        return Sparse((leaves - enters).T.tocsr() @ self.fluxes)
