"""A thinner ring around a cell, for first blocks whose unknowns include *details*.

A patch only chooses modes, so what lies far from the faces of its cell need not be exact. It leaves
out the blocks that the fluid does not join to the layers at these faces, as those in its corners.
And it holds the details, which are the slopes on the faces of voxels, at zero unless they lie next
to the cell's surface. That saves two thirds of its arithmetic, and loses about 0.02 % of k.

A ring that is thinner still does not pay. With only the layers themselves, a face needs twice as
many modes; and holding tangential means at zero loses up to 2 % of k.

``Block.near`` has a byte for each unknown on a block's sides, with a bit for each side of the block
that the unknown lies on or next to. One that is no detail has all bits.
"""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Array
from .blocks import Block
from .medium import Position
from .numbering import BlockBox, BoxLayout

EVERYWHERE = 0xFF


def needed_blocks(
    shape: BoxLayout, places: Sequence[Block | None], faces: Array
) -> list[Block | None]:
    """Of a layout's blocks, those at some open ``faces`` and those at their other open faces."""
    is_open = BlockBox(shape, places).sizes > 0
    is_reached = np.zeros(len(shape.sides), dtype=bool)
    is_reached[faces] = True
    in_layers = (is_reached & is_open)[shape.faces].any(axis=1)
    is_reached[shape.faces[in_layers]] = True
    is_needed = (is_reached & is_open)[shape.faces].any(axis=1).tolist()
    return [block if stays else None for block, stays in zip(places, is_needed, strict=True)]


def needed_rows(box: BlockBox, cell_upper: Position) -> Array:
    """Which unknowns on the blocks' sides a patch needs, block by block.

    Its cell reaches from the position (1, ..., 1) up to ``cell_upper``.
    """
    corners = box.positions
    upper = np.array(cell_upper)
    lower_sides = 4 ** np.arange(len(upper))  # Their bits. Those of the upper ones are twice these.

    # In the ring, a detail must be next to all sides of its block that face the cell. In the cell,
    # it must be next to any that lies in the surface.
    facing = (2 * (corners < 1) + (corners >= upper)) @ lower_sides
    in_surface = ((corners == 1) + 2 * (corners == upper - 1)) @ lower_sides
    in_surface[facing > 0] = EVERYWHERE
    all_of, any_of = np.array([facing, in_surface], np.uint8).repeat(box.counts.sum(axis=1), axis=1)
    bits = np.concatenate([block.near for block in box.blocks if block.near is not None])
    return (bits & all_of == all_of) & (bits & any_of > 0)
