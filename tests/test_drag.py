"""Drag that dominates, a tensor drag, and gradients in the force."""

import warnings

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.media import obstacles
from tests.helpers.monolithic import integral
from tests.helpers.samples import k_along_x, layered_k, rock
from tests.helpers.support import assert_same, rough, sides_of, small_grid, swirl

import ufl


def channel(grid, drag, **choices):
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    return ls.StokesProblem(grid, 1, drag, sides_of(grid, ls.Slip()) | ends, **choices)


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
@pytest.mark.parametrize("dominance", [1e-4, 1, 1e4, 1e10])
def test_uniform_darcy_flow_is_exact(dim, dominance, stress):
    grid = small_grid(dim)
    drag = dominance * (16 if dim == 2 else 4) ** 2
    flow = ls.solve_fine(channel(grid, drag, element="MTW", stress=stress))
    assert flow.flux("xmax") * drag == pytest.approx(1, rel=1e-8)
    values = drag * flow.velocity.x.array.reshape(-1, dim)
    assert np.abs(values - np.eye(dim)[0]).max() < 1e-8


def test_channel_over_a_porous_bed():
    errors, k = [], 1e-3
    ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    for levels in (3, 4):
        problem = ls.StokesProblem(
            ls.box((2, 4), levels), 1, lambda x: (x[1] < 0.5) / k, ends, element="MTW"
        )
        errors.append(abs(ls.solve_fine(problem).flux("xmax") / layered_k(0.5, 0.5, k) - 1))
    assert errors[1] < errors[0] / 2 < 1e-3


@pytest.mark.parametrize("kind", ["box", "unstructured"])
def test_a_gradient_force_moves_only_the_pressure(dim, kind):
    grid = small_grid(dim, kind)
    x = ufl.SpatialCoordinate(grid.fine)
    potential = 1e3 * (x[0] ** 3 - x[0] * x[1] * x[dim - 1] + x[1])
    problem = ls.StokesProblem(grid, rough, stress="symmetric")
    for flow in (
        ls.solve_fine(problem, ufl.grad(potential)),
        ls.LOD(problem).solve(ufl.grad(potential)),
    ):
        assert flow.norms.l2 < 1e-10
        level = integral(potential)
        assert integral((flow.pressure - potential + level) * flow.pressure) == pytest.approx(
            0, abs=1e-5
        )


@pytest.mark.parametrize("drag", [1e2, 1e4, 1e8])
def test_cr_warns_where_flow_passes_a_strong_drag(drag):
    problem = channel(ls.box((2, 2), 3), drag)
    for solve in (lambda: ls.solve_fine(problem), ls.LOD(problem).solve):
        with pytest.warns(ls.ElementWarning, match="element='MTW'") as caught:
            solve()
        assert caught[0].filename == __file__


@pytest.mark.slow
def test_cr_warns_of_a_thin_filter_but_not_of_solids(dim):
    grid = ls.box((4, 4), 4) if dim == 2 else ls.box((2, 2, 2), 2)
    with pytest.warns(ls.ElementWarning):
        ls.solve_fine(channel(grid, lambda x: 1e7 * (np.abs(x[0] - 0.56) < 0.07)))
    with warnings.catch_warnings(action="error"):
        for drag in (1e7, 1e10):
            ls.solve_fine(obstacles(grid, "σ", drag), swirl(dim))
            ls.LOD(channel(grid, lambda x, drag=drag: drag * (x[1] < 0.5))).solve()
        ls.solve_fine(channel(grid, 1.0))


@pytest.mark.parametrize("element", ["CR", "MTW"])
def test_tensor_drag_gives_darcys_law(dim, element):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    drag, force = turn @ np.diag([1.0, 30.0, 4.0][:dim]) @ turn.T, np.arange(1.0, dim + 1)
    drag = (drag + drag.T) / 2
    grid = ls.box((2,) * dim, 5 - dim - dim // 3, periodic="xyz"[:dim])
    problem = ls.StokesProblem(grid, 10, ls.Tensor(drag), element=element)
    for flow in (ls.solve_fine(problem, force), ls.LOD(problem).solve(force, 1e-10)):
        assert flow.mean_velocity == pytest.approx(np.linalg.solve(drag, force), rel=1e-8)
        assert flow.norms.energy**2 == pytest.approx(force @ flow.mean_velocity)


def test_a_tensor_of_equal_entries_is_the_scalar(dim, tmp_path):
    grid = small_grid(dim, "unstructured")
    rows = [[rough if i == j else 0 for j in range(dim)] for i in range(dim)]
    scalar = ls.LOD(ls.StokesProblem(grid, 0.1, rough, element="MTW"))
    ls.LOD(ls.StokesProblem(grid, 0.1, 3.0, element="MTW")).updated(drag=ls.Tensor(rows)).save(
        tmp_path / "basis.h5"
    )
    assert_same(ls.LOD.load(tmp_path / "basis.h5").solve(swirl(dim)), scalar.solve(swirl(dim)))


@pytest.mark.parametrize(
    ("drag", "message"),
    [
        (lambda: np.diag([1.0, 100.0]), "Tensor"),
        (lambda: ls.Tensor([[1, 2], [0, 1]]), "symmetric"),
        (lambda: ls.Tensor([[1, 2], [2, 1]]), "eigenvalue -1"),
        (lambda: ls.Tensor(np.eye(3)), "3 × 3"),
        (lambda: ls.Tensor([1, 2]), "2 rows"),
        (lambda: ls.Tensor([[0, 0], [0, 1]]), r"uniform flow along \[.?1\. +0\.\]"),
    ],
)
def test_bad_tensors(drag, message):
    with pytest.raises(ls.InputError, match=message):
        channel(ls.box((2, 2), 1), drag())


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
def test_permeability_with_mtw(dim, stress):
    image = rock((24, 24), 3, grain=2.5) if dim == 2 else rock((8, 8, 8), 3, 0.2, grain=2)
    exact = k_along_x(image, accuracy="high", sides="periodic")
    result = ls.permeability(image, 1, 1, "x", "periodic", element="MTW", stress=stress)
    error = abs(result.permeability["x"] / exact - 1)
    assert error < (0.1 if dim == 2 else 0.2)
    assert error <= result.discretization_error["x"] < error + 0.08


def test_mtw_is_the_default_with_layers_in_2d():
    image = rock((32, 32), 3, grain=2.5)
    assert k_along_x(image, layers=2) == pytest.approx(k_along_x(image, element="MTW"), rel=5e-3)
