"""UFL expressions and DOLFINx functions as fields, and their refusals."""

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import swirl
from tests.helpers.grids import unstructured

import basix.ufl
import dolfinx
import ufl
from dolfinx import fem


@pytest.mark.parametrize("home", ["fine", "coarse", "other"])
@pytest.mark.slow_in_3d
def test_ufl_is_evaluated_like_a_callable(dim, home):
    grid = ls.box((2,) * dim, 4 - dim)
    domain = unstructured(dim, 3)[0] if home == "other" else getattr(grid, home)
    x, scale = ufl.SpatialCoordinate(domain), fem.Constant(domain, 3.0)
    square = fem.Function(fem.functionspace(domain, ("Lagrange", 2)))
    square.interpolate(lambda x: x[0] * x[1])
    written = ls.StokesProblem(
        grid,
        2 + ufl.sin(20 * x[0]) * square,
        ufl.conditional(x[1] > 0.3, scale, 0),
        {"xmin": ls.Velocity(-x[1] * ufl.FacetNormal(domain)), "xmax": ls.Pressure(square.dx(0))},
        stress="gradient",
    )
    called = ls.StokesProblem(
        grid,
        lambda x: 2 + np.sin(20 * x[0]) * x[0] * x[1],
        lambda x: 3.0 * (x[1] > 0.3),
        {"xmin": ls.Velocity(lambda x: (x[1], 0, 0)[:dim]), "xmax": ls.Pressure(lambda x: x[1])},
        stress="gradient",
    )
    force = ufl.as_vector([-x[1], square.dx(1), square][:dim])
    expected = ls.solve_fine(called, swirl(dim))
    assert_same(ls.solve_fine(written, force), expected)
    assert_same(ls.solve_fine(written, [-x[1], lambda x: x[0], square][:dim]), expected)
    steps = [
        next(ls.LOD(problem).evolve(steady, 0.1, 1, start))
        for problem, steady, start in (
            (written, force, force),
            (called, lambda x, t: swirl(dim)(x), swirl(dim)),
        )
    ]
    assert_same(*steps)


def test_bad_expressions():
    grid = ls.box((2, 2), 1)
    x = ufl.SpatialCoordinate(grid.fine)
    for viscosity, message in (
        (x, "must be a scalar"),
        (x[0] - 0.5, "positive"),
        (ufl.sqrt(x[0] - 0.5), "NaN"),
        (ufl.FacetNormal(grid.fine)[0], "boundary value"),
        (ufl.TestFunction(fem.functionspace(grid.fine, ("DG", 0))), "no value at a point"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.StokesProblem(grid, viscosity, stress="gradient")
    with pytest.raises(ls.InputError, match="2 components"):
        ls.solve_fine(ls.StokesProblem(grid), x[0])
    with pytest.raises(ls.InputError, match=r"\(0, raster\)"):
        ls.solve_fine(ls.StokesProblem(grid), ls.Raster(np.eye(2)))


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_function_must_cover_the_grid(dim, scale):
    """The corner of the cube has the cube's bounding box."""
    shape = basix.ufl.element(
        "Lagrange", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,)
    )
    corners = scale * np.vstack([np.zeros(dim), np.eye(dim)])
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(dim + 1)[None], shape, corners)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(lambda x: 1 + x[0] / scale)
    for viscosity in (function, 2 * function):
        with pytest.raises(ls.InputError, match="does not cover"):
            ls.StokesProblem(ls.box((2,) * dim, 1, (scale,) * dim), viscosity, stress="gradient")
    inside = ls.box((2,) * dim, 1, (scale / dim,) * dim)
    assert ls.StokesProblem(
        inside, function, element="CR", stress="gradient"
    ).viscosity.mean() == pytest.approx(1 + 0.5 / dim)
