"""The coefficients and the force of the experiments."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Array

Field = Callable[[Array], Array]


def rotation(x: Array) -> tuple[Array, Array]:
    """The paper's force f = (-y, x)."""
    return -x[1], x[0]


def waves(x: Array) -> tuple[Array, Array]:
    """A smooth force that is no polynomial."""
    return np.sin(2 * x[0] + 3 * x[1]), np.cos(3 * x[0] - 2 * x[1])


def _with_parabola(values: Array, x: Array, y: Array, size: float) -> Array:
    """The values, but 10 within two cells of ``size`` of y = 3x(1 - x), for x > 0.2."""
    return np.where((x > 0.2) & (np.abs(y - 3 * x * (1 - x)) < 2 * size), 10.0, values)


def paper_viscosity(level: int, seed: int = 0) -> Field:
    """The paper's ν on the unit square, for triangles of size ε = 2^-level.

    It is uniformly random in [0.1, 1] on each triangle, and 10 on those near a parabola. The
    values depend on the seed alone, not on the mesh or the ranks that sample them.
    """
    count = 2**level
    values = np.random.default_rng(seed).uniform(0.1, 1, (count, count, 2))

    def viscosity(x: Array) -> Array:
        i, j = np.clip((count * x[:2]).astype(int), 0, count - 1)
        # Each square is cut along its rising diagonal, and 1 stands for the triangle above that.
        upper = (count * x[1] - j > count * x[0] - i).astype(int)
        centroid = (i + (2 - upper) / 3) / count, (j + (1 + upper) / 3) / count
        return _with_parabola(values[i, j, upper], *centroid, 1 / count)

    return viscosity


def reference_viscosity(level: int) -> Field:
    """A ν like the paper's, on pixels of size 2^-level, from a formula that is easy to copy."""
    count = 2**level

    def viscosity(x: Array) -> Array:
        i, j = (count * x[:2]).astype(int)
        values = 0.1 + 0.9 * ((37 * i + 101 * j + 7 * i * j) % 97) / 96
        return _with_parabola(values, (i + 0.5) / count, (j + 0.5) / count, 1 / count)

    return viscosity


def random_balls(
    count: int, radii: tuple[float, float], dim: int = 2, seed: int = 0
) -> Callable[[Array], Array]:
    """The indicator function of ``count`` random discs or balls in the unit square or cube."""
    generator = np.random.default_rng(seed)
    centres = generator.uniform(0, 1, (count, dim))
    sizes = generator.uniform(*radii, count)

    def inside(x: Array) -> Array:
        found = np.zeros(x.shape[1], dtype=bool)
        for centre, size in zip(centres, sizes, strict=True):
            found |= np.square(x[:dim] - centre[:, None]).sum(axis=0) < size**2
        return found

    return inside
