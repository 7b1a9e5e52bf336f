"""The d! Kuhn simplices of a cube, and those of a block of cubes.

A simplex is a path from the cube's lowest corner to its highest, and is numbered by the order in
which it takes the axes. Cutting a cube into smaller ones cuts each of its simplices into theirs.
"""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from ....mesh import refinement
from ....support.arrays import Array, distinct, match_rows
from ..boxes import layout


@cache
def orders(dim: int) -> Array:
    """The order of the axes for each simplex, (d!, d)."""
    return np.array(list(permutations(range(dim))))


@cache
def paths(dim: int) -> Array:
    """The corners of the unit cube's simplices, (d!, d + 1, d)."""
    steps = np.eye(dim, dtype=np.int64)[orders(dim)]
    return np.concatenate([0 * steps[:, :1], np.cumsum(steps, axis=1)], axis=1)


def simplex_at(points: Array) -> Array:
    """The simplex of the unit cube that holds each point (..., d)."""
    dim = points.shape[-1]
    order = np.argsort(-points, axis=-1, kind="stable").reshape(-1, dim)
    return match_rows(orders(dim), order).reshape(points.shape[:-1])


def in_parent(corners: Array) -> tuple[Array, Array]:
    """For small simplices of the unit cube, (n, d + 1, d): the cube's simplex that holds each, and
    their corners' barycentric coordinates in it."""
    parents = simplex_at(corners.mean(axis=1))
    along = np.take_along_axis(corners, orders(corners.shape[2])[parents][:, None], axis=2)
    return parents, -np.diff(along, axis=2, prepend=1, append=0)


def tangents(dim: int, axis: int) -> list[int]:
    """The other axes."""
    return [other for other in range(dim) if other != axis]


def on_side(centres: Array) -> tuple[Array, Array]:
    """For faces on a plane of the lattice, given by their centres within it (n, d - 1): the square
    that each lies in, and which of its simplices it is."""
    squares = np.floor(centres).astype(np.int64)
    return squares, simplex_at(centres - squares)


@dataclass(frozen=True, eq=False)
class BlockShape:
    """The fine cells of a first block, which are the leaves of its elimination.

    They go cube by cube along the Z-curve. The fine faces on the block's sides are numbered first:
    by the side, by their square in row-major order, and by their simplex in it.

    Attributes:
        edge: The number of fine cubes along the block.
        keys: The leaves' keys in the tree.
        corners: Their corners on the lattice, (leaves, d + 1, d).
        faces: Their faces, (leaves, d + 1).
        per_side: The number of fine faces on a side.
        side_simplices: For each of those, the simplex of the whole side that it lies in.
    """

    edge: int
    keys: Array
    corners: Array
    faces: Array
    per_side: int
    side_simplices: Array


@cache
def block_shape(dim: int, edge: int) -> BlockShape:
    """The block of ``edge`` cubes along each axis."""
    cubes = layout((0,) * dim, (edge,) * dim)
    corners = (cubes.corners[:, None, None] + paths(dim)).reshape(-1, dim + 1, dim)
    # The smallest nodes are pairs of tetrahedra, or pairs of squares: fewer would cost more calls.
    keys = (
        (4 * cubes.keys[:, None] + np.arange(6) // 2).ravel()
        if dim == 3
        else np.repeat(cubes.keys // 2, 2)
    )

    sums = (corners.sum(axis=1, keepdims=True) - corners).reshape(-1, dim)  # d times the centres.
    labels = np.column_stack([np.full(len(sums), 2 * dim), sums])
    for side in range(2 * dim):
        here = sums[:, side // 2] == side % 2 * dim * edge
        squares, simplices = on_side(sums[here][:, tangents(dim, side // 2)] / dim)
        labels[here] = np.column_stack([np.full(len(squares), side), squares, simplices])
    first, faces = distinct(labels.T)
    per_side = int(np.count_nonzero(labels[:, 0] == 0))
    side_simplices = simplex_at(sums[first[:per_side], 1:])
    return BlockShape(edge, keys, corners, faces.reshape(-1, dim + 1), per_side, side_simplices)


def leaves_of_cube(dim: int, refinements: int, edge: int) -> Array:
    """The fine cell that each leaf of each block of a coarse cube is, (n, ..., n, leaves).

    Fine cells are numbered by the cube's simplex, and within that as the refinement does.
    """
    shape, count = block_shape(dim, edge), 2**refinements // edge
    fine = refinement.fine_cells(dim, refinements).sum(axis=1) @ paths(dim)
    origins = edge * np.indices((count,) * dim).reshape(dim, -1).T
    wanted = (dim + 1) * origins[:, None] + shape.corners.sum(axis=1)
    return match_rows(fine.reshape(-1, dim), wanted.reshape(-1, dim)).reshape(*(count,) * dim, -1)
