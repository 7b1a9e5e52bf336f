"""Which edges of the solid are mere steps of a smooth surface, and which are true corners.

A scan shows a sloping surface as a staircase. A convex edge of a solid voxel is a *step* of that
staircase, with two exceptions:

- Both faces that meet there are at least two voxels long. That is a true corner, as of a box.
- The voxel has fluid on two opposite sides. Then the image has lost the thin rim of a solid, and
  the flow must not be eased any further.

The rule looks no further than ``REACH`` voxels from a pore voxel that touches the edge.
"""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from ..support.arrays import Array

SURFACES = ("smooth", "voxels")
REACH = 2

Offset = tuple[int, ...]  # Voxels along x, y and z.


class Neighbourhood:
    """The solid around each of many voxels, and its steps.

    Args:
        is_solid: For an offset, whether there is solid at that offset from each of the voxels.
            The answers may be packed into bits, and so are all that follow from them.
    """

    def __init__(self, is_solid: Callable[[Offset], Array]) -> None:
        self._is_solid = cache(is_solid)
        self._thin: dict[Offset, Array] = {}

    def is_solid(self, offset: Array) -> Array:
        """Whether there is solid at an offset from each voxel."""
        return self._is_solid(tuple(offset.tolist()))

    def is_step(self, solid: Array, first: Array, second: Array) -> Array:
        """Whether there is a solid voxel at the offset ``solid``, with a step at one edge.

        ``first`` and ``second`` are the outward normals of the two faces that meet in that edge.
        """
        is_covered = self.is_solid(solid + first) | self.is_solid(solid + second)
        is_covered |= self.is_solid(solid + first + second)
        is_corner = self._goes_on(solid, first, -second) & self._goes_on(solid, second, -first)
        return self.is_solid(solid) & ~(is_covered | is_corner | self._is_thin(solid))

    def _goes_on(self, solid: Array, normal: Array, direction: Array) -> Array:
        """Whether a solid voxel's face continues for another voxel in some direction."""
        return self.is_solid(solid + direction) & ~self.is_solid(solid + direction + normal)

    def _is_thin(self, solid: Array) -> Array:
        """Whether the voxel at an offset has fluid on two opposite sides."""
        key = tuple(solid.tolist())
        if key not in self._thin:
            axes = np.eye(len(solid), dtype=int)
            is_backed = [self.is_solid(solid + axis) | self.is_solid(solid - axis) for axis in axes]
            self._thin[key] = ~reduce(np.bitwise_and, is_backed)
        return self._thin[key]
