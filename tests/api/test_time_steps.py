"""The accuracy of time steps, and the basis that spares them fine work."""

from unittest import mock

import numpy as np
import pytest
import scipy.special

import lodstokes as ls
from lodstokes.solvers.unsteady import stepper
from lodstokes.solvers.unsteady.solved_steps import SolvedSteps
from tests.helpers.boundary_data import SOLVERS, box, data, medium
from tests.helpers.comparisons import assert_same, orders, relative
from tests.helpers.fields import linear, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import Monolithic, integral
from tests.helpers.time_steps import Run, compared_steps, random_run

import dolfinx
import ufl


def pulsing(x, t):
    return np.cos(6 * t) * np.array([-x[1], x[0], 0 * x[0]])


def test_time_stepping_has_order_two(dim):
    lod = ls.LOD(ls.StokesProblem(small_grid(dim), lambda x: 0.05 * rough(x), stress="gradient"), 1)

    def last(steps):
        return list(lod.evolve(lambda x, t: pulsing(x, t)[:dim], 0.5 / steps, steps))[-1]

    finest = last(1024)
    rates = orders([relative(last(steps), finest, "l2") for steps in (32, 64, 128)])
    assert finest.time == pytest.approx(0.5)
    assert rates == pytest.approx([2, 2], abs=0.15), rates


@pytest.mark.slow
def test_time_stepping_follows_plain_dolfinx(dim):
    grid, dt, steps = ls.box((8, 8), 2) if dim == 2 else ls.box((4, 4, 4), 1), 0.005, 40

    def viscosity(x):
        return 0.3 * rough(x)

    lod = ls.LOD(ls.StokesProblem(grid, viscosity, element="CR", stress="gradient"), 2)
    *_, solution = lod.evolve(lambda x, t: pulsing(x, t)[:dim], dt, steps)

    # The implicit midpoint rule on the fine mesh.
    peer = Monolithic(grid.fine, viscosity, inertia=2 / dt)
    u, strength = dolfinx.fem.Function(peer.spaces[0]), dolfinx.fem.Constant(grid.fine, 0.0)
    for step in range(steps):
        strength.value = np.cos(6 * dt * (step + 0.5))
        middle, _ = peer.solve(
            lambda x, v: (strength * (x[0] * v[1] - x[1] * v[0]) + 2 / dt * ufl.dot(u, v)) * ufl.dx
        )
        u.x.array[:] = 2 * middle.x.array - u.x.array
    assert np.sqrt(integral((solution.velocity - u) ** 2) / integral(u**2)) < 0.02
    assert solution.max_divergence < 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_each_step_of_a_random_run_meets_the_accuracy(dim, seed):
    run = random_run(dim, seed)
    errors, estimates = compared_steps(run)
    assert errors.max() < run.accuracy
    # An error that decays may be overestimated, so the largest ones are compared.
    assert estimates.max() + 1e-9 > errors.max() / 5
    assert estimates.max() < 5 * errors.max() + 1e-9


@pytest.mark.parametrize("variant", [None, "compact"])
def test_a_lid_that_starts_at_once_solves_stokes_first_problem(variant):
    grid = ls.box((1, 4), 5, (0.25, 1), periodic="x")
    lod = ls.LOD(ls.StokesProblem(grid, boundary={"ymax": ls.Velocity((1, 0))}), variant=variant)
    *_, last = lod.evolve(None, 2e-6, 50)
    depths = np.array([0.005, 0.019, 0.099])
    speeds = last.probe(np.column_stack([0 * depths + 0.1, 1 - depths]))[:, 0]
    assert speeds == pytest.approx(scipy.special.erfc(depths / (2 * np.sqrt(1e-4))), abs=2e-3)
    assert last.flux("xmax") == pytest.approx(2 * np.sqrt(1e-4 / np.pi), rel=1e-3)


