"""A coefficient or a force has the same values in every form that it can be given in."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import rough
from tests.helpers.grids import small_grid, unstructured
from tests.helpers.monolithic import integral

import dolfinx
import ufl


def interpolated(mesh, element, field):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    function.interpolate(field)
    return function


def test_every_form_of_a_coefficient(dim):
    grid = ls.box((2,) * dim, 1)

    def steps(x):
        return 1.0 + (x[0] > 0.5) + 2 * (x[1] > 0.5) + 4 * (x[2] > 0.5)

    lower = 1.0 + np.arange(2**dim).reshape((2,) * dim)
    other, _ = unstructured(dim, 3)
    expected = ls.StokesProblem(grid, steps, stress="gradient").viscosity
    for form in (
        ls.Raster(lower, origin="lower"),
        ls.Raster(np.flip(lower, axis=-2)),
        interpolated(grid.fine, ("DG", 0), steps),
        interpolated(grid.coarse, ("DG", 0), steps),
    ):
        problem = ls.StokesProblem(grid, form, form, stress="gradient")
        assert np.array_equal(problem.viscosity, expected)
        assert np.array_equal(problem.drag, expected)
    smooth = ls.StokesProblem(
        grid, interpolated(other, ("Lagrange", 2), lambda x: 1 + x[0] * x[1]), stress="gradient"
    )
    assert smooth.viscosity == pytest.approx(
        ls.StokesProblem(grid, lambda x: 1 + x[0] * x[1], stress="gradient").viscosity
    )

    cells = np.arange(grid.num_coarse_cells, dtype=np.int32)
    values = steps(dolfinx.mesh.compute_midpoints(grid.coarse, dim, cells).T).astype(np.int32)
    tagged = ls.TwoScaleMesh(
        grid.coarse, 1, cell_tags=dolfinx.mesh.meshtags(grid.coarse, dim, cells, values)
    )
    by_tag = {tag: float(tag) for tag in range(1, 2**dim + 1)}
    assert np.array_equal(ls.StokesProblem(tagged, by_tag, stress="gradient").viscosity, expected)


@pytest.mark.parametrize("size", [1e-9, 1e-6, 1e6])
def test_functions_are_sampled_at_any_scale(dim, size):
    grid = ls.box((2,) * dim, 1, (size,) * dim)
    function = interpolated(grid.coarse, ("DG", 0), lambda x: rough(x / size))
    before = grid.coarse.geometry.x.copy()
    midpoints = np.pad(
        grid.tessellation.points[grid.tessellation.cells].mean(axis=1), ((0, 0), (0, 3 - dim))
    )
    expected = np.tile(rough(midpoints.T / size)[:, None], 2**dim)
    problem = ls.StokesProblem(grid, function, element="quadratic", stress="gradient")
    assert problem.viscosity == pytest.approx(expected)
    assert np.array_equal(grid.coarse.geometry.x, before)


def test_every_form_of_a_force(dim):
    grid = small_grid(dim, "unstructured")
    problem = ls.StokesProblem(grid, rough, stress="gradient")

    def linear(x):
        return np.array([1 - x[1], 2 * x[0], x[1]][:dim])

    expected = ls.solve_fine(problem, linear)
    for mesh in (grid.fine, grid.coarse, unstructured(dim, 3, seed=5)[0]):
        for family, degree in (("Lagrange", 1), ("DG", 1), ("Lagrange", 2)):
            force = interpolated(mesh, (family, degree, (dim,)), linear)
            assert_same(ls.solve_fine(problem, force), expected)
    assert ls.solve_fine(problem).norms.energy == 0
    # A constant force is a gradient, with the physical sign.
    constant = ls.solve_fine(ls.StokesProblem(grid, pressure_robust=True), np.eye(dim)[0])
    x = ufl.SpatialCoordinate(grid.fine)
    assert integral(constant.pressure * (x[0] - 0.5)) == pytest.approx(1 / 12, rel=0.06)
