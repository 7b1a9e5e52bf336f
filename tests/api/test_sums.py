"""Sums and multiples of solutions."""

import weakref

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.flow.sums import SumFlow
from tests.helpers.boundary_data import SOLVERS, box, data, medium
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import swirl


def answers(flow):
    points = np.full((1, flow.grid.dim), 0.37)
    return [
        flow.flux("xmax"),
        flow.mean_pressure("ymin"),
        flow.mean_pressure("ymax"),
        *flow.mean_velocity,
        *flow.force_on("xmin"),
        *flow.probe(points)[0],
        *flow.probe(points, "pressure"),
        *flow.velocity.x.array,
        *flow.coarse_pressure.x.array,
        *flow.stress.x.array,
        *flow.to_pyvista()["velocity"].ravel(),
        flow.norms.energy,
        flow.discretization_error,
    ]


@pytest.mark.parametrize("name", ["direct", "iterative", "adaptive", "compact"])
def test_a_combination_is_the_flow_of_the_combined_data(dim, name):
    solver = SOLVERS[name](medium(box(dim), data(dim, "zero")))
    first, second = solver.solve(swirl(dim)), solver.solve(boundary={"ymin": ls.FlowRate(1)})
    whole = solver.solve(lambda x: 2 * np.array(swirl(dim)(x)), boundary={"ymin": ls.FlowRate(-3)})
    combined = np.float64(2) * first + second / 2 - second * 3.5
    assert answers(combined) == pytest.approx(answers(whole), rel=1e-7, abs=1e-7)
    assert combined.estimate_error() >= 0.9 * whole.estimate_error() - 1e-10
    if name in ("adaptive", "compact"):
        assert combined.coefficients.array == pytest.approx(whole.coefficients.array, abs=1e-9)
    assert_same(sum([first, -second, second]), first)


def test_the_estimate_of_a_difference_does_not_hide_its_error():
    problem = medium(box(2), data(2, "numbers"))  # These drive far more than the forces.
    lod, fine = ls.LOD(problem, 4, "original"), ls.FineSolver(problem)
    forces = swirl(2), lambda x: (-x[1], x[0] + 0.01 * np.sin(30 * x[0]))
    ours, theirs = (solver.solve(forces[0]) - solver.solve(forces[1]) for solver in (lod, fine))
    assert ls.errors(ours, theirs).energy <= ours.estimate_error() * ours.norms.energy
    assert relative(ours, theirs) > 2 * lod.solve(forces[0]).estimate_error()


def test_what_has_no_sum_is_refused():
    grid = box(2)
    flow = ls.solve_fine(ls.StokesProblem(grid), swirl(2))
    for other, difference in (
        (ls.StokesProblem(grid, 2), "the viscosity"),
        (ls.StokesProblem(ls.box((2, 2), 1)), "the grid"),
        (ls.StokesProblem(grid, boundary={"xmin": ls.Slip()}), "the boundary conditions"),
    ):
        with pytest.raises(ls.InputError, match=difference):
            flow + ls.solve_fine(other)
    with pytest.raises(ls.InputError, match="NaN"):
        flow * np.nan
    for attempt in (lambda: flow * flow, lambda: flow + 1, lambda: 1 / flow):
        with pytest.raises(TypeError):
            attempt()


@pytest.mark.parametrize("kind", ["coarse", "fine", "iterated", "steps"])
@pytest.mark.parametrize("name", ["direct", "original", "adaptive", "compact"])
def test_a_running_sum_holds_few_terms_and_loses_nothing(dim, name, kind):
    solver = SOLVERS[name](medium(box(dim), data(dim, "numbers")))
    draws = np.random.default_rng(0).normal(size=(20, dim))

    def solved(force, size):
        how = {"tolerance": 1e-9} if kind == "iterated" and name != "direct" else {}
        field = force if kind == "coarse" else lambda x: force[:, None] * x[:dim] ** 2
        return solver.solve(field, boundary={"ymin": ls.FlowRate(size)}, **how)

    def flows():
        if kind == "steps":
            return solver.updated().evolve(np.ones(dim), 0.01, len(draws))
        return (solved(force, force[0]) for force in draws)

    mean, alive = 0, weakref.WeakSet()
    for flow in flows():
        mean = mean + flow / len(draws)
        alive.add(flow.flow)
    assert len(alive) <= 8
    if kind == "coarse":
        assert not any(flow.has_fields for _, flow in mean.flow.terms[:1])
    terms = [(1 / len(draws), flow.flow) for flow in flows()]
    unmerged = ls.Solution(SumFlow(terms))
    assert answers(mean)[:-1] == pytest.approx(answers(unmerged)[:-1], rel=1e-6, abs=1e-6)
    assert mean.estimate_error() <= 1.1 * unmerged.estimate_error() + 1e-8
    if name != "direct":
        assert mean.coefficients.array == pytest.approx(unmerged.coefficients.array, abs=1e-6)


def test_a_long_sum_of_flows_of_many_solvers_may_hold_a_basis_function():
    lod = ls.LOD(ls.StokesProblem(box(2, periodic="x")))
    function = lod.basis_function((0.5, 0.5), 0)
    whole = sum([function, *(ls.solve_fine(lod.problem, (1, 0)) for _ in range(18))])
    assert whole.flux("xmax") == pytest.approx(function.flux("xmax") + 18 / 12)
    with pytest.raises(ls.InputError, match="no error estimate"):
        whole.estimate_error()
