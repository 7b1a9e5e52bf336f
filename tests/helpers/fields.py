"""Forces, coefficients and boundary values for any grid, in 2D and 3D."""

import numpy as np

import lodstokes as ls


def swirl(dim):
    return lambda x: (-x[1], x[0], x[0] * x[1])[:dim]


def rough(x):
    return 1.05 + np.sin(23 * x[0] + 5 * x[2]) * np.cos(17 * x[1])


def patchy(x):
    return 80.0 * (np.sin(9 * x[0] + 7 * x[1] + 4 * x[2]) > 0.3)


OPEN = {1: ls.Pressure(lambda x: 0.1 * x[1] ** 2), 2: ls.Pressure(0)}


def linear(dim):
    return lambda x: np.array([1 - x[1], 2 * x[0], x[1]][:dim])