@pytest.mark.parametrize("name", ["original", "adaptive", "compact"])
@pytest.mark.parametrize("element", ["quadratic", "CR"])
def test_steps_settle_on_the_steady_flow_and_keep_it(dim, name, element):
    lod = SOLVERS[name](medium(box(dim), data(dim, "wavy"), element))
    steady = ls.solve_fine(lod.problem, linear(dim))
    *_, last = lod.evolve(lambda x, t: linear(dim)(x), 1.0, 25)
    assert relative(last, steady) < (lod.accuracy or 1e-5)
    *_, kept = lod.evolve(lambda x, t: linear(dim)(x), 0.01, 3, steady)
    assert_same(kept, steady, 1e-8)
    expected = lod.solve(linear(dim)).coefficients.array
    assert kept.coefficients.array == pytest.approx(expected, abs=1e-7 * abs(expected).max())
    if element == "CR":  # The function holds all of this element's velocity.
        [kept] = lod.evolve(lambda x, t: linear(dim)(x), 0.01, 1, steady.velocity)
        assert_same(kept, steady, 1e-8)


def test_a_combined_step_answers_as_a_solved_one(dim):
    def pumped(t):
        return {"ymin": ls.FlowRate(np.sin(30 * t)), "xmax": ls.Pressure(1e5 + t)}

    problem = medium(box(dim), data(dim, "wavy"), "quadratic")
    solvers = ls.FineSolver(problem, tolerance=1e-6), ls.FineSolver(problem)
    ours, solved = (list(s.evolve(np.ones(dim), 0.01, 30, boundary=pumped))[-1] for s in solvers)
    points = np.random.default_rng(0).uniform(size=(5, dim))
    for question in (
        lambda flow: flow.flux("xmax"),
        lambda flow: flow.mean_velocity,
        lambda flow: flow.mean_pressure("ymin") - 1e5,
        lambda flow: flow.probe(points),
        lambda flow: flow.probe(points, "pressure") - 1e5,
    ):
        assert question(ours) == pytest.approx(question(solved), rel=1e-5, abs=1e-6)
    assert not ours.flow.has_fields
    assert ours.force_on("xmin")[1] == pytest.approx(solved.force_on("xmin")[1], rel=1e-5)
    assert ours.max_divergence < 1e-10


def counted_solves():
    return mock.patch.object(SolvedSteps, "solve", autospec=True, side_effect=SolvedSteps.solve)


@pytest.mark.parametrize("form", ["numbers", "function", "ufl"])
def test_a_coarse_force_costs_fine_work_only_in_a_few_steps(dim, form):
    grid = box(dim)
    time, x = dolfinx.fem.Constant(grid.coarse, 0.0), ufl.SpatialCoordinate(grid.coarse)
    force = {
        "numbers": np.ones(dim),
        "function": lambda _, t: (np.sin(5 * t), 1, 0)[:dim],
        "ufl": ufl.as_vector([-x[1] * ufl.cos(time), x[0], 0][:dim]),
    }[form]
    lod = ls.LOD(medium(grid, data(dim, "zero")), variant="compact")
    steps = lod.evolve(force, 0.05, 200)
    next(steps)
    with counted_solves() as solves, mock.patch("lodstokes.api.evolving.all_loads") as sampling:
        for step in steps:
            time.value = step.time
            step.flux("xmax")
            assert not step.flow.has_fields
    assert solves.call_count <= (0 if form == "numbers" else 10)
    assert not sampling.called


def test_a_full_basis_is_replaced_or_given_up_without_harm(monkeypatch):
    def jumping(x, t):
        return np.sin((3 + round(t / 0.4)) * x[1]), 0 * x[0]

    def moving(x, t):
        return np.exp(-30 * ((x[0] - t) ** 2 + (x[1] - 0.4) ** 2)), 0 * x[0]

    monkeypatch.setattr(stepper, "_MOST_FLOWS", 12)
    problem = medium(box(2), data(2, "numbers"))
    for force, most_solves in ((jumping, 75), (moving, 100 + 12)):
        with counted_solves() as solves:
            ours = list(ls.FineSolver(problem, tolerance=1e-2).evolve(force, 0.02, 100))
        assert 12 < solves.call_count <= most_solves
        solved = ls.FineSolver(problem).evolve(force, 0.02, 100)
        assert max(map(relative, ours, solved)) < 1e-2


