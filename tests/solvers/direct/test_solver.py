"""The direct solver and its norms against plain DOLFINx."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import Monolithic, integral

import dolfinx
import ufl


def swirl_load(x, v):
    return ufl.dot(ufl.as_vector(swirl(len(v))(x)), v) * ufl.dx


def assert_matches(solution, fields):
    for ours, theirs in zip((solution.velocity, solution.pressure), fields, strict=True):
        assert np.abs(ours.x.array - theirs.x.array).max() < 1e-9 * np.abs(theirs.x.array).max()


@pytest.mark.parametrize("grid_type", ["box", "unstructured"])
def test_matches_a_monolithic_solve(dim, grid_type):
    grid = small_grid(dim, grid_type)
    solution = ls.solve_fine(
        ls.StokesProblem(grid, rough, patchy, element="CR", stress="gradient"), swirl(dim)
    )
    u, p = Monolithic(grid.fine, rough, patchy).solve(swirl_load)
    assert_matches(solution, (u, p))

    nu, sigma = (dolfinx.fem.Function(p.function_space) for _ in range(2))
    nu.interpolate(rough)
    sigma.interpolate(patchy)
    squares = [nu * ufl.grad(u) ** 2 + sigma * u**2, ufl.grad(u) ** 2, u**2, p**2]
    norms = solution.norms
    assert [norms.energy, norms.h1, norms.l2, norms.pressure] == pytest.approx(
        [np.sqrt(integral(square)) for square in squares], rel=1e-9
    )
    assert norms.coarse_pressure**2 == pytest.approx(integral(solution.coarse_pressure**2))


def test_matches_a_monolithic_solve_with_an_inlet_and_an_outlet(dim):
    grid = ls.box((2,) * dim, 2)

    def inflow(x):
        return np.array([1 + x[1], 0.3 + 0 * x[0], x[1] - x[2]][:dim])

    boundary = {"xmin": ls.Velocity(inflow), "xmax": ls.Pressure(3.0)}
    solution = ls.solve_fine(
        ls.StokesProblem(grid, rough, patchy, boundary, element="CR", stress="gradient"), swirl(dim)
    )
    peer = Monolithic(
        grid.fine, rough, patchy, lambda x: x[0] > 1 - 1e-9, lambda x: inflow(x) * (x[0] < 1e-9)
    )
    fields = peer.solve(lambda x, v: swirl_load(x, v) - 3 * v[0] * ufl.ds)
    assert_matches(solution, fields)
    assert solution.mean_velocity == pytest.approx([integral(part) for part in fields[0]])
