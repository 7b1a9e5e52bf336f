"""The iterative solver against the direct one."""

import pytest

import lodstokes as ls
from lodstokes.linalg.options import defaults
from tests.helpers.fields import rough, swirl
from tests.helpers.random_problems import check_iterative, random_problem


def check_against_the_direct_solver():
    for seed in (*range(8), 12, 19, 21, 23):  # The last ones have MTW and few cells on a rank.
        check_iterative(*random_problem(seed), 1e-6)
    check_iterative(ls.StokesProblem(ls.box((1, 1), 2), rough), swirl(2), 1e-6)  # An idle rank.


def check_steps_and_shares_of_rows():
    solver = ls.FineSolver(ls.StokesProblem(ls.box((4, 4, 3), 1), rough), "iterative", 1e-5)
    assert solver.solve(swirl(3)).iterations < 100
    own_rows = solver.chosen.active.system.divergence.getLocalSize()[0]
    assert own_rows < 0.6 * solver.grid.num_fine_cells
    with defaults("lodstokes_", {"ksp_max_it": 2}), pytest.raises(ls.SolverError):
        solver.solve(swirl(3))


if __name__ == "__main__":
    check_against_the_direct_solver()
    check_steps_and_shares_of_rows()
