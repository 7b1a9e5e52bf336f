"""A few neighbouring blocks, and the numbering of the unknowns on their faces."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...linalg.fronts import Leaves, Matrices
from ...support.arrays import Array, offsets_of, ranges
from .blocks import Block
from .medium import Position

INNER = -1  # In place of a side.
_FAR_BELOW_ZERO = -(2**40)


def z_codes(positions: Array) -> Array:
    """The places of small positions (n, d) on the Z-curve."""
    dim = positions.shape[1]
    bits = np.arange(int(positions.max()).bit_length())[:, None]
    return (((positions[:, None] >> bits) & 1) << (dim * bits + np.arange(dim))).sum(axis=(1, 2))


class BoxLayout(NamedTuple):
    """The blocks and faces of a box.

    Attributes:
        corners: The position of each block, in the order of the Z-curve, (blocks, d).
        keys: Their places on that curve.
        faces: The face on each side of each block, (blocks, 2d).
        sides: For each face, the side of the box on which it lies, or ``INNER``. The faces of one
            side are consecutive, in the order of their blocks.
    """

    corners: Array
    keys: Array
    faces: Array
    sides: Array


@cache
def layout(lower: Position, upper: Position) -> BoxLayout:
    """The box of the positions from ``lower`` up to, but without, ``upper``."""
    corners = np.array(list(product(*map(range, lower, upper))))
    corners = corners[np.argsort(z_codes(corners))]
    dim = len(lower)
    number_of: dict[tuple[int, ...], int] = {}
    sides: list[int] = []
    faces = np.empty((len(corners), 2 * dim), dtype=np.int64)
    for side, (index, corner) in product(range(2 * dim), enumerate(corners.tolist())):
        axis, end = divmod(side, 2)
        corner[axis] += end
        faces[index, side] = number_of.setdefault((axis, *corner), len(number_of))
        if len(number_of) > len(sides):
            sides.append(side if corner[axis] in (lower[axis], upper[axis]) else INNER)
    return BoxLayout(corners, z_codes(corners), faces, np.array(sides))


class FaceLayout(NamedTuple):
    """The layers of blocks at a side of a box: the lower one first, and each along the Z-curve.

    Attributes:
        layers: Their layout.
        sides: For each block, its side that lies in the box's.
        on_face, within_layers: Which of the layout's faces lie there, and which between the blocks
            of one layer.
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
    start = plane - (both or end)
    stop = plane + (both or not end)
    shape = layout(
        (*lower[:axis], start, *lower[axis + 1 :]), (*upper[:axis], stop, *upper[axis + 1 :])
    )
    is_upper = shape.corners[:, axis] == plane
    keys = z_codes(np.delete(shape.corners, axis, axis=1)) + (is_upper << 32)
    order = np.argsort(keys)
    layers = BoxLayout(shape.corners[order], keys[order], shape.faces[order], shape.sides)
    sides = 2 * axis + 1 - is_upper[order]
    on_face = np.isin(np.arange(len(shape.sides)), layers.faces[np.arange(len(order)), sides])
    return FaceLayout(layers, sides.tolist(), on_face, (shape.sides == INNER) & ~on_face)


class Box:
    """Some blocks of a :func:`layout`. ``places`` has ``None`` for each block without fluid.

    Attributes:
        blocks, corners, faces: Those of the blocks with fluid.
        counts: The number of unknowns on their sides, (blocks, 2d).
        sizes, sides: For each face of the layout, its number of unknowns and its side.
    """

    def __init__(self, shape: BoxLayout, places: Sequence[Block | None]) -> None:
        present = [index for index, block in enumerate(places) if block is not None]
        self.blocks = [block for block in places if block is not None]
        self.corners = shape.corners[present]
        self.keys = shape.keys[present]
        self.faces = shape.faces[present]
        self.sides = shape.sides
        self.counts = np.array([block.counts for block in self.blocks])
        self.sizes = np.zeros(len(self.sides), dtype=np.int64)
        self.sizes[self.faces] = self.counts

    @cached_property
    def is_shared(self) -> Array:
        """Which faces of the layout lie between two of its blocks."""
        return np.bincount(self.faces.ravel(), minlength=len(self.sides)) == 2

    def with_unknowns(self, sides: Sequence[int]) -> list[int]:
        """Those of some sides of the box that have unknowns."""
        present = set(self.sides[self.sizes > 0].tolist())
        return [side for side in sides if side in present]

    def starts(self, *groups: Array, first: int = 0) -> tuple[Array, list[int]]:
        """Number the unknowns of some groups of faces, each given by a mask, from ``first`` on.

        Returns each face's first unknown, or -1 if it is in no group, and the end of each group.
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
        """The unknown of each row of the blocks' matrices, with all parameters held at zero."""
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
        """The blocks as the leaves of an elimination, with their own rows of D or with others."""
        if outflow is None:
            outflow = [block.outflow for block in self.blocks]
            rows = Matrices.at([block.outflow_address for block in self.blocks], outflow)
        else:
            rows = Matrices.of(outflow)
        parts, sizes = np.array([own.shape for own in outflow]).T
        volumes = np.concatenate([block.volumes for block in self.blocks])
        return Leaves(self.keys, sizes, unknowns, parts, rows, volumes, size, kept, passive)
