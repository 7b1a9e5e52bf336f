"""Kinds of voxels: all that a voxel's matrix depends on.

A kind is a row of small integers: the voxel's phase, a code for each face, a code for each edge
(in 2D, corner), and the shape of each face.

A *code* tells what lies across. It is ``FREE`` unless that is tighter than the voxel itself, and
for an edge also tighter than what lies across both of its faces. Then it is the neighbour's *grade*
of tightness. An edge that is a step of a smooth surface is always ``FREE``.

A face's *shape* has the bit 2^f if the wall on that face ends in a step towards the face f; see
``samples/steps.py``.
"""

from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, distinct, match_rows
from .moments import MEAN, Moment, Moments

# Codes of faces on the sample's sides, which lie below all grades of tightness.
SLIP = -2
OPENING = -1
FREE = 0
# Microporous phases are graded 1, 2, ... by the decade of their drag, and then comes the solid.
MOST_DECADES = 25
SOLID = MOST_DECADES + 1
# Shapes of walls without steps: a side of the sample, which is no part of its surface; and a face
# of a solid that is one voxel thin across that face.
SIDE_WALL = 64
THIN_WALL = 128


def tightness(drags: Array) -> Array:
    """The grade of each phase, from its drag.

    Below σ = 1 it is ``FREE``: such a phase holds its neighbours no more than a fluid does.
    """
    decades = np.floor(np.log10(np.maximum(drags, 0.1)))
    return np.minimum(decades + 1, MOST_DECADES).astype(np.int8)


@cache
def offsets(dim: int) -> Array:
    """For a kind's phase and each of its codes, the offset of the voxel that it describes."""
    axes = np.eye(dim, dtype=int)
    signs = (-1, 1)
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


def kind_length(dim: int) -> int:
    """The number of columns of a kind."""
    return len(offsets(dim)) + 2 * dim


def without_shapes(kinds: Array, dim: int) -> Array:
    """The columns that :func:`offsets` describes: the phase and all codes."""
    return kinds[..., : -2 * dim]


def edge_codes(kinds: Array, dim: int) -> Array:
    """The codes of the edges."""
    return without_shapes(kinds, dim)[..., 1 + 2 * dim :]


def face_shapes(kinds: Array, dim: int) -> Array:
    """The shapes of the 2d faces."""
    return kinds[..., -2 * dim :]


def steps(kinds: Array, dim: int) -> Array:
    """Whether the wall on each face ends in a step towards each other face, (..., 2d, 2d)."""
    return face_shapes(kinds, dim)[..., None] >> np.arange(2 * dim) & 1 == 1


def has_steps(kinds: Array, dim: int) -> Array:
    """Whether a kind has any step."""
    return steps(kinds, dim).any(axis=(-2, -1))


def with_steps_open(kinds: Array, dim: int) -> Array:
    """The kinds that have nothing on the faces where these have a wall with steps."""
    opened = kinds.copy()
    is_stepped = steps(kinds, dim).any(axis=-1)
    face_codes(opened, dim)[is_stepped] = FREE
    face_shapes(opened, dim)[:] &= SIDE_WALL  # No other shape matters to the local problem.
    return opened


def free_moments(kinds: Array, moments: Moments) -> Array:
    """Which moments are unknown: none on a solid face, and no normal ones on a slip side."""
    codes = face_codes(kinds, moments.dim)[..., moments.faces]
    return (codes != SOLID) & ~((codes == SLIP) & moments.is_normal)


class Symmetry(NamedTuple):
    """A map of the voxel onto itself: axis a goes to ``signs[a]`` times the axis ``axes[a]``."""

    axes: tuple[int, ...]
    signs: tuple[int, ...]

    def of_moments(self, moments: Moments) -> tuple[Array, Array]:
        """For each moment, which moment of the mapped flow equals it, and with which sign."""
        place_of = {moment: place for place, moment in enumerate(moments.of_voxel)}
        places = []
        signs = []
        for face, component, slope in moments.of_voxel:
            normal, side = divmod(face, 2)
            new_face = 2 * self.axes[normal] + (side if self.signs[normal] > 0 else 1 - side)
            new_slope = MEAN if slope == MEAN else self.axes[slope]
            places.append(place_of[Moment(new_face, self.axes[component], new_slope)])
            signs.append(self.signs[component] * (1 if slope == MEAN else self.signs[slope]))
        return np.array(places), np.array(signs)


@cache
def _action_on_kinds(symmetry: Symmetry) -> tuple[Array, Array]:
    """The column from which each one of a mapped kind comes, and what becomes of each shape."""
    dim = len(symmetry.axes)
    mapped = np.empty_like(offsets(dim))
    mapped[:, symmetry.axes] = offsets(dim) * symmetry.signs
    columns = match_rows(mapped, offsets(dim))
    old_faces = face_codes(columns, dim) - 1
    bits = np.arange(SIDE_WALL)[:, None] >> old_faces & 1
    new_shapes = np.append(bits @ 2 ** np.arange(2 * dim), np.arange(SIDE_WALL, THIN_WALL + 1))
    return np.concatenate([columns, len(columns) + old_faces]), new_shapes


def symmetries(spacing: Array) -> tuple[Symmetry, ...]:
    """All mirrorings, with the exchanges of equally long edges: 48 for a cube."""
    dim = len(spacing)
    return tuple(
        Symmetry(axes, signs)
        for axes in permutations(range(dim))
        if np.array_equal(spacing[list(axes)], spacing)
        for signs in product((1, -1), repeat=dim)
    )


@cache
def _fingerprints(maps: tuple[Symmetry, ...]) -> tuple[Array, Array]:
    """Random weights whose sum over a kind is the fingerprint of its image under each map.

    They are a factor for each code, (codes, maps), and a term for each shape on each face,
    (2d, shapes, maps). All are whole numbers, so the sums are exact.
    """
    dim = len(maps[0].axes)
    random = np.random.default_rng(0)
    count = len(offsets(dim))
    of_columns = random.integers(2**36, size=kind_length(dim))
    of_shapes = random.integers(2**44, size=(kind_length(dim), THIN_WALL + 1))
    factors = []
    terms = []
    for columns, new_shapes in map(_action_on_kinds, maps):
        new_columns = np.argsort(columns)
        factors.append(of_columns[new_columns[:count]])
        terms.append(of_shapes[new_columns[count:]][:, new_shapes])
    return np.stack(factors, axis=-1, dtype=float), np.stack(terms, axis=-1, dtype=float)


def representatives(kinds: Array, maps: tuple[Symmetry, ...]) -> tuple[Array, Array, Array]:
    """One kind for each set of kinds that the maps turn into each other.

    Returns these kinds; and for each given kind, its representative and the map that leads there.
    """
    # Of all images of a kind, the one with the least fingerprint stands for it.
    dim = len(maps[0].axes)
    factors, terms = _fingerprints(maps)
    fingerprints = without_shapes(kinds, dim) @ factors
    for of_face, shapes in zip(terms, face_shapes(kinds, dim).T, strict=True):
        fingerprints += of_face[shapes]
    mapping = fingerprints.argmin(axis=1)
    columns, new_shapes = map(np.array, zip(*map(_action_on_kinds, maps), strict=True))
    images = np.take_along_axis(kinds, columns[mapping], axis=1)
    face_shapes(images, dim)[:] = new_shapes[mapping[:, None], face_shapes(images, dim)]
    member, representative = distinct(images.T)
    return images[member], representative, mapping
