"""Freudenthal refinement of a simplex with ordered vertices; red refinement in 2D.

All tables are in integer barycentric coordinates, so they serve every coarse cell. Face i of a
simplex lies opposite vertex i. Fine cell c has the children 2^d·c, ..., 2^d·c + 2^d - 1, and the
fine faces of a coarse face are numbered by the same rule, one dimension lower.
"""

from functools import cache, lru_cache
from itertools import permutations, product

import numpy as np

from ..support.arrays import Array, distinct, match_rows


@cache
def face_corners(dim: int) -> Array:
    """The local vertices of each face, shape (d + 1, d)."""
    return np.array([np.delete(np.arange(dim + 1), face) for face in range(dim + 1)])


@cache
def shapes(dim: int) -> Array:
    """The d! shapes of fine cells as offsets from their vertex 0, shape (d!, d + 1, d + 1).

    A fine cell walks along the edges v₀v₁, v₁v₂, ... of its coarse cell in some order.
    Shape 0 is that of the coarse cell.
    """
    edges = np.diff(np.eye(dim + 1, dtype=np.int32), axis=0)
    steps = edges[np.array(list(permutations(range(dim))))]
    return np.concatenate([0 * steps[:, :1], np.cumsum(steps, axis=1, dtype=np.int32)], axis=1)


@cache
def children(dim: int) -> Array:
    """Twice the barycentric coordinates of the children's vertices, shape (2^d, d + 1, d + 1)."""
    # Put every shape at every vertex and edge midpoint, and keep what lies inside the cell.
    origins = [point for point in product(range(3), repeat=dim + 1) if sum(point) == 2]
    cells = np.array(origins[::-1], dtype=np.int32)[:, None, None, :] + shapes(dim)
    cells = cells.reshape(-1, dim + 1, dim + 1)
    return cells[(cells >= 0).all(axis=(1, 2))]


@lru_cache(maxsize=8)
def fine_cells(dim: int, refinements: int) -> Array:
    """2^r times the barycentric coordinates of all fine cells' vertices, (n, d + 1, d + 1)."""
    cells = np.eye(dim + 1, dtype=np.int32)[None]
    for _ in range(refinements):
        cells = (children(dim) @ cells[:, None]).reshape(-1, dim + 1, dim + 1)
    return cells


@lru_cache(maxsize=8)
def fine_shapes(dim: int, refinements: int) -> Array:
    """The index into :func:`shapes` of each fine cell."""
    cells = fine_cells(dim, refinements)
    offsets = (cells - cells[:, :1]).reshape(len(cells), -1)
    return match_rows(shapes(dim).reshape(-1, offsets.shape[1]), offsets)


@cache
def face_directions(dim: int) -> Array:
    """Edges that span each shape's faces, shape (d!, d + 1, d - 1, d + 1).

    Parallel faces get the very same edges, so that two fine cells agree on the tangents of
    the face between them.
    """
    corners = shapes(dim)[:, face_corners(dim)]
    edges = (corners[:, :, 1:] - corners[:, :, :1]).reshape(-1, dim - 1, dim + 1)
    # Faces are parallel if the projectors onto their planes are equal.
    projectors = np.linalg.pinv(edges) @ edges
    member, group = distinct(np.rint(1000 * projectors).astype(int).reshape(len(edges), -1).T)
    return edges[member[group]].reshape(-1, dim + 1, dim - 1, dim + 1)


@cache
def face_orientations(dim: int) -> tuple[Array, Array]:
    """For each shape's faces, (d!, d + 1): the parallel face of the coarse cell, or -1; and a sign.

    Times its sign, the outward normal is the same for all parallel faces, and is that of the coarse
    cell where it has such a face.
    """
    # The gradients of a cell's barycentric coordinates are normal to its faces, and whole here.
    corners = np.concatenate([np.ones((*shapes(dim).shape[:2], 1)), shapes(dim)[:, :, 1:]], axis=2)
    normals = np.rint(np.linalg.inv(corners).mT[:, :, 1:]).astype(int).reshape(-1, dim)
    along, against = (match_rows(normals, sign * normals) for sign in (1, -1))
    first = np.minimum(along, against)
    sides, signs = np.where(first <= dim, first, -1), np.where(first == along, 1, -1)
    return sides.reshape(-1, dim + 1), signs.reshape(-1, dim + 1)


def _face_centres(dim: int, refinements: int) -> Array:
    """d·2^r times the barycentric coordinates of each fine half-face's centre, (n, d + 1)."""
    corners = fine_cells(dim, refinements)
    return (corners.sum(axis=1, keepdims=True) - corners).reshape(-1, dim + 1)


@lru_cache(maxsize=8)
def boundary_faces(dim: int, refinements: int) -> Array:
    """The fine faces on each face of the coarse cell, as (d + 1)·fine cell + local face.

    The shape is (d + 1, fine faces of a coarse face).
    """
    centres = _face_centres(dim, refinements)
    # Match them with the centres of the fine cells of a simplex that has one dimension less.
    wanted = fine_cells(dim - 1, refinements).sum(axis=1)
    result = []
    for side in range(dim + 1):
        candidates = np.flatnonzero(centres[:, side] == 0)
        result.append(candidates[match_rows(np.delete(centres[candidates], side, 1), wanted)])
    return np.array(result)


@lru_cache(maxsize=4)
def inner_faces(dim: int, refinements: int) -> tuple[Array, Array]:
    """The fine faces inside a coarse cell, as its fine cells see them.

    Returns two arrays (fine cells, d + 1): the number of each face, or -1 on the coarse cell's
    boundary; and whether the fine cell is the second of the two that meet there.
    """
    centres = _face_centres(dim, refinements)
    inside = np.flatnonzero((centres > 0).all(axis=1))
    first, group = distinct(centres[inside].T)
    numbers, is_second = np.full(len(centres), -1), np.zeros(len(centres), dtype=bool)
    numbers[inside] = np.argsort(np.argsort(first))[group]
    is_second[inside] = first[group] != np.arange(len(inside))
    return numbers.reshape(-1, dim + 1), is_second.reshape(-1, dim + 1)


def descend(barycentric: Array, refinements: int) -> tuple[Array, Array]:
    """The fine cells that hold points of a coarse cell, and the points' coordinates in them."""
    dim = barycentric.shape[1] - 1
    inverse = np.linalg.inv(children(dim) / 2)
    cell = np.zeros(len(barycentric), dtype=np.int64)
    for _ in range(refinements):
        # Go to the child in which a point lies deepest. Rounding gives ties to the first child.
        local = barycentric @ inverse
        child = np.argmax(np.round(local.min(axis=2), 9), axis=0)
        barycentric = local[child, np.arange(len(cell))]
        cell = 2**dim * cell + child
    return cell, barycentric
