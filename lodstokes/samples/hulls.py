"""Convex hulls of voxels. Positions are the indices of an array, and nothing is collective."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.optimize
from scipy.spatial import ConvexHull, QhullError

from ..support.arrays import Array

_ROUNDING = 1e-6  # Voxels.


@dataclass(frozen=True, eq=False)
class Hull:
    """The voxels of an array whose indices p have n·p + c ≤ 0 for each row (n, c) of ``planes``."""

    shape: tuple[int, ...]
    planes: Array

    @classmethod
    def of_box(cls, shape: tuple[int, ...]) -> "Hull":
        """All voxels."""
        return cls(shape, np.zeros((0, len(shape) + 1)))

    @classmethod
    def of_lines(cls, shape: tuple[int, ...], first: Array, last: Array) -> "Hull":
        """The hull of the ``first`` and the ``last`` voxel of each line along the last dimension.

        A line without voxels has ∞ and -∞. If all lie in one plane, the hull is the whole array.
        """
        points = np.concatenate([_possible_corners(first), _possible_corners(-last)])
        points[:, -1] = np.abs(points[:, -1])
        try:
            planes = ConvexHull(points).equations
        except QhullError:
            return cls.of_box(shape)
        return cls(shape, np.unique(planes.round(12), axis=0))

    def extruded(self, dimension: int, count: int) -> "Hull":
        """The prism over this hull, in an array that has one more dimension."""
        shape = (*self.shape[:dimension], count, *self.shape[dimension:])
        return Hull(shape, np.insert(self.planes, dimension, 0, axis=1))

    def moved(self, shift: Array, shape: tuple[int, ...]) -> "Hull":
        """The same hull in another array, in which each voxel's indices are larger by a shift."""
        normals = self.planes[:, :-1]
        constants = self.planes[:, -1]
        return Hull(shape, np.column_stack([normals, constants - normals @ shift]))

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """Where each line along the last dimension enters the hull, and where it leaves it."""
        lines = np.indices(self.shape[:-1], sparse=True)
        enters = np.zeros(self.shape[:-1])
        leaves = np.full(self.shape[:-1], np.inf)
        for *across, along, constant in self.planes:
            room = _ROUNDING - constant - sum(map(np.multiply, across, lines))
            if along > 0:
                np.minimum(leaves, room / along, out=leaves)
            elif along < 0:
                np.maximum(enters, room / along, out=enters)
            else:
                enters[room < 0] = np.inf
        return enters, np.minimum(leaves, self.shape[-1])

    def holds(self, rows: slice) -> Array:
        """Which voxels in a range of the first index lie in the hull."""
        enters, leaves = self._ends
        along = np.arange(self.shape[-1])
        return (along >= enters[rows, ..., None]) & (along <= leaves[rows, ..., None])

    def largest_box(self) -> tuple[slice, ...]:
        """The box of the largest volume that lies within the hull."""
        dim = len(self.shape)
        normals = self.planes[:, :-1]
        # The unknowns are the lower corner and the upper one, as shares of the array's edges. Each
        # plane restricts the one corner of the box that comes nearest to it.
        scales = np.tile(np.array(self.shape) - 1.0, 2)
        to_planes = np.hstack([np.minimum(normals, 0), np.maximum(normals, 0)]) * scales
        corners = scipy.optimize.minimize(
            lambda x: -np.log(np.maximum(x[dim:] - x[:dim], _ROUNDING)).sum(),
            np.repeat([0.45, 0.55], dim),
            method="SLSQP",
            bounds=[(0, 1)] * (2 * dim),
            constraints=scipy.optimize.LinearConstraint(to_planes, ub=-self.planes[:, -1]),
        ).x
        lower, upper = np.split(np.round(scales * corners, 3), 2)
        starts = np.ceil(lower).astype(int)
        stops = np.maximum(np.floor(upper).astype(int), starts) + 1
        return tuple(map(slice, starts.tolist(), stops.tolist()))


def _possible_corners(heights: Array) -> Array:
    """The points (index, height) that lie below the mean of their neighbours in every direction.

    No other can be a corner of the lower side of their hull.
    """
    is_possible = np.isfinite(heights)
    for dimension in range(heights.ndim):
        widths = [(1, 1) if other == dimension else (0, 0) for other in range(heights.ndim)]
        padded = np.moveaxis(np.pad(heights, widths, constant_values=np.inf), dimension, 0)
        is_possible &= 2 * heights < np.moveaxis(padded[:-2] + padded[2:], 0, dimension)
    return np.column_stack([np.argwhere(is_possible), heights[is_possible]])