def test_a_flow_that_dies_down_keeps_its_relative_accuracy(dim):
    pump = ls.StokesProblem(box(dim), boundary={"xmin": ls.FlowRate(1), "xmax": ls.Pressure(0)})
    stopping = None, 0.01, 40, None, lambda t: {"xmin": ls.FlowRate(float(t < 0.1))}
    left_alone = None, 0.005, 150, lambda x: np.sin(5 * x[:dim][::-1])
    for problem, arguments in ((pump, stopping), (ls.StokesProblem(box(dim)), left_alone)):
        run = Run(ls.LOD(problem, accuracy=1e-3), arguments, 1e-3)
        sizes = np.array([step.norms.energy for step in run.lod.evolve(*arguments)])
        assert sizes[-1] < 1e-6 * sizes.max()
        errors, estimates = compared_steps(run)
        assert max(errors.max(), estimates.max()) < run.accuracy


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_rates_that_balance_and_data_that_move_nothing(dim, method):
    def valve(t):
        rates = np.sin(9 * t), t - np.sin(9 * t), -t
        return dict(zip(("xmin", "xmax", "ymax"), map(ls.FlowRate, rates), strict=True))

    def outlet(t):
        return {"xmin": ls.FlowRate(1), "xmax": ls.Pressure(5 + t)}

    for sides in (valve, outlet):
        problem = ls.StokesProblem(box(dim), boundary=sides(0), element="MTW")
        solvers = ls.FineSolver(problem, method, 1e-3), ls.FineSolver(problem)
        ours, solved = (list(s.evolve(np.eye(dim)[0], 0.02, 6, None, sides))[-1] for s in solvers)
        assert relative(ours, solved) < 1e-3
        assert ours.mean_pressure("xmin") == pytest.approx(solved.mean_pressure("xmin"), rel=1e-3)


def test_a_force_may_return_numbers_where_it_vanishes():
    def blob(x, t=0):
        inside = np.hypot(x[0] - 0.7, x[1] - 0.7) < 0.2
        return (1.0 * inside, 0) if inside.any() else (0.0, 0.0)

    solver = ls.FineSolver(ls.StokesProblem(box(2)))
    assert_same(next(solver.evolve(blob, 1e9, 1)), solver.solve(blob), 1e-7)


def test_without_memory_for_a_basis_every_step_is_solved(monkeypatch):
    problem = medium(box(2), data(2, "numbers"))
    solver = ls.FineSolver(problem, tolerance=1e-2)
    monkeypatch.setattr(stepper, "rank_memory", lambda comm: 0.0)
    with counted_solves() as solves:
        list(solver.evolve(None, 1.0, 20))
    assert solves.call_count == 21


def test_a_fluid_at_rest_stays_so_until_it_is_pushed(dim):
    lod = ls.LOD(medium(box(dim), data(dim, "zero")))
    *_, still, moved = lod.evolve(lambda x, t: (float(t > 0.35), 0, 0)[:dim], 0.1, 4)
    assert still.norms.energy == still.estimate_error() == 0
    assert not still.probe([[0.5] * dim]).any()
    assert moved.norms.energy > 0


def test_the_velocity_for_a_start_on_another_grid():
    start = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 3)), swirl(2))
    lod, force = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2))), lambda x, _: swirl(2)(x)
    with pytest.raises(ls.InputError, match="its velocity"):
        lod.evolve(force, 1e-3, 1, start)
    [step] = lod.evolve(force, 1e-3, 1, start.velocity)
    assert step.norms.l2 == pytest.approx(start.norms.l2, 0.03)
