"""A patch's submesh, with its function spaces and its tagged facets. Nothing here communicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

import dolfinx

from ...discrete.stokes import StokesProblem
from ...mesh.convert import serial_mesh
from ...mesh.two_scale import TwoScaleMesh
from ...problem.boundary import BoundaryType
from ...support.arrays import Array
from .forms import FIXED, FREE, SLIP, Spaces, elements


@dataclass(frozen=True, eq=False)
class Outline:
    """The coarse cells and faces of a patch, in an order that does not depend on where it lies.

    Attributes:
        cells, faces: Their numbers in the coarse mesh. The faces include those of the rim.
        cell_faces: Each cell's faces, as places in ``faces``, (cells, d + 1).
        tags: ``FREE``, ``FIXED`` or ``SLIP`` for each face.
        shape: What patches have in common if they differ only in coordinates and coefficients.
    """

    cells: Array
    faces: Array
    cell_faces: Array
    tags: Array
    shape: bytes


def _renumbered(numbers: Array) -> tuple[Array, Array]:
    """The distinct numbers in the order in which they appear, and each one's place among them."""
    found, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return found[order], np.argsort(order)[inverse].reshape(numbers.shape)


def outline_of(problem: StokesProblem, cells: Array, inner_faces: Array) -> Outline:
    """The outline of some cells. The velocity vanishes on all their faces but the inner ones."""
    tessellation = problem.grid.tessellation
    cells = cells[np.lexsort(tessellation.cells[cells].T)]  # The vertices ascend in space.
    faces, cell_faces = _renumbered(tessellation.cell_faces[cells])
    types = problem.boundary.types[faces]
    tags = np.where(types == BoundaryType.SLIP, SLIP, FREE)
    tags[(types == BoundaryType.VELOCITY) | ~np.isin(faces, inner_faces)] = FIXED
    vertices = _renumbered(tessellation.cells[cells])[1]
    shape = b"".join(part.tobytes() for part in (vertices, cell_faces, tags))
    return Outline(cells, faces, cell_faces, tags, shape)


class Parent:
    """The fine mesh from which patches are cut: ``grid.fine`` on one rank, and on several a copy
    of its part in some coarse ``cells``, which ascend."""

    def __init__(self, grid: TwoScaleMesh, cells: Array) -> None:
        self.grid = grid
        if grid.comm.size == 1:
            self.mesh = grid.fine
            self._cells = np.arange(grid.num_coarse_cells)
            order = np.arange(grid.num_fine_cells)
        else:
            vertices, local = _renumbered(grid.lattice.cells(cells))
            self.mesh = serial_mesh(grid.lattice.points(vertices), local)
            self._cells = cells
            order = np.argsort(self.mesh.topology.original_cell_index)
        self._fine_cells = order.astype(np.int32).reshape(len(self._cells), -1)

    def fine_cells(self, cells: Array) -> Array:
        """The mesh's cells in some coarse cells, (cells, fine cells)."""
        return self._fine_cells[np.searchsorted(self._cells, cells)]


