"""Media with obstacles, and the force that stirs them. The benchmarks use them too."""

from collections.abc import Callable
from typing import Any

import numpy as np

import lodstokes as ls
from lodstokes.studies.coefficients import random_balls

IN_BALLS = random_balls(16, (0.08, 0.12), 3)


def force(dim: int) -> Callable[[Any], Any]:
    """f = (-y, x), or (-y, x, 0)."""
    return lambda x: (-x[1], x[0], 0)[:dim]


def obstacles(grid: ls.TwoScaleMesh, name: str, value: float, **choices: str) -> ls.StokesProblem:
    """ν or σ raised in 60 random discs, or in 20 balls."""
    inside = (
        random_balls(60, (0.015, 0.045)) if grid.dim == 2 else random_balls(20, (0.06, 0.14), 3)
    )
    if name == "ν":
        return ls.StokesProblem(grid, lambda x: np.where(inside(x), value, 1.0), **choices)
    return ls.StokesProblem(grid, drag=lambda x: value * inside(x), **choices)


def balls(grid: ls.TwoScaleMesh, name: str, value: float, **choices: str) -> ls.StokesProblem:
    """ν or σ raised in 16 balls."""
    if name == "ν":
        return ls.StokesProblem(grid, lambda x: np.where(IN_BALLS(x), value, 1.0), **choices)
    return ls.StokesProblem(grid, drag=lambda x: value * IN_BALLS(x), **choices)
