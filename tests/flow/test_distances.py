"""``errors`` against exact fields and across coarse meshes."""

from dataclasses import astuple

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import integral
from tests.helpers.true_errors import energy_error

import dolfinx
import ufl


def stress_for(element):
    return "gradient" if element == "CR" else "symmetric"


ELEMENTS = pytest.mark.parametrize("element", ["quadratic", "CR", "MTW"])


@ELEMENTS
def test_the_distance_from_rest_is_the_norm(dim, element):
    drag, stress = ls.Tensor((np.eye(dim) + 1).tolist()), stress_for(element)
    grid = small_grid(dim, "unstructured")
    problem = ls.StokesProblem(grid, rough, drag, element=element, stress=stress)
    flow = ls.solve_fine(problem, swirl(dim))
    for level in (0, 1e6):  # In a closed box, the pressure's level does not count.
        found = ls.errors(flow, (np.zeros(dim), level))
        assert astuple(found) == pytest.approx(astuple(flow.norms), rel=1e-7)


@pytest.mark.slow_in_3d
def test_the_errors_are_those_that_plain_dolfinx_integrates(dim):
    grid = small_grid(dim, "unstructured")
    sides = {1: ls.Pressure(1), 2: ls.Pressure()}
    flow = ls.solve_fine(ls.StokesProblem(grid, 3, 2, sides, element="CR"), swirl(dim))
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
        ls.errors(
            ls.solve_fine(ls.StokesProblem(ls.box((2, 2), n), boundary=sides, element="CR")), exact
        )
        for n in (3, 4)
    )
    assert np.log2(np.divide(astuple(coarse), astuple(fine)))[1:4] == pytest.approx(
        [1, 2, 1], abs=0.1
    )


@ELEMENTS
@pytest.mark.slow_in_3d
def test_the_same_fine_mesh_under_another_coarse_one(dim, element):
    """All norms are the same, and the coarse pressure is that on the first solution's cells."""

    def flow(cells, refinements, force, element=element):
        grid, stress = ls.box((cells,) * dim, refinements), stress_for(element)
        problem = ls.StokesProblem(grid, rough, patchy, element=element, stress=stress)
        return ls.solve_fine(problem, force, "direct")

    other_force = lambda x: (x[1] ** 2, 1, 0)[:dim]  # noqa: E731
    references = [flow(*mesh, swirl(dim)) for mesh in ((2, 1), (1, 2), (4, 0))]
    assert ls.errors(references[1], references[0]).energy < 1e-10 * references[0].norms.energy
    for other_element in ("quadratic", "CR"):
        solution = flow(2, 1, other_force, other_element)
        expected, *others = (ls.errors(solution, reference) for reference in references)
        gap = solution.flow.coarse_pressure - references[0].flow.coarse_pressure
        assert expected.coarse_pressure == pytest.approx(np.sqrt(np.mean(gap**2)))
        for found in others:
            assert astuple(found) == pytest.approx(astuple(expected), rel=1e-8)


@ELEMENTS
def test_cells_whose_corners_come_in_another_order(dim, element):
    """As a coarse mesh of its own, a fine mesh has the corners of each cell sorted anew."""
    grid = small_grid(dim, "unstructured")
    viscosity = dolfinx.fem.Function(dolfinx.fem.functionspace(grid.fine, ("DG", 0)))
    viscosity.interpolate(rough)
    flows = [
        ls.solve_fine(
            ls.StokesProblem(each, viscosity, element=element, stress=stress_for(element)),
            swirl(dim),
        )
        for each in (grid, ls.TwoScaleMesh(grid.fine, 0))
    ]
    for found in (ls.errors(*flows), ls.errors(*flows[::-1])):
        assert found.energy < 1e-9 * flows[0].norms.energy
        assert found.pressure < 1e-9 * flows[0].norms.pressure


@pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])
@pytest.mark.slow_in_3d
def test_a_fine_mesh_that_refines_the_other(dim, element):
    """Against a quadrature of both flows, on a checkerboard where the bubbles are large."""
    board = ls.Raster(1 + 99 * (np.indices((2,) * dim).sum(axis=0) % 2))

    def flow(cells, refinements):
        grid = ls.box((cells,) * dim, refinements)
        problem = ls.StokesProblem(grid, board, element=element, stress=stress_for(element))
        return ls.solve_fine(problem, swirl(dim), "direct")

    coarse, fine, regrouped = flow(1, 1), flow(1, 2), flow(4, 0)
    expected = energy_error(coarse, fine) * coarse.norms.energy
    assert expected > 0.1 * fine.norms.energy
    for pair in ((coarse, fine), (fine, coarse), (coarse, regrouped), (regrouped, coarse)):
        assert ls.errors(*pair).energy == pytest.approx(expected, rel=0.01)


def test_an_exact_flow_is_the_same_on_every_mesh(dim):
    sides = {"xmin": ls.Pressure(2), "xmax": ls.Pressure()}
    grids = [ls.box((cells,) * dim, 1, periodic="z"[: dim - 2]) for cells in (1, 3)]
    flows = [
        ls.solve_fine(ls.StokesProblem(grid, boundary=sides), None, "direct") for grid in grids
    ]
    assert max(astuple(ls.errors(*flows))) < 1e-9
    assert astuple(ls.errors(3 * flows[0], flows[1]))[:4] == pytest.approx(
        2 * np.array(astuple(flows[1].norms)[:4])
    )


def test_refusals():
    flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1)), swirl(2))
    crossed = dolfinx.mesh.create_unit_square(
        flow.grid.comm, 4, 4, diagonal=dolfinx.mesh.DiagonalType.left_right
    )
    finer = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 2)), swirl(2))
    for reference, message in (
        ((finer.velocity, finer.pressure), "pass that Solution"),
        (((2 * finer.velocity[0], 0), 0), "pass that Solution"),
        (ls.solve_fine(ls.StokesProblem(ls.box((3, 3), 1))), "different grids"),
        (ls.solve_fine(ls.StokesProblem(ls.TwoScaleMesh(crossed, 0))), "different grids"),
        (ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1, (1, 2)))), "different grids"),
        (swirl(2), "a pair"),
        ((lambda x: x[0], 0), "exact velocity must have 2 components"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.errors(flow, reference)
