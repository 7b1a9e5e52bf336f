"""What holds on each coarse face: its type, and perhaps data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, reduce

import numpy as np

from ..elements.element import NORMAL
from ..support.arrays import Array, positions

NO_RATE = -1


class BoundaryType(IntEnum):
    """What holds on a coarse face. Stored bases record these numbers."""

    INNER = 0
    WALL = 1
    VELOCITY = 2
    PRESSURE = 3  # Any opening, also one with a flow rate.
    SLIP = 4


@dataclass(frozen=True, eq=False)
class Boundary:
    """The conditions on all coarse faces, known to every rank.

    A side with a flow rate is an opening whose pressure a solver finds. The boundary of a solved
    flow has that pressure in its ``load``.

    Attributes:
        types: The :class:`BoundaryType` of each face.
        rate_sides: For each face, the number of its side among those with a rate, or ``NO_RATE``.
        data_faces: The faces beyond which all given velocities and pressures are zero, ascending.
        velocity: The given velocity's moments on the fine faces of these faces, in each coarse
            face's frame, (data faces, fine faces, m).
        load: The given pressure's load -∫ p₀ v·n, with the shape and the frames of ``velocity``.
        rates: The flow rates into the domain.
        dim: 2 or 3.
    """

    types: Array
    rate_sides: Array
    data_faces: Array
    velocity: Array
    load: Array
    rates: Array
    dim: int

    @cached_property
    def free(self) -> Array:
        """Which components of each face's frame are unknown, (faces, d)."""
        free = np.ones((len(self.types), self.dim), dtype=bool)
        free[(self.types == BoundaryType.WALL) | (self.types == BoundaryType.VELOCITY)] = False
        free[self.types == BoundaryType.SLIP, NORMAL] = False
        return free

    @cached_property
    def means(self) -> Array:
        """The mean of the given velocity on every face, (faces, d)."""
        means = np.zeros((len(self.types), self.dim))
        fine_faces = self.velocity.shape[1]
        means[self.data_faces] = self.velocity[:, :, : self.dim].sum(axis=1) / fine_faces
        return means

    @property
    def drives(self) -> bool:
        """Whether any of the data differ from zero."""
        return bool(self.velocity.any() or self.load.any() or self.rates.any())

    def on(self, data: Array, faces: Array | slice) -> Array:
        """``velocity`` or ``load`` on any faces, as traces (faces, width)."""
        place = positions(self.data_faces, np.arange(len(self.types))[faces])
        result = np.zeros((len(place), *data.shape[1:]))
        result[place >= 0] = data[place[place >= 0]]
        return result.reshape(len(place), data.shape[1] * data.shape[2])

    def listing(self, faces: Array) -> "Boundary":
        """The same boundary with other ``data_faces``, beyond which its data must be zero."""
        if faces is self.data_faces:
            return self
        shape = len(faces), *self.load.shape[1:]
        velocity, load = (
            self.on(part, faces).reshape(shape) for part in (self.velocity, self.load)
        )
        return replace(self, data_faces=faces, velocity=velocity, load=load)

    def trimmed(self) -> "Boundary":
        """The same boundary with as few ``data_faces`` as can be."""
        has_data = self.velocity.any(axis=(1, 2)) | self.load.any(axis=(1, 2))
        return self.listing(self.data_faces[has_data])


def combined(weights: Sequence[float], boundaries: Sequence[Boundary]) -> Boundary:
    """A linear combination of the data of boundaries that have the same types."""
    faces = reduce(np.union1d, (boundary.data_faces for boundary in boundaries))
    alike = [boundary.listing(faces) for boundary in boundaries]
    velocity, load, rates = (
        np.tensordot(weights, [getattr(boundary, name) for boundary in alike], 1)
        for name in ("velocity", "load", "rates")
    )
    return replace(alike[0], velocity=velocity, load=load, rates=rates)
