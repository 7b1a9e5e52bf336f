"""What a patch of voxels can do without. Only first blocks with a ``Block.near`` are thinned.

A patch only chooses modes, so what lies far from the faces of its supercell need not be exact.

- It leaves out the blocks that no fluid joins to the layers at these faces, such as its corners.
- It holds the *details* at zero, unless they lie next to the supercell's surface. The details are
  the slopes of the velocity on the faces of voxels.

That saves two thirds of a patch's arithmetic, and loses about 0.02 % of k. A still thinner ring
does not pay: with only the layers themselves, a face needs twice as many modes, and holding the
tangential means at zero loses up to 2 % of k.

``Block.near`` has a byte for each unknown on a block's sides. For a detail, it has a bit for each
side of the block that the detail's voxel touches. For any other unknown it is ``EVERYWHERE``.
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
    """The ``places`` of a layout, with ``None`` for each block that is not needed.

    Needed are the blocks that the fluid joins to some ``faces``, and those that it joins to these.
    """
    is_open = BlockBox(shape, places).sizes > 0
    is_reached = np.zeros(len(shape.sides), dtype=bool)
    is_reached[faces] = True
    in_layers = (is_reached & is_open)[shape.faces].any(axis=1)
    is_reached[shape.faces[in_layers]] = True
    is_needed = (is_reached & is_open)[shape.faces].any(axis=1).tolist()
    return [block if stays else None for block, stays in zip(places, is_needed, strict=True)]


def needed_rows(box: BlockBox, supercell_upper: Position) -> Array:
    """A mask of the velocities of a patch's blocks, listed block by block, that it needs.

    Its supercell reaches from the position (1, ..., 1) up to ``supercell_upper``.
    """
    corners = box.positions
    upper = np.array(supercell_upper)
    lower_sides = 4 ** np.arange(len(upper))  # Their bits. Those of the upper ones are twice these.

    # In the ring, a detail must be next to all sides of its block that face the supercell. In the
    # supercell, it must be next to any that lies in the surface.
    facing = (2 * (corners < 1) + (corners >= upper)) @ lower_sides
    in_surface = ((corners == 1) + 2 * (corners == upper - 1)) @ lower_sides
    in_surface[facing > 0] = EVERYWHERE
    all_of, any_of = np.array([facing, in_surface], np.uint8).repeat(box.counts.sum(axis=1), axis=1)
    bits = np.concatenate([block.near for block in box.blocks if block.near is not None])
    return (bits & all_of == all_of) & (bits & any_of > 0)
