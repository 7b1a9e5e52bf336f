"""The two types of cells: simplices, and squares or cubes. They differ only in these tables.

A cell is given by its d + 1 *corners*: all vertices of a simplex; or a cube's lowest vertex, and
then its neighbour along each axis. A point is given by its *barycentric* coordinates, the weights
of these corners. In a cube the first weight may be negative. Faces are cells of one dimension less.

Users give and get their fields on simplices. So a cell consists of *pieces*: a simplex is its own
only piece, and a cube has the d! simplices of Kuhn. Cutting a cube into smaller cubes cuts each of
its pieces into theirs.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations, product
from typing import Self

import numpy as np

import basix

from ..support.arrays import Array


def barycentric_of(points: Array) -> Array:
    """The barycentric coordinates of points (..., d) of the reference cell."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


@cache
def kuhn_paths(dim: int) -> Array:
    """The corners of the unit cube's simplices, (d!, d + 1, d).

    Each is a path from the lowest vertex to the highest, which takes the axes in some order.
    """
    steps = np.eye(dim, dtype=np.int32)[list(map(list, permutations(range(dim))))]
    return np.concatenate([0 * steps[:, :1], np.cumsum(steps, axis=1, dtype=np.int32)], axis=1)


@dataclass(frozen=True)
class CellType(ABC):
    """The reference cell of a dimension. All coordinates are barycentric."""

    dim: int

    @property
    @abstractmethod
    def basix_type(self) -> basix.CellType:
        """Basix's name for it."""

    @property
    @abstractmethod
    def vertices(self) -> Array:
        """The coordinates of all vertices, (vertices, d + 1)."""

    @property
    @abstractmethod
    def levels(self) -> Array:
        """For each face, the affine function that is 0 on it and 1 at the farthest vertex.

        Its values are the product of barycentric coordinates with this matrix, (d + 1, faces).
        """

    @property
    @abstractmethod
    def pieces(self) -> Array:
        """The corners of the pieces, (pieces, d + 1, d + 1)."""

    @property
    @abstractmethod
    def fine_shapes(self) -> Array:
        """The corners of each shape that refining gives, as offsets from its corner 0.

        The first is the shape of the cell itself. The array is (shapes, d + 1, d + 1).
        """

    @property
    @abstractmethod
    def children(self) -> Array:
        """Twice the coordinates of the corners of the 2^d children, (children, d + 1, d + 1)."""

    @abstractmethod
    def hats(self, barycentric: Array) -> Array:
        """The hat function of each vertex at points (..., d + 1), as (..., vertices)."""

    @cached_property
    def face_type(self) -> Self:
        """The type of its faces."""
        return type(self)(self.dim - 1)

    @cached_property
    def sides(self) -> int:
        """The number of its faces."""
        return int(self.levels.shape[1])

    @property
    def volume(self) -> float:
        """The volume of the reference cell, whose edges from corner 0 are the unit vectors."""
        return len(self.pieces) / math.factorial(self.dim)

    @cached_property
    def centre(self) -> Array:
        """The coordinates of the centre."""
        return self.vertices.mean(axis=0)

    @cached_property
    def corner_vertices(self) -> Array:
        """Which of the vertices are the corners, (d + 1,)."""
        return np.flatnonzero(np.abs(self.vertices).sum(axis=1) == 1)

    @cached_property
    def face_vertices(self) -> Array:
        """The vertices of each face in ascending order, (faces, vertices of a face)."""
        return np.nonzero((self.vertices @ self.levels).T == 0)[1].reshape(self.sides, -1)

    @cached_property
    def opposite_vertices(self) -> Array:
        """For each face, a vertex that does not lie on it."""
        return (self.vertices @ self.levels).argmax(axis=0)

    @cached_property
    def face_corners(self) -> Array:
        """The coordinates of each face's corners, (faces, d, d + 1)."""
        return self.vertices[self.face_vertices[:, self.face_type.corner_vertices]]

    @cached_property
    def side_pieces(self) -> Array:
        """The faces of pieces that make up each face, as (d + 1)·piece + its local face.

        They are in the order of the face's own pieces, (faces, pieces of a face).
        """
        of_pieces = Simplex(self.dim).face_corners @ self.pieces[:, None]
        of_faces = self.face_type.pieces @ self.face_corners[:, None]
        is_same = of_faces[:, :, None] == of_pieces.reshape(-1, *of_faces.shape[2:])
        return is_same.all(axis=(3, 4)).argmax(axis=2)

    def in_pieces(self, barycentric: Array) -> tuple[Array, Array]:
        """The piece that holds each point (..., d + 1), and the point's coordinates in all."""
        in_each = np.einsum("...i,pij->...pj", barycentric, np.linalg.inv(self.pieces))
        # Take the piece in which a point lies deepest. Rounding gives ties to the first.
        return np.round(in_each.min(axis=-1), 9).argmax(axis=-1), in_each

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """Points inside the cell, and weights that sum to 1, which are exact up to a degree."""
        found = basix.make_quadrature(self.basix_type, degree, basix.QuadratureType.gauss_jacobi)
        points, weights = map(np.asarray, found)
        return barycentric_of(points), weights / weights.sum()

    def on_all_pieces(self, barycentric: Array) -> Array:
        """The same points (n, d + 1) of each piece, in the cell's coordinates, piece by piece."""
        return (barycentric @ self.pieces).reshape(-1, self.dim + 1)