class Domain:
    """The submesh of a patch. It can be moved onto any other patch of the same shape.

    Attributes:
        mesh, cell_map: As ``dolfinx.mesh.create_submesh`` returns them.
        spaces: The function spaces.
        cells: The mesh's cells in each coarse cell of the outline, (cells, fine cells).
        facets: For each tag, the cell and the local facet of its fine facets, flattened.
        face_dofs: The velocity's nodes on each coarse face, in the order of a trace.
        multiplier_dofs: The node of λ on each coarse face, or -1.
        traction_dofs: Those of τ, like ``face_dofs``, or -1.
    """

    def __init__(self, parent: Parent, outline: Outline) -> None:
        self._parent = parent
        grid = parent.grid
        dim = parent.grid.dim
        in_parent = parent.fine_cells(outline.cells)
        self.mesh, self.cell_map, _, _ = dolfinx.mesh.create_submesh(
            parent.mesh, dim, np.sort(in_parent, None)
        )
        self.cells = self.cell_map.sub_topology_to_topology(in_parent.ravel(), True)
        self.cells = self.cells.reshape(in_parent.shape)
        self.mesh.topology.create_connectivity(dim - 1, dim)
        self.mesh.topology.create_connectivity(dim, dim - 1)

        # The fine facets of each side of each coarse cell, and of each face from its first side.
        fine_cell, facet = np.divmod(grid.boundary_faces, dim + 1)
        on_sides = self.cells[:, fine_cell], np.broadcast_to(facet, (len(self.cells), *facet.shape))
        first = np.unique(outline.cell_faces, return_index=True)[1]
        self._on_faces = tuple(part.reshape(-1, grid.fine_per_face)[first] for part in on_sides)
        pairs = np.stack(self._on_faces, axis=2).astype(np.int32)
        self.facets = {tag: pairs[outline.tags == tag].ravel() for tag in (FREE, FIXED, SLIP)}
        self.spaces = self._spaces(outline, on_sides)

    def _spaces(self, outline: Outline, on_sides: tuple[Array, Array]) -> Spaces:
        """The spaces. Each multiplier takes the element of φ or of ξ, with its own numbering."""
        kinds = elements(self.mesh.topology.dim)
        velocity = dolfinx.fem.functionspace(self.mesh, kinds.velocity)
        pressure = dolfinx.fem.functionspace(self.mesh, kinds.pressure)

        # DOLFINx knows neither periodic sides nor thin walls. So the nodes on the coarse faces are
        # numbered by these faces, which joins the first and parts the second.
        nodes = velocity.dofmap.list.copy()
        numbers = np.arange(self._on_faces[0].size).reshape(self._on_faces[0].shape)
        nodes[on_sides] = nodes.max() + 1 + numbers[outline.cell_faces]
        nodes = np.unique(nodes, return_inverse=True)[1].reshape(nodes.shape)
        self.face_dofs = nodes[self._on_faces]

        has_mean = outline.tags != FIXED
        is_held = outline.tags != FREE
        self.multiplier_dofs = np.where(has_mean, np.cumsum(has_mean) - 1, -1)
        self.traction_dofs = np.full(numbers.shape, -1)
        self.traction_dofs[is_held] = numbers[: is_held.sum()]
        coarse_cells = np.empty((self.cells.size, 1), dtype=np.int32)
        coarse_cells[self.cells, 0] = np.arange(len(self.cells))[:, None]
        return Spaces(
            _numbered(velocity, nodes),
            pressure,
            self._on_facets(
                velocity, np.broadcast_to(self.multiplier_dofs[:, None], numbers.shape)
            ),
            _numbered(pressure, coarse_cells),
            self._on_facets(velocity, self.traction_dofs),
        )

    def _on_facets(self, like: dolfinx.fem.FunctionSpace, dofs: Array) -> dolfinx.fem.FunctionSpace:
        """A space with nodes on some fine facets of the coarse faces, (faces, fine faces).

        The remaining facets of a cell need a node too, although their functions vanish wherever the
        space is integrated. Each reuses a node that its cell already has, and so adds no coupling.
        """
        nodes = np.full(like.dofmap.list.shape, -1)
        nodes[self._on_faces] = dofs
        nodes = np.where(nodes < 0, nodes.max(axis=1, keepdims=True).clip(0), nodes)
        return _numbered(like, nodes, int(dofs.max()) + 1)

    def move_to(self, outline: Outline) -> None:
        """Give the mesh the coordinates of a patch of its shape."""
        source = self._parent.mesh.geometry
        target = self.mesh.geometry
        nodes = source.dofmaps[0][self._parent.fine_cells(outline.cells)]
        target.x[target.dofmaps[0][self.cells]] = source.x[nodes]


def _numbered(like: dolfinx.fem.FunctionSpace, nodes: Array, count: int | None = None) -> Any:
    """A space with the element of another, in which each cell has the given nodes."""
    cpp = dolfinx.cpp
    size = like.dofmap.bs
    index_map = dolfinx.common.IndexMap(
        MPI.COMM_SELF, int(nodes.max()) + 1 if count is None else count
    )
    adjacency = cpp.graph.AdjacencyList_int32(nodes.astype(np.int32))
    dofmap = cpp.fem.DofMap(like.dofmap.dof_layout, index_map, size, adjacency, size)
    space = cpp.fem.FunctionSpace_float64(like.mesh._cpp_object, like.element._cpp_object, dofmap)
    return dolfinx.fem.FunctionSpace(like.mesh, like.ufl_element(), space)
