"""The discretization error and its warnings, and thin walls between ranks."""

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


def check_warnings(cells):
    """With one square, a rank owns nothing."""
    grid = ls.box((cells, cells), 4, periodic="x")
    for solver in (ls.LOD, ls.FineSolver):
        solve = solver(ls.StokesProblem(grid)).solve
        solve((1, 0))
        with pytest.warns(ls.ElementWarning, match="gradient in the force"):
            solve((1, 1e4))
    with pytest.warns(ls.ElementWarning, match="too stretched"):
        ls.solve_fine(
            ls.StokesProblem(ls.box((cells, cells), 2, (50, 1)), 1, 0, ENDS, element="CR")
        )
    with pytest.warns(ls.ElementWarning, match="too coarse"):
        ls.solve_fine(ls.StokesProblem(ls.box((cells, cells), 1), element="MTW"), swirl(2))


if __name__ == "__main__":
    for dim in (2, 3):
        for element in ("CR", "MTW"):
            compare(lambda comm, dim=dim, element=element: flows(dim, element, comm))
    for cells in (1, 2):
        check_warnings(cells)
