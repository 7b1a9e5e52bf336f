"""A drag that is a tensor."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.channels import channel
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])
def test_tensor_drag_gives_darcys_law(dim, element):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    drag, force = turn @ np.diag([1.0, 30.0, 4.0][:dim]) @ turn.T, np.arange(1.0, dim + 1)
    drag = (drag + drag.T) / 2
    grid = ls.box((2,) * dim, 5 - dim - dim // 3, periodic="xyz"[:dim])
    problem = ls.StokesProblem(grid, 10, ls.Tensor(drag), element=element)
    for flow in (ls.solve_fine(problem, force), ls.LOD(problem).solve(force, 1e-10)):
        assert flow.mean_velocity == pytest.approx(np.linalg.solve(drag, force), rel=1e-8)
        assert flow.norms.energy**2 == pytest.approx(force @ flow.mean_velocity)


@pytest.mark.slow_in_3d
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


def test_a_tensor_for_an_array_of_drags():
    sigma, grid = np.diag([1.0, 100.0]), ls.box((2, 2), 1)
    sides = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0), "ymin": ls.Slip(), "ymax": ls.Slip()}
    with pytest.raises(ls.InputError, match=r"give lodstokes\.Tensor\(rows\)\.$"):
        ls.StokesProblem(grid, 1, sigma, sides)
    problem = ls.StokesProblem(grid, 1, ls.Tensor(sigma), sides, element="MTW")
    assert ls.solve_fine(problem).flux("xmax") == pytest.approx(1)
