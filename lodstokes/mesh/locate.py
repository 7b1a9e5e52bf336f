"""Finding the coarse cell of a point, and the coarse face that a user means."""

from collections.abc import Sequence

import numpy as np

import dolfinx

from ..support.arrays import Array, match_rows
from ..support.exceptions import InputError
from .convert import entity_nodes
from .two_scale import TwoScaleMesh

_TOLERANCE = 1e-9


def locate(grid: TwoScaleMesh, points: Array) -> tuple[Array, Array]:
    """The coarse cell of each point (n, d), or -1, and its barycentric coordinates there.

    A point on a face goes to the cell with the lowest number. Not collective.
    """
    mesh, serial = grid.mesh, grid.serial_coarse
    padding = _TOLERANCE * float((mesh.upper - mesh.lower).max())
    tree = dolfinx.geometry.bb_tree(serial, grid.dim, padding=padding)
    padded = np.pad(points, ((0, 0), (0, 3 - grid.dim)))
    hits = dolfinx.geometry.compute_collisions_points(tree, np.ascontiguousarray(padded))
    point = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cell = mesh.cell_of_source[serial.topology.original_cell_index[hits.array]]
    corners = mesh.points[mesh.cells]
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    local = np.einsum("nd,ndk->nk", points[point] - corners[cell, 0], inverse[cell])
    local = np.column_stack([1 - local.sum(axis=1), local])
    inside = np.flatnonzero(local.min(axis=1) >= -_TOLERANCE)
    inside = inside[np.lexsort((cell[inside], point[inside]))]
    chosen = inside[np.unique(point[inside], return_index=True)[1]]
    cells = np.full(len(points), -1)
    barycentric = np.zeros((len(points), grid.dim + 1))
    cells[point[chosen]], barycentric[point[chosen]] = cell[chosen], local[chosen]
    return cells, barycentric


def find_face(grid: TwoScaleMesh, face: int | Sequence[float], allowed: Array) -> int:
    """Our number of the face that a user names; of an ``allowed`` one, if named by a point.

    A number is the facet's index in ``grid.coarse`` as DOLFINx numbers it on one rank. A point
    picks the face with the nearest midpoint.
    """
    mesh = grid.mesh
    if isinstance(face, int | np.integer) and not isinstance(face, bool):
        serial = grid.coarse if grid.comm.size == 1 else grid.serial_coarse
        serial.topology.create_entities(grid.dim - 1)
        count = serial.topology.index_map(grid.dim - 1).size_local
        if not 0 <= face < count:
            raise InputError(f"There is no face {face}: the coarse faces are 0 to {count - 1}.")
        nodes = entity_nodes(serial, grid.dim - 1, np.array([face]))
        alone = grid.comm.size == 1
        vertices = grid.vertices_of_nodes(nodes) if alone else mesh.vertex_of_source[nodes]
        slot = match_rows(mesh.slot_vertices, np.sort(vertices, axis=1))[0]
        return int(mesh.cell_faces.ravel()[slot])
    point = np.asarray(face)
    if point.shape != (grid.dim,) or point.dtype.kind not in "iuf" or not np.isfinite(point).all():
        raise InputError(f"face must be a facet index or a point in {grid.dim}D, not {face!r}.")
    distance = np.linalg.norm(mesh.points[mesh.face_vertices].mean(axis=1) - point, axis=1)
    return int(np.argmin(np.where(allowed, distance, np.inf)))
