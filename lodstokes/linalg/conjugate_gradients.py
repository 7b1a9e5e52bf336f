"""Preconditioned conjugate gradients on NumPy arrays. The caller says when to stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg

from ..support.arrays import Array

_TINY = np.finfo(float).tiny


@dataclass(eq=False)
class IterationState:
    """The iteration so far. Each entry is one number, or one for each system.

    Attributes:
        product: rᵀz, for the present residual r and its preconditioned form z.
        lengths: The α of each step.
        ratios: The β of each step, by which it keeps the direction before it.
        drops: By how much each step lowered the squared energy error, α·rᵀz.
    """

    product: Any = np.inf
    lengths: list[Any] = field(default_factory=list)
    ratios: list[Any] = field(default_factory=list)
    drops: list[Any] = field(default_factory=list)

    def least_ritz_value(self) -> float:
        """An estimate from above of the preconditioned operator's least eigenvalue. One system."""
        if not self.lengths:
            return 1.0
        # The steps' numbers give the tridiagonal matrix of the Lanczos process.
        inverse = 1 / np.array(self.lengths)
        ratio = np.array(self.ratios[1:])
        diagonal = inverse + np.append(0, ratio * inverse[:-1])
        values = scipy.linalg.eigvalsh_tridiagonal(
            diagonal, np.sqrt(ratio) * inverse[:-1], select="i", select_range=(0, 0)
        )
        return float(values[0])


def conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    dot: Callable[[Array, Array], Any],
    solution: Array,
    residual: Array,
) -> Iterator[IterationState]:
    """Improve ``solution`` and its ``residual`` in place, and yield before each step.

    If ``dot`` gives a number for each index of the last axis, these are separate systems. What
    ``apply`` and ``precondition`` return is overwritten. The iteration ends by itself only when
    rounding leaves no system a direction of descent.
    """
    progress = IterationState()
    direction = np.zeros(solution.shape)
    while True:
        correction = precondition(residual)
        previous = progress.product
        progress.product = dot(residual, correction)
        yield progress

        ratio = progress.product / np.maximum(previous, _TINY)
        direction *= ratio
        direction += correction
        image = apply(direction)
        curvature = dot(direction, image)
        descends = np.logical_and(progress.product > 0, curvature > 0)
        if not descends.any():
            return
        # A system that no longer descends takes a step of length zero.
        length = progress.product * descends / np.where(descends, curvature, 1.0)
        solution += np.multiply(length, direction, out=correction)
        residual -= np.multiply(length, image, out=image)
        progress.lengths.append(length)
        progress.ratios.append(ratio)
        progress.drops.append(length * progress.product)
