"""The matrix WᵀS W of a patch, and its Cholesky factorization. Nothing here communicates.

The modes of each face are orthonormal in energy. So the matrix is the identity, plus one dense
block for each pair of faces that share a cell. Patches that are translates of each other have the
same *shape*, and share the ordering and the pattern of their factors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...linalg.cholesky import Cholesky
from ...linalg.ordering import minimum_degree
from ...linalg.pattern import Pattern
from ...mesh.coarse import Tessellation
from ...support.arrays import Array, Sparse, incidence, positions


@dataclass(frozen=True, eq=False)
class _Shape:
    """What translated patches share. Their faces are numbered in the order of their vertices.

    Attributes:
        pattern: The factors' pattern.
        order: The faces in the order of elimination.
        earlier: Which of each face's neighbours are eliminated before it.
        columns, rows: For each such pair, the first unknown of the neighbour and of the face.
    """

    pattern: Pattern
    order: Array
    earlier: Array
    columns: Array
    rows: Array


def _shape(neighbours: bytes, count: int, size: int) -> _Shape:
    """The shape of ``count`` faces of ``size`` modes.

    The faces' neighbours come as bytes, so that they can serve as the key of a cache.
    """
    links = np.frombuffer(neighbours, dtype=np.int64).reshape(count, -1)
    graph = Sparse(incidence(links, count))
    pattern = Pattern(graph, np.full(count, size), minimum_degree(graph))
    earlier = (links >= 0) & (pattern.first[links] < pattern.first[:, None])
    columns = pattern.first[links[earlier]]
    rows = pattern.first[np.nonzero(earlier)[0]]
    return _Shape(pattern, np.argsort(pattern.first), earlier, columns, rows)


@dataclass(frozen=True, eq=False)
class Couplings:
    """The off-diagonal blocks of WᵀS_K W for the cells of this rank's patches.

    Attributes:
        tessellation: The coarse mesh.
        cells: The cells' numbers, ascending.
        blocks: Of shape (cells, sides, sides - 1, modes, modes). ``blocks[k, i, j]`` has the
            columns of face i of the cell, and the rows of the j-th of its other faces.
    """

    tessellation: Tessellation
    cells: Array
    blocks: Array

    @property
    def numbered_blocks(self) -> Array:
        """A view of all blocks in one sequence, (blocks, modes, modes)."""
        return self.blocks.reshape(-1, *self.blocks.shape[3:])

    def around(self, faces: Array) -> tuple[Array, Array]:
        """The couplings among some ascending faces, as two arrays (faces, 2·(sides - 1)).

        The first has each face's neighbours by their places in ``faces``, or -1 where one is not
        among them. The second has the numbers of their blocks.
        """
        sides = self.tessellation.cell_type.sides
        cell, side = np.divmod(self.tessellation.face_halves[faces], sides)
        others = np.arange(sides - 1)
        other_faces = self.tessellation.cell_faces[
            cell[..., None], others + (others >= side[..., None])
        ]

        # A cube that is its own periodic neighbour meets a face twice, which the modes cover.
        is_coupled = (cell[..., None] >= 0) & (other_faces != faces[:, None, None])
        neighbours = np.where(is_coupled, positions(faces, other_faces), -1)
        local_half_faces = sides * np.searchsorted(self.cells, cell) + side
        numbers = len(others) * local_half_faces[:, :, None] + others
        return neighbours.reshape(len(faces), -1), numbers.reshape(len(faces), -1)

    @cached_property
    def _shapes(self) -> Callable[[bytes, int, int], _Shape]:
        return lru_cache(maxsize=256)(_shape)

    def shape_of(self, faces: Array, size: int) -> tuple[_Shape, Array, Array]:
        """A patch's shape, the shape's order of its faces, and in that order their blocks."""
        neighbours, block_numbers = self.around(faces)
        order = np.argsort(self.tessellation.face_ranks[faces])
        new_number = np.append(np.argsort(order), -1)  # No neighbour, -1, stays so.
        links = new_number[neighbours[order]]
        return self._shapes(links.tobytes(), len(faces), size), order, block_numbers[order]

    def factor_blocks(self, faces: Array) -> int:
        """The number of blocks in the factor of a patch."""
        return int(self.shape_of(faces, 1)[0].pattern.entries.sum())


class PatchFactors:
    """The factors of WᵀS W on some ascending faces, for the first ``size`` modes of each.

    The argument ``memory`` may offer the :attr:`memory` of factors that are no longer needed.
    """

    def __init__(
        self, couplings: Couplings, faces: Array, size: int, memory: Array | None = None
    ) -> None:
        shape, order, block_numbers = couplings.shape_of(faces, size)
        self._order = order[shape.order]
        self._factors = Cholesky(shape.pattern, memory=memory)
        self.memory = self._factors.memory
        self._factors.add_identity()
        self._factors.add_blocks(
            shape.columns[:, None] + np.arange(size),
            shape.rows[:, None] + np.arange(size),
            couplings.numbered_blocks,
            block_numbers[shape.earlier],
        )
        self._factors.factorize()

    def solve(self, right: Array) -> Array:
        """The solutions for right-hand sides of shape (faces, size, columns)."""
        solved = self._factors.solve(right[self._order].reshape(-1, right.shape[2]))
        result = np.empty(right.shape)
        result[self._order] = solved.reshape(right.shape)
        return result
