"""Finding the coarse cell of a point, and the coarse face that a user means."""

from collections.abc import Sequence

import numpy as np

import dolfinx

from ..support.arrays import Array, match_rows
from ..support.exceptions import InputError
from .convert import entity_nodes
from .two_scale import TwoScaleMesh

_TOLERANCE = 1e-9


def holding_cells(mesh: dolfinx.mesh.Mesh, points: Array) -> tuple[Array, Array]:
    """All pairs of a point (n, d) and a local cell of straight simplices that holds it.

    DOLFINx finds the candidates. Its exact test has an absolute tolerance, which fails on
    micrometre cells, so barycentric coordinates decide.
    """
    dim, nodes = mesh.topology.dim, mesh.geometry.x
    tree = dolfinx.geometry.bb_tree(mesh, dim, padding=_TOLERANCE * np.ptp(nodes, axis=0).max())
    padded = np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - dim))))
    hits = dolfinx.geometry.compute_collisions_points(tree, padded)
    point, cell = np.repeat(np.arange(len(points)), np.diff(hits.offsets)), hits.array
    corners = nodes[mesh.geometry.dofmaps[0][cell], :dim]
    inside = _barycentric(corners, points[point]).min(axis=1) >= -_TOLERANCE
    return point[inside], cell[inside]


def _barycentric(corners: Array, points: Array) -> Array:
    edges, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    local = np.linalg.solve(edges.mT, offsets[:, :, None])[:, :, 0]
    return np.column_stack([1 - local.sum(axis=1), local])


def locate(grid: TwoScaleMesh, points: Array) -> tuple[Array, Array]:
    """The coarse cell of each point (n, d), or -1, and its barycentric coordinates there.

    A point on a face goes to the cell with the lowest number. Not collective.
    """
    triangulation, serial = grid.triangulation, grid.serial_coarse
    point, cell = holding_cells(serial, points)
    cells = np.full(len(points), len(triangulation.cells))
    np.minimum.at(
        cells, point, triangulation.cell_of_source[serial.topology.original_cell_index[cell]]
    )
    found = cells < len(triangulation.cells)
    barycentric = np.zeros((len(points), grid.dim + 1))
    barycentric[found] = _barycentric(
        triangulation.points[triangulation.cells[cells[found]]], points[found]
    )
    return np.where(found, cells, -1), barycentric


def find_face(grid: TwoScaleMesh, face: int | Sequence[float], allowed: Array) -> int:
    """Our number of the face that a user names; of an ``allowed`` one, if named by a point.

    A number is the facet's index in ``grid.coarse`` as DOLFINx numbers it on one rank. A point
    picks the face with the nearest midpoint.
    """
    triangulation = grid.triangulation
    if isinstance(face, int | np.integer) and not isinstance(face, bool):
        serial = grid.coarse if grid.comm.size == 1 else grid.serial_coarse
        serial.topology.create_entities(grid.dim - 1)
        count = serial.topology.index_map(grid.dim - 1).size_local
        if not 0 <= face < count:
            raise InputError(f"There is no face {face}: the coarse faces are 0 to {count - 1}.")
        nodes = entity_nodes(serial, grid.dim - 1, np.array([face]))
        alone = grid.comm.size == 1
        vertices = grid.vertices_of_nodes(nodes) if alone else triangulation.vertex_of_source[nodes]
        half_face = match_rows(triangulation.half_face_vertices, np.sort(vertices, axis=1))[0]
        return int(triangulation.cell_faces.ravel()[half_face])
    point = np.asarray(face)
    if point.shape != (grid.dim,) or point.dtype.kind not in "iuf" or not np.isfinite(point).all():
        raise InputError(f"face must be a facet index or a point in {grid.dim}D, not {face!r}.")
    distance = np.linalg.norm(
        triangulation.points[triangulation.face_vertices].mean(axis=1) - point, axis=1
    )
    return int(np.argmin(np.where(allowed, distance, np.inf)))
