"""Media with obstacles, and the force that stirs them. The benchmarks use them too."""

from collections.abc import Callable
from typing import Any

import numpy as np

import lodstokes as ls
from lodstokes.studies.coefficients import random_balls

IN_BALLS = random_balls(16, (0.08, 0.12), 3)
WEIGHT_OF_BALLS = (0, 0, lambda x: -1.0 * IN_BALLS(x))


def force(dim: int) -> Callable[[Any], Any]:
    """f = (-y, x), or (-y, x, 0)."""
    return lambda x: (-x[1], x[0], 0)[:dim]


def _with_first_order(choices: dict[str, str]) -> dict[str, str]:
    """Unless an element is named, CR; or MTW for the symmetric stress."""
    element = "MTW" if choices.get("stress") == "symmetric" else "CR"
    return {"element": element, "stress": "gradient"} | choices


def obstacles(grid: ls.TwoScaleMesh, name: str, value: float, **choices: str) -> ls.StokesProblem:
    """ν or σ raised in 60 random discs, or in 20 balls."""
    choices = _with_first_order(choices)
    inside = (
        random_balls(60, (0.015, 0.045)) if grid.dim == 2 else random_balls(20, (0.06, 0.14), 3)
    )
    if name == "ν":
        return ls.StokesProblem(grid, lambda x: np.where(inside(x), value, 1.0), **choices)
    return ls.StokesProblem(grid, drag=lambda x: value * inside(x), **choices)


def balls(grid: ls.TwoScaleMesh, name: str, value: float, **choices: str) -> ls.StokesProblem:
    """ν or σ raised in 16 balls."""
    choices = _with_first_order(choices)
    if name == "ν":
        return ls.StokesProblem(grid, lambda x: np.where(IN_BALLS(x), value, 1.0), **choices)
    return ls.StokesProblem(grid, drag=lambda x: value * IN_BALLS(x), **choices)


def crowded_balls(grid: ls.TwoScaleMesh, seed: int) -> tuple[ls.StokesProblem, Any]:
    """20 balls of ν = 1e5, some of which touch or overlap; and their weight."""
    centres = 0.1 + 0.8 * np.random.default_rng(seed).random((20, 3))

    def inside(x: Any) -> Any:
        return np.any([((x.T - centre) ** 2).sum(axis=1) < 0.008 for centre in centres], axis=0)

    problem = ls.StokesProblem(grid, lambda x: 1 + 1e5 * inside(x), element="CR", stress="gradient")
    return problem, (0, 0, lambda x: -1.0 * inside(x))
