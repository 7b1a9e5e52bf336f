"""Folding a flat list of values, and telling from them when the sizes are in the wrong order.

A voxel resembles its neighbours. In the flat list these lie one row and one slice away, so the
differences are least at exactly these two distances. With a wrong shape the "neighbours" are
strangers.
"""

import math
from functools import cache
from itertools import permutations

import numpy as np

from ...support.arrays import Array
from .content import Volume

_PROBES = 2**17
_FAR_SMOOTHER = 0.6


def named_shape(shape: tuple[int, ...]) -> str:
    """A shape as the option that leaves no doubt.

    >>> named_shape((50, 14, 24))
    'x=24,y=14,z=50'
    """
    return ",".join(f"{axis}={count}" for axis, count in zip("xyz", shape[::-1], strict=False))


def fold(values: Array, shape: tuple[int, ...]) -> Volume:
    """The values in a shape, with a doubt if they are far smoother in another."""
    volume, better = Volume(values.reshape(shape)), smoothest_shape(values.ravel(), shape)
    if better == shape:
        return volume
    return volume.doubting(
        f"With the shape {named_shape(shape)} the image looks scrambled. It is far smoother with "
        f"--shape {named_shape(better)}. Sizes without names are listed with x last."
    )


def smoothest_shape(values: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The order of the sizes that the flat values clearly have, and otherwise ``shape``."""

    @cache
    def roughness(distance: int) -> float:
        """The mean difference between values that lie this far apart, around the end."""
        return float(np.abs(here - values[(probes + distance) % len(values)]).mean())

    def distances(sizes: tuple[int, ...]) -> set[int]:
        return {math.prod(sizes[axis:]) for axis in range(1, len(sizes))} - {1, len(values)}

    def score(sizes: tuple[int, ...]) -> float:
        return sum(map(roughness, distances(sizes)))

    def has_dip(distance: int) -> bool:
        return roughness(distance) < min(roughness(distance - 1), roughness(distance + 1))

    probes = np.arange(min(len(values), _PROBES))
    generator = np.random.default_rng(0)
    if len(values) > _PROBES:
        probes = np.sort(generator.integers(len(values), size=_PROBES))
    here = values[probes].astype(float)

    # Layers are smoother at every shorter distance, and a tiled pattern at its period. So another
    # shape needs a dip at the length of its rows, or one at all where this shape is scrambled.
    among_strangers = np.abs(here - generator.permutation(here)).mean()
    is_scrambled = max(map(roughness, distances(shape)), default=0) > among_strangers / 2
    others = [
        sizes
        for sizes in sorted(set(permutations(shape)))
        if any(map(has_dip, distances(sizes) - distances(shape)))
        and (is_scrambled or has_dip(sizes[-1]))
    ]
    best = min(others, key=score, default=shape)
    if score(best) >= _FAR_SMOOTHER * score(shape):
        return shape
    # Where the data show the size of a slice but not that of a row, assume the usual mistake.
    return shape[::-1] if best[0] == shape[-1] and not has_dip(best[-1]) else best
