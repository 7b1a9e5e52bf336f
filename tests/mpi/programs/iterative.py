"""The iterative solver against the direct one."""

import warnings

import pytest

import lodstokes as ls
from lodstokes.linalg.options import defaults
from tests.helpers.fields import rough, swirl
from tests.helpers.media import WEIGHT_OF_BALLS, balls
from tests.helpers.random_problems import check_iterative, random_problem
from tests.helpers.ranks import WORLD, on_one_rank


def check_against_the_direct_solver():
    for seed in (*range(8), 12, 19, 21, 23):  # The last ones have MTW and few cells on a rank.
        check_iterative(*random_problem(seed), 1e-6)
    # A rank is idle.
    check_iterative(ls.StokesProblem(ls.box((1, 1), 2), rough, stress="gradient"), swirl(2), 1e-6)


def check_steps_and_shares_of_rows():
    solver = ls.FineSolver(
        ls.StokesProblem(ls.box((4, 4, 3), 1), rough, element="CR", stress="gradient"),
        "iterative",
        1e-5,
    )
    assert solver.solve(swirl(3)).iterations < 100
    own_rows = solver.chosen.active.system.cells
    assert own_rows < 0.6 * solver.grid.num_fine_cells
    with defaults("lodstokes_", {"ksp_max_it": 2}), pytest.raises(ls.SolverError):
        solver.solve(swirl(3))


def check_that_the_ranks_do_not_weaken_the_smoother():
    def steps(comm):
        problem = balls(ls.box((2, 2, 2), 2, comm=comm), "ν", 1e4, stress="symmetric")
        with warnings.catch_warnings(action="ignore", category=ls.ElementWarning):
            return ls.solve_fine(problem, WEIGHT_OF_BALLS, "iterative", 1e-3).iterations

    assert steps(WORLD) <= 1.2 * on_one_rank(steps)


if __name__ == "__main__":
    check_against_the_direct_solver()
    check_steps_and_shares_of_rows()
    check_that_the_ranks_do_not_weaken_the_smoother()
