"""The loops over cubes against the plain operator, and the iteration in both precisions."""

import numpy as np
import pytest
from hypothesis import given, settings

import lodstokes as ls
from lodstokes.solvers.iterative.system import FineSystem
from tests.helpers.fields import swirl
from tests.helpers.media import WEIGHT_OF_BALLS, balls
from tests.helpers.random_problems import SEEDS, check_iterative, random_raster


@settings(max_examples=10)
@given(SEEDS)
def test_the_product_by_mirror_classes_is_that_of_the_whole_matrices(seed):
    system = FineSystem(random_raster(seed)[0])
    x, expected = system.new_vector(), system.new_vector()
    x.owned[:] = np.random.default_rng(seed).normal(size=x.owned.size)
    parts = *np.split(x.local, [system.cells]), *np.split(expected.local, [system.cells])
    system.operator.kernel("add_product", 0.7, *parts)
    system.hold_fixed(expected)
    for dtype in system.cube_loops:
        given_x, found = system.new_vector(dtype), system.new_vector(dtype)
        given_x.owned[:] = x.owned
        system.add_product(0.7, given_x, found)
        gap = np.abs(found.owned - expected.owned).max()
        assert gap <= 1e3 * np.finfo(dtype).eps * np.abs(expected.owned).max()


@settings(max_examples=12)
@given(SEEDS)
def test_random_rasters_agree_with_the_direct_solver(seed):
    check_iterative(*random_raster(seed), 1e-8)


@pytest.mark.parametrize(
    ("length", "viscosity", "load", "is_single"),
    [(1, 1, 1e-40, True), (1, 1, 1e40, True), (1e-9, 1e-3, 1, False), (1e6, 1e21, 1, False)],
)
def test_single_precision_is_taken_only_within_its_range(dim, length, viscosity, load, is_single):
    grid = ls.box((2,) * dim, 1, (length,) * dim)
    problem = ls.StokesProblem(grid, viscosity)
    solver = ls.FineSolver(problem, "iterative")

    def force(x):
        return load * np.array(swirl(dim)(x / length))

    assert (solver.chosen.active.system.precision == np.float32) == is_single
    direct = ls.solve_fine(problem, force, "direct")
    assert ls.errors(solver.solve(force), direct).energy < 1e-8 * direct.norms.energy


def test_stiff_balls_take_double_precision_and_few_steps():
    problem = balls(ls.box((4, 4, 4), 2), "ν", 1e4, element="cube", stress="symmetric")
    solver = ls.FineSolver(problem, "iterative", 1e-6)
    assert solver.chosen.active.system.precision == np.float64
    assert solver.solve(WEIGHT_OF_BALLS).iterations < 160
