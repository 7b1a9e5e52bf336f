"""Which supercells of a level a rank takes, and in which order. Nothing here communicates."""

import math

import numpy as np

from ...support.arrays import Array
from ...support.parallel import Comm


def _axes_by_length(shape: tuple[int, ...]) -> Array:
    """The axes, from the longest on."""
    return np.argsort(shape, kind="stable")[::-1]


def own_slab(work: Array, comm: Comm) -> Array:
    """This rank's supercells among those with work, (n, d), layer by layer.

    The slabs lie across the longest axis, and have equal shares of the work.
    """
    order = _axes_by_length(work.shape)
    in_slabs = work.transpose(order).ravel()
    places = np.flatnonzero(in_slabs)
    middles = np.cumsum(in_slabs[places], dtype=float) - in_slabs[places] / 2
    places = places[(middles * comm.size / in_slabs.sum(dtype=float)).astype(int) == comm.rank]
    indices = np.unravel_index(places, [work.shape[axis] for axis in order])
    return np.column_stack(indices).astype(np.int32)[:, np.argsort(order)]


def in_tiles(supercells: Array, counts: tuple[int, ...], width: int) -> Array:
    """The supercells of a slab, tile by tile. The tiles are equal, and at most ``width`` wide."""
    tiles = [
        supercells[:, axis] * math.ceil(counts[axis] / width) // counts[axis]
        for axis in _axes_by_length(counts)[1:]
    ]
    return supercells[np.lexsort(tiles)]
