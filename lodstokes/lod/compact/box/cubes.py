"""A grid as a lattice of coarse cubes, if it is one. Nothing here communicates."""

import math
from dataclasses import dataclass

import numpy as np

from ....mesh.coarse import Tessellation
from ....mesh.ordering import coordinate_lattice
from ....support.arrays import Array, match_rows
from ..medium import Position
from . import kuhn


@dataclass(frozen=True, eq=False)
class Cubes:
    """The coarse cubes, in the order of the coarse cells. They need not be of one size.

    Attributes:
        counts, periodic: Their number along each axis, and whether that wraps around.
        vertices: The position of each coarse vertex on the lattice, (vertices, d).
        positions: That of each cube, (cubes, d).
        numbers: The cube at each position.
        cells: The coarse cell that is each Kuhn simplex of each cube, (cubes, d!).
    """

    counts: Position
    periodic: tuple[bool, ...]
    vertices: Array
    positions: Array
    numbers: Array
    cells: Array


def find_cubes(tessellation: Tessellation) -> Cubes | None:
    """The cubes of a mesh that ``box`` or ``pixel_box`` could have made, and otherwise ``None``."""
    dim, source = tessellation.dim, tessellation.source
    if len(source.links) or len(source.cuts):
        return None
    vertices = np.column_stack(
        [
            np.unique(along, return_inverse=True)[1]
            for along in coordinate_lattice(tessellation.points).T
        ]
    )
    counts = tuple(vertices.max(axis=0).tolist())
    per_cube = math.factorial(dim)
    if len(tessellation.cells) != per_cube * math.prod(counts):
        return None
    corners = vertices[tessellation.cells]
    steps = (corners - corners[:, :1]).reshape(len(corners), -1)
    simplices = match_rows(kuhn.paths(dim).reshape(per_cube, -1), steps)
    if (simplices < 0).any():
        return None

    # Cells are sorted by their lowest vertex, so those of a cube are consecutive.
    positions, cube_of_cell = corners[::per_cube, 0], np.arange(len(corners)) // per_cube
    if (positions[cube_of_cell] != corners[:, 0]).any():
        return None
    numbers, cells = (
        np.empty(counts, dtype=np.int64),
        np.empty((len(positions), per_cube), dtype=np.int64),
    )
    numbers[tuple(positions.T)] = np.arange(len(positions))
    cells[cube_of_cell, simplices] = np.arange(len(corners))
    periodic = tuple(axis in source.periodic for axis in range(dim))
    return Cubes(counts, periodic, vertices, positions, numbers, cells)
