"""The iterative solver against the direct one."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.linalg.options import defaults
from lodstokes.solvers import choice
from lodstokes.solvers.iterative.system import FineSystem
from lodstokes.solvers.iterative.velocity import VelocityBlock
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import CORNERS, sides_of, small_grid
from tests.helpers.media import WEIGHT_OF_BALLS, balls, crowded_balls
from tests.helpers.random_problems import SEEDS, check_iterative, random_problem


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1e-4, 1e-7]))
def test_agrees_with_the_direct_solver(seed, tolerance):
    check_iterative(*random_problem(seed), tolerance)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from([1e-6, 700.0]), st.sampled_from([1e-3, 1e9, 1e-45, 1e45]))
def test_units_do_not_matter(seed, length, viscosity):
    check_iterative(*random_problem(seed, length=length, viscosity=viscosity), 1e-6)


@pytest.mark.parametrize("name", CORNERS)
def test_corner_cases(dim, name):
    problem = ls.StokesProblem(CORNERS[name](dim), rough, 1.0, element="CR", stress="gradient")
    check_iterative(problem, swirl(dim), 1e-7)


def test_the_result_is_an_ordinary_solution(dim, tmp_path):
    sides = {1: ls.Velocity(np.eye(dim)[0]), 2: ls.Pressure(1)}
    problem = ls.StokesProblem(
        small_grid(dim, "unstructured"), rough, boundary=sides, stress="gradient"
    )
    solver = ls.FineSolver(problem, "iterative", 1e-10)
    for flow, force in zip(solver.solve_many([swirl(dim), None]), [swirl(dim), None], strict=True):
        direct = ls.solve_fine(problem, force, "direct")
        assert_same(flow, direct)
        assert 0 < flow.estimate_error() < 1e-10
        assert flow.iterations > 0
        for member in (
            lambda s: s.force_on(1),
            lambda s: s.mean_velocity,
            lambda s: s.coarse_pressure.x.array,
        ):
            assert member(flow) == pytest.approx(member(direct), rel=1e-7, abs=1e-8)
    flow.write(tmp_path / "flow.vtu")
    assert next(ls.LOD(problem, 1).evolve(None, 0.1, 1, flow)).flux(2) == pytest.approx(1)


def test_flows_without_energy(dim):
    """They have no relative error to lower."""
    grid = small_grid(dim)
    for problem, force, speed in (
        (ls.StokesProblem(grid), None, 0),
        (ls.StokesProblem(grid, rough, pressure_robust=True, stress="gradient"), np.ones(dim), 0),
        (
            ls.StokesProblem(
                grid, rough, boundary=sides_of(grid, ls.Velocity(np.eye(dim)[0])), stress="gradient"
            ),
            None,
            1,
        ),
    ):
        flow = ls.solve_fine(problem, force, "iterative")
        assert flow.norms.l2 == pytest.approx(speed, abs=1e-10)
        assert flow.norms.h1 < 1e-9


@pytest.mark.parametrize("name", ["ν", "σ"])
def test_steps_at_high_contrast(name):
    problem = balls(ls.box((4, 4, 4), 2), name, 1e8)
    assert ls.solve_fine(problem, swirl(3), "iterative", 1e-6).iterations <= 150


def test_steps_with_balls_that_nearly_touch():
    flow = ls.solve_fine(*crowded_balls(ls.box((6, 6, 6), 2), seed=8), "iterative", 1e-6)
    assert flow.iterations <= 120


def test_steps_for_sinking_balls():
    problem = balls(ls.box((2, 2, 2), 2), "ν", 1e4, stress="symmetric")
    flow = ls.solve_fine(problem, WEIGHT_OF_BALLS, "iterative", 1e-6)
    assert flow.iterations <= 200
    assert relative(flow, ls.solve_fine(problem, WEIGHT_OF_BALLS, "direct")) < 1e-6


@settings(max_examples=15)
@given(SEEDS)
def test_the_velocity_block_is_symmetric_and_never_overshoots(seed):
    """MINRES needs the first. The second holds if the smoother's bound on A does."""
    system = FineSystem(random_problem(seed)[0])
    block, random = VelocityBlock(system), np.random.default_rng(seed)
    loads, flows = ([system.new_vector() for _ in range(2)] for _ in range(2))
    for load, flow in zip(loads, flows, strict=True):
        forces = system.velocities(load)
        forces[:] = random.normal(size=forces.shape) * np.sqrt(system.diagonal())
        system.hold_fixed(load)
        block.apply(load, flow)
        assert 0 < system.energy(flow) < 1.001 * load.dot(flow)
    size = loads[0].dot(flows[0])
    assert loads[0].dot(flows[1]) == pytest.approx(loads[1].dot(flows[0]), abs=1e-5 * size)


