"""The blocks of the fine system [A Bᵀ; B 0], as distributed PETSc matrices.

The work goes through ``chunks`` of the owned coarse cells, so that no temporary is large.
"""

import numpy as np

from petsc4py import PETSc

from ...support.arrays import Array, Sparse, offsets_of
from ...support.parallel import together
from ...support.progress import counted
from .faces import FineFaces
from .unknowns import FineUnknowns

_NEGLIGIBLE = 1e-13  # Relatively smaller entries are dropped. Right angles in a cell leave them.


def viscous_matrix(faces: FineFaces, unknowns: FineUnknowns, chunks: list[slice]) -> PETSc.Mat:
    """The matrix of the form a, for one of the :attr:`FineUnknowns.copies`. Collective.

    An unknown that a boundary condition fixes keeps only its diagonal entry.
    """
    matrix = _preallocated(faces, unknowns.per_copy)
    sides = faces.of_cells.shape[2]
    width = sides * unknowns.per_copy
    with together(faces.comm):
        for cells in counted(chunks, "matrix"):
            blocks = unknowns.stiffness(cells).reshape(-1, width, width)
            free = unknowns.is_free(cells)[..., : unknowns.per_copy].reshape(-1, width)
            roots = np.sqrt(np.einsum("kii->ki", blocks))
            kept = np.abs(blocks) > _NEGLIGIBLE * roots[:, :, None] * roots[:, None]
            kept &= (free[:, :, None] & free[:, None]) | np.eye(width, dtype=bool)
            numbers = faces.global_numbers[faces.of_cells[cells]].reshape(-1, sides)
            matrix.setValuesBlockedRCV(
                numbers, numbers, (blocks * kept).reshape(-1, width**2), True
            )
    matrix.assemble()
    return matrix


def _preallocated(faces: FineFaces, size: int) -> PETSc.Mat:
    """An empty matrix with ``size`` unknowns on each fine face, and room for its entries.

    A row reaches the faces of two cells. Only rows of a cell with a ghost face need room in the
    columns of other ranks.
    """
    matrix = PETSc.Mat().create(faces.comm)
    matrix.setSizes([(size * faces.owned, None)] * 2, size)
    matrix.setType("aij")
    has_ghost = (faces.of_cells >= faces.owned).any(axis=2, keepdims=True)
    marks = np.broadcast_to(has_ghost, faces.of_cells.shape).astype(float)
    is_near = faces.summed([(slice(None), marks)], 1)[:, 0] > 0
    most = size * (2 * faces.of_cells.shape[2] - 1)
    elsewhere = np.repeat(most * is_near, size).astype(PETSc.IntType)
    matrix.setPreallocationNNZ((most, elsewhere if len(elsewhere) else 0))
    matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, size == 1)
    return matrix


def divergence_matrix(faces: FineFaces, unknowns: FineUnknowns, chunks: list[slice]) -> PETSc.Mat:
    """B, whose row for a fine cell gives the net flux into it. Collective."""
    per_face, count = unknowns.element.per_face, faces.of_cells[:, :, 0].size
    # The CSR arrays, chunk by chunk. The empty ones serve a rank without cells.
    values, columns, lengths = [np.zeros(0)], [np.zeros(0, np.int32)], [np.zeros(0, np.int64)]
    with together(faces.comm):
        for cells in chunks:
            free = unknowns.is_free(cells)
            entries = -unknowns.outflows(cells).reshape(free.shape)
            sizes = np.abs(entries)
            kept = free & (sizes > _NEGLIGIBLE * sizes.max(axis=3, keepdims=True))
            values.append(entries[kept])
            columns.append(_columns(faces, unknowns, cells)[kept].astype(np.int32))
            lengths.append(kept.sum(axis=(2, 3)).ravel())
        starts = offsets_of(np.concatenate(lengths)).astype(np.int32)
        shape = (count, per_face * int(faces.offsets[-1]))
        rows = Sparse((np.concatenate(values), np.concatenate(columns), starts), shape)
        rows.sum_duplicates()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    row_sizes, column_sizes = (count, None), (per_face * faces.owned, None)
    return PETSc.Mat().createAIJ((row_sizes, column_sizes), csr=csr, comm=faces.comm)


def _columns(faces: FineFaces, unknowns: FineUnknowns, cells: slice) -> Array:
    """The global numbers of the unknowns of some cells, (cells, fine cells, d + 1, m).

    Unknowns are sorted by rank, then by copy, then by face, and last within the face.
    """
    per_face, size = unknowns.element.per_face, unknowns.per_copy
    copy, within = np.divmod(np.arange(per_face), size)
    numbers = faces.global_numbers[faces.of_cells[cells], None]
    rank = np.searchsorted(faces.offsets, numbers, side="right") - 1
    first, count = faces.offsets[rank], np.diff(faces.offsets)[rank]
    return per_face * first + size * (copy * count + numbers - first) + within
