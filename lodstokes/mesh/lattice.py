"""Global numbers and coordinates of the fine vertices, computed without communication."""

from itertools import combinations

import numpy as np

from ..support.arrays import Array, distinct, offsets_of
from .coarse import Triangulation
from .refinement import fine_cells


class Lattice:
    """Numbers the fine vertices by the coarse vertex, edge, face or cell that they lie inside.

    Attributes:
        offsets: The first vertex that each coarse cell is the first to hold, and their total.
    """

    def __init__(self, triangulation: Triangulation, refinements: int) -> None:
        self._triangulation = triangulation
        self._scale = 2**refinements
        dim = triangulation.dim
        corners = fine_cells(dim, refinements).reshape(-1, dim + 1)
        member, group = distinct(corners.T)
        self._local = corners[member]
        self._fine_cells = group.reshape(-1, dim + 1)
        self._subsets = [list(combinations(range(dim + 1), k + 1)) for k in range(dim + 1)]
        self._entities, self._cell_entities, self._weights, cells = [], [], [], []
        for size, subsets in enumerate(self._subsets, start=1):
            vertices = triangulation.cells[:, subsets].reshape(-1, size)
            member, group = distinct(vertices.T)
            self._entities.append(vertices[member])
            cells.append(member // len(subsets))
            self._cell_entities.append(group.reshape(len(triangulation.cells), -1))
            self._weights.append(self._local[self._inside(subsets[0]), :size])
        counts = [len(entities) for entities in self._entities]
        self._levels, holders = offsets_of(counts), np.concatenate(cells)
        self._order = np.argsort(holders, kind="stable")
        self._starts = offsets_of(np.repeat([len(w) for w in self._weights], counts)[self._order])
        self._first = np.split(self._starts[np.argsort(self._order)], self._levels[1:-1])
        cuts = np.searchsorted(holders[self._order], np.arange(len(triangulation.cells) + 1))
        self.offsets = self._starts[cuts]

    def _inside(self, subset: tuple[int, ...]) -> Array:
        support = np.isin(np.arange(self._triangulation.dim + 1), subset)
        return np.flatnonzero(((self._local > 0) == support).all(axis=1))

    def cells(self, coarse_cells: Array | slice) -> Array:
        """The vertices of the fine cells inside some coarse cells, (n, d + 1)."""
        numbers = np.empty(
            (len(self._triangulation.cells[coarse_cells]), len(self._local)), np.int64
        )
        for level, subsets in enumerate(self._subsets):
            count = len(self._weights[level])
            for index, subset in enumerate(subsets):
                first = self._first[level][self._cell_entities[level][coarse_cells]]
                numbers[:, self._inside(subset)] = first[:, index, None] + np.arange(count)
        return numbers[:, self._fine_cells].reshape(-1, self._triangulation.dim + 1)

    def points(self, vertices: Array) -> Array:
        """The coordinates of some fine vertices, (n, d)."""
        place = np.searchsorted(self._starts, vertices, side="right") - 1
        needed = np.flatnonzero(np.bincount(place))
        rows = np.empty(len(self._order), dtype=np.int64)
        parts: list[Array] = []
        for level, weights in enumerate(self._weights):
            entities = self._order[needed] - self._levels[level]
            here = (entities >= 0) & (entities < len(self._entities[level]))
            rows[needed[here]] = sum(len(p) for p in parts) + len(weights) * np.arange(here.sum())
            corners = self._triangulation.points[self._entities[level][entities[here]]]
            parts.append((weights / self._scale @ corners).reshape(-1, self._triangulation.dim))
        return np.concatenate(parts)[rows[place] + vertices - self._starts[place]]
