"""The symmetric stress against exact solutions, published values and Taylor-Hood elements."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers import conforming, solcx
from tests.helpers.comparisons import assert_same, orders, relative
from tests.helpers.fields import swirl
from tests.helpers.grids import sides_of, small_grid, unstructured
from tests.helpers.media import obstacles
from tests.helpers.monolithic import integral
from tests.helpers.paths import ROOT

import ufl
from dolfinx import fem, mesh

# From ASPECT's analytic routine: x, y, u, v, p.
SOLCX = np.array(
    [
        [0.1, 0.2, -8.324158e-4, 1.611061e-3, -0.2031393],
        [0.25, 0.6, 4.897515e-4, -5.961146e-4, 0.07366341],
        [0.4, 0.8, 4.813335e-4, -1.683589e-3, 0.1857497],
        [0.75, 0.25, -2.324424e-8, -2.622416e-8, 0.02865352],
    ]
)


def symmetric(grid, viscosity=1.0, drag=0.0, boundary=None):
    return ls.StokesProblem(grid, viscosity, drag, boundary, stress="symmetric")


def pressure_at(solution, points):
    """Averaged over the cells around each point, as a piecewise constant needs."""
    data = solution.to_pyvista()
    centres, reach = data.cell_centers().points[:, :2], 2 / np.sqrt(data.n_cells / 2)
    found = []
    for point in points:
        near = np.linalg.norm(centres - point, axis=1) < reach
        design = np.column_stack([np.ones(near.sum()), centres[near] - point])
        found.append(np.linalg.lstsq(design, data["pressure"][near])[0][0])
    return np.array(found)


def test_the_exact_solcx_has_the_published_values():
    velocity, pressure = solcx.exact(SOLCX[:, :2].T)
    assert pytest.approx(SOLCX[:, 2:], rel=1e-6, abs=0) == np.vstack([velocity, pressure]).T


def test_solcx():
    grid = ls.box((8, 8), 4)
    problem = symmetric(grid, solcx.viscosity, boundary=sides_of(grid, ls.Slip()))
    solution = ls.solve_fine(problem, solcx.force)
    assert solution.norms.l2 == pytest.approx(1.26188864e-3, rel=1e-3)
    assert np.sqrt(integral(solution.velocity**2)) == pytest.approx(1.26188864e-3, rel=1e-3)
    assert solution.norms.pressure == pytest.approx(0.12616786, rel=1e-3)
    misses = np.linalg.norm(solution.probe(SOLCX[:, :2]) - SOLCX[:, 2:4], axis=1)
    assert (misses < 2e-3 * np.linalg.norm(SOLCX[:, 2:4], axis=1)).all()
    assert pressure_at(solution, SOLCX[:, :2]) == pytest.approx(SOLCX[:, 4], rel=3e-3)


def manufactured(grid, viscosity, drag, stress="symmetric"):
    """The errors in energy, L² and pressure of a smooth flow with given boundary values."""
    x, dim = ufl.SpatialCoordinate(grid.fine), grid.dim
    waves = [ufl.sin(2 * x[0] + x[1] + x[dim - 1]), ufl.cos(x[0] - 2 * x[1]), ufl.exp(x[0] * x[1])]
    u = ufl.curl(waves[0] if dim == 2 else ufl.as_vector(waves))
    p = ufl.cos(ufl.pi * x[0]) * x[1]
    nu, sigma = (fem.Constant(grid.fine, float(value)) for value in (viscosity, drag))
    nu = nu * (1 + x[0] * x[1])

    def strain(v):
        return ufl.sqrt(2) * ufl.sym(ufl.grad(v)) if stress == "symmetric" else ufl.grad(v)

    flux = ufl.sqrt(2) * strain(u) if stress == "symmetric" else strain(u)
    problem = ls.StokesProblem(
        grid, nu, sigma, sides_of(grid, ls.Velocity(u)), element="MTW", stress=stress
    )
    found = ls.solve_fine(problem, -ufl.div(nu * flux) + sigma * u + ufl.grad(p))
    miss = found.velocity - u
    squares = [nu * strain(miss) ** 2 + sigma * miss**2, miss**2, (found.pressure - p) ** 2]
    return np.sqrt([fem.assemble_scalar(fem.form(s * ufl.dx(degree=4))) for s in squares])


@pytest.mark.slow
@pytest.mark.parametrize("stress", ["symmetric", "gradient"])
def test_orders(dim, stress):
    grids = (
        [ls.box((2, 2), r) for r in (3, 4)] if dim == 2 else [ls.box((2,) * 3, r) for r in (1, 2)]
    )
    [found] = orders([manufactured(grid, 1, 1, stress) for grid in grids])
    assert found[:2] == pytest.approx([1, 2], abs=0.15)
    assert found[2] > 0.9


def test_error_stays_bounded_as_the_viscosity_vanishes(dim):
    grid = ls.box((2,) * dim, 3 if dim == 2 else 1)
    errors = np.array([manufactured(grid, nu, 1) for nu in (1, 1e-2, 1e-4, 1e-8, 1e-12)])
    assert (errors[1:] < 1.5 * errors[0]).all()
    assert errors[-1] == pytest.approx(errors[-2], rel=1e-3)


@pytest.mark.parametrize("grid_type", ["box", "unstructured"])
def test_rigid_rotation_is_exact(dim, grid_type):
    def rotation(x):
        return np.cross([0.3, -0.2, 1] if dim == 3 else [0, 0, 1], x.T - 0.5).T[:dim]

    whole = small_grid(dim, grid_type).coarse
    whole.topology.create_connectivity(dim - 1, dim)
    rim = mesh.exterior_facet_indices(whole.topology)
    grid = ls.TwoScaleMesh(whole, 4 - dim, mesh.meshtags(whole, dim - 1, rim, 1))

    def blob(x):
        return np.where(np.linalg.norm(x[:dim] - 0.45, axis=0) < 0.3, 1e6, 1)

    solution = ls.solve_fine(symmetric(grid, blob, boundary={1: ls.Velocity(rotation)}))
    points = np.random.default_rng(0).uniform(size=(30, 3)) * (np.arange(3) < dim)
    assert solution.probe(points[:, :dim]) == pytest.approx(rotation(points.T).T, abs=1e-8)


@pytest.mark.parametrize(("below", "speed"), [(100, 1.85295e-4), (10, 6.7296e-4), (1, 1.44185e-3)])
def test_rayleigh_taylor(below, speed):
    """Van Keken et al. (1997). The mesh is bent so that it follows the interface."""
    width, flat = 0.9142, ls.box((16, 20), 0, (0.9142, 1)).fine
    ends = mesh.locate_entities_boundary(flat, 1, lambda x: np.isclose(x[0] % width, 0))
    x, y, _ = flat.geometry.x.T
    cells = np.arange(640, dtype=np.int32)
    upper = (mesh.compute_midpoints(flat, 2, cells)[:, 1] > 0.2).astype(np.int32)
    y += 0.02 * np.cos(np.pi * x / width) * np.minimum(y / 0.2, (1 - y) / 0.8)
    tags = mesh.meshtags(flat, 1, ends, 1), mesh.meshtags(flat, 2, cells, upper)
    problem = symmetric(ls.TwoScaleMesh(flat, 2, *tags), {0: below, 1: 100}, 0, {1: ls.Slip()})
    solution = ls.solve_fine(problem, (0, {0: -10 * 1000, 1: -10 * 1010}))
    assert solution.norms.l2 / np.sqrt(width) == pytest.approx(speed, rel=0.02)


def test_pressure_around_an_inclusion_converges():
    """Schmid and Podladchikov (2003), for the far field (x, -y)."""
    radius, contrast, errors = 0.2, 1e3, []
    strength = (contrast - 1) / (contrast + 1) * radius**2

    def velocity(x):
        z = x[0] - 0.5 + 1j * (x[1] - 0.5)
        w = z.conj() - strength * (1 / z + z / z.conj() ** 2 - radius**2 / z.conj() ** 3)
        return w.real, w.imag

    for levels in (3, 4, 5):
        grid = ls.box((4, 4), levels)
        x = ufl.SpatialCoordinate(grid.fine) - ufl.as_vector([0.5, 0.5])
        viscosity = ufl.conditional(x**2 < radius**2, contrast, 1)
        found = ls.solve_fine(symmetric(grid, viscosity, 0, sides_of(grid, ls.Velocity(velocity))))
        exact = -4 * strength * (x[0] ** 2 - x[1] ** 2) / (x**2) ** 2
        away = ufl.conditional(x**2 > (1.3 * radius) ** 2, 1, 0)
        errors.append(integral(away * abs(found.pressure - exact)) / integral(away * abs(exact)))
    assert (orders(errors) > 0.7).all()
    assert errors[-1] < 0.05


@pytest.mark.slow
def test_drag_on_a_cylinder_agrees_with_taylor_hood():
    grid = ls.read_mesh(ROOT / "demos" / "cylinder.msh", 2)
    (left, bottom), (right, top) = grid.tessellation.lower, grid.tessellation.upper

    def inflow(x):
        return np.array([(x[1] - bottom) * (top - x[1]) * np.isclose(x[0], left), 0 * x[0]])

    ends = {"inlet": ls.Velocity(inflow), "outlet": ls.Pressure(0)}
    problem = symmetric(grid, boundary=ends)

    def on(space, marker):
        facets = mesh.locate_entities_boundary(space.mesh, 1, marker)
        return fem.locate_dofs_topological(space, 1, facets)

    def on_cylinder(x):
        return (np.minimum(x[0] - left, right - x[0]) > 1e-9) & (
            (x[1] - bottom) * (top - x[1]) > 1e-9
        )

    def conditions(space):
        given = fem.Function(space)
        given.interpolate(inflow)
        held = on(space, lambda x: (x[0] < right - 1e-9) | ((x[1] - bottom) * (top - x[1]) < 1e-9))
        return [fem.dirichletbc(given, held)]

    nothing = fem.Constant(grid.fine, np.zeros(2))
    u, p = conforming.linear_problem(grid.fine, 1, nothing, conditions, closed=False).solve()
    along = fem.Function(u.function_space)
    along.x.array[2 * on(u.function_space, on_cylinder)] = 1
    expected = -integral(ufl.inner(conforming.stress(u, p, 1), ufl.grad(along)))
    assert ls.solve_fine(problem).force_on("cylinder")[0] == pytest.approx(expected, rel=0.01)
    assert ls.LOD(problem).solve().force_on("cylinder")[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("name", "value"), [("ν", 1e4), ("σ", 1e8)])
def test_lod_is_as_accurate_as_with_the_gradient(name, value):
    grid, errors = ls.box((8, 8), 3), []
    for stress in ("gradient", "symmetric"):
        problem = obstacles(grid, name, value, element="MTW", stress=stress)
        errors.append(relative(ls.LOD(problem).solve(swirl(2)), ls.solve_fine(problem, swirl(2))))
    assert errors[1] < 2 * errors[0] < 0.1


def test_cr_is_refused_and_the_default_is_named(dim):
    with pytest.raises(ls.InputError, match=r"Korn.*'quadratic'"):
        ls.StokesProblem(small_grid(dim), element="CR", stress="symmetric")
    chosen = ls.StokesProblem(small_grid(dim), element="cube", stress="symmetric")
    assert_same(*(ls.solve_fine(p, swirl(dim)) for p in (chosen, symmetric(small_grid(dim)))))


def test_a_loose_rotation_is_refused(dim):
    """A disc, or a cylinder that its flat ends hold along the axis."""
    domain, _ = unstructured(dim, 6)
    x = 2 * domain.geometry.x[:, :2] - 1
    domain.geometry.x[:, :2] = x * np.sqrt(1 - x[:, ::-1] ** 2 / 2)
    domain.topology.create_connectivity(dim - 1, dim)
    rim = mesh.meshtags(domain, dim - 1, mesh.exterior_facet_indices(domain.topology), 1)
    grid = ls.TwoScaleMesh(domain, 0, rim)
    with pytest.raises(ls.InputError, match="rigid rotation"):
        symmetric(grid, boundary={1: ls.Slip()})
    with pytest.warns(ls.InputWarning, match="polygon"):
        assert ls.solve_fine(symmetric(grid, 1, 1e3, {1: ls.Slip()}), swirl(dim)).norms.l2 > 0
        assert ls.StokesProblem(grid, boundary={1: ls.Slip()}).stress == "gradient"
    with pytest.raises(ls.InputError, match="Nothing holds"):
        symmetric(grid, boundary={1: ls.Pressure()})
