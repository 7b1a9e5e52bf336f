"""Solvers for the patch systems S_ww x = b.

W has an A-orthonormal basis on each face, so S_ww is the identity plus one block for each pair
of faces of a cell. It is factorized, unless conjugate gradients are cheaper, as they are on large
patches with wide faces. Those run on neighbouring patches at once, as matrix products.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from ...linalg.cholesky import Cholesky
from ...linalg.conjugate_gradients import conjugate_gradients
from ...linalg.ordering import minimum_degree
from ...linalg.pattern import Pattern
from ...mesh.coarse import Triangulation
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

    triangulation: Triangulation
    cells: Array
    blocks: Array

    def around(self, faces: Array) -> tuple[Array, Array]:
        """For ascending faces, each one's 2d neighbours among them or -1, and the blocks' rows."""
        dim = self.triangulation.dim
        # A face has two cells, and in each of them d other faces.
        cell, side = np.divmod(self.triangulation.face_halves[faces], dim + 1)
        other_sides = face_corners(dim)[side]
        others = self.triangulation.cell_faces[cell[:, :, None], other_sides]
        neighbours = np.where(cell[:, :, None] >= 0, positions(faces, others), -1)
        local_half_faces = (dim + 1) * np.searchsorted(self.cells, cell) + side
        rows = dim * local_half_faces[:, :, None] + np.arange(dim)
        return neighbours.reshape(len(faces), -1), rows.reshape(len(faces), -1)

    @cached_property
    def _shapes(self) -> Callable[[bytes, int, int], _Shape]:
        return lru_cache(maxsize=256)(_shape)

    def placed(self, faces: Array, size: int) -> tuple[_Shape, Array, Array]:
        """A patch's shape, its faces in the shape's order, and the rows of their blocks."""
        neighbours, rows = self.around(faces)
        by_rank = np.argsort(self.triangulation.face_ranks[faces])
        new_number = np.append(np.argsort(by_rank), -1)  # No neighbour, -1, stays so.
        links = new_number[neighbours[by_rank]]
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


class _Batch:
    """Overlapping patches as one problem on all their faces, (faces, modes, columns).

    Each patch has columns of its own, which vanish outside it.
    """

    def __init__(
        self, couplings: Couplings, slow_modes: int, patches: list[Array], rights: list[Array]
    ) -> None:
        faces, size = np.unique(np.concatenate(patches)), rights[0].shape[1]
        first_columns = offsets_of([right.shape[2] for right in rights])
        self._places = [
            (np.searchsorted(faces, patch), slice(*first_columns[index : index + 2]))
            for index, patch in enumerate(patches)
        ]
        self.right = np.zeros((len(faces), size, first_columns[-1]))
        self._is_inside = np.zeros((len(faces), 1, first_columns[-1]))
        for (rows, columns), right in zip(self._places, rights, strict=True):
            self.right[rows, :, columns], self._is_inside[rows, :, columns] = right, 1

        # Each face's blocks side by side, with zeros for the neighbours that it lacks.
        self._neighbours, block_rows = couplings.around(faces)
        self._blocks = np.empty((len(faces), size, self._neighbours.shape[1] * size))
        self._chunks = list(chunks(len(faces), self._blocks.shape[2] * first_columns[-1]))
        for part in self._chunks:
            is_present = self._neighbours[part] >= 0
            taken = couplings.take(np.where(is_present, block_rows[part], 0))
            taken[~is_present] = 0
            self._blocks[part] = taken.reshape(len(taken), -1, size).mT

        self._slow_modes = slow_modes
        self._slow = [PatchFactors(couplings, patch, slow_modes) for patch in patches if slow_modes]
        self._image, self._correction = np.empty((2, *self.right.shape))

    def apply(self, values: Array) -> Array:
        """S_ww x, as one matrix product for each face."""
        for part in self._chunks:
            around = values[self._neighbours[part]].reshape(
                part.stop - part.start, -1, values.shape[2]
            )
            image = np.matmul(self._blocks[part], around, out=self._image[part])
            image *= self._is_inside[part]
            image += values[part]
        return self._image

    def precondition(self, residual: Array) -> Array:
        """Solve for the slow modes. For the others S_ww is nearly the identity."""
        self._correction[:] = residual
        for factors, (rows, columns) in zip(self._slow, self._places, strict=False):
            slow = rows, slice(self._slow_modes), columns
            self._correction[slow] = factors.solve(residual[slow])
        return self._correction

    def by_patch(self, values: Array) -> list[Array]:
        """Each patch's own part."""
        return [values[rows, :, columns] for rows, columns in self._places]


def _column_products(first: Array, second: Array) -> Array:
    return np.einsum("fnk,fnk->k", first, second)


def solve_together(
    couplings: Couplings,
    slow_modes: int,
    patches: list[Array],
    rights: list[Array],
    most_steps: int,
) -> tuple[list[Array] | None, int]:
    """Solve on overlapping patches, given by their faces, by conjugate gradients.

    The first ``slow_modes``, which would hold the iteration up, are solved for directly in each
    step. Returns the solutions, or ``None`` if ``most_steps`` did not suffice, and the steps.
    """
    batch = _Batch(couplings, slow_modes, patches, rights)
    solution, residual = np.zeros(batch.right.shape), batch.right
    goal = _TOLERANCE**2 * _column_products(residual, residual)
    steps = conjugate_gradients(
        batch.apply, batch.precondition, _column_products, solution, residual
    )
    for step, progress in enumerate(islice(steps, most_steps)):
        if (progress.product <= goal).all() and (
            _column_products(residual, residual) <= goal
        ).all():
            return batch.by_patch(solution), step
    return None, most_steps
