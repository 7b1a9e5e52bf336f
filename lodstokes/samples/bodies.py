"""What an image holds apart from a filler: its extent, its hulls and its texture.

The *filler* is the phase that may surround a sample: the fluid for air, or the solid for a frame.
The *body* is every other phase within the sample. All goes slab by slab, and nothing is collective.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from ..support.slabs import slabs
from .hulls import Hull
from .labels import OUTSIDE


@dataclass(frozen=True)
class Texture:
    """How the body and the filler mix within a hull, and how much filler lies around that.

    Attributes:
        inside, around: The voxels within the hull, and those that it leaves out.
        share: The body's share of the voxels within.
        share_at_rim: The same for those that touch a voxel which is left out.
        changes: For each dimension, how often the phase changes along a line through the hull.
        densities: Likewise, how often it changes from one voxel to the next.
    """

    inside: int
    around: int
    share: float
    share_at_rim: float
    changes: Array
    densities: Array

    def chords(self, share: float, counts: tuple[int, ...]) -> Array:
        """The mean length along each dimension of a phase with some share, up to the ``counts``."""
        return 2 * share / np.maximum(self.densities, 2 * share / np.array(counts) + 1e-12)

    def surprise(self, voxels: int, counts: tuple[int, ...]) -> float:
        """Minus the logarithm of the chance that so many voxels of this texture hold no body.

        The medium counts as made of independent cells. Their edge is twice the length over which
        it is correlated, and at most the hull's ``counts``.
        """
        if self.share == 1:
            return math.inf
        cell = self.chords(2 * self.share * (1 - self.share), counts)
        return -math.log1p(-self.share) * voxels / float(cell.prod())


@dataclass(frozen=True, eq=False)
class Body:
    """The voxels of some ``phases`` that are neither the ``filler`` nor outside the sample."""

    phases: Array
    filler: int

    def marks(self, phases: Array) -> Array:
        """Which voxels of a part of the phases belong to the body."""
        return (phases != self.filler) & (phases != OUTSIDE)

    @cached_property
    def shadows(self) -> list[Array]:
        """For each dimension, which lines along it meet the body."""
        shape = self.phases.shape
        shadows = [np.zeros(shape[:n] + shape[n + 1 :], dtype=bool) for n in range(len(shape))]
        for rows in slabs(self.phases):
            marks = self.marks(self.phases[rows])
            shadows[0] |= marks.any(axis=0)
            for dimension in range(1, len(shape)):
                shadows[dimension][rows] = marks.any(axis=dimension)
        return shadows

    def layers(self, dimension: int) -> Array:
        """The indices of the layers across a dimension that meet the body."""
        shadow = self.shadows[0 if dimension else 1]
        along_first = np.moveaxis(shadow, max(dimension - 1, 0), 0)
        return np.flatnonzero(along_first.reshape(len(along_first), -1).any(axis=1))

    @cached_property
    def box(self) -> tuple[slice, ...]:
        """The least box around the body, which must not be empty."""
        spans = map(self.layers, range(self.phases.ndim))
        return tuple(slice(int(span[0]), int(span[-1]) + 1) for span in spans)

    @cached_property
    def tight(self) -> "Body":
        """The same body in an array that is just its :attr:`box`."""
        part = self.phases[self.box]
        return self if part.shape == self.phases.shape else Body(part, self.filler)

    def hull(self) -> Hull:
        """The convex hull of the body."""
        first, last = np.empty((2, *self.phases.shape[:-1]))
        for rows in slabs(self.phases):
            marks = self.marks(self.phases[rows])
            is_met = marks.any(axis=-1)
            from_end = marks[..., ::-1].argmax(axis=-1)
            first[rows] = np.where(is_met, marks.argmax(axis=-1), np.inf)
            last[rows] = np.where(is_met, marks.shape[-1] - 1 - from_end, -np.inf)
        return Hull.of_lines(self.phases.shape, first, last)

    def texture(self, hull: Hull, within: Hull | None = None) -> Texture:
        """The texture in a hull. Only what lies ``within`` a larger one counts as around it."""
        dim = self.phases.ndim
        inside = around = in_body = at_rim = in_body_at_rim = np.int64(0)
        pairs, changes = np.zeros((2, dim))
        for rows in slabs(self.phases):
            # With the next slice, so that each pair of neighbours is in one slab.
            own = slice(rows.stop - rows.start)
            rows = slice(rows.start, rows.stop + 1)
            phases = self.phases[rows]
            marks = self.marks(phases)
            is_sample = phases != OUTSIDE
            is_inside = is_sample & hull.holds(rows)
            is_around = is_sample & ~is_inside & (within is None or within.holds(rows))
            inside += np.count_nonzero(is_inside[own])
            around += np.count_nonzero(is_around[own])
            in_body += np.count_nonzero(marks[own])
            for dimension in range(dim):
                mark, is_in, is_out = (
                    np.moveaxis(each[own] if dimension else each, dimension, 0)
                    for each in (marks, is_inside, is_around)
                )
                is_pair = is_in[1:] & is_in[:-1]
                pairs[dimension] += np.count_nonzero(is_pair)
                changes[dimension] += np.count_nonzero(is_pair & (mark[1:] != mark[:-1]))
                is_rim = (is_in[1:] & is_out[:-1]) | (is_out[1:] & is_in[:-1])
                at_rim += np.count_nonzero(is_rim)
                in_body_at_rim += np.count_nonzero(is_rim & (mark[1:] | mark[:-1]))
        return Texture(
            inside=int(inside),
            around=int(around),
            share=float(in_body / inside),
            share_at_rim=float(in_body_at_rim / max(int(at_rim), 1)),
            changes=changes / (inside - pairs),
            densities=changes / np.maximum(pairs, 1),
        )
