"""The lattice of one level, and the keys of its results. Nothing here communicates.

A *key* is a digest of all that a result depends on. So equal patches and cells have equal keys,
and are computed once. A result that an earlier basis or a checkpoint holds is found the same way.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from ...support.arrays import Array, chunks
from .boxes import BoxLayout, FaceLayout, face_layout, layout
from .medium import Position
from .modes import PatchShape

KEY = np.dtype("V16")
NO_KEY = bytes(KEY.itemsize)  # Of a block without fluid, or a face without unknowns.


def digest(*contents: bytes) -> bytes:
    """The key of some contents."""
    return hashlib.blake2b(b"".join(contents), digest_size=KEY.itemsize).digest()


def digests(about: bytes, *tables: Array) -> Array:
    """A key for each row of some tables, which stand side by side."""
    rows = np.hstack([np.ascontiguousarray(t).reshape(len(t), -1).view(np.uint8) for t in tables])
    blake = hashlib.blake2b
    salt = digest(about)
    found = [blake(row, digest_size=KEY.itemsize, salt=salt).digest() for row in rows]
    return np.frombuffer(bytearray(b"".join(found)), KEY)


def are_keys(keys: Array) -> Array:
    """Which entries are not ``NO_KEY``."""
    halves = np.ascontiguousarray(keys).view(np.uint64)
    return (halves[..., 0::2] | halves[..., 1::2]) != 0


def first_of_each(keys: Array) -> Array:
    """Where each distinct key first stands in a list."""
    halves = np.ascontiguousarray(keys).view(np.uint64).reshape(-1, 2)
    order = np.lexsort(halves.T)
    is_first = np.ones(len(keys), dtype=bool)
    is_first[1:] = (halves[order[1:]] != halves[order[:-1]]).any(axis=1)
    return order[is_first]


def over_cells(operation: np.ufunc, values: Array, skipped: int | None = None) -> Array:
    """Combine the values of each cell's blocks, along all axes but a ``skipped`` one."""
    for axis, count in enumerate(values.shape):
        if axis != skipped:
            values = operation.reduceat(values, np.arange(0, count, 2), axis)
    return values


