"""The lattice of one level, and the keys of its results. Nothing here communicates.

A *key* is a digest of all that a result depends on. So equal patches and cells have equal keys,
and are computed once. A result that an earlier basis or a checkpoint holds is found the same way.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from ...support.arrays import Array
from .boxes import Layout, layout
from .medium import Position
from .modes import PatchShape, side_layers

KEY = np.dtype("V16")
NO_KEY = bytes(KEY.itemsize)  # Of a block without fluid, or a face without unknowns.


def digest(*contents: bytes) -> bytes:
    """The key of some contents."""
    return hashlib.blake2b(b"".join(contents), digest_size=KEY.itemsize).digest()


@cache
def _patch_shape(ends: tuple[tuple[int, int, int, bool, bool], ...]) -> tuple[PatchShape, bytes]:
    lower, upper, cell_upper, *free = zip(*ends, strict=True)
    is_free = tuple(flag for pair in zip(*free, strict=True) for flag in pair)
    return PatchShape(lower, upper, cell_upper, is_free), bytes(np.ravel(ends).tolist())


class Level:
    """The cells of a lattice of blocks. Where that has an odd end, the last cell is one block thin.

    The cells are coloured like a chessboard, and an inner face takes its modes from the patch of
    its black cell. Across an odd periodic seam, both cells have one colour and the lower one
    serves.

    Args:
        block_keys: The keys of the blocks.
        periodic: Whether each axis wraps around.
        salt: All else on which the modes depend.

    Attributes:
        counts: The number of cells along each axis.
        keys: The keys of the cells, as blocks of the next level.
        face_keys: For each axis, those of the modes across it. There is one more along that axis,
            which for a periodic one repeats the first.
    """

    def __init__(self, block_keys: Array, periodic: tuple[bool, ...], salt: bytes) -> None:
        self.block_keys, self.periodic, self.dim = block_keys, periodic, len(periodic)
        self.counts: Position = tuple((count + 1) // 2 for count in block_keys.shape)
        self._ends = [
            [self._patch_ends(axis, i) for i in range(n)] for axis, n in enumerate(self.counts)
        ]
        self.face_keys = [
            np.zeros(tuple(step + self.counts), KEY) for step in np.eye(self.dim, dtype=int)
        ]
        self.keys = np.zeros(self.counts, KEY)
        cells = [cell for cell in self.cells() if any(self._own_keys(cell))]
        for cell in cells:
            self._name_faces(cell, salt)
        for cell in cells:
            self.keys[cell] = digest(
                bytes(self.cell_upper(cell)), self._own_keys(cell), *self.faces_of(cell)
            )

    def cells(self) -> Iterator[Position]:
        """All positions."""
        return product(*map(range, self.counts))

    def _own_keys(self, cell: Position) -> bytes:
        return self.block_keys[tuple(slice(2 * i, 2 * i + 2) for i in cell)].tobytes()

    def _patch_ends(self, axis: int, index: int) -> tuple[int, int, int, bool, bool]:
        """The fields of a :class:`PatchShape` along one axis."""
        blocks, wraps = self.block_keys.shape[axis], self.periodic[axis]
        width = min(2, blocks - 2 * index)
        after = blocks - 2 * index - width
        has_before, has_after = wraps or index > 0, wraps or after > 0
        return 1 - has_before, 1 + width + has_after, 1 + width, has_before, wraps or after > 1

    def patch_shape(self, cell: Position) -> PatchShape:
        """The shape of a cell's patch. A short periodic axis is unrolled."""
        return self._shape_and_name(cell)[0]

    def _shape_and_name(self, cell: Position) -> tuple[PatchShape, bytes]:
        return _patch_shape(tuple(ends[i] for ends, i in zip(self._ends, cell, strict=True)))

    def cell_upper(self, cell: Position) -> Position:
        """The number of a cell's blocks along each axis."""
        return tuple(ends[i][2] - 1 for ends, i in zip(self._ends, cell, strict=True))

    def cell_blocks(self, cell: Position) -> tuple[Layout, Array]:
        """The layout of a cell's blocks, and their positions."""
        shape = layout((0,) * self.dim, self.cell_upper(cell))
        return shape, 2 * np.array(cell) + shape.corners

    def patch_blocks(self, cell: Position) -> Array:
        """The positions of the blocks in the layout of a cell's patch."""
        shape = self.patch_shape(cell)
        return (
            2 * np.array(cell) - 1 + layout(shape.lower, shape.upper).corners
        ) % self.block_keys.shape

    def side_blocks(self, cell: Position, side: int) -> tuple[Layout, Array]:
        """The layout of a cell's blocks on one of its sides, and their positions."""
        layers = side_layers((1,) * self.dim, self.patch_shape(cell).cell_upper, side)
        shape = layers[1 - side % 2]
        return shape, 2 * np.array(cell) - 1 + shape.corners

    def is_boundary(self, cell: Position, side: int) -> bool:
        """Whether a cell's side lies on the boundary of the domain."""
        axis, end = divmod(side, 2)
        return not self.periodic[axis] and cell[axis] == end * (self.counts[axis] - 1)

    def patch_sides(self, cell: Position) -> list[int]:
        """The sides of a cell whose modes its own patch gives."""
        is_black, sides = sum(cell) % 2 == 0, []
        for side in range(2 * self.dim):
            axis, end = divmod(side, 2)
            at_seam = cell[axis] == end * (self.counts[axis] - 1)
            if at_seam and not self.periodic[axis]:
                continue
            if bool(end) if at_seam and self.counts[axis] % 2 else is_black:
                sides.append(side)
        return sides

    def faces_of(self, cell: Position) -> list[bytes]:
        """The keys of the modes on a cell's sides."""
        return [
            self.face_keys[side // 2][_beside(cell, side)].tobytes() for side in range(2 * self.dim)
        ]

    def _name_faces(self, cell: Position, salt: bytes) -> None:
        sides = self.patch_sides(cell)
        if sides:
            blocks = self.block_keys[tuple(self.patch_blocks(cell).T)].tobytes()
            patch = digest(salt, self._shape_and_name(cell)[1], bytes(sides), blocks)
        for side in range(2 * self.dim):
            axis, place = side // 2, _beside(cell, side)
            if side in sides:
                self.face_keys[axis][place] = key = digest(patch, bytes([side]))
                if place[axis] % self.counts[axis] == 0:
                    other = (*place[:axis], self.counts[axis] - place[axis], *place[axis + 1 :])
                    self.face_keys[axis][other] = key
            elif self.is_boundary(cell, side):
                blocks = self.block_keys[tuple(self.side_blocks(cell, side)[1].T)].tobytes()
                self.face_keys[axis][place] = digest(bytes([side, *self.cell_upper(cell)]), blocks)

    def blocks_near(self, cells: Array) -> Array:
        """Mark the blocks in the patches of the marked cells."""
        near = cells
        for axis, count in enumerate(self.block_keys.shape):
            near = np.repeat(near, 2, axis).take(np.arange(count), axis)
            mode = "wrap" if self.periodic[axis] else "clip"
            shifted = [near.take(np.arange(count) + step, axis, mode=mode) for step in (-1, 1)]  # type: ignore[call-overload]
            near = near | shifted[0] | shifted[1]
        return near


def _beside(cell: Position, side: int) -> Position:
    """The place of a cell's side in ``Level.face_keys``."""
    axis, end = divmod(side, 2)
    return (*cell[:axis], cell[axis] + end, *cell[axis + 1 :])
