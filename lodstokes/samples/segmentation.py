"""The phases of a sample's voxels, and the counts and paths that follow from them alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array, chunks
from .labels import FLUID, OUTSIDE, SOLID
from .paths import Paths, find_paths


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The phases of voxels. Each property takes a pass over all of them, and so is computed once.

    The counts go slab by slab, so that no mask of the whole image is made. Nothing is collective.

    Attributes:
        phases: The phase of each voxel, [z, y, x], as ``labels`` numbers them.
        periodic: Whether opposite sides are joined.
    """

    phases: Array
    periodic: bool

    @cached_property
    def fluid(self) -> int:
        """The number of fluid voxels."""
        return self.phases.size - int(np.count_nonzero(self.phases))

    @cached_property
    def permeable(self) -> int:
        """The number of fluid and microporous voxels."""
        return self._count_below(SOLID)

    @cached_property
    def inside(self) -> int:
        """The number of voxels that are part of the sample."""
        return self._count_below(OUTSIDE)

    def _count_below(self, phase: int) -> int:
        slabs = chunks(len(self.phases), self.phases[0].size)
        return sum(int(np.count_nonzero(self.phases[rows] < phase)) for rows in slabs)

    @cached_property
    def paths(self) -> Paths:
        """The flow paths through the fluid and microporous voxels."""
        return find_paths(self.phases < SOLID, self.periodic)

    @cached_property
    def wall_faces(self) -> Array:
        """The number of the pores' wall faces across x, y and z, (d,)."""
        phases = self.phases
        faces = np.zeros(phases.ndim, dtype=np.int64)
        for rows in chunks(len(phases), phases[0].size):
            for axis in range(phases.ndim):
                # Along the first axis, a slab also takes the faces that it shares with the next.
                stop = rows.stop + 1 if axis == 0 else rows.stop
                slab = np.moveaxis(phases[rows.start : stop], axis, 0)
                faces[axis] += _walls_between(slab[:-1], slab[1:])
        if self.periodic:
            for axis in range(phases.ndim):
                layers = np.moveaxis(phases, axis, 0)
                faces[axis] += _walls_between(layers[-1], layers[0])
        return faces[::-1]


def _walls_between(one: Array, other: Array) -> int:
    """How many pairs of neighbours are one fluid voxel and one solid or microporous voxel."""
    one_is_fluid = (one == FLUID) != (other == FLUID)
    return int(np.count_nonzero(one_is_fluid & (one != OUTSIDE) & (other != OUTSIDE)))
