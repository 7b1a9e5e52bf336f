"""How the faces and the unknowns of a few neighbouring blocks are numbered.

Patches, supercells and the layers at a face are all small boxes of blocks. A *layout* numbers the
blocks and faces of such a box, and depends only on its size. A :class:`BlockBox` fills a layout
with real blocks, numbers their unknowns, and hands them to ``linalg/fronts.py`` for elimination.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...linalg.fronts import Leaves, Matrices
from ...support.arrays import Array, offsets_of, ranges
from .blocks import Block
from .medium import Position

INNER = -1  # In place of the side of a box on which a face lies.
_FAR_BELOW_ZERO = -(2**40)  # A range of unknowns that starts here stays negative.


def z_codes(positions: Array) -> Array:
    """The places of small positions (n, d) on the Z-curve, which interleaves their bits.

    An elimination cuts its leaves where these codes first differ, and so through the middle.
    """
    dim = positions.shape[1]
    bits = np.arange(int(positions.max()).bit_length())[:, None]
    return (((positions[:, None] >> bits) & 1) << (dim * bits + np.arange(dim))).sum(axis=(1, 2))


class BoxLayout(NamedTuple):
    """The blocks and faces of a box.

    Attributes:
        positions: The position of each block, (blocks, d), in the order of elimination.
        codes: The ascending codes that give the tree of the elimination; see ``fronts.Leaves``.
        faces: The number of the face on each side of each block, (blocks, 2d).
        sides: For each face, the side of the box on which it lies, or ``INNER``. The faces of one
            side are in the order of their blocks.
    """

    positions: Array
    codes: Array
    faces: Array
    sides: Array


@cache
def layout(lower: Position, upper: Position) -> BoxLayout:
    """The layout of the positions from ``lower`` up to, but without, ``upper``."""
    positions = np.array(list(product(*map(range, lower, upper))))
    positions = positions[np.argsort(z_codes(positions))]
    dim = len(lower)

    # A face is named by its axis and by the position of the block above it.
    number_of: dict[tuple[int, ...], int] = {}
    sides: list[int] = []
    faces = np.empty((len(positions), 2 * dim), dtype=np.int64)
    for side, (block, position) in product(range(2 * dim), enumerate(positions.tolist())):
        axis, end = divmod(side, 2)
        name = (axis, *position[:axis], position[axis] + end, *position[axis + 1 :])
        if name not in number_of:
            number_of[name] = len(sides)
            sides.append(side if position[axis] + end in (lower[axis], upper[axis]) else INNER)
        faces[block, side] = number_of[name]
    return BoxLayout(positions, z_codes(positions), faces, np.array(sides))


class FaceLayout(NamedTuple):
    """The one or two layers of blocks that touch a face of a supercell.

    Attributes:
        layers: Their layout. It lists the lower layer first, and both in the same order.
        sides: For each block, which of its sides lies in the supercell's face.
        on_face: A mask of the layout's faces that lie in the supercell's face.
        within_layers: A mask of those between two blocks of one layer.
    """

    layers: BoxLayout
    sides: list[int]
    on_face: Array
    within_layers: Array


@cache
def face_layout(lower: Position, upper: Position, side: int, both: bool) -> FaceLayout:
    """The layer inside a side of the box from ``lower`` to ``upper``; or ``both`` layers."""
    axis, end = divmod(side, 2)
    plane = upper[axis] if end else lower[axis]
    start = plane - 1 if both or end else plane
    stop = plane + 1 if both or not end else plane
    slab = layout(
        (*lower[:axis], start, *lower[axis + 1 :]), (*upper[:axis], stop, *upper[axis + 1 :])
    )

    # The highest bit of the codes parts the layers, so that each is eliminated on its own.
    is_upper = slab.positions[:, axis] == plane
    codes = z_codes(np.delete(slab.positions, axis, axis=1)) + (is_upper << 32)
    order = np.argsort(codes)
    layers = BoxLayout(slab.positions[order], codes[order], slab.faces[order], slab.sides)
    sides = np.where(is_upper[order], 2 * axis, 2 * axis + 1)
    on_face = np.isin(np.arange(len(slab.sides)), layers.faces[np.arange(len(order)), sides])
    return FaceLayout(layers, sides.tolist(), on_face, (slab.sides == INNER) & ~on_face)


class BlockBox:
    """The blocks of a layout. ``places`` has one for each position, or ``None`` if that is solid.

    Attributes:
        blocks: The blocks that hold fluid.
        positions, codes, faces: The layout's entries for these.
        counts: The number of unknowns on each of their sides, (blocks, 2d).
        sides: As in the layout.
        sizes: The number of unknowns on each face of the layout.
    """

    def __init__(self, shape: BoxLayout, places: Sequence[Block | None]) -> None:
        present = [index for index, block in enumerate(places) if block is not None]
        self.blocks = [block for block in places if block is not None]
        self.positions = shape.positions[present]
        self.codes = shape.codes[present]
        self.faces = shape.faces[present]
        self.sides = shape.sides
        self.counts = np.array([block.counts for block in self.blocks])
        self.sizes = np.zeros(len(self.sides), dtype=np.int64)
        self.sizes[self.faces] = self.counts

    @cached_property
    def is_shared(self) -> Array:
        """A mask of the faces that lie between two of the blocks."""
        return np.bincount(self.faces.ravel(), minlength=len(self.sides)) == 2

    def with_unknowns(self, sides: Sequence[int]) -> list[int]:
        """Among some sides of the box, the ones that have any unknowns."""
        present = set(self.sides[self.sizes > 0].tolist())
        return [side for side in sides if side in present]

    def starts(self, *groups: Array, first: int = 0) -> tuple[Array, list[int]]:
        """Number the unknowns on some groups of faces, group by group, from ``first`` on.

        Each group is a mask of faces. Returns the first unknown of each face, or -1 if the face is
        in no group; and for each group, the number at which it ends.
        """
        starts = np.full(len(self.sizes), -1)
        ends = []
        for group in groups:
            offsets = first + offsets_of(self.sizes[group])
            starts[group] = offsets[:-1]
            first = int(offsets[-1])
            ends.append(first)
        return starts, ends

    def unknowns(self, starts: Array) -> Array:
        """The box's unknown for each row of each block's matrix, given the faces' :meth:`starts`.

        The parameters and the faces without a start get -1, which holds them at zero.
        """
        counts, first = np.empty((2, len(self.blocks), self.counts.shape[1] + 1), dtype=np.int64)
        counts[:, :-1] = self.counts
        counts[:, -1] = self.blocks[0].size - self.blocks[0].offsets[-1]
        first[:, :-1] = starts[self.faces]
        first[:, -1] = -1
        first[first < 0] = _FAR_BELOW_ZERO
        return np.maximum(ranges(first.ravel(), counts.ravel()), -1)

    def matrices(self, weight: float = 1.0) -> Matrices:
        """The blocks' matrices, times a weight."""
        addresses = [block.matrix_address for block in self.blocks]
        return Matrices.at(addresses, [block.matrix for block in self.blocks], weight)

    def leaves(
        self,
        unknowns: Array,
        size: int,
        kept: int,
        outflow: Sequence[Array] | None = None,
        passive: int = 0,
    ) -> Leaves:
        """The blocks as the leaves of an elimination. The arguments are those of ``Leaves``.

        If the blocks' unknowns have been replaced by others, ``outflow`` has their rows in these.
        """
        if outflow is None:
            outflow = [block.outflow for block in self.blocks]
            rows = Matrices.at([block.outflow_address for block in self.blocks], outflow)
        else:
            rows = Matrices.of(outflow)
        parts, sizes = np.array([own.shape for own in outflow]).T
        volumes = np.concatenate([block.volumes for block in self.blocks])
        return Leaves(self.codes, sizes, unknowns, parts, rows, volumes, size, kept, passive)
