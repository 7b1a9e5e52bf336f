"""The first coarse level of the velocity's multigrid: continuous fields, given at the vertices.

They are linear on simplices and multilinear on cubes. Every element holds them, with 12 to 150
times as many unknowns in 3D, and smoothing takes care of the rest. Their values lie on the
``nodes``. On cubes, only the nodes that ``coarsening.py`` keeps are unknowns.
"""

import numpy as np
from scipy.sparse import bsr_array

from ...linalg import kernels
from ...linalg.gamg import CoarseLevels, summed_block_rows
from ...linalg.ghosted import Vector
from ...mesh.cell_types import Cube
from ...problem.motions import free_motions
from ...support.arrays import Array, Sparse
from ...support.parallel import together
from .coarsening import kept_nodes
from .cubes import cube_module
from .nodes import Nodes, find_nodes
from .system import FineSystem

_NEGLIGIBLE = 1e-13
_PADDED_NODE, _PADDED_ROW = 4, 16  # They must match cubes.c.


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
        copies = system.unknowns.copies
        dim = system.mesh.dim
        components = dim // copies
        nodes = find_nodes(system)
        from_kept, is_kept = kept_nodes(system, nodes)
        kept = nodes.numbering.subset(is_kept)
        self._system = system
        self.owned = system.faces.owned
        self.face_kind = system.face_kinds
        self.nodes = nodes.of_faces
        self.count = len(is_kept)
        with together(system.comm):
            hats = system.unknowns.of_hats()
            self.weights = np.ascontiguousarray(hats[..., :1, :1] if copies > 1 else hats)
            self._structure = kernels.structure("VertexLevel", self, system.operator.module)
            share = self._galerkin_share(from_kept, components)
            # A scalar matrix has only the constants in its near null space.
            motions = _motions(system, nodes, is_kept) if components > 1 else []
        rows = summed_block_rows(system.comm, kept.offsets, kept.numbers, share)
        del share
        self._coarse = CoarseLevels(system.comm, rows, "velocity", "vertices", components, motions)
        self._index_map = kept.layout.index_map(dim)
        self._values = Vector(self._index_map)
        self._by_copy = self._values.owned.reshape(-1, copies).T
        is_on_cubes = isinstance(system.mesh.cell_type, Cube)
        self._on_cubes = CubeTransfer(system, self, from_kept) if is_on_cubes else None

    def _kernel(self, name: str, *arguments: object) -> int:
        return kernels.call(name, *arguments, within=self._system.operator.module)

    def _galerkin_share(self, from_kept: Sparse, components: int) -> bsr_array:
        """What the owned cells give to PᵀA P, on all local nodes that are kept."""
        system = self._system
        operator = self._system.operator
        of_cells = self.nodes[operator.faces].reshape(
            system.cells, system.mesh.sides * self.nodes.shape[1]
        )
        starts = of_cells.shape[1] * np.arange(system.cells + 1)
        entries = np.ones(of_cells.size, dtype=bool), of_cells.ravel(), starts
        touching = Sparse(entries, (system.cells, self.count)) @ from_kept.astype(bool)
        pattern = Sparse(touching.T) @ touching
        del touching, of_cells, entries

        size = components * pattern.shape[0]
        blocks = np.zeros((pattern.nnz, components, components))
        share = bsr_array((blocks, *_narrow(pattern.indices, pattern.indptr)), (size, size))
        from_kept.indices, from_kept.indptr = _narrow(from_kept.indices, from_kept.indptr)
        rows = [kernels.structure("Rows", each, operator.module) for each in (from_kept, share)]
        work = np.zeros(self._kernel("galerkin_workspace", operator.terms))
        is_free = system.is_free.view(np.uint8)
        self._kernel(
            "add_galerkin_product", self._structure, operator.structure, is_free, *rows, work
        )
        if components > 1:
            return share
        scalar = Sparse((blocks.ravel(), share.indices, share.indptr), share.shape)
        _drop_negligible(scalar)
        return scalar.tobsr((1, 1))

    def add_correction(self, defect: Array, result: Array) -> None:
        """Add what the coarse levels make of a defect on the owned faces to ``result``."""
        values = self._values
        if self._on_cubes:
            self._on_cubes.restrict(defect, values.local)
        else:
            self._kernel("to_nodes", self._structure, defect, values.local)
        values.send_ghosts()
        self._coarse.apply(self._by_copy)
        values.fetch_ghosts()
        if self._on_cubes:
            self._on_cubes.add_interpolated(values.local, result)
        else:
            self._kernel("add_from_nodes", self._structure, values.local, result)

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._coarse.destroy()
        self._index_map.close()


