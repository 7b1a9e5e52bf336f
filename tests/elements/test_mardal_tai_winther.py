"""The element MTW where the drag dominates, and where the force is a gradient."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.channels import channel
from tests.helpers.fields import rough
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import integral
from tests.helpers.samples import layered_k

import ufl
from dolfinx import fem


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


@pytest.mark.parametrize("grid_type", ["box", "unstructured"])
def test_a_gradient_force_moves_only_the_pressure(dim, grid_type):
    grid = small_grid(dim, grid_type)
    x = ufl.SpatialCoordinate(grid.fine)
    potential = 1e3 * (x[0] ** 3 - x[0] * x[1] * x[dim - 1] + x[1])
    problem = ls.StokesProblem(grid, rough, element="MTW", stress="symmetric")
    for flow in (
        ls.solve_fine(problem, ufl.grad(potential)),
        ls.LOD(problem).solve(ufl.grad(potential)),
    ):
        assert flow.norms.l2 < 1e-10
        q = ufl.TestFunction(flow.pressure.function_space)
        integrals, volumes = (
            fem.assemble_vector(fem.form(f * q * ufl.dx)).array for f in (potential, 1)
        )
        means = integrals / volumes - integral(potential)
        assert flow.pressure.x.array == pytest.approx(means, abs=1e-8)
