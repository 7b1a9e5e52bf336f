"""LOD against the fine solution, under each type of boundary condition."""

import math

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import relative
from tests.helpers.fields import rough
from tests.helpers.solvers import VARIANTS


def boundaries(dim):
    east = np.eye(dim)[0]
    inflow = ls.Velocity(lambda x: np.outer(east, np.sin(np.pi * x[1]) ** 2))
    return {
        "velocity": ((), {"xmin": inflow, "xmax": inflow}),
        "pressure": (
            (),
            {"xmin": ls.Pressure(lambda x: 1 + np.sin(9 * x[1])), "xmax": ls.Pressure(0)},
        ),
        "slip": (
            (),
            {"xmin": inflow, "xmax": ls.Pressure(0), "ymin": ls.Slip(), "ymax": ls.Slip()},
        ),
        "periodic": (("x",), {"ymax": ls.Velocity(east)}),
    }


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", boundaries(2))
def test_lod_converges_to_the_fine_solution_in_the_layers(dim, name, variant):
    periodic, boundary = boundaries(dim)[name]
    grid = (
        ls.box((10, 5), 2, (2, 1), periodic)
        if dim == 2
        else ls.box((6, 2, 1), 1, (3, 1, 0.5), periodic)
    )
    problem = ls.StokesProblem(grid, rough, 3.0, boundary, stress="gradient")
    reference = ls.solve_fine(problem)
    solutions = [ls.LOD(problem, layers, variant).solve() for layers in (1, 2, 3, math.inf)]
    errors = [relative(solution, reference) for solution in solutions]
    assert errors[1] < 0.6 * errors[0]
    assert errors[2] < 0.6 * errors[1] + 1e-10
    assert errors[3] < 1e-9
    assert solutions[0].estimate_error() == pytest.approx(errors[0], rel=0.05)
    for solution in solutions:
        assert solution.flux("xmax") == pytest.approx(-solution.flux("xmin"), rel=1e-11)
        assert solution.max_divergence < 1e-10
