"""One level: its supercells, which patch serves which face, and the keys. Not collective.

A face between two supercells needs only one set of modes, so only every other supercell needs a
patch. The supercells are coloured like a chessboard, and each black supercell's patch serves all
faces of that supercell.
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
    supercell_upper: int
    is_cut_below: bool
    is_cut_above: bool


def _extent(supercell: int, blocks: int, is_periodic: bool) -> _Extent:
    """How far the patch of a ``supercell`` reaches along an axis with so many ``blocks``."""
    width = min(2, blocks - 2 * supercell)
    blocks_behind = blocks - 2 * supercell - width
    has_ring_below = is_periodic or supercell > 0
    has_ring_above = is_periodic or blocks_behind > 0
    return _Extent(
        lower=0 if has_ring_below else 1,
        upper=1 + width + has_ring_above,
        supercell_upper=1 + width,
        is_cut_below=has_ring_below,
        is_cut_above=is_periodic or blocks_behind > 1,
    )


@cache
def _patch_shape(extents: tuple[_Extent, ...]) -> PatchShape:
    lower, upper, supercell_upper, below, above = zip(*extents, strict=True)
    is_cut = tuple(flag for pair in zip(below, above, strict=True) for flag in pair)
    return PatchShape(lower, upper, supercell_upper, is_cut)


def over_supercells(operation: np.ufunc, values: Array, skipped: int | None = None) -> Array:
    """Reduce values on blocks to values on their supercells, but not along ``skipped``."""
    for axis, count in enumerate(values.shape):
        if axis != skipped:
            values = operation.reduceat(values, np.arange(0, count, 2), axis)
    return values


def on_blocks(values: Array, counts: Position) -> Array:
    """Give each block of a lattice with these ``counts`` the value of its supercell."""
    return values[np.ix_(*(np.arange(count) // 2 for count in counts))]


class Level:
    """The supercells of a lattice of blocks. At an odd end, the last is only one block thick.

    Args:
        block_keys: The key of each block, in the shape of the lattice.
        periodic: Whether each axis wraps around.
        salt: The settings on which the modes depend, beside the blocks.

    Attributes:
        counts: The number of supercells along each axis.
        sides: The numbers of a supercell's sides x-, x+, y-, ...
        keys: The key of each supercell, as a block of the next level.
        face_keys: For each axis, the keys of the modes on the faces across it. There is one face
            more than supercells along that axis. If it is periodic, the last repeats the first.
        served: For each supercell with fluid, a bit for each of its :meth:`patch_sides`.
    """

    def __init__(self, block_keys: Array, periodic: tuple[bool, ...], salt: bytes) -> None:
        self.block_keys = block_keys
        self.periodic = periodic
        self.dim = len(periodic)
        self.sides = range(2 * self.dim)
        self.counts: Position = tuple((count + 1) // 2 for count in block_keys.shape)
        self._extents = [
            [_extent(supercell, blocks, is_periodic) for supercell in range(supercells)]
            for supercells, blocks, is_periodic in zip(
                self.counts, block_keys.shape, periodic, strict=True
            )
        ]
        self.face_keys = [
            np.zeros(tuple(step + self.counts), KEY) for step in np.eye(self.dim, dtype=int)
        ]
        self.keys = np.zeros(self.counts, KEY)
        self.served = np.zeros(self.counts, np.uint8)
        has_fluid = over_supercells(np.logical_or, are_keys(block_keys))
        for supercells in self._alike(has_fluid):
            self._name_faces(supercells, salt)
        for supercells in self._alike(has_fluid):
            self._name_supercells(supercells)

    # Where things lie.

    def _extents_of(self, supercell: Position) -> tuple[_Extent, ...]:
        return tuple(
            extents[index] for extents, index in zip(self._extents, supercell, strict=True)
        )

    def patch_shape(self, supercell: Position) -> PatchShape:
        """The shape of a supercell's patch. Along a short periodic axis, blocks repeat in it."""
        return _patch_shape(self._extents_of(supercell))

    def _supercell_size(self, supercell: Position) -> Position:
        """The number of a supercell's blocks along each axis."""
        return tuple(extent.supercell_upper - 1 for extent in self._extents_of(supercell))

    def supercell_blocks(self, supercell: Position) -> tuple[BoxLayout, Array]:
        """The layout of a supercell's blocks, and their positions in the lattice, (blocks, d)."""
        shape = layout((0,) * self.dim, self._supercell_size(supercell))
        return shape, 2 * np.array(supercell) + shape.positions

    def patch_blocks(self, supercell: Position) -> Array:
        """The positions in the lattice of the blocks of a supercell's patch, (blocks, d)."""
        shape = self.patch_shape(supercell)
        positions = 2 * np.array(supercell) - 1 + layout(shape.lower, shape.upper).positions
        return positions % self.block_keys.shape

    def side_blocks(self, supercell: Position, side: int) -> tuple[FaceLayout, Array]:
        """The layout of a supercell's blocks at one side, and their positions in the lattice."""
        shape = face_layout(
            (1,) * self.dim, self.patch_shape(supercell).supercell_upper, side, both=False
        )
        return shape, 2 * np.array(supercell) - 1 + shape.layers.positions

    def blocks_in(self, supercells: Array) -> Array:
        """A mask of the blocks of the supercells that a mask marks."""
        return on_blocks(supercells, self.block_keys.shape)

    def blocks_near(self, supercells: Array) -> Array:
        """A mask of the blocks in the patches of the supercells that a mask marks."""
        near = self.blocks_in(supercells)
        for axis, count in enumerate(self.block_keys.shape):
            mode = "wrap" if self.periodic[axis] else "clip"
            shifted = [near.take(np.arange(count) + step, axis, mode=mode) for step in (-1, 1)]  # type: ignore[call-overload]
            near = near | shifted[0] | shifted[1]
        return near

    # Which patch serves which face.

    def _is_at_end(self, supercell: Position, side: int) -> bool:
        """Whether a side lies at an end of the lattice: on a boundary, or a periodic seam."""
        axis, end = divmod(side, 2)
        return supercell[axis] == end * (self.counts[axis] - 1)

    def is_boundary(self, supercell: Position, side: int) -> bool:
        """Whether a supercell's side lies on the boundary of the domain."""
        return not self.periodic[side // 2] and self._is_at_end(supercell, side)

    def patch_sides(self, supercell: Position) -> list[int]:
        """The sides of a supercell whose modes come from its own patch."""

        def is_served(side: int) -> bool:
            axis, end = divmod(side, 2)
            if self._is_at_end(supercell, side) and self.counts[axis] % 2:
                # Both supercells at this seam have one colour, and the last one serves.
                return bool(end)
            return sum(supercell) % 2 == 0

        return [
            side for side in self.sides if not self.is_boundary(supercell, side) and is_served(side)
        ]

    # The keys.

    def side_of(self, on_faces: list[Array], side: int) -> Array:
        """Of arrays shaped like ``face_keys``, a view of one side's entry for each supercell."""
        axis, end = divmod(side, 2)
        return on_faces[axis][(slice(None),) * axis + (slice(end, end + self.counts[axis]),)]

    def faces_of(self, supercell: Position) -> list[bytes]:
        """The keys of the modes on a supercell's sides."""
        return [
            keys[*supercell[:axis], supercell[axis] + end, *supercell[axis + 1 :]].tobytes()
            for axis, keys in enumerate(self.face_keys)
            for end in (0, 1)
        ]

    def _alike(self, marked: Array) -> Iterator[Array]:
        """The marked supercells, in groups (n, d) whose keys can be computed together.

        The supercells of a group have one colour, patches of one shape, and touch the same ends.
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
            supercells = np.column_stack(
                [own[some] for own, some in zip(indices, chosen, strict=True)]
            )
            for part in chunks(len(supercells), PATCH_EDGE**self.dim):
                yield supercells[part]

    def _keys_at(self, supercells: Array, blocks: Array) -> Array:
        """The keys of some ``blocks`` at the first supercell, and likewise at the others."""
        positions = (blocks + 2 * (supercells - supercells[0])[:, None]) % self.block_keys.shape
        return self.block_keys[tuple(np.moveaxis(positions, -1, 0))]

    def _name_faces(self, supercells: Array, salt: bytes) -> None:
        """Set the keys of the faces that alike supercells serve, and of those on the boundary."""
        first = tuple(supercells[0].tolist())
        index = tuple(supercells.T)
        served = self.patch_sides(first)
        self.served[index] = sum(1 << side for side in served)
        if served:
            about = salt + bytes(np.ravel(self._extents_of(first)).tolist()) + bytes(served)
            of_patches = digests(about, self._keys_at(supercells, self.patch_blocks(first)))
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
                blocks = self._keys_at(supercells, self.side_blocks(first, side)[1])
                about = bytes([side, *self._supercell_size(first)])
                self.side_of(self.face_keys, side)[index] = digests(about, blocks)

    def _name_supercells(self, supercells: Array) -> None:
        """Set the keys of some alike supercells, from those of their blocks and faces."""
        first = tuple(supercells[0].tolist())
        index = tuple(supercells.T)
        blocks = self._keys_at(supercells, self.supercell_blocks(first)[1])
        faces = [self.side_of(self.face_keys, side)[index] for side in self.sides]
        self.keys[index] = digests(bytes(self._supercell_size(first)), blocks, *faces)
