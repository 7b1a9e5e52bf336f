"""Folding a flat list of values, and telling from them when the sizes are in the wrong order.

A voxel resembles its neighbours. In the flat list these lie one row and one slice away, so the
differences are least at exactly these two distances. With a wrong shape the supposed neighbours
are unrelated voxels.
"""

import math
from functools import cache
from itertools import permutations

import numpy as np

from ...support.arrays import Array
from ...support.slabs import values_at
from .content import Volume

_PROBES = 2**17  # The most values that are compared with their neighbours.
_FAR_SMOOTHER = 0.6  # Another shape wins with less than this share of the roughness.


def named_shape(shape: tuple[int, ...]) -> str:
    """A shape with named axes, as ``--shape`` takes it.

    >>> named_shape((50, 14, 24))
    'x=24,y=14,z=50'
    """
    return ",".join(f"{axis}={count}" for axis, count in zip("xyz", shape[::-1], strict=False))


def fold(values: Array, shape: tuple[int, ...]) -> Volume:
    """The values in a shape, with a caveat if they are far smoother in another."""
    volume = Volume(values.reshape(shape))
    better = smoothest_shape(values.ravel(), shape)
    if better == shape:
        return volume
    return volume.with_caveats(
        f"With the shape {named_shape(shape)} the image looks scrambled. It is far smoother with "
        f"--shape {named_shape(better)}. Sizes without names are listed with x last."
    )


def smoothest_shape(values: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The order of the sizes that the flat values clearly have, and otherwise ``shape``."""
    generator = np.random.default_rng(0)
    if len(values) > _PROBES:
        probes = np.sort(generator.integers(len(values), size=_PROBES))
    else:
        probes = np.arange(len(values))
    probed = values_at(values, probes).astype(float)

    @cache
    def roughness(distance: int) -> float:
        """The mean difference between values that lie this far apart, wrapping at the end."""
        return float(np.abs(probed - values_at(values, (probes + distance) % len(values))).mean())

    def strides(sizes: tuple[int, ...]) -> set[int]:
        """How far the next row and the next slice lie in the flat list."""
        return {math.prod(sizes[axis:]) for axis in range(1, len(sizes))} - {1, len(values)}

    def total_roughness(sizes: tuple[int, ...]) -> float:
        return sum(map(roughness, strides(sizes)))

    def has_dip(distance: int) -> bool:
        """Whether the roughness has a local minimum at this distance."""
        return roughness(distance) < min(roughness(distance - 1), roughness(distance + 1))

    random_roughness = np.abs(probed - generator.permutation(probed)).mean()
    is_scrambled = max(map(roughness, strides(shape)), default=0) > random_roughness / 2
    # To be smoother is not enough: layers are so at every shorter distance, and a tiled pattern at
    # its period. So a rival needs a dip at a stride that ``shape`` does not have, and, unless
    # ``shape`` scrambles the image, one at the length of its rows.
    rivals = [
        sizes
        for sizes in sorted(set(permutations(shape)))
        if any(map(has_dip, strides(sizes) - strides(shape)))
        and (is_scrambled or has_dip(sizes[-1]))
    ]
    best = min(rivals, key=total_roughness, default=shape)
    if total_roughness(best) >= _FAR_SMOOTHER * total_roughness(shape):
        return shape
    # Where the data show the size of a slice but not that of a row, assume the usual mistake of
    # listing the sizes backwards.
    if best[0] == shape[-1] and not has_dip(best[-1]):
        return shape[::-1]
    return best
