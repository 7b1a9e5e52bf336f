"""The multiscale space as distributed PETSc objects. All functions are collective.

A rank owns the coarse unknowns of its faces. Rows that go with a DOLFINx function are laid out as
that function's vector is.
"""

import numpy as np
import scipy.sparse

from petsc4py import PETSc

from ..fine.functions import at_nodes, velocity_space
from ..linalg.indices import require_indices
from ..support.arrays import Array, Sparse, chunks, incidence, offsets_of
from ..support.memory import require
from ..support.parallel import Comm, together
from .basis.functions import LocalBasis
from .space import Space

_BYTES_PER_ENTRY = 28  # Ours and PETSc's copy.


def _owned(space: Space) -> slice:
    faces = space.system.grid.faces
    return slice(*map(int, space.unknowns.offsets[[faces.start, faces.stop]]))


def _matrix(space: Space, rows: Sparse) -> PETSc.Mat:
    """From this rank's rows, with a column for each coarse unknown and perhaps one more."""
    owned, size = _owned(space), space.unknowns.size
    rows = Sparse(rows[:, :size] if rows.shape[1] > size else rows)
    require_indices(space.system.grid.comm, rows.nnz)
    rows.sort_indices()
    csr = (
        rows.indptr.astype(PETSc.IntType),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data,
    )
    sizes = (rows.shape[0], None), (owned.stop - owned.start, size)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=space.system.grid.comm)


def coefficient_vector(space: Space, coefficients: Array) -> PETSc.Vec:
    """A copy of the coefficients that every rank holds."""
    own = coefficients[_owned(space)].copy()
    return PETSc.Vec().createWithArray(own, (len(own), None), comm=space.system.grid.comm)


def coarse_matrix(space: Space) -> PETSc.Mat:
    """a(φᵢ, φⱼ), from its upper triangle."""
    upper = _matrix(space, space.coarse.stiffness)
    whole, diagonal = upper.transpose(PETSc.Mat()), upper.getDiagonal()
    whole.axpy(1.0, upper, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    whole.setDiagonal(diagonal)
    upper.destroy()
    diagonal.destroy()
    return whole


def divergence_matrix(space: Space) -> PETSc.Mat:
    """b(φⱼ, 1_K), which is the inflow of the cell K."""
    grid, unknowns = space.system.grid, space.unknowns
    dofmap = grid.function_space("coarse", ("DG", 0)).dofmap
    cell_of_row = grid.coarse_cell_map[0][np.argsort(dofmap.list[:, 0])]
    outflow = grid.triangulation.outflow[cell_of_row[: dofmap.index_map.size_local]]
    return _matrix(space, -outflow @ incidence(unknowns.numbers[:, :1], unknowns.size))


def _require_room(comm: Comm, entries: int) -> None:
    def remedy(_: float) -> str:
        return "Use fewer layers or more coarse cells, or work with coarse_matrix alone."

    require(comm, _BYTES_PER_ENTRY * comm.allreduce(entries), "basis_matrix", remedy)


def basis_matrix(space: Space) -> PETSc.Mat:
    """The basis functions as columns, by the unknowns of ``Solution.velocity``."""
    system, grid, dim = space.system, space.system.grid, space.system.grid.dim
    tree, basis, dofmap = (
        system.tree,
        LocalBasis(grid, space.basis),
        velocity_space(system.problem).dofmap,
    )
    supports = [basis.support(faces) for faces in system.local_faces]
    supports = [columns[columns < space.unknowns.size] for columns in supports]

    # Each owned node takes its values from the first coarse cell that holds it.
    per_cell = grid.fine_per_cell * (dim + 1)
    nodes = dofmap.list[: grid.owned_cells * grid.fine_per_cell].ravel()
    first = np.unique(nodes, return_index=True)[1][: dofmap.index_map.size_local]
    cell_of_node, place_of_node = np.divmod(first, per_cell)
    widths = np.array([len(columns) for columns in supports], dtype=np.int64)
    starts = offsets_of(np.repeat(widths[cell_of_node], dim))
    _require_room(grid.comm, int(starts[-1]))

    with together(grid.comm):
        values, indices = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.int32)
        by_cell = scipy.sparse.csr_array(incidence(cell_of_node[:, None], grid.owned_cells).T)
        for cell, columns in enumerate(supports):
            own = by_cell.indices[by_cell.indptr[cell] : by_cell.indptr[cell + 1]]
            rows = starts[dim * own[:, None] + np.arange(dim)]
            traces = basis.dense(system.local_faces[cell], basis.support(system.local_faces[cell]))
            for part in chunks(len(columns), per_cell // 8):
                count = part.stop - part.start
                cells = np.full(count, cell)
                fluxes = tree.extend(cells, traces[part].reshape(count, -1), None)[0]
                local = system.problem.matrices.apply(
                    system.problem.matrices.from_fluxes, cells, fluxes
                )
                nodal = at_nodes(system.problem, local).reshape(count, per_cell, dim)[
                    :, place_of_node[own]
                ]
                entries = rows[:, :, None] + np.arange(part.start, part.stop)
                values[entries], indices[entries] = np.moveaxis(nodal, 0, -1), columns[part]
        matrix = Sparse((values, indices, starts), shape=(len(starts) - 1, space.unknowns.size))
        matrix.eliminate_zeros()
    return _matrix(space, matrix)
