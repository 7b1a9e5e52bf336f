"""The blocks A and B of the fine system, as distributed PETSc matrices. All is collective.

The work goes through ``chunks`` of the owned coarse cells, so that no temporary is large.
"""

import numpy as np

from petsc4py import PETSc

from ...support.arrays import Array, Sparse, offsets_of
from ...support.parallel import together
from ...support.progress import counted
from .faces import FineFaces
from .unknowns import FineUnknowns

_NEGLIGIBLE = 1e-13  # Against the diagonal. Right angles in a cell leave such entries.


def viscous_matrix(faces: FineFaces, unknowns: FineUnknowns, chunks: list[slice]) -> PETSc.Mat:
    """One copy's block of A. An unknown that is fixed keeps only its diagonal entry."""
    matrix, sides = _preallocated(faces, unknowns.per_copy), faces.of_cells.shape[2]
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
    """A row reaches the faces of two cells. Few rows have one of them on another rank."""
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
    """B, whose row for a fine cell gives the net flux into it."""
    per_face, count = unknowns.element.per_face, faces.of_cells[:, :, 0].size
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
    layout = (count, None), (per_face * faces.owned, None)
    return PETSc.Mat().createAIJ(layout, csr=csr, comm=faces.comm)


def _columns(faces: FineFaces, unknowns: FineUnknowns, cells: slice) -> Array:
    """The global number of each unknown of some cells' faces: by rank, copy, face and unknown."""
    per_face, size = unknowns.element.per_face, unknowns.per_copy
    copy, within = np.divmod(np.arange(per_face), size)
    numbers = faces.global_numbers[faces.of_cells[cells], None]
    rank = np.searchsorted(faces.offsets, numbers, side="right") - 1
    first, count = faces.offsets[rank], np.diff(faces.offsets)[rank]
    return per_face * first + size * (copy * count + numbers - first) + within
