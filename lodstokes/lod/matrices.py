"""The multiscale space as distributed PETSc objects. All functions are collective.

A rank owns the coarse unknowns of its faces. Rows that go with a DOLFINx function are laid out as
that function's vector is.
"""

import numpy as np

from petsc4py import PETSc

from ..fine.direct.traces import TraceSystem
from ..fine.direct.tree import Tree
from ..fine.functions import at_nodes, velocity_space
from ..linalg.indices import require_indices
from ..support.arrays import Array, Sparse, chunks, incidence, offsets_of, row
from ..support.memory import require
from ..support.parallel import Comm, together
from .basis.functions import LocalBasis
from .space import Space

_BYTES_PER_ENTRY = 28  # Ours and PETSc's copy.


def _owned(space: Space) -> slice:
    """The range of this rank's coarse unknowns."""
    faces = space.system.grid.faces
    return slice(*map(int, space.unknowns.offsets[[faces.start, faces.stop]]))


def _matrix(space: Space, rows: Sparse) -> PETSc.Mat:
    """A PETSc matrix from this rank's rows, less any column for the boundary data."""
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
    """A distributed copy of the coarse coefficients, all of which every rank holds."""
    own = coefficients[_owned(space)].copy()
    return PETSc.Vec().createWithArray(own, (len(own), None), comm=space.system.grid.comm)


def coarse_matrix(space: Space) -> PETSc.Mat:
    """The matrix a(φᵢ, φⱼ) of the coarse unknowns, with both its triangles."""
    upper = _matrix(space, space.coarse.stiffness)
    whole, diagonal = upper.transpose(PETSc.Mat()), upper.getDiagonal()
    whole.axpy(1.0, upper, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    whole.setDiagonal(diagonal)
    upper.destroy()
    diagonal.destroy()
    return whole


def divergence_matrix(space: Space) -> PETSc.Mat:
    """The matrix b(φⱼ, 1_K), which is the inflow of φⱼ into the coarse cell K."""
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
    tree = system.tree  # Its first use is collective.
    basis = LocalBasis(grid, space.basis)
    cell_of_node, place_of_node = _owned_nodes(system)

    # The d rows of a node have an entry for each function that does not vanish on its cell.
    supports = [basis.support(faces) for faces in system.local_faces]
    widths = np.array([(s < space.unknowns.size).sum() for s in supports], dtype=np.int64)
    starts = offsets_of(np.repeat(widths[cell_of_node], dim))
    _require_room(grid.comm, int(starts[-1]))

    with together(grid.comm):
        values = np.empty(starts[-1])
        indices = np.empty(starts[-1], dtype=np.int32)
        cell_nodes = Sparse(incidence(cell_of_node[:, None], grid.owned_cells).T)
        for cell, columns in enumerate(supports):
            nodes = row(cell_nodes, cell)
            row_starts = starts[dim * nodes[:, None] + np.arange(dim)]
            traces = basis.dense(system.local_faces[cell], columns)
            for part in chunks(int(widths[cell]), grid.fine_per_cell * (dim + 1) // 8):
                nodal = _nodal_values(system, tree, cell, traces[part])[:, place_of_node[nodes]]
                entries = row_starts[:, :, None] + np.arange(part.start, part.stop)
                values[entries] = np.moveaxis(nodal, 0, -1)
                indices[entries] = columns[part]
        matrix = Sparse((values, indices, starts), shape=(len(starts) - 1, space.unknowns.size))
        matrix.eliminate_zeros()
    return _matrix(space, matrix)


def _owned_nodes(system: TraceSystem) -> tuple[Array, Array]:
    """For each owned velocity node, the first coarse cell that has it, and its place there."""
    grid, dofmap = system.grid, velocity_space(system.problem).dofmap
    nodes = dofmap.list[: grid.owned_cells * grid.fine_per_cell].ravel()
    first = np.unique(nodes, return_index=True)[1][: dofmap.index_map.size_local]
    return np.divmod(first, grid.fine_per_cell * (grid.dim + 1))


def _nodal_values(system: TraceSystem, tree: Tree, cell: int, traces: Array) -> Array:
    """The extensions of some traces into an owned cell, (traces, fine cells·(d + 1), d)."""
    count, matrices = len(traces), system.problem.matrices
    cells = np.full(count, cell)
    fluxes, _ = tree.extend(cells, traces.reshape(count, -1), None)
    local = matrices.apply(matrices.from_fluxes, cells, fluxes)
    return at_nodes(system.problem, local).reshape(count, -1, system.grid.dim)
