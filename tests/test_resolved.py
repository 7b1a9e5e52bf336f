"""The resolved solver, its norms and its inputs against plain DOLFINx."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.monolithic import Monolithic, integral
from tests.helpers.support import assert_same, patchy, rough, small_grid, swirl, unstructured

import dolfinx
import ufl


def swirl_load(x, v):
    return ufl.dot(ufl.as_vector(swirl(len(v))(x)), v) * ufl.dx


def assert_matches(solution, fields):
    for ours, theirs in zip((solution.velocity, solution.pressure), fields, strict=True):
        assert np.abs(ours.x.array - theirs.x.array).max() < 1e-9 * np.abs(theirs.x.array).max()


@pytest.mark.parametrize("kind", ["box", "unstructured"])
def test_matches_a_monolithic_solve(dim, kind):
    grid = small_grid(dim, kind)
    solution = ls.solve_fine(ls.StokesProblem(grid, rough, patchy), swirl(dim))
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
    solution = ls.solve_fine(ls.StokesProblem(grid, rough, patchy, boundary), swirl(dim))
    peer = Monolithic(
        grid.fine, rough, patchy, lambda x: x[0] > 1 - 1e-9, lambda x: inflow(x) * (x[0] < 1e-9)
    )
    fields = peer.solve(lambda x, v: swirl_load(x, v) - 3 * v[0] * ufl.ds)
    assert_matches(solution, fields)
    assert solution.mean_velocity == pytest.approx([integral(part) for part in fields[0]])


def test_fine_mesh_of_a_box_is_that_of_dolfinx(dim):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    ours = ls.box((2,) * dim, 2).fine
    midpoints = [
        np.unique(np.round(mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1), 9), axis=0)
        for mesh in (ours, create(ours.comm, *(8,) * dim))
    ]
    assert np.array_equal(*midpoints)


def test_probe_evaluates_the_velocity_function(dim):
    solution = ls.solve_fine(ls.StokesProblem(small_grid(dim, "unstructured"), rough), swirl(dim))
    mesh = solution.grid.fine
    cells = np.arange(0, mesh.topology.index_map(dim).size_local, 7, dtype=np.int32)
    weights = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(cells))
    points = np.einsum("nk,nkd->nd", weights, mesh.geometry.x[mesh.geometry.dofmaps[0][cells]])
    assert solution.probe(points[:, :dim]) == pytest.approx(solution.velocity.eval(points, cells))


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
    expected = ls.StokesProblem(grid, steps).viscosity
    for form in (
        ls.Raster(lower, origin="lower"),
        ls.Raster(np.flip(lower, axis=-2)),
        interpolated(grid.fine, ("DG", 0), steps),
        interpolated(grid.coarse, ("DG", 0), steps),
    ):
        problem = ls.StokesProblem(grid, form, form)
        assert np.array_equal(problem.viscosity, expected)
        assert np.array_equal(problem.drag, expected)
    smooth = ls.StokesProblem(grid, interpolated(other, ("Lagrange", 2), lambda x: 1 + x[0] * x[1]))
    assert smooth.viscosity == pytest.approx(
        ls.StokesProblem(grid, lambda x: 1 + x[0] * x[1]).viscosity
    )

    cells = np.arange(grid.num_coarse_cells, dtype=np.int32)
    values = steps(dolfinx.mesh.compute_midpoints(grid.coarse, dim, cells).T).astype(np.int32)
    tagged = ls.TwoScaleMesh(
        grid.coarse, 1, cell_tags=dolfinx.mesh.meshtags(grid.coarse, dim, cells, values)
    )
    by_tag = {tag: float(tag) for tag in range(1, 2**dim + 1)}
    assert np.array_equal(ls.StokesProblem(tagged, by_tag).viscosity, expected)


@pytest.mark.parametrize("size", [1e-9, 1e-6, 1e6])
def test_functions_are_sampled_at_any_scale(dim, size):
    grid = ls.box((2,) * dim, 1, (size,) * dim)
    function = interpolated(grid.coarse, ("DG", 0), lambda x: rough(x / size))
    before = grid.coarse.geometry.x.copy()
    midpoints = np.pad(
        grid.triangulation.points[grid.triangulation.cells].mean(axis=1), ((0, 0), (0, 3 - dim))
    )
    expected = np.tile(rough(midpoints.T / size)[:, None], 2**dim)
    assert ls.StokesProblem(grid, function).viscosity == pytest.approx(expected)
    assert np.array_equal(grid.coarse.geometry.x, before)


def test_every_form_of_a_force(dim):
    grid = small_grid(dim, "unstructured")
    problem = ls.StokesProblem(grid, rough)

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
