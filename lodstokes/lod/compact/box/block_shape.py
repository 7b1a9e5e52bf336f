"""The fine cells of a first block, and where they lie in it.

A cube of the lattice is one cell, or it is cut into the d! simplices of Kuhn. Either way, cutting a
cube into smaller ones cuts each of its cells into theirs. Points are in the lattice's coordinates.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....mesh import refinement
from ....mesh.cell_types import CellType, Cube, barycentric_of, kuhn_paths
from ....support.arrays import Array, distinct, match_rows
from ..numbering import layout


def cells_of_cube(cell_type: CellType) -> Array:
    """The corners of the cells of the unit cube, (cells, d + 1, d).

    A cell that is a cube is given by its lowest vertex and the d vertices next to that.
    """
    if isinstance(cell_type, Cube):
        return np.eye(cell_type.dim + 1, dtype=np.int32)[None, :, 1:]
    return kuhn_paths(cell_type.dim)


def cell_at(cell_type: CellType, points: Array) -> Array:
    """Which of the :func:`cells_of_cube` holds each point (..., d) of the unit cube."""
    if isinstance(cell_type, Cube):
        return np.zeros(points.shape[:-1], dtype=np.int64)
    return Cube(cell_type.dim).in_pieces(barycentric_of(points))[0]


def other_axes(dim: int, axis: int) -> list[int]:
    """The axes along a side that lies across ``axis``."""
    return [other for other in range(dim) if other != axis]


def places_on_plane(face_type: CellType, centres: Array) -> tuple[Array, Array]:
    """Where faces lie on a plane of the lattice, from their centres within it, (n, d - 1).

    Returns the square that holds each face, and which of that square's faces it is.
    """
    squares = np.floor(centres).astype(np.int64)
    return squares, cell_at(face_type, centres - squares)


@dataclass(frozen=True, eq=False)
class BlockShape:
    """The fine cells of a first block, which are the *leaves* of its elimination.

    They go cube by cube along the Z-curve. The fine faces on the block's sides are numbered first:
    by the side, by their square in row-major order, and by their place in that square.

    Attributes:
        edge: The number of fine cubes along the block.
        codes: The leaves' codes in the tree of the elimination.
        corners: Their corners, (leaves, d + 1, d).
        faces: The numbers of their faces, (leaves, sides).
        coarse_faces: For each fine face on one side, which face of the whole side it lies in.
    """

    edge: int
    codes: Array
    corners: Array
    faces: Array
    coarse_faces: Array


@cache
def block_shape(cell_type: CellType, edge: int) -> BlockShape:
    """The block of ``edge`` cubes along each axis."""
    dim = cell_type.dim
    cubes = layout((0,) * cell_type.dim, (edge,) * cell_type.dim)
    corners = (cubes.positions[:, None, None] + cells_of_cube(cell_type)).reshape(-1, dim + 1, dim)

    # Label each half-face by its centre. One on a side of the block gets its place there instead.
    face_vertices = cell_type.vertices[cell_type.face_vertices]
    scale = face_vertices.shape[1]
    scaled_centres = (face_vertices.sum(axis=1) @ corners).reshape(-1, dim)
    labels = np.column_stack([np.full(len(scaled_centres), 2 * dim), scaled_centres])
    for side in range(2 * dim):
        axis, end = divmod(side, 2)
        is_on_side = scaled_centres[:, axis] == end * scale * edge
        centres = scaled_centres[is_on_side][:, other_axes(dim, axis)] / scale
        squares, places = places_on_plane(cell_type.face_type, centres)
        labels[is_on_side] = np.column_stack([np.full(len(squares), side), squares, places])
    first_halves, faces = distinct(labels.T)

    on_first_side = first_halves[: np.count_nonzero(labels[:, 0] == 0)]
    coarse_faces = cell_at(cell_type.face_type, scaled_centres[on_first_side, 1:] / (scale * edge))
    codes = _leaf_codes(cell_type, cubes.codes)
    return BlockShape(edge, codes, corners, faces.reshape(len(corners), -1), coarse_faces)


def _leaf_codes(cell_type: CellType, of_cubes: Array) -> Array:
    """Leaves with one code are eliminated at once. Smaller nodes would waste time in calls."""
    if cell_type.dim == 2:  # Pairs of squares.
        return np.repeat(of_cubes // 2, len(cells_of_cube(cell_type)))
    pairs_of_cells = np.arange(len(cells_of_cube(cell_type))) // 2
    return (4 * of_cubes[:, None] + pairs_of_cells).ravel()


def leaves_of_cube(cell_type: CellType, refinements: int, edge: int) -> Array:
    """Which of a coarse cube's fine cells each leaf of each of its blocks is, (n, ..., n, leaves).

    The fine cells are numbered by their coarse cell, and within that as the refinement does.
    """
    dim = cell_type.dim
    count = 2**refinements // edge
    # Cells are matched by the sums of their corners.
    fine = refinement.fine_cells(cell_type, refinements).sum(axis=1) @ cells_of_cube(cell_type)
    origins = edge * np.indices((count,) * dim).reshape(dim, -1).T
    leaves = (dim + 1) * origins[:, None] + block_shape(cell_type, edge).corners.sum(axis=1)
    return match_rows(fine.reshape(-1, dim), leaves.reshape(-1, dim)).reshape(*(count,) * dim, -1)
