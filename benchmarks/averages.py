"""What averaging a coefficient gains over its value at each cell's midpoint, for docs/elements.md.

python -m benchmarks.averages
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import lodstokes as ls
from lodstokes.problem.coefficients import Sampled
from lodstokes.studies.coefficients import rotation
from tests.helpers.samples import CYLINDER_RESISTANCES, SPHERE_ARRAYS

# 1/k of arrays of cylinders and of spheres, by their solid fraction.
_ARRAYS = {2: CYLINDER_RESISTANCES, 3: {0.216: 1 / SPHERE_ARRAYS[0.216]}}
_SEEDS = range(3)


def _both_ways(problem: ls.StokesProblem) -> list[ls.StokesProblem]:
    """A problem with its coefficients at the midpoints, and as it is."""
    midpoints = problem.sampled_viscosity.at_midpoints, problem.sampled_drag.at_midpoints
    return [problem.changed(*map(Sampled, midpoints)), problem]


def _print_row(name: str, errors: list[list[float]]) -> None:
    worst = [max(column, key=abs) for column in zip(*errors, strict=True)]
    print(f"| {name} |", *(f"{100 * error:.2g} |" for error in worst), flush=True)


def print_arrays(dim: int, cells: int, refinements: int) -> None:
    """The worst error of k for solid balls at random places in a periodic cell."""
    grid, errors = ls.box((cells,) * dim, refinements, periodic="xyz"[:dim]), []
    for fraction, resistance in _ARRAYS[dim].items():
        radius = (fraction / (np.pi if dim == 2 else 4 * np.pi / 3)) ** (1 / dim)
        for seed in _SEEDS:
            centre = np.random.default_rng(seed).uniform(0.45, 0.55, (dim, 1))

            def drag(x: Any, centre: Any = centre, radius: float = radius) -> Any:
                return 1e9 * (np.linalg.norm(x[:dim] - centre, axis=0) < radius)

            problems = _both_ways(ls.StokesProblem(grid, drag=drag, element="quadratic"))
            problems.append(ls.StokesProblem(grid, drag=drag, element="cube"))
            flows = [ls.solve_fine(each, np.eye(dim)[0], tolerance=1e-4) for each in problems]
            errors.append([flow.mean_velocity[0] * resistance - 1 for flow in flows])
    _print_row(f"k of an array, {dim}D, h = 1/{cells * 2**refinements}", errors)


def _viscosities(seed: int) -> dict[str, Callable[[Any], Any]]:
    random = np.random.default_rng([1, seed])
    left, up, phase = random.uniform(0.4, 0.6, 3)
    noise = np.exp(1.5 * random.standard_normal((128, 128)))

    def in_disc(x: Any) -> Any:
        return np.hypot(x[0] - left, x[1] - up) < 0.2

    return {
        "A stiff disc": lambda x: np.where(in_disc(x), 1e3, 1),
        "A soft disc": lambda x: np.where(in_disc(x), 1e-3, 1),
        "Noise on pixels of h/4": lambda x: noise[tuple((128 * x[:2]).astype(int))],
        "A smooth wave": lambda x: np.exp(3 * np.sin(9 * x[0] + phase) * np.cos(7 * x[1])),
        "A stiff sheet of h/2": lambda x: 1 + 1e4 * (np.abs(x[0] - left + 0.1 * x[1]) < 1 / 128),
    }


def print_viscosities() -> None:
    """The worst L² error of a stirred box at h = 1/32, against h = 1/256."""
    points, errors = np.random.default_rng(0).random((20_000, 2)), {}
    for seed in _SEEDS:
        for name, viscosity in _viscosities(seed).items():
            coarse, fine = (
                ls.StokesProblem(ls.box((cells, cells), levels), viscosity, stress="symmetric")
                for cells, levels in ((4, 3), (16, 4))
            )
            *found, truth = (
                ls.solve_fine(problem, rotation).probe(points)
                for problem in (*_both_ways(coarse), fine)
            )
            distances = [np.linalg.norm(each - truth) / np.linalg.norm(truth) for each in found]
            errors.setdefault(name, []).append(distances)
    for name, of_seeds in errors.items():
        _print_row(name, of_seeds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.ElementWarning)
    print("| Error in percent | At midpoints | Averaged |\n|---|---|---|")
    for mesh in ((2, 2, 3), (2, 4, 4), (3, 3, 1), (3, 3, 2)):
        print_arrays(*mesh)
    print_viscosities()