def test_failure_to_converge_raises(dim):
    problem = ls.StokesProblem(small_grid(dim), rough, stress="gradient")
    with defaults("lodstokes_", {"ksp_max_it": 5}), pytest.raises(ls.SolverError, match="5 steps"):
        ls.solve_fine(problem, swirl(dim), "iterative")
    with pytest.raises(ls.SolverError, match="raise the tolerance"):
        ls.solve_fine(problem, swirl(dim), "iterative", 1e-20)


def test_more_steps_for_an_iteration():
    problem = ls.StokesProblem(small_grid(2), rough, stress="gradient")
    with defaults("", {"lodstokes_ksp_max_it": 5}), pytest.raises(ls.SolverError) as refusal:
        ls.solve_fine(problem, swirl(2), "iterative")
    name, steps = re.search(r"'-(\w+) (\d+)'", str(refusal.value)).groups()
    with defaults("", {name: steps}):
        flow = ls.solve_fine(problem, swirl(2), "iterative")
    assert relative(flow, ls.solve_fine(problem, swirl(2), "direct")) < 1e-8


def test_steps_of_the_default_element(dim):
    grid = ls.box((4, 4), 3) if dim == 2 else ls.box((2, 2, 2), 1)
    problem = ls.StokesProblem(grid, rough, stress="symmetric")
    assert ls.solve_fine(problem, swirl(dim), "iterative", 1e-6).iterations <= 150


@pytest.mark.parametrize("element", ["quadratic", "MTW"])
def test_stretched_cells_take_few_more_steps_or_the_direct_solver(dim, element):
    def problem(length, refinements):
        grid = ls.box((2,) * dim, refinements, (length, 1, 1)[:dim])
        ends = {"xmin": ls.Pressure(length), "xmax": ls.Pressure(0)}
        return ls.StokesProblem(grid, boundary=ends, element=element)

    steps = [ls.solve_fine(problem(n, 7 - 2 * dim), None, "iterative").iterations for n in (1, 10)]
    assert steps[1] < 5 * steps[0]
    costs = choice.method_costs(problem(100, 7 - 2 * dim + 1))
    assert costs["iterative"].seconds > 10 * costs["direct"].seconds


@pytest.mark.parametrize("element", ["quadratic", "MTW"])
def test_a_stiff_block_in_the_mantle_meets_the_default_tolerance(element):
    size = 5e5
    block = lambda x: (abs(x[0] - size / 2) < size / 8) & (abs(x[1] - 0.75 * size) < size / 8)  # noqa: E731
    grid = ls.box((4, 4), 3, (size, size))
    viscosity = lambda x: np.where(block(x), 1e27, 1e21)  # noqa: E731
    sides = sides_of(grid, ls.Slip())
    problem = ls.StokesProblem(grid, viscosity, 0, sides, element=element, stress="symmetric")
    weight = lambda x: (0, -9.81 * (3200 + 8 * block(x)))  # noqa: E731
    flow = ls.solve_fine(problem, weight, "iterative")
    assert flow.estimate_error() <= 1e-8
    assert relative(flow, ls.solve_fine(problem, weight, "direct")) < 1e-6
    with pytest.raises(ls.SolverError, match=r"1\.0e-14 was asked for"):
        ls.solve_fine(problem, weight, "iterative", 1e-14)
