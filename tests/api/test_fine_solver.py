"""``FineSolver``, which is set up once for many forces."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.solvers import mumps


@pytest.mark.parametrize("by_mumps", [False, True])
def test_fine_solver_equals_solve_fine(dim, by_mumps):
    sides = {1: ls.Velocity(np.eye(dim)[0]), 2: ls.Pressure(1)}
    problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, patchy, sides)
    forces = [swirl(dim), None, np.ones(dim)]
    with mumps(by_mumps):
        solver = ls.FineSolver(problem)
    for flow, force in zip(solver.solve_many(forces), forces, strict=True):
        assert_same(flow, ls.solve_fine(problem, force))
    assert solver.solve_many([]) == []
