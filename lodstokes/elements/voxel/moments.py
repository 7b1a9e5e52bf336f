"""The unknowns on a face of a voxel."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array

ACCURACIES = ("draft", "standard", "high")
MEAN = -1  # In place of an axis: the moment's weight has no slope.


class Moment(NamedTuple):
    """The mean over a face of one component of the velocity, times a weight.

    The weight is 1, or √3·(2t - 1), where t runs from 0 to 1 along the axis ``slope``. These
    weights are orthonormal, so the moments are also the coefficients of the face's polynomial.
    """

    face: int
    component: int
    slope: int


def slope_weight(t: Array) -> Array:
    """The weight of a linear moment."""
    return np.sqrt(3) * (2 * t - 1)


@dataclass(frozen=True)
class Moments:
    """The moments of one accuracy. On each face, those of a lower accuracy come first.

    >>> [Moments(3, accuracy).per_face for accuracy in ACCURACIES]
    [3, 5, 9]
    """

    dim: int
    accuracy: str

    def on_face(self, face: int) -> list[Moment]:
        """A face's moments: the d means, the normal component's slopes, and the other slopes."""
        normal = face // 2
        tangents = [axis for axis in range(self.dim) if axis != normal]
        sloped = {"draft": [], "standard": [normal], "high": [normal, *tangents]}[self.accuracy]
        means = [Moment(face, component, MEAN) for component in range(self.dim)]
        return means + [Moment(face, component, axis) for component in sloped for axis in tangents]

    @cached_property
    def of_voxel(self) -> list[Moment]:
        """The moments of all faces, in the order of a voxel's matrix."""
        return [moment for face in range(2 * self.dim) for moment in self.on_face(face)]

    @cached_property
    def faces(self) -> Array:
        """The face of each of a voxel's moments."""
        return np.array([moment.face for moment in self.of_voxel])

    @cached_property
    def is_normal(self) -> Array:
        """Which of a voxel's moments are of the component across their face."""
        return np.array([moment.component == moment.face // 2 for moment in self.of_voxel])

    @cached_property
    def fluxes(self) -> Array:
        """For each face, where its mean of the normal component stands among a voxel's moments."""
        faces = np.arange(2 * self.dim)
        return self.per_face * faces + faces // 2

    @property
    def per_face(self) -> int:
        """The number of unknowns on a face."""
        return len(self.of_voxel) // (2 * self.dim)

    @property
    def per_voxel(self) -> int:
        """The number of unknowns on all faces of a voxel."""
        return len(self.of_voxel)

    @property
    def lower(self) -> "Moments | None":
        """The moments of the next lower accuracy, if there is one."""
        index = ACCURACIES.index(self.accuracy)
        return Moments(self.dim, ACCURACIES[index - 1]) if index else None


@cache
def all_moments(dim: int) -> Moments:
    """The moments of the highest accuracy."""
    return Moments(dim, ACCURACIES[-1])
