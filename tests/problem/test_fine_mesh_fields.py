"""Functions and UFL on the grid's own fine mesh, which are sampled without a search."""

from unittest import mock

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.problem import fine_mesh
from tests.helpers.comparisons import assert_same
from tests.helpers.grids import small_grid, unstructured

import dolfinx
import ufl


@pytest.mark.parametrize("element", ["cube", "quadratic", "CR", "MTW"])
def test_they_equal_callables_and_are_compiled_once(dim, element):
    grid = small_grid(dim, "box" if element == "cube" else "unstructured")
    heat = dolfinx.fem.Function(dolfinx.fem.functionspace(grid.fine, ("P", 2)))
    rest, x = [0] * (dim - 2), ufl.SpatialCoordinate(grid.fine)
    solver = ls.FineSolver(ls.StokesProblem(grid, element=element, stress="gradient"))
    viscosity = ufl.exp(-heat) + x[1]
    forces = (
        [0, heat, *rest],
        ufl.as_vector([0, heat, *rest]),
        ufl.as_vector([0, x[0] * heat.dx(0) / 2, *rest]),
    )
    with (
        mock.patch.object(dolfinx.fem.Function, "eval") as search,
        mock.patch.object(fine_mesh, "compiled_at", wraps=fine_mesh.compiled_at) as compiled,
    ):
        for size in (1, 3):
            compiled.reset_mock()
            heat.interpolate(lambda x, size=size: size * x[0] ** 2)
            fresh = ls.StokesProblem(
                grid,
                lambda x, s=size: np.exp(-s * x[0] ** 2) + x[1],
                element=element,
                stress="gradient",
            )
            expected = ls.solve_fine(fresh, lambda x, s=size: (0, s * x[0] ** 2, *rest))
            for flow in solver.updated(viscosity).solve_many(forces):
                assert_same(flow, expected)
    assert not (search.called or compiled.called)


def test_an_untagged_mesh_has_the_sides_of_its_bounding_box(dim):
    grid = ls.TwoScaleMesh(unstructured(dim, 2, scale=1e-6)[0], 1)
    ends = {"xmin": ls.Velocity(np.eye(dim)[0]), "xmax": ls.Pressure(0)}
    flow = ls.solve_fine(ls.StokesProblem(grid, boundary=ends))
    assert flow.flux("xmax") == pytest.approx(1e-6 ** (dim - 1), rel=1e-9, abs=0)
    assert flow.flux("xyz"[dim - 1] + "max") == 0
