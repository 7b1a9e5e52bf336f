"""The first coarse level of the velocity's multigrid: linear fields, given at the vertices.

Both elements hold the continuous linear fields, which have a twelfth to a twenty-fourth of their
unknowns in 3D, and smoothing takes care of the rest. Their values lie on the ``nodes``.
"""

import numpy as np
from scipy.sparse import bsr_array

from ...linalg import kernels
from ...linalg.gamg import CoarseLevels, summed_block_rows
from ...linalg.ghosted import Vector
from ...problem.motions import free_motions
from ...support.arrays import Array, Sparse
from ...support.parallel import together
from .nodes import Nodes, find_nodes
from .system import FineSystem

_NEGLIGIBLE = 1e-13


class VertexLevel:
    """The level of the nodes, with GAMG's below it. All is collective.

    The attributes are the fields of the kernels' structure.

    Attributes:
        owned, count: The numbers of owned faces and of local nodes.
        nodes: The node at each corner of each local face.
        face_kind: Each owned face's place in the weights.
        weights: The unknowns of one copy for a unit value at a corner, (kinds, sides, corners,
            components, unknowns).
    """

    def __init__(self, system: FineSystem) -> None:
        self._system, copies, dim = system, system.unknowns.copies, system.mesh.dim
        self.owned, self.face_kind = system.faces.owned, system.face_kinds
        nodes, components = find_nodes(system), dim // copies
        self.nodes, self.count = nodes.of_faces, len(nodes.numbers)
        with together(system.comm):
            self.weights = _weights(system)
            self._structure = kernels.structure("VertexLevel", self, system.operator.module)
            share = self._galerkin_share(components)
            # A scalar matrix has only the constants in its near null space.
            motions = _motions(system, nodes) if components > 1 else []
        rows = summed_block_rows(system.comm, nodes.offsets, nodes.numbers, share)
        del share
        self._coarse = CoarseLevels(system.comm, rows, "velocity", "vertices", components, motions)
        self._index_map = nodes.layout.index_map(dim)
        self._values = Vector(self._index_map)
        self._by_copy = self._values.owned.reshape(-1, copies).T

    def _kernel(self, name: str, *arguments: object) -> None:
        kernels.call(name, self._structure, *arguments, within=self._system.operator.module)

    def _galerkin_share(self, components: int) -> bsr_array:
        """What the owned cells give to PᵀA P, on all local nodes."""
        system, operator, count = self._system, self._system.operator, self.count
        of_cells = self.nodes[operator.faces].reshape(
            system.cells, operator.faces.shape[1] * self.nodes.shape[1]
        )
        starts = of_cells.shape[1] * np.arange(system.cells + 1)
        touching = Sparse(
            (np.ones(of_cells.size, dtype=bool), of_cells.ravel(), starts), (system.cells, count)
        )
        touching.sum_duplicates()
        pattern = Sparse(touching.T) @ touching
        del touching, of_cells
        starts, columns = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
        values = np.zeros((pattern.nnz, components, components))
        is_free = system.is_free.view(np.uint8)
        self._kernel("add_galerkin_product", operator.structure, is_free, starts, columns, values)
        if components > 1:
            return bsr_array((values, columns, starts), (components * count,) * 2)
        share = Sparse((values.ravel(), columns, starts), (count, count))
        _drop_negligible(share)
        return share.tobsr((1, 1))

    def add_correction(self, defect: Array, result: Array) -> None:
        """Add what the coarse levels make of a defect on the owned faces to ``result``."""
        values = self._values
        self._kernel("to_nodes", defect, values.local)
        values.send_ghosts()
        self._coarse.apply(self._by_copy)
        values.fetch_ghosts()
        self._kernel("add_from_nodes", values.local, result)

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._coarse.destroy()
        self._index_map.close()


def _drop_negligible(matrix: Sparse) -> None:
    """Right angles in a cell leave entries that are zero but for rounding."""
    roots = np.sqrt(matrix.diagonal())
    bounds = _NEGLIGIBLE * np.repeat(roots, np.diff(matrix.indptr)) * roots[matrix.indices]
    matrix.data[np.abs(matrix.data) < bounds] = 0
    matrix.eliminate_zeros()


def _weights(system: FineSystem) -> Array:
    """``VertexLevel.weights``: the unknowns of a cell's hat functions, on the faces at them."""
    weights = system.unknowns.of_hats()
    return np.ascontiguousarray(weights[..., :1, :1] if system.unknowns.copies > 1 else weights)


def _motions(system: FineSystem, nodes: Nodes) -> list[Array]:
    """The flows without viscous energy, as vectors on the owned nodes."""
    mesh, dim, count = system.mesh, system.mesh.dim, nodes.layout.owned
    points = np.zeros((len(nodes.numbers), dim))
    for cells in system.chunks:
        vertices = np.moveaxis(mesh.fine_points(mesh.cell_type.vertices, cells)[:dim], 0, -1)
        points[nodes.of_faces[system.faces.of_cells[cells]]] = vertices[
            :, :, mesh.cell_type.face_vertices
        ]
    centre = (mesh.tessellation.lower + mesh.tessellation.upper) / 2
    scaled = (points[:count] - centre) / (mesh.tessellation.upper - centre).max()
    motions = free_motions(scaled, system.problem.stress == "symmetric")
    return list(motions.reshape(count * dim, motions.shape[2]).T)
