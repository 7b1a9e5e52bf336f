"""The worst error of the compact basis in 3D at high contrast, for docs/validation.md.

python -m benchmarks.compact_errors
"""

import numpy as np

import lodstokes as ls
from benchmarks.problems import coarse_force
from lodstokes.studies.coefficients import random_balls
from tests.helpers.comparisons import relative

from dolfinx import fem

_MEDIA = ("lognormal", "stiff balls", "balls of drag", "Darcy")
_SEEDS = (11, 12, 13)


def _coefficients(medium: str, edge: int, seed: int) -> dict:
    inside = random_balls(16, (0.08, 0.12), 3, seed)
    lognormal = np.random.default_rng(seed).lognormal(sigma=1.5, size=(edge,) * 3)
    return {
        "lognormal": {"viscosity": ls.Raster(lognormal)},
        "stiff balls": {"viscosity": lambda x: np.where(inside(x), 1e4, 1.0)},
        "balls of drag": {"drag": lambda x: 1e8 * inside(x)},
        "Darcy": {"drag": ls.Raster(1e6 * lognormal)},
    }[medium]


def _random_force(grid: ls.TwoScaleMesh, family: str, degree: int, seed: int) -> fem.Function:
    function = fem.Function(fem.functionspace(grid.coarse, (family, degree, (3,))))
    function.x.array[:] = np.random.default_rng(seed).normal(size=function.x.array.size)
    return function


def errors(medium: str, seed: int) -> dict[str, float]:
    """The energy errors of three forces on 16³ cubes, against the iterative solver at 1e-4."""
    grid = ls.box((2, 2, 2), 3)
    problem = ls.StokesProblem(grid, **_coefficients(medium, 16, seed), stress="symmetric")
    lod = ls.LOD(problem)
    solver = ls.FineSolver(problem, "iterative", 1e-4)
    forces = {
        "smooth": coarse_force(grid),
        "random at the vertices": _random_force(grid, "Lagrange", 1, seed),
        "random on the cells": _random_force(grid, "DG", 0, seed),
    }
    return {name: relative(lod.solve(each), solver.solve(each)) for name, each in forces.items()}


if __name__ == "__main__":
    runs = [errors(medium, seed) for medium in _MEDIA for seed in _SEEDS]
    for name in runs[0]:
        print(f"The worst error for a force that is {name}: {max(run[name] for run in runs):.2%}")
