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
        phases = self.phases
        dimension = self.phases.ndim - 1 - axis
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
