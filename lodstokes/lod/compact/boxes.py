"""A few neighbouring blocks, and the numbering of the unknowns on their faces."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...linalg.fronts import Leaves, Matrices
from ...support.arrays import Array, offsets_of, ranges
from .blocks import Block
from .medium import Position

INNER = -1  # In place of a side.


def z_codes(positions: Array) -> Array:
    """The places of small positions (n, d) on the Z-curve."""
    dim = positions.shape[1]
    bits = np.arange(int(positions.max()).bit_length())[:, None]
    return (((positions[:, None] >> bits) & 1) << (dim * bits + np.arange(dim))).sum(axis=(1, 2))


class Layout(NamedTuple):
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
def layout(lower: Position, upper: Position) -> Layout:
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
    return Layout(corners, z_codes(corners), faces, np.array(sides))


class Box:
    """Some blocks of a :func:`layout`. ``places`` has ``None`` for each block without fluid.

    Attributes:
        blocks, corners, faces: Those of the blocks with fluid.
        counts: The number of unknowns on their sides, (blocks, 2d).
        sizes, sides: For each face of the layout, its number of unknowns and its side.
    """

    def __init__(self, shape: Layout, places: Sequence[Block | None]) -> None:
        present = [index for index, block in enumerate(places) if block is not None]
        self.blocks = [block for block in places if block is not None]
        self.corners, self.keys = shape.corners[present], shape.keys[present]
        self.faces, self.sides = shape.faces[present], shape.sides
        self.counts = np.array([block.counts for block in self.blocks])
        self.sizes = np.zeros(len(self.sides), dtype=np.int64)
        self.sizes[self.faces] = self.counts

    def starts(self, *groups: Array, first: int = 0) -> tuple[Array, list[int]]:
        """Number the unknowns of some groups of faces, each given by a mask, from ``first`` on.

        Returns each face's first unknown, or -1 if it is in no group, and the end of each group.
        """
        starts, ends = np.full(len(self.sizes), -1), []
        for group in groups:
            offsets = first + offsets_of(self.sizes[group])
            starts[group], first = offsets[:-1], int(offsets[-1])
            ends.append(first)
        return starts, ends

    def unknowns(self, starts: Array) -> Array:
        """The unknown of each row of the blocks' matrices, with all parameters held at zero."""
        parameters = self.blocks[0].size - self.blocks[0].offsets[-1]
        counts = np.column_stack([self.counts, np.full(len(self.blocks), parameters)]).ravel()
        first = np.column_stack([starts[self.faces], np.full(len(self.blocks), -1)]).ravel()
        return np.maximum(ranges(np.where(first < 0, -counts, first), counts), -1)

    def leaves(
        self, unknowns: Array, outflow: Sequence[Array], size: int, kept: int, passive: int = 0
    ) -> Leaves:
        """The blocks as the leaves of an elimination, with the given rows of D."""
        shapes = np.array([rows.shape for rows in outflow])
        volumes = np.concatenate([block.volumes for block in self.blocks])
        return Leaves(
            self.keys,
            shapes[:, 1],
            unknowns,
            shapes[:, 0],
            Matrices.of(outflow),
            volumes,
            size,
            kept,
            passive,
        )
