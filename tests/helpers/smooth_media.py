"""Smooth periodic media in the unit cube or square, as images of any resolution.

Each is a function of the number of voxels along x, y and z that returns its *level*, [z, y, x]:
about the distance from the surface, positive in the pores. The solid is where that is negative.
"""

import json
import math

import numpy as np
import scipy.ndimage

from tests.helpers.paths import DATA

CONVERGED = DATA / "smooth_media.json"  # Written by python -m benchmarks.smooth --converge.


def centres(counts):
    """The voxels' centres along x, y and z, as arrays that broadcast to [z, y, x]."""
    ranges = [(np.arange(count, dtype=np.float32) + 0.5) / count for count in counts[::-1]]
    return np.ix_(*ranges)[::-1]


def _wrapped(distance):
    return (distance + 0.5) % 1 - 0.5


def _to_balls(counts, middles, radii):
    nearest = np.float32(np.inf)
    for middle, radius in zip(np.float32(middles), np.float32(radii), strict=True):
        squares = sum(_wrapped(x - c) ** 2 for x, c in zip(centres(counts), middle, strict=True))
        nearest = np.minimum(nearest, np.sqrt(squares) - radius)
    return nearest


def overlapping_balls(dim, seed, count, radius):
    middles = np.random.default_rng(seed).random((count, dim))
    return lambda counts: _to_balls(counts, middles, [radius] * count)


def grains(dim, seed, count, share, gap=0.0):
    """Balls of unequal size, pushed apart until they nearly fill a share of the volume.

    They touch, or keep a ``gap``.
    """
    random = np.random.default_rng(seed)
    radii = random.uniform(0.7, 1.3, count)
    radii *= (share / (math.pi * (1 if dim == 2 else 4 / 3) * (radii**dim).sum())) ** (1 / dim)
    middles = random.random((count, dim))
    for _ in range(400):
        apart = _wrapped(middles[:, None] - middles)
        distances = np.linalg.norm(apart, axis=2) + np.eye(count)
        overlaps = np.maximum(radii[:, None] + radii + gap - distances, 0)
        middles += 0.3 * (apart * (overlaps / distances)[..., None]).sum(axis=1)
    return lambda counts: _to_balls(counts, middles, radii)


def foam(bubbles):
    """The space between some overlapping bubbles. Its windows have knife edges."""
    return lambda counts: -bubbles(counts)


def field(dim, seed, waves, cut):
    """A Gaussian field with about so many waves along an edge, solid below a ``cut``."""
    random, reach = np.random.default_rng(seed), int(1.5 * waves) + 1
    numbers = np.array(list(np.ndindex((2 * reach + 1,) * dim))) - reach
    lengths = np.linalg.norm(numbers, axis=1)
    weights = random.normal(size=(len(numbers), 2)) @ [1, 1j]
    weights *= np.exp(-((lengths / waves) ** 2)) * (lengths > 0.6 * waves) * (lengths <= reach)
    weights /= np.sqrt((abs(weights) ** 2).sum() / 2)
    slope = 2 * np.pi * np.sqrt((abs(weights * lengths) ** 2).sum() / 2)

    def level(counts):
        spectrum = np.zeros(counts[::-1], np.complex64)
        spectrum[tuple(numbers.T[::-1])] = weights * np.exp(
            1j * np.pi * numbers @ (1 / np.array(counts))
        )
        return (np.fft.ifftn(spectrum, norm="forward").real - cut) / slope

    return level


def fibres(seed, count, radius):
    """Straight fibres along the edges, the faces' diagonals and slopes of 1:2 of the cube."""
    random, lines = np.random.default_rng(seed), []
    for _ in range(count):
        direction = random.permutation(
            [(1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 2, 0), (1, 2, 1)][random.integers(5)]
        )
        lines.append((random.random(3), direction * random.choice([-1, 1], 3)))

    def level(counts):
        nearest = np.float32(np.inf)
        for point, direction in lines:
            # Within a layer across an axis along which it advances by one period, the fibre has one
            # centre for each such period.
            axis = int(np.flatnonzero(abs(direction) == 1)[0])
            x, slopes = centres(counts), np.float32(direction / direction[axis])
            along = x[axis] - np.float32(point[axis])
            offsets = [
                _wrapped(x[n] - np.float32(point[n]) - slopes[n] * along) if n != axis else 0
                for n in range(3)
            ]
            projection = sum(o * s for o, s in zip(offsets, slopes, strict=True))
            squares = sum(o**2 for o in offsets) - projection**2 / (slopes @ slopes)
            nearest = np.minimum(nearest, np.sqrt(np.maximum(squares, 0)) - radius)
        return np.broadcast_to(nearest, counts[::-1])

    return level


