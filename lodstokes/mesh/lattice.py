"""Global numbers and coordinates of the fine vertices, computed without communication."""

from dataclasses import dataclass

import numpy as np

import basix

from ..support.arrays import Array, distinct, offsets_of
from .cell_types import Simplex
from .coarse import Tessellation
from .refinement import fine_cells


@dataclass(frozen=True, eq=False)
class _Entities:
    """The coarse entities of one dimension k: the vertices, the edges, the faces or the cells.

    Attributes:
        in_cell: The local vertices of each of a cell's entities.
        vertices: The coarse vertices of each entity, (entities, vertices of an entity).
        of_cells: The entities of each cell, (cells, entities of a cell).
        first_cells: The first cell that holds each entity.
        weights: For each fine vertex inside an entity, the weights of the entity's vertices.
    """

    in_cell: list[list[int]]
    vertices: Array
    of_cells: Array
    first_cells: Array
    weights: Array


class Lattice:
    """Numbers the fine vertices by the coarse vertex, edge, face or cell that they lie inside.

    These *entities* are sorted by the first cell that holds them, and the fine vertices inside
    each get consecutive numbers. So a range of coarse cells comes with a range of fine vertices.

    Attributes:
        offsets: The first vertex that each coarse cell is the first to hold, and their total.
    """

    def __init__(self, tessellation: Tessellation, refinements: int) -> None:
        self._tessellation = tessellation
        dim = tessellation.dim
        cell_type = tessellation.cell_type

        # Within one coarse cell: the weights of its vertices in each fine one, and the fine cells.
        vertices = (cell_type.vertices @ fine_cells(cell_type, refinements)).reshape(-1, dim + 1)
        member, group = distinct(vertices.T if isinstance(cell_type, Simplex) else vertices.T[1:])
        self._local_vertices = cell_type.hats(vertices[member] / 2**refinements)
        self._local_cells = group.reshape(-1, len(cell_type.vertices))

        # List all entities, dimension by dimension, and sort them by their first cells.
        self._entities = [self._find_entities(k) for k in range(dim + 1)]
        counts = [len(entities.vertices) for entities in self._entities]
        self._dimension_offsets = offsets_of(counts)
        first_cells = np.concatenate([entities.first_cells for entities in self._entities])
        self._order = np.argsort(first_cells, kind="stable")

        # The first fine vertex inside each entity: in that order, and by dimension and entity.
        sizes = np.repeat([len(entities.weights) for entities in self._entities], counts)
        self._starts = offsets_of(sizes[self._order])
        self._first = np.split(self._starts[np.argsort(self._order)], self._dimension_offsets[1:-1])
        cuts = np.searchsorted(first_cells[self._order], np.arange(len(tessellation.cells) + 1))
        self.offsets = self._starts[cuts]

    def _find_entities(self, k: int) -> _Entities:
        cells = self._tessellation.cells
        in_cell = sorted(basix.topology(self._tessellation.cell_type.basix_type)[k])
        vertices = cells[:, in_cell].reshape(-1, len(in_cell[0]))
        member, group = distinct(vertices.T)
        return _Entities(
            in_cell,
            vertices[member],
            of_cells=group.reshape(len(cells), -1),
            first_cells=member // len(in_cell),
            weights=self._local_vertices[self._inside(in_cell[0])][:, in_cell[0]],
        )

    def _inside(self, corners: list[int]) -> Array:
        """The local fine vertices inside the entity that some corners of a coarse cell span."""
        support = np.isin(np.arange(self._local_vertices.shape[1]), corners)
        return np.flatnonzero(((self._local_vertices > 0) == support).all(axis=1))

    def cells(self, coarse_cells: Array | slice) -> Array:
        """The vertices of the fine cells inside some coarse cells, (n, vertices of a cell)."""
        count = len(self._tessellation.cells[coarse_cells])
        numbers = np.empty((count, len(self._local_vertices)), np.int64)
        for entities, first_of_entity in zip(self._entities, self._first, strict=True):
            first = first_of_entity[entities.of_cells[coarse_cells]]
            within = np.arange(len(entities.weights))
            for index, corners in enumerate(entities.in_cell):
                numbers[:, self._inside(corners)] = first[:, index, None] + within
        return numbers[:, self._local_cells].reshape(-1, self._local_cells.shape[1])

    def points(self, vertices: Array) -> Array:
        """The coordinates of some fine vertices, (n, d).

        All fine vertices of the entities that hold them go into a table, and are looked up there.
        """
        place = np.searchsorted(self._starts, vertices, side="right") - 1  # Among sorted entities.
        needed = np.flatnonzero(np.bincount(place))
        first_row = np.empty(len(self._order), dtype=np.int64)
        table: list[Array] = []
        for entities, offset in zip(self._entities, self._dimension_offsets[:-1], strict=True):
            index = self._order[needed] - offset
            here = (index >= 0) & (index < len(entities.vertices))
            rows_so_far = sum(len(part) for part in table)
            first_row[needed[here]] = rows_so_far + len(entities.weights) * np.arange(here.sum())
            corners = self._tessellation.points[entities.vertices[index[here]]]
            points = entities.weights @ corners
            table.append(points.reshape(-1, self._tessellation.dim))
        rows = first_row[place] + vertices - self._starts[place]
        return np.concatenate(table)[rows]
