"""The phases of a sample's voxels, and the counts and paths that follow from them alone."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from ..support.slabs import count_where, slabs
from .labels import FLUID, OUTSIDE, SOLID
from .paths import Paths, find_paths


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The phases of voxels. Each property takes a pass over all of them, and so is computed once.

    All go slab by slab, so that no mask of the whole image is made. Nothing is collective.

    Attributes:
        phases: The phase of each voxel, [z, y, x], as ``labels`` numbers them.
        periodic: Whether opposite sides are joined.
    """

    phases: Array
    periodic: bool

    @cached_property
    def fluid(self) -> int:
        """The number of fluid voxels."""
        return self._count_below(FLUID + 1)

    @cached_property
    def permeable(self) -> int:
        """The number of fluid and microporous voxels."""
        return self._count_below(SOLID)

    @cached_property
    def inside(self) -> int:
        """The number of voxels that are part of the sample."""
        return self._count_below(OUTSIDE)

    def _count_below(self, phase: int) -> int:
        return count_where(self.phases, lambda phases: phases < phase)

    def sections(self, axis: int) -> Array:
        """How many voxels of each layer across x, y or z are part of the sample."""
        phases, dimension = self.phases, self.phases.ndim - 1 - axis
        across = tuple(np.delete(np.arange(phases.ndim), dimension))
        parts = [np.count_nonzero(phases[rows] != OUTSIDE, axis=across) for rows in slabs(phases)]
        return np.sum(parts, axis=0) if dimension else np.concatenate(parts)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the phases."""
        found = hashlib.sha256(repr(self.phases.shape).encode())
        for rows in slabs(self.phases):
            found.update(self.phases[rows].tobytes())
        return found.hexdigest()

    @cached_property
    def paths(self) -> Paths:
        """The flow paths through the fluid and microporous voxels."""
        return find_paths(self.phases, self.periodic)

    @cached_property
    def wall_faces(self) -> Array:
        """The number of the pores' wall faces across x, y and z, (d,)."""
        phases = self.phases
        faces = np.zeros(phases.ndim, dtype=np.int64)
        for rows in slabs(phases):
            for axis in range(phases.ndim):
                # Along the first axis, a slab also takes the faces that it shares with the next.
                stop = rows.stop + 1 if axis == 0 else rows.stop
                slab = np.moveaxis(phases[rows.start : stop], axis, 0)
                faces[axis] += _walls_between(slab[:-1], slab[1:])
                if self.periodic and axis:
                    faces[axis] += _walls_between(slab[-1], slab[0])
        if self.periodic:
            faces[0] += _walls_between(phases[-1], phases[0])
        return faces[::-1]


def _walls_between(one: Array, other: Array) -> int:
    """How many pairs of neighbours are one fluid voxel and one solid or microporous voxel."""
    one_is_fluid = (one == FLUID) != (other == FLUID)
    return int(np.count_nonzero(one_is_fluid & (one != OUTSIDE) & (other != OUTSIDE)))
