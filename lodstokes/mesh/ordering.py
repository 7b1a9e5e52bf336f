"""Orders of points that depend on their coordinates alone."""

import numpy as np

from ..support.arrays import Array


def coordinate_lattice(points: Array) -> Array:
    """Coordinates as 30-bit integers, by which vertices are ordered whatever their rounding.

    The odd offset keeps the usual fractions of the extent away from the edges of the bins.
    """
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    return np.floor((points - points.min(axis=0)) / extent * 2**30 + 0.37).astype(np.int64)


def z_curve(lattice: Array) -> Array:
    """The place of integer points on the Z-curve: their coordinates' 21 low bits, interleaved."""
    dim = lattice.shape[1]
    code = np.zeros(len(lattice), dtype=np.int64)
    for bit in range(21):
        code |= (((lattice >> bit) & 1) << (dim * bit + np.arange(dim))).sum(axis=1)
    return code