class Simplex(CellType):
    """An interval, a triangle or a tetrahedron. Face i lies opposite vertex i.

    It is refined by Freudenthal's rule, which in 2D is red refinement.
    """

    @property
    def basix_type(self) -> basix.CellType:
        return basix.CellType[("point", "interval", "triangle", "tetrahedron")[self.dim]]

    @cached_property
    def vertices(self) -> Array:
        return np.eye(self.dim + 1, dtype=np.int32)

    @property
    def levels(self) -> Array:
        return self.vertices

    @property
    def pieces(self) -> Array:
        return self.vertices[None]

    @cached_property
    def fine_shapes(self) -> Array:
        """A fine cell walks along the edges v₀v₁, v₁v₂, ... of its coarse cell in some order."""
        return kuhn_paths(self.dim) @ np.diff(self.vertices, axis=0)

    @cached_property
    def children(self) -> Array:
        # Put every shape at every vertex and edge midpoint, and keep what lies inside the cell.
        origins = [point for point in product(range(3), repeat=self.dim + 1) if sum(point) == 2]
        cells = np.array(origins[::-1], dtype=np.int32)[:, None, None, :] + self.fine_shapes
        cells = cells.reshape(-1, self.dim + 1, self.dim + 1)
        return cells[(cells >= 0).all(axis=(1, 2))]

    def hats(self, barycentric: Array) -> Array:
        return barycentric


class Cube(CellType):
    """An interval, a rectangle or a cuboid, with its edges along the axes.

    Its faces are x-, x+, y-, ... Its vertices and its children are numbered with x running fastest.
    """

    @property
    def basix_type(self) -> basix.CellType:
        return basix.CellType[("point", "interval", "quadrilateral", "hexahedron")[self.dim]]

    @cached_property
    def vertices(self) -> Array:
        positions = np.arange(2**self.dim)[:, None] >> np.arange(self.dim) & 1
        return barycentric_of(positions).astype(np.int32)

    @cached_property
    def levels(self) -> Array:
        along_axes = np.eye(self.dim + 1, dtype=np.int32)[:, 1:]
        return np.stack([along_axes, 1 - along_axes], axis=2).reshape(self.dim + 1, -1)

    @cached_property
    def pieces(self) -> Array:
        return barycentric_of(kuhn_paths(self.dim)).astype(np.int32)

    @cached_property
    def fine_shapes(self) -> Array:
        corners = np.eye(self.dim + 1, dtype=np.int32)
        return (corners - corners[0])[None]

    @cached_property
    def children(self) -> Array:
        return self.vertices[:, None] + np.eye(self.dim + 1, dtype=np.int32)

    def hats(self, barycentric: Array) -> Array:
        along_axes = barycentric[..., None, 1:]
        return np.where(self.vertices[:, 1:], along_axes, 1 - along_axes).prod(axis=-1)
