"""Conversion between DOLFINx meshes and plain arrays.

Some of this needs the C++ objects behind DOLFINx's classes, which it offers as ``_cpp_object``.
"""

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

import basix.ufl
import dolfinx
import ufl

from ..support.arrays import Array
from ..support.communicators import private
from ..support.exceptions import InputError
from ..support.parallel import Comm, everywhere, together
from .source import MeshData, Name

CELL_NAMES = {2: "triangle", 3: "tetrahedron"}
_BY_FILE = "Write it to an XDMF file: read_mesh makes straight simplices of it."
_TAG = 24108  # Of the messages by which ranks find their neighbours.


def abstract_domain(dim: int) -> ufl.Mesh:
    """A UFL domain of straight simplices."""
    return ufl.Mesh(basix.ufl.element("Lagrange", CELL_NAMES[dim], 1, shape=(dim,)))


def serial_mesh(points: Array, cells: Array) -> dolfinx.mesh.Mesh:
    """A mesh that lives on this rank alone."""
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, abstract_domain(points.shape[1]), points)


def is_same_mesh(first: dolfinx.mesh.Mesh, second: dolfinx.mesh.Mesh) -> bool:
    """Whether two meshes are one. DOLFINx may wrap a mesh in several Python objects."""
    return first._cpp_object is second._cpp_object


def _index_map(comm: Comm, offsets: Array, ghosts: Array) -> dolfinx.common.IndexMap:
    owners = (np.searchsorted(offsets, ghosts, side="right") - 1).astype(np.int32)
    size = int(offsets[comm.rank + 1] - offsets[comm.rank])
    return dolfinx.common.IndexMap(private(comm), size, ghosts, owners, _TAG)


def placed_mesh(
    comm: Comm,
    cells: Array,
    ghost_cells: Array,
    cell_offsets: Array,
    vertex_offsets: Array,
    points_of: Callable[[Array], Array],
) -> dolfinx.mesh.Mesh:
    """A mesh whose cells and vertices are already numbered rank by rank. Collective.

    This skips the dual graph, partitioning and renumbering of ``create_mesh``, most of its time.

    Args:
        comm: The ranks.
        cells: Global vertices of the owned cells, then of the ghost cells.
        ghost_cells: The global number of each ghost cell.
        cell_offsets, vertex_offsets: The first cell and vertex of each rank, and their totals.
        points_of: Gives the coordinates of vertices.
    """
    dim = cells.shape[1] - 1

    # In local numbers, the owned vertices come first and the ghosts follow.
    start, stop = vertex_offsets[comm.rank : comm.rank + 2]
    foreign = (cells < start) | (cells >= stop)
    ghosts, places = np.unique(cells[foreign], return_inverse=True)
    local = (cells - start).astype(np.int32)
    local[foreign] = stop - start + places
    vertices = np.concatenate([np.arange(start, stop), ghosts])
    numbers = np.concatenate([np.arange(*cell_offsets[comm.rank : comm.rank + 2]), ghost_cells])

    cpp = dolfinx.cpp
    vertex_map = _index_map(comm, vertex_offsets, ghosts)
    cell_map = _index_map(comm, cell_offsets, ghost_cells)
    cell_type = dolfinx.mesh.CellType[CELL_NAMES[dim]]
    adjacency = cpp.graph.AdjacencyList_int32(local)
    topology = cpp.mesh.Topology(cell_type, vertex_map, cell_map, adjacency, numbers)
    element = dolfinx.fem.coordinate_element(cell_type, 1)._cpp_object
    geometry = cpp.mesh.Geometry_float64(vertex_map, local, element, points_of(vertices), vertices)
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), abstract_domain(dim))


def entity_nodes(mesh: dolfinx.mesh.Mesh, dim: int, entities: Array) -> Array:
    """The input numbers of the vertices of local entities. Collective."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, entities.astype(np.int32))
    return mesh.geometry.input_global_indices[nodes].reshape(len(entities), dim + 1)


def read_dolfinx(
    mesh: dolfinx.mesh.Mesh,
    facet_tags: dolfinx.mesh.MeshTags | None,
    cell_tags: dolfinx.mesh.MeshTags | None,
) -> tuple[MeshData, Array]:
    """The whole mesh on every rank, and the input number of each of its points. Collective."""
    _check(mesh, (facet_tags, cell_tags))
    comm = mesh.comm
    dim = mesh.topology.dim
    numbers, points = _all_points(mesh)
    nodes, order = _all_cells(mesh)
    cells = np.searchsorted(numbers, nodes[order])

    sides: dict[Name, Array] = {}
    regions: dict[Name, Array] = {}
    if facet_tags is not None:
        facets = everywhere(comm, entity_nodes(mesh, dim - 1, facet_tags.indices))
        sides = _by_tag(np.searchsorted(numbers, facets), everywhere(comm, facet_tags.values))
    if cell_tags is not None:
        tagged = mesh.topology.index_map(dim).local_to_global(cell_tags.indices)
        tagged = np.argsort(order)[everywhere(comm, tagged)]
        regions = _by_tag(tagged, everywhere(comm, cell_tags.values))
    return MeshData(points.astype(np.float64), cells, sides, regions), numbers


def _all_points(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """The input numbers of all ranks' nodes, ascending, and their coordinates. Collective."""
    owned = mesh.geometry.index_map().size_local
    numbers = everywhere(mesh.comm, mesh.geometry.input_global_indices[:owned])
    points = everywhere(mesh.comm, mesh.geometry.x[:owned, : mesh.topology.dim])
    order = np.argsort(numbers)
    return numbers[order], points[order]


def _all_cells(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """The input numbers of all cells' nodes, rank by rank, and the cells' order in the input.

    Collective.
    """
    comm = mesh.comm
    geometry = mesh.geometry
    topology = mesh.topology
    owned = topology.index_map(topology.dim).size_local
    nodes = everywhere(comm, geometry.input_global_indices[geometry.dofmaps[0][:owned]])
    if not topology._cpp_object.original_cell_indices:  # A submesh has no input order.
        return nodes, np.lexsort(nodes.T)
    return nodes, np.argsort(everywhere(comm, topology.original_cell_index[:owned]))


def _by_tag(items: Array, tags: Array) -> dict[Name, Array]:
    return {int(tag): items[tags == tag] for tag in np.unique(tags)}


def _check(mesh: dolfinx.mesh.Mesh, tags: Sequence[dolfinx.mesh.MeshTags | None]) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"TwoScaleMesh needs a DOLFINx mesh, not {type(mesh).__name__}. "
            "For a file use read_mesh, for a rectangle or cuboid use box."
        )
    dim = mesh.topology.dim
    cell_type = mesh.topology.cell_type.name
    if cell_type not in CELL_NAMES.values():
        raise InputError(f"The mesh has {cell_type} cells, not triangles or tetrahedra. {_BY_FILE}")
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError(f"The mesh has curved cells, not those of order 1. {_BY_FILE}")
    with together(mesh.comm):
        if mesh.geometry.x[:, dim:].any():
            raise InputError("The triangles do not lie in the plane z = 0, as a 2D mesh must.")
    names = ("facet_tags", "cell_tags")
    for name, given, wanted in zip(names, tags, (dim - 1, dim), strict=True):
        if given is None:
            continue
        if not isinstance(given, dolfinx.mesh.MeshTags) or given.dim != wanted:
            raise InputError(f"{name} must be DOLFINx MeshTags of dimension {wanted}.")
        if given.topology is not mesh.topology._cpp_object:
            raise InputError(f"{name} belong to another mesh.")
