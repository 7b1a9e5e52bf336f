"""The five functions of one coordinate whose products span the velocities in a voxel."""

from functools import cached_property

import numpy as np

from ...support.arrays import Array
from .moments import slope_weight

DEGREE = 4
SIZE = DEGREE + 1


class Line:
    """The quadratics on [0, 1], and at each end a quartic that falls to zero within ``layer``.

    With ``layer = 1`` these are all quartics. A thinner layer follows the boundary layer of a
    microporous voxel, which no polynomial can. Function 0 is 1 at t = 0, the last one is 1 at
    t = 1, and otherwise they vanish at both ends: leaving out an end's function makes a wall.
    """

    def __init__(self, layer: float) -> None:
        self.layer = layer
        self.breaks = np.unique([0.0, layer, round(1 - layer, 15), 1.0])
        points, weights = np.polynomial.legendre.leggauss(SIZE)
        widths = np.diff(self.breaks)[:, None]
        self._points = (self.breaks[:-1, None] + widths * (points + 1) / 2).ravel()
        self._weights = (widths * weights / 2).ravel()

        # Products of nearly dependent functions would lose digits. So the three inner functions
        # are made orthonormal, and the two at the ends orthogonal to them.
        plain = self._plain(self._points)
        gram = plain.T @ (self._weights[:, None] * plain)
        inner = slice(1, -1)
        ends = slice(None, None, DEGREE)
        self._mixing = np.eye(SIZE)
        self._mixing[inner, inner] = np.linalg.inv(np.linalg.cholesky(gram[inner, inner])).T
        self._mixing[inner, ends] = -np.linalg.solve(gram[inner, inner], gram[inner, ends])

    def _plain(self, t: Array) -> Array:
        """The five functions before they are made orthogonal, (points, 5)."""
        low, high = (np.maximum(1 - away / self.layer, 0) ** DEGREE for away in (t, 1 - t))
        return np.stack([low, (1 - t) ** 2 - low, t * (1 - t), t**2 - high, high], axis=-1)

    def values(self, t: Array) -> Array:
        """The functions at some points, (points, 5)."""
        return self._plain(t) @ self._mixing

    @cached_property
    def mass(self) -> Array:
        """The integrals of the functions' products, (5, 5)."""
        values = self.values(self._points)
        return values.T @ (self._weights[:, None] * values)

    @cached_property
    def means(self) -> Array:
        """The integrals of the functions."""
        return self._weights @ self.values(self._points)

    @cached_property
    def slopes(self) -> Array:
        """The integrals of the functions against the weight of a linear moment."""
        return (self._weights * slope_weight(self._points)) @ self.values(self._points)

    def end_derivatives(self, side: int) -> Array:
        """The functions' derivatives at t = 0 or 1, in the direction that leads into the line."""
        steepness = DEGREE / self.layer
        at_zero = np.array([-steepness, steepness - 2, 1, 0, 0])
        return (at_zero[::-1] if side else at_zero) @ self._mixing

    @staticmethod
    def end(side: int) -> Array:
        """The functions at t = 0 or 1."""
        return np.eye(SIZE)[side * DEGREE]
