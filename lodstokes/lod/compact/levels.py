"""One level: its cells, which patch serves which face, and the keys. Nothing here communicates.

A face between two cells needs only one set of modes, so only every other cell needs a patch. The
cells are coloured like a chessboard, and each black cell's patch serves all faces of that cell.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, chunks
from .keys import KEY, are_keys, digests
from .medium import PATCH_EDGE, Position
from .numbering import BoxLayout, FaceLayout, face_layout, layout
from .patch import PatchShape


class _Extent(NamedTuple):
    """The fields of a ``PatchShape`` along one axis."""

    lower: int
    upper: int
    cell_upper: int
    is_free_below: bool
    is_free_above: bool


def _extent(cell: int, blocks: int, is_periodic: bool) -> _Extent:
    """How far the patch of a ``cell`` reaches along an axis with so many ``blocks``."""
    width = min(2, blocks - 2 * cell)
    blocks_behind = blocks - 2 * cell - width
    has_ring_below = is_periodic or cell > 0
    has_ring_above = is_periodic or blocks_behind > 0
    return _Extent(
        lower=0 if has_ring_below else 1,
        upper=1 + width + has_ring_above,
        cell_upper=1 + width,
        is_free_below=has_ring_below,
        is_free_above=is_periodic or blocks_behind > 1,
    )


@cache
def _patch_shape(extents: tuple[_Extent, ...]) -> PatchShape:
    lower, upper, cell_upper, below, above = zip(*extents, strict=True)
    is_free = tuple(flag for pair in zip(below, above, strict=True) for flag in pair)
    return PatchShape(lower, upper, cell_upper, is_free)


def over_cells(operation: np.ufunc, values: Array, skipped: int | None = None) -> Array:
    """Reduce values on a lattice of blocks to values on its cells, but not along ``skipped``."""
    for axis, count in enumerate(values.shape):
        if axis != skipped:
            values = operation.reduceat(values, np.arange(0, count, 2), axis)
    return values


def on_blocks(values: Array, counts: Position) -> Array:
    """Give each block of a lattice with these ``counts`` the value of its cell."""
    return values[np.ix_(*(np.arange(count) // 2 for count in counts))]


class Level:
    """The cells of a lattice of blocks. Where that has an odd end, the last cell is one block thin.

    Args:
        block_keys: The key of each block, in the shape of the lattice.
        periodic: Whether each axis wraps around.
        salt: The settings on which the modes depend, beside the blocks.

    Attributes:
        counts: The number of cells along each axis.
        sides: The numbers of a cell's sides x-, x+, y-, ...
        keys: The key of each cell, as a block of the next level.
        face_keys: For each axis, the keys of the modes on the faces across it. There is one face
            more than cells along that axis. If it is periodic, the last repeats the first.
        served: For each cell with fluid, a bit for each of its :meth:`patch_sides`.
    """

    def __init__(self, block_keys: Array, periodic: tuple[bool, ...], salt: bytes) -> None:
        self.block_keys = block_keys
        self.periodic = periodic
        self.dim = len(periodic)
        self.sides = range(2 * self.dim)
        self.counts: Position = tuple((count + 1) // 2 for count in block_keys.shape)
        self._extents = [
            [_extent(cell, blocks, is_periodic) for cell in range(cells)]
            for cells, blocks, is_periodic in zip(
                self.counts, block_keys.shape, periodic, strict=True
            )
        ]
        self.face_keys = [
            np.zeros(tuple(step + self.counts), KEY) for step in np.eye(self.dim, dtype=int)
        ]
        self.keys = np.zeros(self.counts, KEY)
        self.served = np.zeros(self.counts, np.uint8)
        has_fluid = over_cells(np.logical_or, are_keys(block_keys))
        for cells in self._alike(has_fluid):
            self._name_faces(cells, salt)
        for cells in self._alike(has_fluid):
            self._name_cells(cells)

    # Where things lie.

    def _extents_of(self, cell: Position) -> tuple[_Extent, ...]:
        return tuple(extents[index] for extents, index in zip(self._extents, cell, strict=True))

    def patch_shape(self, cell: Position) -> PatchShape:
        """The shape of a cell's patch. Along a short periodic axis it holds some blocks twice."""
        return _patch_shape(self._extents_of(cell))

    def _cell_size(self, cell: Position) -> Position:
        """The number of a cell's blocks along each axis."""
        return tuple(extent.cell_upper - 1 for extent in self._extents_of(cell))

    def cell_blocks(self, cell: Position) -> tuple[BoxLayout, Array]:
        """The layout of a cell's blocks, and their positions in the lattice, (blocks, d)."""
        shape = layout((0,) * self.dim, self._cell_size(cell))
        return shape, 2 * np.array(cell) + shape.positions

    def patch_blocks(self, cell: Position) -> Array:
        """The positions in the lattice of the blocks of a cell's patch, (blocks, d)."""
        shape = self.patch_shape(cell)
        positions = 2 * np.array(cell) - 1 + layout(shape.lower, shape.upper).positions
        return positions % self.block_keys.shape

    def side_blocks(self, cell: Position, side: int) -> tuple[FaceLayout, Array]:
        """The layout of a cell's blocks at one of its sides, and their positions in the lattice."""
        shape = face_layout((1,) * self.dim, self.patch_shape(cell).cell_upper, side, both=False)
        return shape, 2 * np.array(cell) - 1 + shape.layers.positions

    def blocks_in(self, cells: Array) -> Array:
        """A mask of the blocks of the cells that a mask marks."""
        return on_blocks(cells, self.block_keys.shape)

    def blocks_near(self, cells: Array) -> Array:
        """A mask of the blocks in the patches of the cells that a mask marks."""
        near = self.blocks_in(cells)
        for axis, count in enumerate(self.block_keys.shape):
            mode = "wrap" if self.periodic[axis] else "clip"
            shifted = [near.take(np.arange(count) + step, axis, mode=mode) for step in (-1, 1)]  # type: ignore[call-overload]
            near = near | shifted[0] | shifted[1]
        return near

    # Which patch serves which face.

    def _is_at_end(self, cell: Position, side: int) -> bool:
        """Whether a cell's side lies at an end of the lattice: a boundary, or a periodic seam."""
        axis, end = divmod(side, 2)
        return cell[axis] == end * (self.counts[axis] - 1)

    def is_boundary(self, cell: Position, side: int) -> bool:
        """Whether a cell's side lies on the boundary of the domain."""
        return not self.periodic[side // 2] and self._is_at_end(cell, side)

    def patch_sides(self, cell: Position) -> list[int]:
        """The sides of a cell whose modes come from its own patch."""

        def is_served(side: int) -> bool:
            axis, end = divmod(side, 2)
            if self._is_at_end(cell, side) and self.counts[axis] % 2:
                return bool(end)  # Both cells at this seam have one colour. The last one serves.
            return sum(cell) % 2 == 0

        return [side for side in self.sides if not self.is_boundary(cell, side) and is_served(side)]

    # The keys.

    def side_of(self, on_faces: list[Array], side: int) -> Array:
        """Of arrays shaped like ``face_keys``, a view with the entry on one side of each cell."""
        axis, end = divmod(side, 2)
        return on_faces[axis][(slice(None),) * axis + (slice(end, end + self.counts[axis]),)]

    def faces_of(self, cell: Position) -> list[bytes]:
        """The keys of the modes on a cell's sides."""
        return [
            keys[*cell[:axis], cell[axis] + end, *cell[axis + 1 :]].tobytes()
            for axis, keys in enumerate(self.face_keys)
            for end in (0, 1)
        ]

    def _alike(self, marked: Array) -> Iterator[Array]:
        """The cells that a mask marks, in groups (cells, d) whose keys can be computed together.

        The cells of a group have one colour, patches of one shape, and touch the same ends.
        """
        along = []
        for extents in self._extents:
            groups: dict[object, list[int]] = {}
            for index, extent in enumerate(extents):
                place = extent, index % 2, index == 0, index == len(extents) - 1
                groups.setdefault(place, []).append(index)
            along.append([np.array(group) for group in groups.values()])
        for indices in product(*along):
            chosen = np.nonzero(marked[np.ix_(*indices)])
            cells = np.column_stack([own[some] for own, some in zip(indices, chosen, strict=True)])
            for part in chunks(len(cells), PATCH_EDGE**self.dim):
                yield cells[part]

    def _keys_at(self, cells: Array, blocks: Array) -> Array:
        """The keys of some ``blocks`` at the first of the ``cells``, and likewise at the others."""
        positions = (blocks + 2 * (cells - cells[0])[:, None]) % self.block_keys.shape
        return self.block_keys[tuple(np.moveaxis(positions, -1, 0))]

    def _name_faces(self, cells: Array, salt: bytes) -> None:
        """Set the keys of the faces that some alike cells serve, and of those on the boundary."""
        first = tuple(cells[0].tolist())
        index = tuple(cells.T)
        served = self.patch_sides(first)
        self.served[index] = sum(1 << side for side in served)
        if served:
            about = salt + bytes(np.ravel(self._extents_of(first)).tolist()) + bytes(served)
            of_patches = digests(about, self._keys_at(cells, self.patch_blocks(first)))
        for side in served:
            keys = of_patches.copy()
            keys.view(np.uint8)[:: KEY.itemsize] ^= side  # So the faces of one patch differ.
            self.side_of(self.face_keys, side)[index] = keys
            if self._is_at_end(first, side):  # A periodic seam is listed at the other end too.
                axis, end = divmod(side, 2)
                opposite = (*index[:axis], (1 - end) * self.counts[axis], *index[axis + 1 :])
                self.face_keys[axis][opposite] = keys
        for side in self.sides:
            if self.is_boundary(first, side):
                blocks = self._keys_at(cells, self.side_blocks(first, side)[1])
                about = bytes([side, *self._cell_size(first)])
                self.side_of(self.face_keys, side)[index] = digests(about, blocks)

    def _name_cells(self, cells: Array) -> None:
        """Set the keys of some alike cells, from those of their blocks and faces."""
        first = tuple(cells[0].tolist())
        index = tuple(cells.T)
        blocks = self._keys_at(cells, self.cell_blocks(first)[1])
        faces = [self.side_of(self.face_keys, side)[index] for side in self.sides]
        self.keys[index] = digests(bytes(self._cell_size(first)), blocks, *faces)
