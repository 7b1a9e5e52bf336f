"""The fine cells and faces of a coarse cell that is refined r times.

All tables are in whole multiples of barycentric coordinates, so they serve every coarse cell of a
type. Fine cell c has the children 2^d·c, ..., 2^d·c + 2^d - 1, and the fine faces of a coarse face
are numbered by the same rule, one dimension lower. A *half-face* is a face seen from one of its
cells, and has the number sides·cell + local face.

Each coarse cell's vertices are sorted by their coordinates before it is refined by Freudenthal's
rule. So all coarse cells share one fine topology, neighbours number their common face alike, and
the fine cells of a box never straddle a voxel. DOLFINx's own refinement promises none of this.
"""

from functools import cache, lru_cache

import numpy as np

from ..support.arrays import Array, distinct, match_rows
from .cell_types import CellType, Simplex


@lru_cache(maxsize=12)
def fine_cells(cell_type: CellType, refinements: int) -> Array:
    """2^r times the barycentric coordinates of all fine cells' corners, (n, d + 1, d + 1)."""
    cells = np.eye(cell_type.dim + 1, dtype=np.int32)[None]
    for _ in range(refinements):
        cells = (cell_type.children @ cells[:, None]).reshape(-1, *cells.shape[1:])
    return cells


@lru_cache(maxsize=8)
def shapes_of_cells(cell_type: CellType, refinements: int) -> Array:
    """For each fine cell, which of ``CellType.fine_shapes`` it has."""
    cells = fine_cells(cell_type, refinements)
    offsets = (cells - cells[:, :1]).reshape(len(cells), -1)
    return match_rows(cell_type.fine_shapes.reshape(-1, offsets.shape[1]), offsets)


@lru_cache(maxsize=8)
def fine_pieces(cell_type: CellType, refinements: int) -> Array:
    """Which fine simplex each piece of each fine cell is, (fine cells, pieces).

    The fine simplices are numbered by the coarse cell's piece, and then by their number in that.
    """
    if isinstance(cell_type, Simplex):
        return np.arange(2 ** (cell_type.dim * refinements))[:, None]
    simplices = fine_cells(Simplex(cell_type.dim), refinements).sum(axis=1) @ cell_type.pieces
    pieces = cell_type.pieces.sum(axis=1) @ fine_cells(cell_type, refinements)
    size = cell_type.dim + 1
    found = match_rows(simplices.reshape(-1, size), pieces.reshape(-1, size))
    return found.reshape(pieces.shape[:2])


@cache
def face_directions(cell_type: CellType) -> Array:
    """Edges that span the faces of each fine shape, (shapes, faces, d - 1, d + 1).

    Parallel faces get the very same edges, so that two fine cells agree on the tangents of
    the face between them.
    """
    corners = cell_type.face_corners @ cell_type.fine_shapes[:, None]
    by_face = corners[:, :, 1:] - corners[:, :, :1]
    edges = by_face.reshape(-1, *by_face.shape[2:])

    # Faces are parallel if the projectors onto their planes are equal.
    projectors = np.linalg.pinv(edges) @ edges
    member, group = distinct(np.rint(1000 * projectors).astype(int).reshape(len(edges), -1).T)
    return edges[member[group]].reshape(by_face.shape)


@cache
def face_orientations(cell_type: CellType) -> tuple[Array, Array]:
    """For each fine shape's faces: the first parallel face of the coarse cell, or -1; and a sign.

    Times its sign, the outward normal is the same for all parallel faces, and is that of the coarse
    cell where it has such a face. Both arrays are (shapes, faces).
    """
    # The gradient of a face's level is normal to the face, and consists of whole numbers here.
    edges = cell_type.fine_shapes[:, 1:, 1:]
    gradients = np.linalg.solve(edges, cell_type.levels[1:] - cell_type.levels[0])
    normals = np.rint(gradients.mT).astype(int).reshape(-1, cell_type.dim)

    along = match_rows(normals, normals)
    against = match_rows(normals, -normals)
    first = np.minimum(along, against)
    sides = np.where(first < cell_type.sides, first, -1)
    signs = np.where(first == along, 1, -1)
    return sides.reshape(-1, cell_type.sides), signs.reshape(-1, cell_type.sides)


def _face_centres(cell_type: CellType, refinements: int) -> Array:
    """A whole multiple of the barycentric coordinates of each fine half-face's centre."""
    sums = cell_type.vertices[cell_type.face_vertices].sum(axis=1, dtype=np.int32)
    return (sums @ fine_cells(cell_type, refinements)).reshape(-1, cell_type.dim + 1)


@lru_cache(maxsize=8)
def boundary_faces(cell_type: CellType, refinements: int) -> Array:
    """The fine half-faces on each face of the coarse cell, (faces, fine faces of a coarse face)."""
    centres = _face_centres(cell_type, refinements)
    face_type = cell_type.face_type
    within_face = face_type.vertices.sum(axis=0) @ fine_cells(face_type, refinements)
    result = []
    for level, corners in zip(cell_type.levels.T, cell_type.face_corners, strict=True):
        candidates = np.flatnonzero(centres @ level == 0)
        result.append(candidates[match_rows(centres[candidates], within_face @ corners)])
    return np.array(result)


@lru_cache(maxsize=4)
def inner_faces(cell_type: CellType, refinements: int) -> tuple[Array, Array]:
    """The fine faces inside a coarse cell, as its fine cells see them.

    Returns two arrays (fine cells, faces): the number of each face, or -1 on the coarse cell's
    boundary; and whether the fine cell is the second of the two that meet there.
    """
    centres = _face_centres(cell_type, refinements)
    inside = np.flatnonzero((centres @ cell_type.levels > 0).all(axis=1))
    first, group = distinct(centres[inside].T)
    numbers = np.full(len(centres), -1)
    numbers[inside] = np.argsort(np.argsort(first))[group]
    is_second = np.zeros(len(centres), dtype=bool)
    is_second[inside] = first[group] != np.arange(len(inside))
    return numbers.reshape(-1, cell_type.sides), is_second.reshape(-1, cell_type.sides)


def descend(cell_type: CellType, barycentric: Array, refinements: int) -> tuple[Array, Array]:
    """The fine cells that hold points of a coarse cell, and the points' coordinates in them."""
    inverse = np.linalg.inv(cell_type.children / 2)
    cell = np.zeros(len(barycentric), dtype=np.int64)
    for _ in range(refinements):
        # Go to the child in which a point lies deepest. Rounding gives ties to the first child.
        local = barycentric @ inverse
        child = np.argmax(np.round((local @ cell_type.levels).min(axis=2), 9), axis=0)
        barycentric = local[child, np.arange(len(cell))]
        cell = len(inverse) * cell + child
    return cell, barycentric
