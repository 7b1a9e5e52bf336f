"""The problem that most sections solve: a stirred box with a rough viscosity."""

from collections.abc import Callable
from typing import Any

import numpy as np

import lodstokes as ls
from lodstokes.studies.coefficients import paper_viscosity, reference_viscosity

ACCURATE = {"layers": 2, "variant": "stabilized"}  # The cheapest basis within 1 % at H = 2^-5.


def levels(fine: int) -> dict[str, int]:
    """The arguments of a job for h = 2^-fine and H = 16 h."""
    return {"fine": fine, "coarse": fine - 4}


def random_voxels(count: int) -> Callable[[Any], Any]:
    """A ν in [0.1, 1] on ``count``³ voxels."""
    values = np.random.default_rng(0).uniform(0.1, 1, (count,) * 3)
    return lambda x: values[tuple((count * x).astype(int))]


def coefficient(fine: int, dim: int = 2, unique: bool = False) -> Callable[[Any], Any]:
    """ν on pixels of 4h or on voxels of 2h. If ``unique``, each fine triangle has its own."""
    if dim == 3:
        return random_voxels(2 ** (fine - 1))
    return paper_viscosity(fine) if unique else reference_viscosity(fine - 2)


def make_problem(
    fine: int, coarse: int, dim: int = 2, unique: bool = False, **choices: str
) -> ls.StokesProblem:
    """The problem for h = 2^-fine and H = 2^-coarse, by default with the paper's element."""
    grid = ls.box((2**coarse,) * dim, fine - coarse)
    choices.setdefault("stress", "gradient")
    choices.setdefault("element", "CR")
    return ls.StokesProblem(grid, coefficient(fine, dim, unique), **choices)
