"""Solvers for the patch systems S_ww x = b.

W has an A-orthonormal basis on each face, so S_ww is the identity plus one block for each pair
of faces of a cell. It is factorized, unless conjugate gradients are cheaper, as they are on large
patches with wide faces. Those run on neighbouring patches at once, as matrix products.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...linalg.cholesky import Cholesky
from ...linalg.ordering import minimum_degree
from ...linalg.pattern import Pattern
from ...mesh.coarse import CoarseMesh
from ...mesh.refinement import face_corners
from ...support.arrays import Array, Sparse, chunks, incidence, offsets_of, positions

# The relative residual at which conjugate gradients count as exact.
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class _Shape:
    """What translated patches share. Their faces are numbered in the order of their vertices.

    Attributes:
        pattern: The factors' pattern.
        order: The faces in the order of elimination.
        earlier: Which of each face's neighbours are eliminated before it.
        columns, rows: The first unknowns of these pairs.
    """

    pattern: Pattern
    order: Array
    earlier: Array
    columns: Array
    rows: Array


def _shape(neighbours: bytes, count: int, size: int) -> _Shape:
    links = np.frombuffer(neighbours, dtype=np.int64).reshape(count, -1)
    graph = Sparse(incidence(links, count))
    pattern = Pattern(graph, np.full(count, size), minimum_degree(graph))
    earlier = (links >= 0) & (pattern.first[links] < pattern.first[:, None])
    columns, rows = pattern.first[links[earlier]], pattern.first[np.nonzero(earlier)[0]]
    return _Shape(pattern, np.argsort(pattern.first), earlier, columns, rows)


@dataclass(frozen=True, eq=False)
class Couplings:
    """The off-diagonal blocks of WᵀS_K W on the ascending ``cells``.

    ``blocks[k, i, j]`` has the columns of face i and the rows of the j-th other face.
    """

    mesh: CoarseMesh
    cells: Array
    blocks: Array

    def around(self, faces: Array) -> tuple[Array, Array]:
        """For ascending faces, each one's 2d neighbours among them or -1, and the blocks' rows."""
        dim = self.mesh.dim
        cell, side = np.divmod(self.mesh.face_slots[faces], dim + 1)
        others = self.mesh.cell_faces[cell[:, :, None], face_corners(dim)[side]]
        neighbours = np.where(cell[:, :, None] >= 0, positions(faces, others), -1)
        rows = dim * ((dim + 1) * np.searchsorted(self.cells, cell) + side)
        rows = rows[:, :, None] + np.arange(dim)
        return neighbours.reshape(len(faces), -1), rows.reshape(len(faces), -1)

    @cached_property
    def _shapes(self) -> Callable[[bytes, int, int], _Shape]:
        return lru_cache(maxsize=256)(_shape)

    def placed(self, faces: Array, size: int) -> tuple[_Shape, Array, Array]:
        """A patch's shape, its faces in the shape's order, and the rows of their blocks."""
        neighbours, rows = self.around(faces)
        by_rank = np.argsort(self.mesh.face_ranks[faces])
        links = np.append(np.argsort(by_rank), -1)[neighbours[by_rank]]
        return self._shapes(links.tobytes(), len(faces), size), by_rank, rows[by_rank]

    def fill_in(self, faces: Array) -> tuple[float, float]:
        """The blocks in a patch's factor, and the operations on blocks that it takes."""
        pattern = self.placed(faces, 1)[0].pattern
        return float(pattern.entries.sum()), pattern.flops

    def take(self, rows: Array) -> Array:
        """The blocks in some rows."""
        return self.blocks.reshape(-1, *self.blocks.shape[3:])[rows]


class PatchFactors:
    """The factors of S_ww on some ascending faces, for the first ``size`` modes of each."""

    def __init__(
        self, couplings: Couplings, faces: Array, size: int, memory: Array | None = None
    ) -> None:
        shape, by_rank, rows = couplings.placed(faces, size)
        self._order = by_rank[shape.order]
        self._factors = factors = Cholesky(shape.pattern, memory=memory)
        self.memory = factors.memory
        factors.add_identity()
        modes, blocks = np.arange(size), couplings.blocks.reshape(-1, *couplings.blocks.shape[3:])
        factors.add_blocks(
            shape.columns[:, None] + modes, shape.rows[:, None] + modes, blocks, rows[shape.earlier]
        )
        factors.factorize()

    def solve(self, right: Array) -> Array:
        """The solutions for ``right`` of shape (faces, size, columns)."""
        solved = self._factors.solve(right[self._order].reshape(-1, right.shape[2]))
        result = np.empty(right.shape)
        result[self._order] = solved.reshape(right.shape)
        return result


def conjugate_gradients(
    couplings: Couplings,
    few: int,
    patches: list[Array],
    rights: list[Array],
    most_steps: int,
) -> tuple[list[Array] | None, int]:
    """Solve on overlapping patches, given by their faces, as the columns of one problem.

    The first ``few`` modes, which would hold the iteration up, are solved for directly in each
    step. Returns the solutions, or ``None`` if ``most_steps`` did not suffice, and the steps.
    """
    faces, cuts = np.unique(np.concatenate(patches)), offsets_of([r.shape[2] for r in rights])
    count, size, columns = len(faces), rights[0].shape[1], cuts[-1]
    places = [(np.searchsorted(faces, p), slice(*cuts[i : i + 2])) for i, p in enumerate(patches)]
    residual, mask = np.zeros((count, size, columns)), np.zeros((count, 1, columns))
    for (rows, part), right in zip(places, rights, strict=True):
        residual[rows, :, part], mask[rows, :, part] = right, 1
    neighbours, rows = couplings.around(faces)
    blocks = np.empty((count, size, neighbours.shape[1] * size))
    parts = list(chunks(count, blocks.shape[2] * columns))
    for part in parts:
        taken = couplings.take(np.where(neighbours[part] >= 0, rows[part], 0))
        blocks[part] = taken.reshape(len(taken), -1, size).mT

    def dot(first: Array, second: Array) -> Array:
        return np.einsum("fnk,fnk->k", first, second)

    solution, image = np.zeros(residual.shape), np.empty(residual.shape)
    padded = np.zeros((count + 1, size, columns))  # The neighbour -1 reads zeros.
    direction, change = padded[:-1], np.zeros((count, few, columns))
    square, length, previous = dot(residual, residual), np.zeros(columns), np.full(columns, np.inf)
    goal, tiny = _TOLERANCE**2 * square, np.finfo(float).tiny
    solvers = [PatchFactors(couplings, patch, few).solve for patch in patches if few]
    for step in range(most_steps):
        for solve, (rows, part) in zip(solvers, places, strict=False):
            local = residual[rows, :few, part]
            change[rows, :, part] = solve(local) - local
        product = square + dot(residual[:, :few], change)
        if (np.maximum(product, square) <= goal).all():
            solution += length * direction
            return [solution[rows, :, part] for rows, part in places], step
        ratio, previous = product / np.maximum(previous, tiny), product
        for part in parts:
            solution[part] += length * direction[part]
            direction[part] *= ratio
            direction[part] += residual[part]
        direction[:, :few] += change
        curvature, square = np.zeros(columns), np.zeros(columns)
        for part in parts:
            gathered = padded[neighbours[part]].reshape(part.stop - part.start, -1, columns)
            here = np.matmul(blocks[part], gathered, out=image[part])
            here *= mask[part]
            here += direction[part]
            curvature += dot(here, direction[part])
        length = product / np.maximum(curvature, tiny)
        for part in parts:
            image[part] *= length
            residual[part] -= image[part]
            square += dot(residual[part], residual[part])
    return None, most_steps
