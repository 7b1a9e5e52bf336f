"""The choice between the direct and the iterative solver."""

import logging

import pytest

import lodstokes as ls
from lodstokes.linalg.options import defaults
from lodstokes.solvers import choice
from lodstokes.solvers.direct import cost
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid


def test_auto_chooses_by_time_and_memory(caplog, monkeypatch):
    def chosen(cells, refinements):
        problem = ls.StokesProblem(ls.box(cells, refinements))
        return choice.preferred(problem.grid.comm, choice.method_costs(problem), 1)

    assert chosen((32, 32), 4) == chosen((2, 2, 2), 2) == "direct"
    assert chosen((8, 8, 8), 2) == "iterative"
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.3")
    problem = ls.StokesProblem(ls.box((4, 4, 4), 2))
    with pytest.raises(ls.InputError, match="method='iterative' would fit"):
        ls.solve_fine(problem, method="direct")
    with caplog.at_level(logging.INFO, "lodstokes"):
        assert ls.FineSolver(problem).method == "iterative"
    assert "Using the iterative solver" in caplog.text
    assert ls.estimate_memory(problem, variant="fine") < 0.3 * 2**30
    assert ls.estimate_memory(problem, variant="fine", method="direct") > 0.3 * 2**30


def test_auto_turns_to_the_direct_solver_if_need_be(monkeypatch):
    monkeypatch.setattr(cost, "seconds_for", lambda *_: 1e9)
    solver = ls.FineSolver(ls.StokesProblem(small_grid(2), rough, stress="gradient"))
    assert solver.method == "iterative"
    with defaults("lodstokes_", {"ksp_max_it": 2}):
        flow = solver.solve(swirl(2))
    assert solver.method == "direct"
    assert_same(flow, ls.solve_fine(solver.problem, swirl(2), "iterative", 1e-11))
