"""The facets of a mesh in the numbering of its source, and the sides of its bounding box."""

import numpy as np

from ..support.arrays import Array, distinct
from .cell_types import Simplex
from .source import MeshData, Name

SAME_PLACE = 1e-6  # A share of the mesh's size. Some formats store single precision.


def all_facets(cells: Array) -> Array:
    """The ascending vertices of each half-face, (half-faces, d)."""
    dim = cells.shape[1] - 1
    return np.sort(cells[:, Simplex(dim).face_vertices].reshape(-1, dim), axis=1)


def boundary_facets(cells: Array) -> tuple[Array, Array]:
    """The facets that only one cell has, with ascending vertices, and their half-faces."""
    facets = all_facets(cells)
    group = distinct(facets.T)[1]
    half_faces = np.flatnonzero(np.bincount(group)[group] == 1)
    return facets[half_faces], half_faces


def place_tolerance(points: Array, facets: Array) -> float:
    """The distance below which two nodes are in the same place."""
    shortest = np.linalg.norm(points[facets[:, 1]] - points[facets[:, 0]], axis=1).min()
    return float(min(SAME_PLACE * np.ptp(points[facets.ravel()], axis=0).max(), shortest / 100))


def box_sides(data: MeshData) -> dict[Name, Array]:
    """The boundary facets on each side of the bounding box, where there are any."""
    facets = boundary_facets(data.cells)[0]
    tolerance = place_tolerance(data.points, facets)
    sides = {}
    for name, coordinates in zip("xyz", data.points.T, strict=False):
        for end, value in (("min", coordinates.min()), ("max", coordinates.max())):
            sides[name + end] = facets[(np.abs(coordinates[facets] - value) <= tolerance).all(1)]
    return {name: part for name, part in sides.items() if len(part)}
