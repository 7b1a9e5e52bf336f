"""``errors`` against exact fields and across coarse meshes."""

from dataclasses import astuple

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import integral

import dolfinx
import ufl

CHOICES = pytest.mark.parametrize("stress", ["gradient", "symmetric"], ids=["CR", "MTW"])


@CHOICES
def test_the_distance_from_rest_is_the_norm(dim, stress):
    drag = ls.Tensor((np.eye(dim) + 1).tolist())
    problem = ls.StokesProblem(small_grid(dim, "unstructured"), rough, drag, stress=stress)
    flow = ls.solve_fine(problem, swirl(dim))
    for level in (0, 1e6):  # In a closed box, the pressure's level does not count.
        found = ls.errors(flow, (np.zeros(dim), level))
        assert astuple(found) == pytest.approx(astuple(flow.norms), rel=1e-7)


@pytest.mark.slow_in_3d
def test_the_errors_are_those_that_plain_dolfinx_integrates(dim):
    grid = small_grid(dim, "unstructured")
    sides = {1: ls.Pressure(1), 2: ls.Pressure()}
    flow = ls.solve_fine(ls.StokesProblem(grid, 3, 2, sides), swirl(dim))
    x = ufl.SpatialCoordinate(grid.fine)
    velocity, pressure = ufl.as_vector([x[1] ** 3, x[0] * x[1], 1][:dim]), x[0] ** 2
    gap = flow.velocity - velocity
    h1, l2, p = (integral(ufl.inner(a, a)) for a in (ufl.grad(gap), gap, flow.pressure - pressure))
    callables = lambda x: (x[1] ** 3, x[0] * x[1], 1)[:dim], lambda x: x[0] ** 2
    for exact in ((velocity, pressure), callables):
        found = astuple(ls.errors(flow, exact))[:4]
        assert found == pytest.approx(np.sqrt([3 * h1 + 2 * l2, h1, l2, p]), rel=1e-10)


def test_poiseuilles_flow_converges_at_the_elements_rates():
    sides, exact = (
        {"xmin": ls.Pressure(2), "xmax": ls.Pressure()},
        (lambda x: (x[1] * (1 - x[1]), 0), lambda x: 2 - 2 * x[0]),
    )
    coarse, fine = (
        ls.errors(ls.solve_fine(ls.StokesProblem(ls.box((2, 2), n), boundary=sides)), exact)
        for n in (3, 4)
    )
    assert np.log2(np.divide(astuple(coarse), astuple(fine)))[1:4] == pytest.approx(
        [1, 2, 1], abs=0.1
    )


@CHOICES
@pytest.mark.slow_in_3d
def test_the_same_fine_mesh_under_another_coarse_one(dim, stress):
    def flow(cells, refinements, force, stress=stress):
        problem = ls.StokesProblem(
            ls.box((cells,) * dim, refinements), rough, patchy, stress=stress
        )
        return ls.solve_fine(problem, force)

    other_force = lambda x: (x[1] ** 2, 1, 0)[:dim]  # noqa: E731
    reference = flow(2, 1, swirl(dim))
    assert ls.errors(flow(1, 2, swirl(dim)), reference).energy < 1e-10 * reference.norms.energy
    for element in ("gradient", "symmetric"):
        expected = ls.errors(flow(2, 1, other_force, element), reference)
        found = ls.errors(flow(4, 0, other_force, element), reference)
        assert astuple(found) == pytest.approx(astuple(expected), rel=1e-8)


@CHOICES
def test_cells_whose_corners_come_in_another_order(dim, stress):
    """As a coarse mesh of its own, a fine mesh has the corners of each cell sorted anew."""
    grid = small_grid(dim, "unstructured")
    flows = [
        ls.solve_fine(ls.StokesProblem(each, rough, stress=stress), swirl(dim))
        for each in (grid, ls.TwoScaleMesh(grid.fine, 0))
    ]
    for found in (ls.errors(*flows), ls.errors(*flows[::-1])):
        assert found.energy < 1e-9 * flows[0].norms.energy
        assert found.pressure < 1e-9 * flows[0].norms.pressure


def test_refusals():
    flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1)), swirl(2))
    crossed = dolfinx.mesh.create_unit_square(
        flow.grid.comm, 4, 4, diagonal=dolfinx.mesh.DiagonalType.left_right
    )
    for reference, message in (
        (ls.solve_fine(ls.StokesProblem(ls.TwoScaleMesh(crossed, 0))), "different grids"),
        (ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1, (1, 2)))), "different grids"),
        (swirl(2), "a pair"),
        ((lambda x: x[0], 0), "exact velocity must have 2 components"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.errors(flow, reference)
