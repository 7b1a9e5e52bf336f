"""Load correctors, which raise the order of convergence."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.solvers.direct.tree import Tree
from lodstokes.studies.coefficients import random_balls, reference_viscosity, waves
from tests.helpers.comparisons import assert_same, orders, relative
from tests.helpers.fields import OPEN, patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.media import obstacles
from tests.helpers.monolithic import integral
from tests.helpers.solvers import VARIANTS, without_correctors

import ufl
from dolfinx import fem


def polynomial(dim, degree):
    return lambda x: [(1 - x[1] + 2 * x[0]) ** degree, (x[0] + 0.3) ** degree, 1 + 0 * x[0]][:dim]


@contextmanager
def no_fine_work(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(Tree, "condense")
        patch.delattr(Tree, "extend")
        yield


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("element", ["CR", "MTW"])
def test_energy_order(element, order):
    errors = []
    for coarse in (1, 2, 3):
        grid = ls.box((2**coarse,) * 2, 7 - coarse - (element == "MTW"))
        problem = ls.StokesProblem(
            grid, reference_viscosity(5), 0, None, True, element, stress="gradient"
        )
        solution = ls.LOD(problem, math.inf, order=order).solve(waves)
        errors.append(relative(solution, ls.solve_fine(problem, waves)))
    assert orders(errors).mean() == pytest.approx(order + 2.2, abs=0.6), orders(errors)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("element", "order"), [("CR", 1), ("MTW", 0), ("quadratic", 2), ("CR", 3)])
def test_with_whole_patches_polynomial_forces_are_exact(dim, variant, element, order):
    grid = ls.box((2, 2), 4) if dim == 2 else ls.box((1, 1, 1), 2)
    problem = ls.StokesProblem(
        grid, rough, patchy, {"xmin": ls.Slip()}, element=element, stress="gradient"
    )
    force = polynomial(dim, order) if order else lambda x: [1.0 * (x[0] > x[1]), 0, 0][:dim]
    solution = ls.LOD(problem, math.inf, variant, order=order).solve(force)
    assert relative(solution, ls.solve_fine(problem, force)) < 1e-3 / 10**order


@pytest.mark.slow_in_3d
@pytest.mark.parametrize(("element", "order"), [("CR", 2), ("quadratic", 1), ("MTW", 3)])
def test_polynomials_cost_no_fine_work(dim, element, order, monkeypatch):
    grid = small_grid(dim, "unstructured")
    problem = ls.StokesProblem(grid, rough, 1.0, OPEN, element=element, stress="gradient")
    force = polynomial(dim, order)
    function = fem.Function(fem.functionspace(grid.coarse, ("Lagrange", order, (dim,))))
    function.interpolate(lambda x: np.array(force(x)))
    forms = [function, ufl.as_vector(force(ufl.SpatialCoordinate(grid.coarse)))]
    for solver in (ls.LOD(problem, 1, order=order), ls.FineSolver(problem)):
        solver.solve(function)
        with no_fine_work(monkeypatch):
            batch = solver.solve_many(forms)
            results = [(flow.flux(2), flow.mean_velocity) for flow in batch]
        expected = solver.solve(force)
        for flow, (flux, mean) in zip(batch, results, strict=True):
            assert_same(flow, expected)
            assert flux == pytest.approx(expected.flux(2), rel=1e-9)
            assert mean == pytest.approx([integral(part) for part in expected.velocity], rel=1e-9)


@pytest.mark.parametrize(("name", "value"), [("ν", 1e4), ("σ", 1e8)])
def test_rough_forces_lose_nothing(name, value):
    problem = obstacles(ls.box((8, 8), 3), name, value)
    lod, fine = ls.LOD(problem, variant="adaptive"), ls.FineSolver(problem)
    plain = without_correctors(lod)
    noise = ls.Raster(np.random.default_rng(0).normal(size=(64, 64)))
    forces = [
        (0, noise),
        lambda x: (np.exp(-3e3 * ((x[0] - 0.4) ** 2 + (x[1] - 0.55) ** 2)), 0),
        lambda x: (0, 1.0 * random_balls(60, (0.015, 0.045))(x)),
    ]
    for force in forces:
        reference = fine.solve(force)
        assert relative(lod.solve(force), reference) < relative(plain.solve(force), reference)
    reference = fine.solve(swirl(2))
    assert (
        relative(lod.solve(swirl(2)), reference) < relative(plain.solve(swirl(2)), reference) / 10
    )


@pytest.mark.parametrize("order", [0, 2])
def test_orders_survive_updates_and_storage(dim, order, tmp_path):
    grid = ls.box((8, 3), 3, (2, 1)) if dim == 2 else ls.box((6, 1, 1), 1, (4, 1, 1))

    def drag(x):
        return 1e4 * (x[0] < 0.1)

    ls.LOD(ls.StokesProblem(grid, rough, element="MTW", stress="gradient"), 1, order=order).save(
        tmp_path / "a.h5"
    )
    updated = ls.LOD.load(tmp_path / "a.h5").updated(drag=drag)
    fresh = ls.LOD(
        ls.StokesProblem(grid, rough, drag, element="MTW", stress="gradient"), 1, order=order
    )
    assert updated.order == order
    assert_same(updated.solve(swirl(dim)), fresh.solve(swirl(dim)))


def test_defaults_and_refusals():
    problem = ls.StokesProblem(ls.box((2, 2), 1))
    assert [ls.LOD(problem, 1, variant).order for variant in VARIANTS] == [None, None, 1]
    for order in (-1, 4, 1.5, True):
        with pytest.raises(ls.InputError, match="order"):
            ls.LOD(problem, order=order)
    with pytest.raises(ls.InputError, match="Leave out the order"):
        ls.LOD(problem, 1, "original", "submesh", 1)
