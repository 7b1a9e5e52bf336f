"""Global numbers and coordinates of the fine vertices, computed without communication."""

from itertools import combinations

import numpy as np

from ..arrays import Array, distinct, offsets_of
from .coarse import CoarseMesh
from .refinement import fine_cells


class Lattice:
    """Numbers the fine vertices by the coarse vertex, edge, face or cell that they lie inside."""

    def __init__(self, mesh: CoarseMesh, refinements: int) -> None:
        self._mesh = mesh
        self._scale = 2**refinements
        dim = mesh.dim
        corners = fine_cells(dim, refinements).reshape(-1, dim + 1)
        member, group = distinct(corners.T)
        self._local = corners[member]
        self._fine_cells = group.reshape(-1, dim + 1)
        self._subsets = [list(combinations(range(dim + 1), k + 1)) for k in range(dim + 1)]
        self._entities, self._cell_entities, self._weights = [], [], []
        for size, subsets in enumerate(self._subsets, start=1):
            vertices = mesh.cells[:, subsets].reshape(-1, size)
            member, group = distinct(vertices.T)
            self._entities.append(vertices[member])
            self._cell_entities.append(group.reshape(len(mesh.cells), -1))
            self._weights.append(self._local[self._inside(subsets[0]), :size])
        self._offsets = offsets_of(
            [len(e) * len(w) for e, w in zip(self._entities, self._weights, strict=True)]
        )
        self.size = int(self._offsets[-1])

    def _inside(self, subset: tuple[int, ...]) -> Array:
        support = np.isin(np.arange(self._mesh.dim + 1), subset)
        return np.flatnonzero(((self._local > 0) == support).all(axis=1))

    def cells(self, coarse_cells: Array | slice) -> Array:
        """The vertices of the fine cells inside some coarse cells, (n, d + 1)."""
        numbers = np.empty((len(self._mesh.cells[coarse_cells]), len(self._local)), np.int64)
        for level, subsets in enumerate(self._subsets):
            count = len(self._weights[level])
            for index, subset in enumerate(subsets):
                first = self._offsets[level] + count * self._cell_entities[level][coarse_cells]
                numbers[:, self._inside(subset)] = first[:, index, None] + np.arange(count)
        return numbers[:, self._fine_cells].reshape(-1, self._mesh.dim + 1)

    def points(self, vertices: Array) -> Array:
        """The coordinates of some fine vertices, (n, d)."""
        result = np.empty((len(vertices), self._mesh.dim))
        for level, weights in enumerate(self._weights):
            here = (vertices >= self._offsets[level]) & (vertices < self._offsets[level + 1])
            entity, index = np.divmod(vertices[here] - self._offsets[level], max(len(weights), 1))
            corners = self._mesh.points[self._entities[level][entity]]
            result[here] = np.einsum("nk,nkd->nd", weights[index] / self._scale, corners)
        return result
