"""Solvers of every kind, and boundary data for them."""

import numpy as np

import lodstokes as ls
from tests.helpers.compact import compact
from tests.helpers.fields import patchy, rough

SOLVERS = {
    "direct": lambda problem: ls.FineSolver(problem, "direct"),
    "iterative": lambda problem: ls.FineSolver(problem, "iterative", 1e-11),
    "original": lambda problem: ls.LOD(problem, 2, "original"),
    "stabilized": lambda problem: ls.LOD(problem, 1, "stabilized"),
    "adaptive": lambda problem: ls.LOD(problem, 1, "adaptive"),
    "compact": lambda problem: compact(problem, 0.01, first_edge=1),
}
FINE = ("direct", "iterative")


def data(dim, kind):
    """Conditions of the same kinds, with values of a ``kind``."""
    velocity, pressure, rate = {
        "zero": ((0, 0, 0)[:dim], 0, 0),
        "numbers": ((1, -0.5, 0.3)[:dim], 3, 0.7),
        "quadratic": (
            lambda x: (x[1] * (1 - x[1]) + x[2], x[1] ** 2, x[1] * x[2])[:dim],
            lambda x: 5 * x[1] ** 2 - x[2] * x[1],
            -0.2,
        ),
        "wavy": (
            lambda x: (np.sin(7 * x[1] + x[2]), np.cos(5 * x[1]), x[1] ** 3)[:dim],
            lambda x: 4 * np.sin(9 * x[1] - 3 * x[2]),
            0.1,
        ),
    }[kind]
    return {
        "xmin": ls.Velocity(velocity),
        "xmax": ls.Pressure(pressure),
        "ymin": ls.FlowRate(rate),
        "ymax": ls.Slip(),
    }


def medium(grid, boundary, element="CR"):
    stress = "gradient" if element == "CR" else "symmetric"
    return ls.StokesProblem(grid, rough, patchy, boundary, element=element, stress=stress)


def box(dim, **choices):
    return ls.box((3, 2), 2, **choices) if dim == 2 else ls.box((2, 1, 1), 1, **choices)
