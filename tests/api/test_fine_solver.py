"""``FineSolver`` for many forces, and its estimate of the error."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.media import force as rotation
from tests.helpers.monolithic import Monolithic, integral, rotation_load
from tests.helpers.solvers import mumps

import ufl
from dolfinx import fem


@pytest.mark.parametrize("by_mumps", [False, True])
def test_fine_solver_equals_solve_fine(dim, by_mumps):
    sides = {1: ls.Velocity(np.eye(dim)[0]), 2: ls.Pressure(1)}
    problem = ls.StokesProblem(
        small_grid(dim, "unstructured"), rough, patchy, sides, stress="gradient"
    )
    forces = [swirl(dim), None, np.ones(dim)]
    with mumps(by_mumps):
        solver = ls.FineSolver(problem)
    for flow, force in zip(solver.solve_many(forces), forces, strict=True):
        assert_same(flow, ls.solve_fine(problem, force))
    assert solver.solve_many([]) == []


def energy_error_against_dolfinx(flow):
    """The relative error of a flow with the coefficients ``rough`` and ``patchy``."""
    exact, pressure = Monolithic(flow.grid.fine, rough, patchy).solve(rotation_load)
    nu, sigma = fem.Function(pressure.function_space), fem.Function(pressure.function_space)
    nu.interpolate(rough)
    sigma.interpolate(patchy)

    def energy(u):
        return integral(nu * ufl.grad(u) ** 2 + sigma * u**2)

    return np.sqrt(energy(flow.velocity - exact) / energy(exact))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7])
def test_the_iterative_estimate_is_a_close_bound(dim, tolerance):
    problem = ls.StokesProblem(
        small_grid(dim, "unstructured"), rough, patchy, element="CR", stress="gradient"
    )
    flow = ls.FineSolver(problem, "iterative", tolerance).solve(rotation(dim))
    error = energy_error_against_dolfinx(flow)
    assert error <= flow.estimate_error() <= min(3 * error, tolerance)


def test_the_direct_estimate_misses_only_rounding(dim):
    problem = ls.StokesProblem(
        small_grid(dim, "unstructured"), rough, patchy, element="CR", stress="gradient"
    )
    flow = ls.FineSolver(problem, "direct").solve(rotation(dim))
    assert flow.estimate_error() == pytest.approx(energy_error_against_dolfinx(flow), abs=1e-11)
