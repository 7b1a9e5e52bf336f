"""A grid as a lattice of squares or cubes, if it is one. Nothing here communicates."""

import math

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError
from .cell_mesh import CellMesh
from .cell_types import Cube, kuhn_paths
from .coarse import Tessellation
from .ordering import coordinate_lattice
from .source import MeshData


class CubeMesh(CellMesh):
    """The cubes of a box, each made of d! consecutive ``simplices``. They need not be of one size.

    Attributes:
        counts, periodic: The number of coarse cubes along each axis, and whether that wraps around.
        vertex_positions: The position of each coarse vertex on the lattice, (vertices, d).
        positions: That of each coarse cube, (cubes, d).
        numbers: The coarse cube at each position.
    """

    def __init__(self, simplices: CellMesh, vertex_positions: Array) -> None:
        source = simplices.tessellation.source
        cube = Cube(simplices.dim)
        self._simplices = simplices
        self.vertex_positions = vertex_positions
        self.counts: tuple[int, ...] = tuple(vertex_positions.max(axis=0).tolist())
        self.periodic = tuple(axis in source.periodic for axis in range(cube.dim))

        # The vertices of a cube's simplices, without repeats, are its own.
        ascending = np.sort(simplices.tessellation.cells.reshape(math.prod(self.counts), -1))
        vertices = ascending[np.diff(ascending, prepend=-1) > 0].reshape(len(ascending), -1)
        data = MeshData(simplices.tessellation.points, vertices, periodic=source.periodic)
        offsets = simplices.cell_offsets // len(cube.pieces)
        super().__init__(simplices.comm, Tessellation(data, cube), simplices.refinements, offsets)

        self.positions = vertex_positions[vertices[:, 0]]
        self.numbers = np.empty(self.counts, dtype=np.int64)
        self.numbers[tuple(self.positions.T)] = np.arange(len(vertices))

    @property
    def simplices(self) -> CellMesh:
        return self._simplices


def find_cubes(grid: CellMesh) -> CubeMesh | None:
    """The cubes of a grid that ``box`` or ``pixel_box`` could have made, and otherwise ``None``."""
    if CubeMesh not in grid.tables:
        positions = _lattice_positions(grid.tessellation)
        grid.tables[CubeMesh] = None if positions is None else CubeMesh(grid, positions)
    return grid.tables[CubeMesh]


def required_cubes(grid: CellMesh) -> CubeMesh:
    """The mesh of cubes for the element ``"cube"``. A grid that is no box is refused."""
    cubes = find_cubes(grid)
    if cubes is None:
        raise InputError(
            "The element 'cube' needs the mesh of box or pixel_box, without thin walls. For any "
            "other mesh, leave out the element."
        )
    return cubes


def _lattice_positions(tessellation: Tessellation) -> Array | None:
    """The lattice positions of the vertices, if the cells are the Kuhn simplices of an uncut
    lattice.
    """
    if len(tessellation.source.links) or len(tessellation.source.cuts):
        return None
    coordinates = coordinate_lattice(tessellation.points).T
    positions = np.column_stack([np.unique(along, return_inverse=True)[1] for along in coordinates])
    paths = kuhn_paths(tessellation.dim)
    if len(tessellation.cells) != len(paths) * math.prod(positions.max(axis=0).tolist()):
        return None

    # Cells are sorted by their vertices, so those of a cube are consecutive and in Kuhn's order.
    corners = positions[tessellation.cells].reshape(-1, *paths.shape)
    return positions if (corners - corners[:, :1, :1] == paths).all() else None
