"""The discretization error and its warnings, and thin walls and rims between ranks."""

from functools import partial

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.known_flows import ENDS
from tests.helpers.ranks import compare


def flows(dim, element, comm):
    grid = ls.box((2, 2, 2)[:dim], 4 - dim, comm=comm)
    across = {lambda x: np.isclose(x[dim - 1], 0.5) & (x[0] < 0.51): ls.Velocity(np.eye(dim)[0])}
    problem = ls.StokesProblem(grid, rough, patchy, ENDS | across, False, element, "gradient")
    return [
        ls.solve_fine(problem, swirl(dim), "direct"),
        ls.solve_fine(problem, swirl(dim), "iterative", 1e-11),
        ls.LOD(problem, 1).solve(swirl(dim)),
    ]


def flows_around_bodies(dim, comm):
    """A stiff and a solid ball, whose rims are found across the ranks."""

    def ball(centre):
        return lambda x: np.linalg.norm(x[:dim] - centre, axis=0) < 0.33

    grid, stiff, solid = ls.box((5 - dim,) * dim, 2, comm=comm), ball(0.3), ball(0.72)
    viscosity, drag = lambda x: 1 + 100.0 * stiff(x), lambda x: 1e6 * solid(x)
    problem = ls.StokesProblem(grid, viscosity, drag, ENDS, stress="symmetric")
    for sampled in (problem.sampled_viscosity, problem.sampled_drag):
        assert any(comm.allgather(sampled.variation.is_rim.any()))
    return [ls.solve_fine(problem, method="direct")]


def check_warnings(cells):
    """With one square, a rank owns nothing."""
    grid = ls.box((cells, cells), 4, periodic="x")
    for solver in (ls.LOD, ls.FineSolver):
        solve = solver(ls.StokesProblem(grid, element="CR")).solve
        solve((1, 0))
        with pytest.warns(ls.ElementWarning, match="under gravity"):
            _ = solve((1, 1e4)).velocity
    with pytest.warns(ls.ElementWarning, match="stretched cells"):
        ls.solve_fine(
            ls.StokesProblem(ls.box((cells, cells), 2, (50, 1)), 1, 0, ENDS, element="CR")
        )
    with pytest.warns(ls.ElementWarning, match="too coarse"):
        ls.solve_fine(ls.StokesProblem(ls.box((cells, cells), 1), element="MTW"), swirl(2))


if __name__ == "__main__":
    for dim in (2, 3):
        for element in ("quadratic", "CR", "MTW"):
            compare(partial(flows, dim, element))
        compare(partial(flows_around_bodies, dim))
    for cells in (1, 2):
        check_warnings(cells)
