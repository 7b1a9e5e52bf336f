"""A velocity block that is a sum of dense matrices, one on the faces of each cell.

Only the faces of one cell couple, and ranges of cells along the Z-curve are compact. So nested
dissection halves these ranges recursively, first between the ranks, and the faces between two
halves are eliminated together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...support.arrays import Array, Sparse, ranges
from ...support.parallel import sum_rows, together
from ..cholesky import Cholesky
from ..ordering import along_curve
from ..pattern import Ordering, Pattern
from .distributed import METIS
from .pressures import Pressures
from .skeleton import Skeleton

_LEAF_UNKNOWNS = 64  # Smaller groups cost more in calls than they save in arithmetic.

# Takes a batch of cells: the unknown of each row, or -1, (cells, n); and their matrices.
Consumer = Callable[[Array, Array], None]


@dataclass(frozen=True, eq=False)
class CellMatrices:
    """A = Σ A_K, where the matrices A_K are computed batch by batch and never held all at once.

    Attributes:
        produce: Passes the matrices of this rank's cells to a consumer. It is collective, and is
            called once.
    """

    produce: Callable[[Consumer], None]
    is_kept: bool = False
    mumps_ordering: int = METIS

    def pattern(self, skeleton: Skeleton, pressures: Pressures) -> tuple[Pattern, Array]:
        """The pattern whose nodes are all faces and then all cells, and the unknowns' places."""
        faces = len(skeleton.counts)
        by_face = _face_ordering(skeleton)
        own_pressure = scipy.sparse.eye_array(skeleton.num_cells, dtype=np.float32)
        cell_nodes = scipy.sparse.hstack([skeleton.cell_faces, own_pressure], format="csr")
        sizes = np.concatenate([skeleton.counts, pressures.parent_faces >= 0])
        groups = np.concatenate([by_face.groups, by_face.groups[pressures.parent_faces]])
        pattern = Pattern(
            Sparse(cell_nodes.T @ cell_nodes),
            sizes,
            Ordering(groups, by_face.rank_ranges),
            negative=np.arange(len(sizes)) >= faces,
        )
        return pattern, ranges(pattern.first, sizes)

    def add_to(self, factors: Cholesky, skeleton: Skeleton, places: Array) -> None:
        """Add each batch straight to the factors' panels."""
        place_or_none = np.append(places, -1)

        def add(unknowns: Array, matrices: Array) -> None:
            rows = place_or_none[unknowns]
            factors.add_blocks(rows, rows, matrices, np.arange(len(matrices)))

        self.produce(add)

    def upper_rows(self, skeleton: Skeleton) -> Sparse:
        """Collect the entries of all batches, and send each row to its owner."""
        entries = [(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32))]

        def collect(unknowns: Array, matrices: Array) -> None:
            narrow = unknowns.astype(np.int32)
            rows, columns = np.broadcast_arrays(narrow[:, :, None], narrow[:, None, :])
            is_upper = (rows >= 0) & (rows <= columns)
            entries.append((matrices[is_upper], rows[is_upper], columns[is_upper]))

        self.produce(collect)
        with together(skeleton.comm):
            values, *indices = map(np.concatenate, zip(*entries, strict=True))
            entries.clear()
            share = scipy.sparse.coo_array((values, indices), (skeleton.size,) * 2).tocsr()
            del values, indices
        return sum_rows(skeleton.comm, skeleton.row_offsets, share)


def _face_ordering(skeleton: Skeleton) -> Ordering:
    """Nested dissection of the faces, down to ranges of cells with ``_LEAF_UNKNOWNS`` inside."""
    face_cells = skeleton.face_cells
    faces_per_cell = np.count_nonzero(face_cells >= 0) / skeleton.num_cells
    # With f faces to a cell, a range of n cells has about n·f/2 - (f - 1) faces inside.
    inner_faces = _LEAF_UNKNOWNS / skeleton.counts.max()
    least_cells = (inner_faces + 2 * (faces_per_cell - 1)) / faces_per_cell
    owners = np.repeat(np.arange(skeleton.comm.size), np.diff(skeleton.cell_offsets))
    both_cells = np.where(face_cells < 0, face_cells[:, :1], face_cells)
    return along_curve(skeleton.curve, owners, skeleton.comm.size, both_cells, least_cells)
