"""Finding the coarse cell of a point, and the coarse face that a user means."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import dolfinx

from ..support.arrays import Array, match_rows
from ..support.exceptions import InputError
from . import refinement
from .cell_mesh import CellMesh
from .convert import entity_nodes
from .two_scale import TwoScaleMesh

_TOLERANCE = 1e-9


def holding_cells(mesh: dolfinx.mesh.Mesh, points: Array, tree: Any = None) -> tuple[Array, Array]:
    """All pairs of a point (n, d) and a local cell of straight simplices that holds it.

    DOLFINx finds the candidates, in the mesh's :func:`search_tree`. Its exact test has an absolute
    tolerance, which fails on micrometre cells, so barycentric coordinates decide.
    """
    dim = mesh.topology.dim
    padded = np.zeros((len(points), 3))
    padded[:, :dim] = points
    hits = dolfinx.geometry.compute_collisions_points(tree or search_tree(mesh), padded)
    point = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cell = hits.array
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], :dim]
    inside = barycentric_in(corners, points[point]).min(axis=1) >= -_TOLERANCE
    return point[inside], cell[inside]


def search_tree(mesh: dolfinx.mesh.Mesh) -> dolfinx.geometry.BoundingBoxTree:
    """The bounding boxes of a mesh's local cells."""
    padding = _TOLERANCE * np.ptp(mesh.geometry.x, axis=0).max()
    return dolfinx.geometry.bb_tree(mesh, mesh.topology.dim, padding=padding)


def barycentric_in(corners: Array, points: Array) -> Array:
    """The barycentric coordinates of each point (n, d) in its simplex (n, d + 1, d)."""
    edges = corners[:, 1:] - corners[:, :1]
    offsets = points - corners[:, 0]
    local = np.linalg.solve(edges.mT, offsets[:, :, None])[:, :, 0]
    return np.column_stack([1 - local.sum(axis=1), local])


def locate(grid: TwoScaleMesh, points: Array) -> tuple[Array, Array]:
    """The coarse cell of each point (n, d), or -1, and its barycentric coordinates there.

    A point on a face goes to the cell with the lowest number. Not collective.
    """
    tessellation = grid.tessellation
    serial = grid.serial_coarse
    if search_tree not in grid.tables:
        grid.tables[search_tree] = search_tree(serial)
    point, cell = holding_cells(serial, points, grid.tables[search_tree])
    holding = tessellation.cell_of_source[serial.topology.original_cell_index[cell]]
    cells = np.full(len(points), len(tessellation.cells))
    np.minimum.at(cells, point, holding)
    found = cells < len(tessellation.cells)
    vertices = tessellation.cells[cells[found]]
    corners = tessellation.points[vertices]
    barycentric = np.zeros((len(points), grid.dim + 1))
    barycentric[found] = barycentric_in(corners, points[found])
    return np.where(found, cells, -1), barycentric


class FinePlaces(NamedTuple):
    """Where points lie: each one's coarse cell, or -1; its fine cell in that; its piece of the fine
    cell; and its barycentric coordinates in the piece."""

    cells: Array
    fine: Array
    pieces: Array
    barycentric: Array


def locate_fine(grid: TwoScaleMesh, mesh: CellMesh, points: Array) -> FinePlaces:
    """Where points (n, d) lie among the cells of a grid's ``mesh``. Not collective."""
    simplices, barycentric = locate(grid, points)
    fine, barycentric = refinement.descend(grid.cell_type, barycentric, grid.refinements)
    cells, coarse_pieces = np.divmod(simplices, mesh.pieces)
    places = np.argsort(refinement.fine_pieces(mesh.cell_type, mesh.refinements).ravel())
    fine, pieces = np.divmod(places[mesh.fine_per_cell * coarse_pieces + fine], mesh.pieces)
    return FinePlaces(cells, fine, pieces, barycentric)


def find_face(
    grid: TwoScaleMesh, mesh: CellMesh, face: int | Sequence[float], allowed: Array
) -> int:
    """The coarse face of a grid's ``mesh`` that a user names; an ``allowed`` one, if by a point.

    A number is the facet's index in ``grid.coarse`` as DOLFINx numbers it on one rank. A point
    picks the face with the nearest midpoint.
    """
    tessellation = mesh.tessellation
    if isinstance(face, int | np.integer) and not isinstance(face, bool):
        pieces = mesh.face_pieces(np.arange(len(allowed)))
        holding = np.flatnonzero((pieces == _face_of_facet(grid, face)).any(axis=1))
        if not len(holding):
            raise InputError(
                f"Face {face} lies inside a cube, and has no function. Give a point instead."
            )
        return int(holding[0])
    point = np.asarray(face)
    if point.shape != (grid.dim,) or point.dtype.kind not in "iuf" or not np.isfinite(point).all():
        raise InputError(f"face must be a facet index or a point in {grid.dim}D, not {face!r}.")
    midpoints = tessellation.points[tessellation.face_vertices].mean(axis=1)
    distance = np.linalg.norm(midpoints - point, axis=1)
    return int(np.argmin(np.where(allowed, distance, np.inf)))


def _face_of_facet(grid: TwoScaleMesh, facet: int) -> int:
    """Our number of a facet of the coarse DOLFINx mesh on one rank."""
    tessellation = grid.tessellation
    is_serial = grid.comm.size == 1
    mesh = grid.coarse if is_serial else grid.serial_coarse
    mesh.topology.create_entities(grid.dim - 1)
    count = mesh.topology.index_map(grid.dim - 1).size_local
    if not 0 <= facet < count:
        raise InputError(f"There is no face {facet}: the coarse faces are 0 to {count - 1}.")
    nodes = entity_nodes(mesh, grid.dim - 1, np.array([facet]))
    vertices = grid.vertices_of_nodes(nodes) if is_serial else tessellation.vertex_of_source[nodes]
    half_face = match_rows(tessellation.half_face_vertices, np.sort(vertices, axis=1))[0]
    return int(tessellation.cell_faces.ravel()[half_face])