def ellipsoids(dim, seed, count, half_axes):
    """Overlapping ellipsoids or ellipses, turned at random."""
    random = np.random.default_rng(seed)
    middles = np.float32(random.random((count, dim)))
    frames = np.float32(np.linalg.qr(random.normal(size=(count, dim, dim)))[0] / half_axes)

    def level(counts):
        nearest = np.float32(np.inf)
        for middle, frame in zip(middles, frames, strict=True):
            x = [_wrapped(x - c) for x, c in zip(centres(counts), middle, strict=True)]
            squares = sum(sum(map(np.multiply, x, column)) ** 2 for column in frame.T)
            nearest = np.minimum(nearest, squares)
        return (np.sqrt(nearest) - 1) * min(half_axes)

    return level


def gyroid(cut):
    """A triply periodic surface, shifted off the lattice of the voxels."""

    def level(counts):
        x, y, z = (
            2 * np.pi * (t + s) for t, s in zip(centres(counts), (0.013, 0.171, 0.377), strict=True)
        )
        return (np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) - cut) / 9

    return level


def image(medium, dim, edge):
    """The medium's solid at the centres of so many voxels along each edge."""
    return medium((edge,) * dim) < 0


def scanned(medium, dim, edge, seed=0, blur=0.5, noise=0.08):
    """The solid as a scan shows it: partial volumes, blur and noise, and then a threshold.

    The ``blur`` is in voxels, and the ``noise`` a share of the contrast. The threshold keeps the
    porosity, as one would choose it from a measured one.
    """
    fine = image(medium, dim, 3 * edge)
    grey = fine.reshape((edge, 3) * dim).mean(axis=tuple(range(1, 2 * dim, 2)))
    grey = scipy.ndimage.gaussian_filter(grey, blur, mode="wrap")
    grey += noise * np.random.default_rng(seed).normal(size=grey.shape)
    return grey > np.quantile(grey, 1 - fine.mean())


def tilted_slits(normal, width, spacing=(1, 1, 1)):
    """Parallel slits about so wide, with a normal of whole numbers; their k along the slits.

    The image is periodic, and the exact k is φw²/12 for the width that its porosity gives.
    """
    normal = np.array(normal)
    length = np.linalg.norm(normal / np.array(spacing[: len(normal)]))
    pores = round(width * length)
    period = pores + math.ceil(2.5 * abs(normal).sum())
    counts = [period if number else 1 for number in normal]
    height = np.tensordot(normal[::-1], np.indices(counts[::-1]), 1) % period
    return height >= pores, pores / period * (pores / length) ** 2 / 12


def medium_of(family, seed):
    """One of the media of docs/validation.md, and its dimension. The slip is not fitted to them."""
    make, dim = {
        "touching grains": (lambda: grains(3, seed, 60, 0.68), 3),
        "compacted grains": (lambda: grains(3, seed, 60, 0.78), 3),
        "open fibres": (lambda: fibres(seed, 24, 0.04), 3),
        "dense fibres": (lambda: fibres(seed, 60, 0.05), 3),
        "ellipsoids": (lambda: ellipsoids(3, seed, 90, (0.25, 0.15, 0.08)), 3),
        "gyroid": (lambda: gyroid(0.5 + seed % 10 / 10), 3),
        "foam": (lambda: foam(overlapping_balls(3, seed, 30, 0.21)), 3),
        "packed foam": (lambda: foam(grains(3, seed, 14, 0.85)), 3),
        "discs": (lambda: grains(2, seed, 400, 0.5, 0.009), 2),
        "ellipses": (lambda: ellipsoids(2, seed, 400, (0.025, 0.011)), 2),
    }[family]
    return make(), dim


def converged_k(family, seed):
    """The k of such a medium along x, in the unit cube with periodic sides."""
    return json.loads(CONVERGED.read_text())[f"{family} {seed}"]["k"]
