"""Boundary data that change in time, and variables that change between the steps."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.boundary_data import SOLVERS, box, data, medium
from tests.helpers.comparisons import assert_same, orders, relative
from tests.helpers.fields import rough, swirl

import dolfinx
import ufl

OMEGA = 25  # Womersley's number is 2.5, by half the channel's width.
KAPPA = np.sqrt(1j * OMEGA)
PERIOD = 2 * np.pi / OMEGA
AMPLITUDE = (1 - np.tanh(KAPPA / 2) / (KAPPA / 2)) / (1j * OMEGA)  # Of the flux.
DEFAULTS = {
    "direct": ls.FineSolver,
    "iterative": lambda problem: ls.FineSolver(problem, "iterative", 1e-7),
    "original": lambda problem: ls.LOD(problem, 3, "original", order=1),
    "stabilized": lambda problem: ls.LOD(problem, 3, "stabilized", order=1),
    "adaptive": lambda problem: ls.LOD(problem, variant="adaptive"),
    "compact": lambda problem: ls.LOD(problem, variant="compact"),
}


def slit(dim, element, inlet):
    cells, size = (1, 8, 1)[:dim], (0.125, 1, 0.125)[:dim]
    grid = ls.box(cells, 5 - dim, size, periodic="z"[: dim - 2])
    return ls.StokesProblem(grid, boundary={"xmin": inlet, "xmax": ls.Pressure()}, element=element)


def womersley(solver, steps, boundary):
    """The steps of one period, from the exact velocity for the pressure gradient -cos(ωt)."""

    def initial(x):
        profile = (1 - np.cosh(KAPPA * (x[1] - 0.5)) / np.cosh(KAPPA / 2)) / (1j * OMEGA)
        return (profile.real, 0, 0)[: solver.grid.dim]

    return list(solver.evolve(None, PERIOD / steps, steps, initial, boundary))


def fluxes(solver, steps):
    flows = womersley(solver, steps, lambda t: {"xmin": ls.Pressure(np.cos(OMEGA * t) / 8)})
    return np.array([flow.flux("xmax") for flow in flows]) * 8 ** (solver.grid.dim - 2)


@pytest.mark.parametrize(
    ("dim", "element"),
    [
        (2, "CR"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(2, "quadratic"), (2, "MTW"), (3, "CR")]
        ),
    ],
)
@pytest.mark.parametrize("name", DEFAULTS)
def test_an_oscillating_pressure_gives_womersleys_flux(dim, name, element):
    if name == "iterative" and element != "CR":
        pytest.skip("224 solves would take minutes. This solver has no other scheme for it.")
    solver = DEFAULTS[name](slit(dim, element, ls.Pressure()))
    coarse, middle, fine = (fluxes(solver, steps) for steps in (32, 64, 128))
    exact = (AMPLITUDE * np.exp(2j * np.pi * np.arange(1, 129) / 128)).real
    assert np.abs(fine - exact).max() < 0.01 * abs(AMPLITUDE)
    changes = [
        np.abs(a[1::2] - b)[len(b) // 4 :].max() for a, b in ((middle, coarse), (fine, middle))
    ]
    assert orders(changes) == pytest.approx([2], abs=0.15)


@pytest.mark.parametrize("name", ["direct", "adaptive", "compact"])
def test_an_oscillating_rate_gives_womersleys_pressure(name):
    def rate(t):
        return {"xmin": ls.FlowRate((AMPLITUDE * np.exp(1j * OMEGA * t)).real)}

    flows = womersley(DEFAULTS[name](slit(2, "CR", ls.FlowRate(0))), 128, rate)
    errors = [8 * flow.mean_pressure("xmin") - np.cos(OMEGA * flow.time) for flow in flows]
    assert np.abs(errors[2:]).max() < 0.01
    assert [flow.flux("xmax") for flow in flows] == pytest.approx(
        [rate(flow.time)["xmin"].value for flow in flows], abs=1e-12
    )


@pytest.mark.parametrize("kind", ["quadratic", "wavy"])
@pytest.mark.parametrize("name", ["direct", "original", "adaptive", "compact"])
def test_steps_with_new_data_settle_on_their_steady_flow(dim, name, kind):
    solver = SOLVERS[name](medium(box(dim), data(dim, "numbers")))
    *_, last = solver.evolve(np.ones(dim), 2.0, 15, boundary=lambda _: data(dim, kind))
    steady = ls.FineSolver(solver.problem).solve(np.ones(dim), boundary=data(dim, kind))
    assert relative(last, steady) < {"direct": 1e-8, "compact": 0.01}.get(name, 1e-5)
    assert last.mean_pressure("ymin") == pytest.approx(steady.mean_pressure("ymin"), rel=0.01)


@pytest.mark.parametrize("kind", ["quadratic", "wavy"])
@pytest.mark.parametrize("name", ["adaptive", "compact"])
def test_a_moving_wall_drags_the_fluid_as_on_the_fine_mesh(name, kind):
    def lid(t):
        shape = (lambda s: s * (1 - s)) if kind == "quadratic" else (lambda s: np.sin(9 * s) ** 2)
        return {"ymax": ls.Velocity(lambda x: (np.sin(20 * t) * shape(x[0]), 0))}

    problem = ls.StokesProblem(ls.box((8, 8), 2), rough, boundary=lid(0), stress="gradient")
    solvers = DEFAULTS[name](problem), ls.FineSolver(problem)
    ours, fine = (list(solver.evolve(None, 0.01, 14, boundary=lid))[-1] for solver in solvers)
    assert (
        relative(ours, fine, "l2")
        < 0.01
        < relative(solvers[1].solve(boundary=lid(0.14)), fine, "l2") / 10
    )
    assert ours.force_on("ymax")[0] == pytest.approx(fine.force_on("ymax")[0], rel=0.02)


def test_the_sides_bear_the_force_less_the_inertia(dim):
    solver, dt = (
        ls.FineSolver(ls.StokesProblem(ls.box((2,) * dim, 1, periodic="xz"[: dim - 1]))),
        0.01,
    )
    older, old, flow = solver.evolve(np.eye(dim)[0], dt, 3)
    rate = (1.5 * flow - 2 * old + 0.5 * older).mean_velocity[0] / dt
    assert flow.force_on("ymin")[0] + flow.force_on("ymax")[0] == pytest.approx(1 - rate)


@pytest.mark.parametrize("name", ["direct", "adaptive", "compact"])
def test_variables_in_the_data_and_the_force_take_effect(dim, name):
    grid = box(dim)
    level, rate, strength = (dolfinx.fem.Constant(grid.fine, 1.0) for _ in range(3))
    profile = dolfinx.fem.Function(dolfinx.fem.functionspace(grid.fine, ("P", 1, (dim,))))
    live = {"xmin": ls.Velocity(profile), "xmax": ls.Pressure(level), "ymin": ls.FlowRate(rate)}
    solver = SOLVERS[name](medium(grid, live))
    fine = ls.FineSolver(solver.problem)
    steps = solver.evolve(strength * ufl.as_vector(np.ones(dim)), 1e9, 3)
    for value in (1.0, 2.0, -3.0):
        level.value = rate.value = strength.value = profile.x.array[:] = value
        sides = {"xmin": ls.Velocity([value] * dim), "xmax": ls.Pressure(value)}
        expected = fine.solve([value] * dim, boundary=sides | {"ymin": ls.FlowRate(value)})
        assert relative(next(steps), expected) < 1e-7


@pytest.mark.parametrize("name", ["direct", "adaptive"])
def test_a_variable_in_a_coefficient_is_not_silently_frozen(name):
    grid = box(2)
    thickness = dolfinx.fem.Constant(grid.fine, 1.0)

    def through_a_helper():
        return thickness.value

    for viscosity in (thickness, 2 * thickness, lambda x: through_a_helper() + 0 * x[0]):
        solver = SOLVERS[name](ls.StokesProblem(grid, viscosity, stress="gradient"))
        steps = solver.evolve(lambda x, _: swirl(2)(x), 1e9, 2)
        first = next(steps)
        thickness.value = 2 * thickness.value
        with pytest.raises(ls.InputError, match=r"viscosity has changed.*updated"):
            next(steps)
        [second] = solver.updated(viscosity).evolve(lambda x, _: swirl(2)(x), 1e9, 1, first)
        assert ls.errors(2 * second, first).l2 < 1e-6 * first.norms.l2


@pytest.mark.parametrize("name", ["direct", "compact"])
def test_functions_are_called_again_whatever_they_read(dim, name):
    state = {"size": 1.0}

    def size(x):
        return state["size"] + 0 * x[0]

    along = [size, 0, 0][:dim]
    sides = {"xmin": ls.Velocity(along), "xmax": ls.Pressure(size), "ymax": ls.Slip()}
    solver = SOLVERS[name](medium(box(dim), sides))
    steps = solver.evolve(along[::-1], 1e9, 3)
    first = next(steps)
    for state["size"] in (2.0, -3.0):
        step = next(steps)
        assert step.flux("xmax") == pytest.approx(state["size"])
        assert relative(step, state["size"] * first, "pressure") < 1e-6


def test_a_change_of_the_drag_in_a_few_fine_cells_is_noticed():
    spot = {"drag": 0.0}

    def drag(x):
        return spot["drag"] * (np.hypot(x[0] - 0.3, x[1] - 0.6) < 0.005)

    problem = ls.StokesProblem(ls.box((2, 2), 6, periodic="x"), drag=drag, element="CR")
    steps = ls.FineSolver(problem, tolerance=1e-2).evolve((1, 0), 1.0, 6)
    next(steps)
    spot["drag"] = 1e6
    with pytest.raises(ls.InputError, match="drag has changed"):
        list(steps)


def test_a_coefficient_that_draws_random_numbers_is_not_taken_for_a_change():
    draws = np.random.default_rng(0)
    problem = ls.StokesProblem(
        box(2), lambda x: draws.uniform(1, 2, x.shape[1]), stress="symmetric"
    )
    solver = ls.FineSolver(problem)
    *_, last = solver.evolve(lambda x, _: swirl(2)(x), 1e9, 2)
    assert_same(last, solver.solve(swirl(2)), 1e-7)


def test_mistakes_about_the_time_are_named():
    solver = ls.FineSolver(ls.StokesProblem(box(2), boundary={"xmin": ls.Pressure()}))
    velocity = solver.solve().velocity
    with pytest.raises(ls.InputError, match=r"function of x and t.*boundary=lambda t"):
        solver.solve(boundary={"xmin": ls.Pressure(lambda x, t: t)})
    for force, boundary, message in (
        (lambda _, t: t * velocity, None, "returns UFL"),
        (None, lambda x, t: {}, "the time alone"),
        (None, lambda t: ls.Pressure(t), "must be a dict"),
        (None, 3, "function of the time"),
    ):
        with pytest.raises(ls.InputError, match=message):
            list(solver.evolve(force, 0.1, 1, boundary=boundary))


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("element", ["quadratic", "cube"])
def test_an_updated_fine_solver_equals_a_fresh_one(dim, method, element):
    solver = SOLVERS[method](medium(box(dim), data(dim, "wavy"), element))
    before, drag = solver.solve(swirl(dim)), ls.Tensor(np.eye(dim) + 1)
    fresh = ls.StokesProblem(
        solver.grid,
        lambda x: 2 + x[0],
        drag,
        data(dim, "wavy"),
        element=element,
        stress="symmetric",
    )
    updated = solver.updated(lambda x: 2 + x[0], drag)
    assert_same(updated.solve(swirl(dim)), ls.solve_fine(fresh, swirl(dim)))
    assert_same(solver.solve(swirl(dim)), before)
