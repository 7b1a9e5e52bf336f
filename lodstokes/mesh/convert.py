"""Conversion between DOLFINx meshes and plain arrays."""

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
from .coarse import MeshData, Name

CELL_NAMES = {2: "triangle", 3: "tetrahedron"}
_BY_FILE = "Write it to an XDMF file: read_mesh makes straight simplices of it."
_TAG = 24108  # Of the messages by which ranks find their neighbours.


def abstract_domain(dim: int) -> ufl.Mesh:
    """A UFL domain of straight simplices."""
    return ufl.Mesh(basix.ufl.element("Lagrange", CELL_NAMES[dim], 1, shape=(dim,)))


def serial_mesh(points: Array, cells: Array) -> dolfinx.mesh.Mesh:
    """A mesh that lives on this rank alone."""
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, abstract_domain(points.shape[1]), points)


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
    dim, cpp = cells.shape[1] - 1, dolfinx.cpp
    start, stop = vertex_offsets[comm.rank : comm.rank + 2]
    foreign = (cells < start) | (cells >= stop)
    ghosts, places = np.unique(cells[foreign], return_inverse=True)
    local = (cells - start).astype(np.int32)
    local[foreign] = stop - start + places
    vertices = np.concatenate([np.arange(start, stop), ghosts])
    numbers = np.concatenate([np.arange(*cell_offsets[comm.rank : comm.rank + 2]), ghost_cells])
    vertex_map = _index_map(comm, vertex_offsets, ghosts)
    cell_map = _index_map(comm, cell_offsets, ghost_cells)
    kind = dolfinx.mesh.CellType[CELL_NAMES[dim]]
    adjacency = cpp.graph.AdjacencyList_int32(local)
    topology = cpp.mesh.Topology(kind, vertex_map, cell_map, adjacency, numbers)
    element = dolfinx.fem.coordinate_element(kind, 1)._cpp_object
    geometry = cpp.mesh.Geometry_float64(vertex_map, local, element, points_of(vertices), vertices)
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), abstract_domain(dim))


def loose_cells(corners: Array) -> dolfinx.mesh.Mesh:
    """A mesh on this rank alone, of cells with ``corners`` (cells, d + 1, d) that share nothing."""
    count, size, dim = corners.shape
    cells, points = np.arange(count * size).reshape(count, size), corners.reshape(-1, dim)
    offsets = np.array([0, count]), np.array([0, count * size])
    return placed_mesh(MPI.COMM_SELF, cells, cells[:0, 0], *offsets, points.__getitem__)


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
    comm, dim = mesh.comm, mesh.topology.dim
    count = mesh.geometry.index_map().size_local
    numbers = everywhere(comm, mesh.geometry.input_global_indices[:count])
    points = everywhere(comm, mesh.geometry.x[:count, :dim])[np.argsort(numbers)]
    numbers = np.sort(numbers)

    owned = mesh.topology.index_map(dim).size_local
    nodes = everywhere(comm, mesh.geometry.input_global_indices[mesh.geometry.dofmaps[0][:owned]])
    if mesh.topology._cpp_object.original_cell_indices:
        order = np.argsort(everywhere(comm, mesh.topology.original_cell_index[:owned]))
    else:  # A submesh has no input order.
        order = np.lexsort(nodes.T)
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


def _by_tag(items: Array, tags: Array) -> dict[Name, Array]:
    return {int(tag): items[tags == tag] for tag in np.unique(tags)}


def _check(mesh: dolfinx.mesh.Mesh, tags: Sequence[dolfinx.mesh.MeshTags | None]) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"TwoScaleMesh needs a DOLFINx mesh, not {type(mesh).__name__}. "
            "For a file use read_mesh, for a rectangle or cuboid use box."
        )
    dim, kind = mesh.topology.dim, mesh.topology.cell_type.name
    if kind not in CELL_NAMES.values():
        raise InputError(f"The mesh has {kind} cells, not triangles or tetrahedra. {_BY_FILE}")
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
