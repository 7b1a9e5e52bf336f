"""Kinds of voxels: all that a voxel's matrix depends on.

A kind is a row of small integers: the voxel's phase, a code for each face, and a code for each
edge (in 2D, corner). A code tells what lies across. It is ``FREE`` unless that is tighter than
the voxel itself, and for an edge also tighter than what lies across both of its faces. Then it is
the neighbour's *grade* of tightness.
"""

from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, distinct, match_rows
from .moments import MEAN, Moment, Moments

# Codes of faces on the sample's sides, which lie below all grades of tightness.
SLIP, OPENING = -2, -1
FREE = 0
# Microporous phases are graded 1, 2, ... by the decade of their drag, and then comes the solid.
MOST_DECADES = 25
SOLID = MOST_DECADES + 1


def tightness(drags: Array) -> Array:
    """The grade of each phase, from its drag.

    Below σ = 1 it is ``FREE``: such a phase holds its neighbours no more than a fluid does.
    """
    decades = np.floor(np.log10(np.maximum(drags, 0.1)))
    return np.minimum(decades + 1, MOST_DECADES).astype(np.int8)


@cache
def offsets(dim: int) -> Array:
    """For each column of a kind, the step from the voxel to the neighbour that it describes."""
    axes, signs = np.eye(dim, dtype=int), (-1, 1)
    faces = [sign * axis for axis in axes for sign in signs]
    edges = [
        s * first + t * second
        for first, second in combinations(axes, 2)
        for s, t in product(signs, signs)
    ]
    return np.array([0 * axes[0], *faces, *edges])


def face_codes(kinds: Array, dim: int) -> Array:
    """The codes of the 2d faces, for one kind or for many."""
    return kinds[..., 1 : 1 + 2 * dim]


def free_moments(kinds: Array, moments: Moments) -> Array:
    """Which moments are unknown: none on a solid face, and no normal ones on a slip side."""
    codes = face_codes(kinds, moments.dim)[..., moments.faces]
    return (codes != SOLID) & ~((codes == SLIP) & moments.is_normal)


class Symmetry(NamedTuple):
    """A map of the voxel onto itself: axis a goes to ``signs[a]`` times the axis ``axes[a]``."""

    axes: tuple[int, ...]
    signs: tuple[int, ...]

    def of_kinds(self, kinds: Array) -> Array:
        """The kinds of the mapped voxels."""
        steps = offsets(len(self.axes))
        mapped = np.empty_like(steps)
        mapped[:, self.axes] = steps * self.signs
        return kinds[:, match_rows(mapped, steps)]

    def of_moments(self, moments: Moments) -> tuple[Array, Array]:
        """For each moment, which moment of the mapped flow equals it, and with which sign."""
        place_of = {moment: place for place, moment in enumerate(moments.of_voxel)}
        places, signs = [], []
        for face, component, slope in moments.of_voxel:
            normal, side = divmod(face, 2)
            new_face = 2 * self.axes[normal] + (side if self.signs[normal] > 0 else 1 - side)
            new_slope = MEAN if slope == MEAN else self.axes[slope]
            places.append(place_of[Moment(new_face, self.axes[component], new_slope)])
            signs.append(self.signs[component] * (1 if slope == MEAN else self.signs[slope]))
        return np.array(places), np.array(signs)


def symmetries(spacing: Array) -> list[Symmetry]:
    """All mirrorings, with the exchanges of equally long edges: 48 for a cube."""
    dim = len(spacing)
    return [
        Symmetry(axes, signs)
        for axes in permutations(range(dim))
        if np.array_equal(spacing[list(axes)], spacing)
        for signs in product((1, -1), repeat=dim)
    ]


def representatives(kinds: Array, maps: list[Symmetry]) -> tuple[Array, Array, Array]:
    """One kind for each set of kinds that the maps turn into each other.

    Returns these kinds; and for each given kind, its representative and the map that leads there.
    """
    # Of all images of a kind, the first in lexicographic order stands for it.
    images = np.concatenate([symmetry.of_kinds(kinds) for symmetry in maps])
    member, position = distinct(images.T)
    position = position.reshape(len(maps), len(kinds))
    least, representative = np.unique(position.min(axis=0), return_inverse=True)
    return images[member[least]], representative, position.argmin(axis=0)
