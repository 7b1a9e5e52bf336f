"""Coarse cells of one type, refined uniformly and dealt out to the ranks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..support.arrays import Array, chunks, incidence
from ..support.parallel import Comm, Halo
from . import refinement
from .cell_types import CellType
from .coarse import Tessellation


class CellMesh:
    """The cells and faces that the solvers work on: a grid's simplices, or a box's cubes.

    Each rank owns a consecutive range of coarse cells with all their fine cells, and the faces
    whose first cell it owns. Arrays on the fine cells have the shape (owned cells, fine cells,
    ...).

    Attributes:
        comm, refinements, tessellation: The ranks, r, and all coarse cells.
        cell_type, dim, sides: The type of the cells, its dimension, and the number of its faces.
        cell_offsets, face_offsets: The first coarse cell and face of each rank, and their totals.
        cells, faces: The ranges that this rank owns.
        fine_per_cell, fine_per_face: The number of fine cells in a coarse one, and likewise faces.
        simplices: The mesh of the cells' pieces. Those of a coarse cell are consecutive.
        tables: What the layers above have computed for this mesh alone, such as element matrices.
    """

    def __init__(
        self, comm: Comm, tessellation: Tessellation, refinements: int, cell_offsets: Array
    ) -> None:
        self.comm = comm
        self.tessellation = tessellation
        self.refinements = refinements
        self.cell_type = tessellation.cell_type
        self.dim = tessellation.dim
        self.sides = self.cell_type.sides
        self.fine_per_cell: int = 2 ** (self.dim * refinements)
        self.fine_per_face: int = 2 ** ((self.dim - 1) * refinements)
        self.tables: dict[Any, Any] = {}

        self.cell_offsets = cell_offsets
        self.face_offsets = np.searchsorted(tessellation.face_cells[:, 0], cell_offsets)
        self.cells = slice(*cell_offsets[comm.rank : comm.rank + 2].tolist())
        self.faces = slice(*self.face_offsets[comm.rank : comm.rank + 2].tolist())

    @property
    def simplices(self) -> "CellMesh":
        return self

    @property
    def owned_cells(self) -> int:
        """The number of coarse cells that this rank owns."""
        return int(self.cells.stop - self.cells.start)

    @property
    def owned_faces(self) -> int:
        """The number of coarse faces that this rank owns."""
        return int(self.faces.stop - self.faces.start)

    @property
    def num_coarse_cells(self) -> int:
        """The number of coarse cells on all ranks together."""
        return len(self.tessellation.cells)

    @property
    def num_fine_cells(self) -> int:
        """The number of fine cells on all ranks together."""
        return self.num_coarse_cells * self.fine_per_cell

    @property
    def fine_volumes(self) -> Array:
        """The volume of a fine cell in each owned coarse cell."""
        return self.tessellation.volumes[self.cells] / self.fine_per_cell

    @property
    def boundary_faces(self) -> Array:
        """The fine half-faces on each face of a coarse cell; see ``refinement.boundary_faces``."""
        return refinement.boundary_faces(self.cell_type, self.refinements)

    def matches(self, other: "CellMesh") -> bool:
        """Whether both meshes have the same cells on the same ranks."""
        if self is other:
            return True
        ours = self.tessellation
        theirs = other.tessellation
        return (
            self.refinements == other.refinements
            and (self.cells, self.comm.size) == (other.cells, other.comm.size)
            and np.array_equal(ours.face_halves, theirs.face_halves)
            and np.array_equal(ours.cells, theirs.cells)
            and np.allclose(ours.points, theirs.points, 0, 1e-13 * np.abs(ours.points).max())
        )

    def owner(self, cells: Array) -> Array:
        """The rank that owns each coarse cell."""
        return np.searchsorted(self.cell_offsets, cells, side="right") - 1

    def fine_points(self, barycentric: Array, cells: Array | slice) -> Array:
        """Points, given in barycentric coordinates, of each fine cell in some owned cells.

        The shape is (3, cells, fine cells, points), as DOLFINx passes coordinates.
        """
        weights = barycentric @ refinement.fine_cells(self.cell_type, self.refinements)
        weights = weights.reshape(-1, self.dim + 1) / 2**self.refinements
        points = self.cell_points(weights, cells)
        return points.reshape(*points.shape[:2], self.fine_per_cell, len(barycentric))

    def cell_points(self, barycentric: Array, cells: Array | slice) -> Array:
        """Points, given in barycentric coordinates, of some owned cells, (3, cells, points)."""
        corners = self.tessellation.corners[self.cells][cells]
        points = np.zeros((3, len(corners), len(barycentric)))
        points[: self.dim] = corners.transpose(2, 0, 1) @ barycentric.T
        return points

    def sum_on_faces(self, values: Array) -> Array:
        """Sum what the two cells of each coarse face give it. Collective.

        ``values`` has the shape (owned cells, sides, ...), and the result (owned faces, ...).
        """
        faces, local = np.unique(self.tessellation.cell_faces[self.cells], return_inverse=True)
        by_half_face = values.reshape(local.size, math.prod(values.shape[2:]))
        shares = incidence(local.reshape(-1, 1), len(faces)).T @ by_half_face
        return self.face_halo(faces).add(shares).reshape(self.owned_faces, *values.shape[2:])

    def cell_halo(self, cells: Array) -> Halo:
        """Access to the data of some coarse cells, in ascending order. Collective."""
        return Halo(self.comm, self.cell_offsets, cells)

    def face_halo(self, faces: Array) -> Halo:
        """Access to the data of some coarse faces, in ascending order. Collective."""
        return Halo(self.comm, self.face_offsets, faces)

    # Between these cells and their pieces, which are the simplices that users see.

    @property
    def pieces(self) -> int:
        """The number of simplices in a cell."""
        return len(self.cell_type.pieces)

    def simplices_of(self, cells: slice) -> slice:
        """The owned coarse simplices that make up a range of the owned cells."""
        start, stop, _ = cells.indices(self.owned_cells)
        return slice(self.pieces * start, self.pieces * stop)

    def cells_of(self, simplices: slice) -> slice:
        """The inverse of :meth:`simplices_of`."""
        return slice(simplices.start // self.pieces, simplices.stop // self.pieces)

    def whole_chunks(self, other: "CellMesh", weight: int) -> Iterator[slice]:
        """Ranges of the owned simplices that are whole cells of both meshes of a grid.

        Each fits the cache, with ``weight`` numbers for a fine simplex.
        """
        larger = max(self, other, key=lambda mesh: mesh.pieces)
        per_cell = larger.pieces * self.fine_per_cell * weight
        return map(larger.simplices_of, chunks(larger.owned_cells, per_cell))

    def by_cell(self, values: Array) -> Array:
        """Values on simplices (cells, fine cells, ...), as (cells, fine cells, pieces, ...)."""
        return _regrouped(self.cell_type, self.refinements, values)

    def by_simplex(self, values: Array) -> Array:
        """The inverse of :meth:`by_cell`. A third axis of length 1 stands for all pieces."""
        if self.pieces == 1:
            return values[:, :, 0]
        count = len(values)
        rest = values.shape[3:]
        result = np.empty((count, self.pieces * self.fine_per_cell, *rest), values.dtype)
        result[:, refinement.fine_pieces(self.cell_type, self.refinements)] = values
        return result.reshape(self.pieces * count, self.fine_per_cell, *rest)

    def by_face(self, values: Array) -> Array:
        """Values on the :meth:`face_pieces` of some faces, (pieces of all faces, fine faces, ...),
        as (faces, fine faces, pieces of a face, ...)."""
        return _regrouped(self.cell_type.face_type, self.refinements, values)

    def half_face_pieces(self, half_faces: Array) -> Array:
        """The simplices' half-faces that make up some of ours, (half-faces, pieces of a face)."""
        cells, sides = np.divmod(half_faces, self.sides)
        return self.pieces * (self.dim + 1) * cells[:, None] + self.cell_type.side_pieces[sides]

    def face_pieces(self, faces: Array) -> Array:
        """The simplices' coarse faces that make up some of ours, (faces, pieces of a face)."""
        half_faces = self.half_face_pieces(self.tessellation.face_halves[faces, 0])
        return self.simplices.tessellation.cell_faces.ravel()[half_faces]

    def made_of(self, pieces: Array) -> Array | None:
        """Our half-faces that consist of these half-faces of the simplices.

        The result is ``None`` if the pieces cover only part of a face, or lie inside a cell.
        """
        if self.pieces == 1:
            return pieces
        candidates = self.sides * np.unique(pieces // (self.pieces * (self.dim + 1)))
        candidates = (candidates[:, None] + np.arange(self.sides)).ravel()
        is_covered = np.isin(self.half_face_pieces(candidates), pieces)
        is_whole = is_covered.all(axis=1)
        return candidates[is_whole] if is_covered[is_whole].size == len(set(pieces)) else None


def _regrouped(cell_type: CellType, refinements: int, values: Array) -> Array:
    pieces = len(cell_type.pieces)
    if pieces == 1:
        return values[:, :, None]
    by_coarse = values.reshape(len(values) // pieces, pieces * values.shape[1], *values.shape[2:])
    return by_coarse.take(refinement.fine_pieces(cell_type, refinements), axis=1)