class CubeTransfer:
    """The interpolation P from the kept nodes to the faces of cubes, in the system's precision.

    The attributes are the fields of the kernels' structure.

    Attributes:
        owned, count, nodes, face_kind: As in the ``level``.
        from_corners, to_corners: Its weights, and their transposes, with padded rows.
    """

    def __init__(self, system: FineSystem, level: VertexLevel, from_kept: Sparse) -> None:
        self._module = cube_module(system.element, system.precision, system.comm)
        self._dim = system.mesh.dim
        self._from_kept = from_kept.astype(system.precision)
        self._to_kept = self._from_kept.T
        self.owned = level.owned
        self.count = level.count
        self.nodes = level.nodes
        self.face_kind = level.face_kind
        self.from_corners = kernels.aligned(level.weights, _PADDED_ROW, system.precision)
        by_unknown = kernels.aligned(np.moveaxis(level.weights, 4, 2), _PADDED_NODE, float)
        by_unknown = by_unknown.reshape(*by_unknown.shape[:3], _PADDED_NODE * level.nodes.shape[1])
        self.to_corners = kernels.aligned(by_unknown, _PADDED_ROW, system.precision)
        self._structure = kernels.structure("CubeTransfer", self, self._module)
        self._on_nodes: Array = np.zeros((self.count, _PADDED_NODE), system.precision)
        self._on_kept: Array = np.zeros((from_kept.shape[1], _PADDED_NODE), system.precision)

    def restrict(self, fine: Array, coarse: Array) -> None:
        """coarse = Pᵀ fine."""
        kernels.call("cubes_to_nodes", self._structure, fine, self._on_nodes, within=self._module)
        coarse.reshape(-1, self._dim)[:] = (self._to_kept @ self._on_nodes)[:, : self._dim]

    def add_interpolated(self, coarse: Array, fine: Array) -> None:
        """fine += P coarse."""
        self._on_kept[:, : self._dim] = coarse.reshape(-1, self._dim)
        on_nodes = self._from_kept @ self._on_kept
        kernels.call("add_nodes_to_cubes", self._structure, on_nodes, fine, within=self._module)


def _narrow(*indices: Array) -> list[Array]:
    return [each.astype(np.int32, copy=False) for each in indices]


def _drop_negligible(matrix: Sparse) -> None:
    """Right angles in a cell leave entries that are zero but for rounding."""
    roots = np.sqrt(matrix.diagonal())
    bounds = _NEGLIGIBLE * np.repeat(roots, np.diff(matrix.indptr)) * roots[matrix.indices]
    matrix.data[np.abs(matrix.data) < bounds] = 0
    matrix.eliminate_zeros()


def _motions(system: FineSystem, nodes: Nodes, is_kept: Array) -> list[Array]:
    """The flows without viscous energy, as vectors on the owned nodes that are kept."""
    mesh = system.mesh
    dim = system.mesh.dim
    count = nodes.numbering.layout.owned
    points = np.zeros((len(is_kept), dim))
    for cells in system.chunks:
        vertices = np.moveaxis(mesh.fine_points(mesh.cell_type.vertices, cells)[:dim], 0, -1)
        points[nodes.of_faces[system.faces.of_cells[cells]]] = vertices[
            :, :, mesh.cell_type.face_vertices
        ]
    centre = (mesh.tessellation.lower + mesh.tessellation.upper) / 2
    scaled = (points[:count][is_kept[:count]] - centre) / (mesh.tessellation.upper - centre).max()
    motions = free_motions(scaled, system.problem.stress == "symmetric")
    return list(motions.reshape(scaled.size, motions.shape[2]).T)