def on_blocks(values: Array, counts: Position) -> Array:
    """For each block of a lattice with these ``counts``, the value of its cell."""
    return values[np.ix_(*(np.arange(count) // 2 for count in counts))]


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
        gives: For each cell with fluid, a bit for each of its :meth:`patch_sides`.
    """

    def __init__(self, block_keys: Array, periodic: tuple[bool, ...], salt: bytes) -> None:
        self.block_keys = block_keys
        self.periodic = periodic
        self.dim = len(periodic)
        self.counts: Position = tuple((count + 1) // 2 for count in block_keys.shape)
        self._ends = [
            [self._patch_ends(axis, i) for i in range(n)] for axis, n in enumerate(self.counts)
        ]
        self.face_keys = [
            np.zeros(tuple(step + self.counts), KEY) for step in np.eye(self.dim, dtype=int)
        ]
        self.keys = np.zeros(self.counts, KEY)
        self.gives = np.zeros(self.counts, np.uint8)
        has_fluid = over_cells(np.logical_or, are_keys(block_keys))
        for cells in self._alike(has_fluid):
            self._name_faces(cells, salt)
        for cells in self._alike(has_fluid):
            first = tuple(cells[0].tolist())
            own = self._keys_at(cells, self.cell_blocks(first)[1])
            faces = [self.side_of(self.face_keys, side)[tuple(cells.T)] for side in self.sides]
            self.keys[tuple(cells.T)] = digests(bytes(self.cell_upper(first)), own, *faces)

    @property
    def sides(self) -> range:
        """The sides of a cell: x-, x+, y-, ..."""
        return range(2 * self.dim)

    def side_of(self, on_faces: list[Array], side: int) -> Array:
        """A view, by cell, of one side's entries in arrays that are shaped like ``face_keys``."""
        axis, end = divmod(side, 2)
        return on_faces[axis][(slice(None),) * axis + (slice(end, end + self.counts[axis]),)]

    def _alike(self, marked: Array) -> Iterator[Array]:
        """The marked cells, (n, d), in groups of one colour and one place towards the boundary."""
        along = []
        for ends in self._ends:
            groups: dict[object, list[int]] = {}
            for index, own in enumerate(ends):
                place = own, index % 2, index == 0, index == len(ends) - 1
                groups.setdefault(place, []).append(index)
            along.append([np.array(group) for group in groups.values()])
        for indices in product(*along):
            chosen = np.nonzero(marked[np.ix_(*indices)])
            cells = np.column_stack([own[some] for own, some in zip(indices, chosen, strict=True)])
            for part in chunks(len(cells), 4**self.dim):
                yield cells[part]

    def _keys_at(self, cells: Array, blocks: Array) -> Array:
        """For each of some alike cells, the keys of what ``blocks`` are to the first of them."""
        positions = (blocks + 2 * (cells - cells[0])[:, None]) % self.block_keys.shape
        return self.block_keys[tuple(np.moveaxis(positions, -1, 0))]

    def _patch_ends(self, axis: int, index: int) -> tuple[int, int, int, bool, bool]:
        """The fields of a :class:`PatchShape` along one axis."""
        blocks = self.block_keys.shape[axis]
        wraps = self.periodic[axis]
        width = min(2, blocks - 2 * index)
        after = blocks - 2 * index - width
        has_before = wraps or index > 0
        has_after = wraps or after > 0
        return 1 - has_before, 1 + width + has_after, 1 + width, has_before, wraps or after > 1

    def patch_shape(self, cell: Position) -> PatchShape:
        """The shape of a cell's patch. A short periodic axis is unrolled."""
        return self._shape_and_name(cell)[0]

    def _shape_and_name(self, cell: Position) -> tuple[PatchShape, bytes]:
        return _patch_shape(tuple(ends[i] for ends, i in zip(self._ends, cell, strict=True)))

    def cell_upper(self, cell: Position) -> Position:
        """The number of a cell's blocks along each axis."""
        return tuple(ends[i][2] - 1 for ends, i in zip(self._ends, cell, strict=True))

    def cell_blocks(self, cell: Position) -> tuple[BoxLayout, Array]:
        """The layout of a cell's blocks, and their positions."""
        shape = layout((0,) * self.dim, self.cell_upper(cell))
        return shape, 2 * np.array(cell) + shape.corners

    def patch_blocks(self, cell: Position) -> Array:
        """The positions of the blocks in the layout of a cell's patch."""
        shape = self.patch_shape(cell)
        return (
            2 * np.array(cell) - 1 + layout(shape.lower, shape.upper).corners
        ) % self.block_keys.shape

    def side_blocks(self, cell: Position, side: int) -> tuple[FaceLayout, Array]:
        """The layout of a cell's blocks on one of its sides, and their positions."""
        shape = face_layout((1,) * self.dim, self.patch_shape(cell).cell_upper, side, both=False)
        return shape, 2 * np.array(cell) - 1 + shape.layers.corners

    def is_boundary(self, cell: Position, side: int) -> bool:
        """Whether a cell's side lies on the boundary of the domain."""
        axis, end = divmod(side, 2)
        return not self.periodic[axis] and cell[axis] == end * (self.counts[axis] - 1)

    def patch_sides(self, cell: Position) -> list[int]:
        """The sides of a cell whose modes its own patch gives."""
        is_black = sum(cell) % 2 == 0
        sides = []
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

    def _name_faces(self, cells: Array, salt: bytes) -> None:
        """Name the modes that the patches of some alike cells give, and those on the boundary."""
        first = tuple(cells[0].tolist())
        index = tuple(cells.T)
        sides = self.patch_sides(first)
        self.gives[index] = sum(1 << side for side in sides)
        if sides:
            about = salt + self._shape_and_name(first)[1] + bytes(sides)
            patches = digests(about, self._keys_at(cells, self.patch_blocks(first)))
        for side in self.sides:
            axis, end = divmod(side, 2)
            if side in sides:
                keys = patches.copy()
                keys.view(np.uint8)[:: KEY.itemsize] ^= side
                if first[axis] == end * (self.counts[axis] - 1):  # On a periodic seam.
                    twins = (*index[:axis], (1 - end) * self.counts[axis], *index[axis + 1 :])
                    self.face_keys[axis][twins] = keys
            elif self.is_boundary(first, side):
                blocks = self._keys_at(cells, self.side_blocks(first, side)[1])
                keys = digests(bytes([side, *self.cell_upper(first)]), blocks)
            else:
                continue
            self.side_of(self.face_keys, side)[index] = keys

    def blocks_in(self, cells: Array) -> Array:
        """Mark the blocks of the marked cells."""
        return on_blocks(cells, self.block_keys.shape)

    def blocks_near(self, cells: Array) -> Array:
        """Mark the blocks in the patches of the marked cells."""
        near = self.blocks_in(cells)
        for axis, count in enumerate(self.block_keys.shape):
            mode = "wrap" if self.periodic[axis] else "clip"
            shifted = [near.take(np.arange(count) + step, axis, mode=mode) for step in (-1, 1)]  # type: ignore[call-overload]
            near = near | shifted[0] | shifted[1]
        return near


def _beside(cell: Position, side: int) -> Position:
    """The place of a cell's side in ``Level.face_keys``."""
    axis, end = divmod(side, 2)
    return (*cell[:axis], cell[axis] + end, *cell[axis + 1 :])
