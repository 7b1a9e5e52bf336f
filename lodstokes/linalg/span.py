"""Stacks of arrays that grow one by one, and orthonormal bases that do."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.parallel import Comm, total


class Stack:
    """Up to ``capacity`` arrays of one shape. Only those that were appended take memory."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._arrays = np.empty((0, 0))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def arrays(self) -> Array:
        """The arrays so far, along the first axis."""
        return self._arrays[: self._count]

    def append(self, array: Array) -> None:
        """Add a copy of an array."""
        if not self._count:
            self._arrays = np.empty((self.capacity, *np.shape(array)))
        self._arrays[self._count] = array
        self._count += 1

    def combination(self, weights: Array, where: tuple[Array, ...] = ()) -> Array:
        """The weighted sum of the arrays, or of their parts at an index.

        There may be more weights than arrays.
        """
        index: tuple[Any, ...] = (slice(None), *where)
        parts = self.arrays[index]
        rows = parts.reshape(self._count, math.prod(parts.shape[1:]))
        return (weights[: self._count] @ rows).reshape(parts.shape[1:])


class Span:
    """An orthonormal basis of distributed arrays, which grows by Gram and Schmidt. Collective.

    The product of x and y is the sum over the ranks of x · ``metric(y)``.

    Attributes:
        basis: This rank's parts of its vectors.
    """

    def __init__(
        self, comm: Comm, capacity: int, metric: Callable[[Array], Array] = np.asarray
    ) -> None:
        self.basis = Stack(capacity)
        self._comm = comm
        self._metric = metric

    def products(self, image: Array) -> Array:
        """The plain products of the basis with an array, padded with zeros to the capacity."""
        result = np.zeros(self.basis.capacity)
        count = len(self.basis)
        result[:count] = self.basis.arrays.reshape(count, image.size) @ image.ravel()
        return total(self._comm, result)

    def split(self, vector: Array, rounding: float) -> tuple[Array, Array | None]:
        """A vector's coordinates, and the unit vector by which the basis must grow to hold it.

        That one's coordinate comes after the others, which are padded to the capacity plus one. It
        is ``None`` if the part of the vector that the basis lacks is within a relative
        ``rounding``.
        """
        coordinates = np.zeros(self.basis.capacity + 1)
        rest = vector
        image = self._metric(rest)
        size = self._norm(rest, image)
        size_of_rest = size
        # The second pass removes what rounding has left of the basis after the first.
        for _ in range(2 if len(self.basis) else 0):
            found = self.products(image)
            coordinates[:-1] += found
            rest = rest - self.basis.combination(found)
            image = self._metric(rest)
            size_of_rest = self._norm(rest, image)
            if size_of_rest <= rounding * size:
                break
        if size_of_rest <= rounding * size:
            return coordinates, None
        coordinates[len(self.basis)] = size_of_rest
        return coordinates, rest / size_of_rest

    def _norm(self, vector: Array, image: Array) -> float:
        return math.sqrt(max(float(total(self._comm, float(np.vdot(vector, image)))), 0.0))
