"""A multiscale basis as distributed PETSc objects. All functions are collective.

A rank owns the coarse unknowns of its faces. Rows that go with a DOLFINx function are laid out as
that function's vector is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from petsc4py import PETSc

from ..discrete.stokes import StokesProblem
from ..flow.functions import unknowns_of, velocity_space
from ..linalg.indices import require_indices
from ..linalg.saddle.skeleton import Skeleton
from ..support.arrays import Array, Sparse, chunks, incidence, offsets_of, row
from ..support.memory import require
from ..support.parallel import Comm, together

_BYTES_PER_ENTRY = 28  # Ours and PETSc's copy.


@dataclass(frozen=True, eq=False)
class CellFunctions:
    """The basis functions on each owned coarse cell.

    Attributes:
        supports: For each cell, the functions that do not vanish on it.
        velocities: Gives a range of these on a cell, in the local basis: (functions, fine cells,
            n).
    """

    supports: list[Array]
    velocities: Callable[[int, slice], Array]


def _owned(skeleton: Skeleton) -> slice:
    """The range of this rank's coarse unknowns."""
    return slice(*skeleton.row_offsets[skeleton.comm.rank :][:2].tolist())


def _matrix(skeleton: Skeleton, rows: Sparse) -> PETSc.Mat:
    """A PETSc matrix from this rank's rows, less any column for the boundary data."""
    owned = _owned(skeleton)
    size = skeleton.size
    rows = Sparse(rows[:, :size] if rows.shape[1] > size else rows)
    require_indices(skeleton.comm, rows.nnz)
    rows.sort_indices()
    csr = (
        rows.indptr.astype(PETSc.IntType),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data,
    )
    sizes = (rows.shape[0], None), (owned.stop - owned.start, size)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=skeleton.comm)


def coefficient_vector(skeleton: Skeleton, coefficients: Array) -> PETSc.Vec:
    """A distributed copy of the coarse coefficients, all of which every rank holds."""
    own = coefficients[_owned(skeleton)].copy()
    return PETSc.Vec().createWithArray(own, (len(own), None), comm=skeleton.comm)


def coarse_matrix(skeleton: Skeleton, upper_rows: Sparse) -> PETSc.Mat:
    """The matrix a(φᵢ, φⱼ) of the coarse unknowns, with both its triangles."""
    upper = _matrix(skeleton, upper_rows)
    whole = upper.transpose(PETSc.Mat())
    diagonal = upper.getDiagonal()
    whole.axpy(1.0, upper, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    whole.setDiagonal(diagonal)
    upper.destroy()
    diagonal.destroy()
    return whole


def divergence_matrix(problem: StokesProblem, skeleton: Skeleton) -> PETSc.Mat:
    """The matrix b(φⱼ, 1_K), which is the inflow of φⱼ into the coarse simplex K.

    A function's divergence is constant on a cube, so each of its simplices has an equal share.
    """
    grid = problem.grid
    pieces = grid.num_coarse_cells // skeleton.num_cells
    dofmap = grid.function_space("coarse", ("DG", 0)).dofmap
    cell_of_row = grid.coarse_cell_map[0][np.argsort(dofmap.list[:, 0])] // pieces
    return _matrix(skeleton, -skeleton.outflow[cell_of_row[: dofmap.index_map.size_local]] / pieces)


def _require_room(comm: Comm, entries: int) -> None:
    def remedy(_: float) -> str:
        return "Use fewer layers or more coarse cells, or work with coarse_matrix alone."

    require(comm, _BYTES_PER_ENTRY * comm.allreduce(entries), "basis_matrix", remedy)


def basis_matrix(problem: StokesProblem, skeleton: Skeleton, functions: CellFunctions) -> PETSc.Mat:
    """The basis functions as columns, by the unknowns of ``Solution.velocity``."""
    mesh = problem.mesh
    dim = problem.mesh.dim
    per_cell = problem.layout.element.per_cell
    cell_of_node, place_of_node = _owned_nodes(problem)

    # The d rows of a node have an entry for each function that does not vanish on its cell.
    widths = np.array([len(columns) for columns in functions.supports], dtype=np.int64)
    starts = offsets_of(np.repeat(widths[cell_of_node], dim))
    _require_room(mesh.comm, int(starts[-1]))

    with together(mesh.comm):
        values = np.empty(starts[-1])
        indices = np.empty(starts[-1], dtype=np.int32)
        cell_nodes = Sparse(incidence(cell_of_node[:, None], mesh.owned_cells).T)
        for cell, columns in enumerate(functions.supports):
            nodes = row(cell_nodes, cell)
            row_starts = starts[dim * nodes[:, None] + np.arange(dim)]
            for part in chunks(len(columns), mesh.fine_per_cell * per_cell // 16):
                velocities = functions.velocities(cell, part)
                nodal = unknowns_of(problem, np.full(len(velocities), cell), velocities)
                nodal = nodal.reshape(len(velocities), -1, dim)[:, place_of_node[nodes]]
                entries = row_starts[:, :, None] + np.arange(part.start, part.stop)
                values[entries] = np.moveaxis(nodal, 0, -1)
                indices[entries] = columns[part]
        matrix = Sparse((values, indices, starts), shape=(len(starts) - 1, skeleton.size))
        matrix.eliminate_zeros()
    return _matrix(skeleton, matrix)


def _owned_nodes(problem: StokesProblem) -> tuple[Array, Array]:
    """For each owned velocity node, the first coarse cell that has it, and its place there."""
    grid = problem.grid
    dofmap = velocity_space(problem).dofmap
    nodes = dofmap.list[: grid.owned_cells * grid.fine_per_cell].ravel()
    first = np.unique(nodes, return_index=True)[1][: dofmap.index_map.size_local]
    return np.divmod(first, problem.mesh.pieces * grid.fine_per_cell * dofmap.list.shape[1])
