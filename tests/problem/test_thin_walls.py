"""Velocities on inner facets, which cut the mesh; and the warnings of doubtful sides."""

import warnings

import meshio
import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.known_flows import ENDS
from tests.helpers.paths import DATA

import dolfinx
import ufl


def baffle(x):
    return np.isclose(x[0], 0.5) & (x[1] < 0.51)


def with_wall(dim, wall, refinements=2, velocity=None, **choices):
    grid = ls.box((2, 2, 1)[:dim], refinements, periodic="z"[: dim - 2])
    sides = ENDS | {wall: ls.Velocity(np.zeros(dim) if velocity is None else velocity)}
    return ls.StokesProblem(grid, boundary=sides, **choices)


@pytest.mark.parametrize("element", ["quadratic", "CR", "MTW"])
@pytest.mark.parametrize("speed", [0, 0.1])
@pytest.mark.slow
def test_a_plate_along_a_channel_makes_two_channels(dim, element, speed):
    def plate(x):
        return np.isclose(x[1], 0.5)

    flow = ls.solve_fine(with_wall(dim, plate, 6 - dim, speed * np.eye(dim)[0], element=element))
    assert flow.flux("xmax") == pytest.approx(1 / 48 + speed / 2, rel=0.06)
    assert flow.force_on(plate)[0] == pytest.approx(0.5 - 4 * speed, rel=0.02)
    assert flow.flux(plate) == 0


@pytest.mark.parametrize("element", ["quadratic", "CR", "MTW"])
def test_an_iteration_lets_no_flux_at_all_through_a_wall(dim, element):
    problem = with_wall(dim, baffle, 4 - dim, element=element)
    compact = ls.LOD(with_wall(dim, "ymin", 4 - dim, element=element), variant="compact")
    assert ls.solve_fine(problem, method="iterative").flux(baffle) == 0
    assert compact.solve(tolerance=1e-6).flux("ymin") == 0


@pytest.mark.parametrize("element", ["quadratic", "CR", "MTW"])
def test_all_solvers_agree_at_a_baffle(dim, element, tmp_path):
    problem = with_wall(dim, baffle, 4 - dim, element=element)
    direct, lod = ls.solve_fine(problem), ls.LOD(problem)
    assert direct.flux("xmax") < 0.7 / 12
    assert_same(ls.solve_fine(problem, None, "iterative", 1e-9), direct, 1e-7)
    assert relative(lod.solve(), direct) < 0.01
    lod.save(tmp_path / "baffle.h5")
    assert_same(ls.LOD.load(tmp_path / "baffle.h5").solve(tolerance=1e-10), direct, 1e-8)


def test_format_4_still_opens():
    """data/basis_format_4.h5 must never be written again."""
    problem, lod = with_wall(2, baffle, 1, element="CR"), ls.LOD.load(DATA / "basis_format_4.h5")
    assert problem.difference(lod.problem) is None
    assert_same(lod.solve((1, 2)), ls.LOD(problem, 1).solve((1, 2)))


def test_only_one_velocity_may_stand_inside():
    grid = ls.box((2, 2), 1)
    for condition in (ls.Slip(), ls.Pressure(1)):
        with pytest.raises(ls.InputError, match=r"inside the domain.*slit"):
            ls.StokesProblem(grid, boundary={baffle: condition})
    with pytest.raises(ls.InputError, match="two faces"):
        ls.StokesProblem(grid, boundary=ENDS | {baffle: ls.Velocity(ufl.FacetNormal(grid.fine))})


def tagged(dim, where):
    mesh = ls.box((2,) * dim, 0).coarse
    facets = dolfinx.mesh.locate_entities(mesh, dim - 1, where)
    return ls.TwoScaleMesh(mesh, 1, dolfinx.mesh.meshtags(mesh, dim - 1, facets, 7))


def test_a_group_that_looks_like_a_wall_needs_a_condition(dim):
    def section(x):
        return np.isclose(x[0], 0.5)

    for grid in (tagged(dim, baffle), tagged(dim, lambda x: section(x) | np.isclose(x[1], 0))):
        with pytest.warns(ls.InputWarning, match=r"side 7 has \d+ facets inside"):
            ls.StokesProblem(grid)
        with warnings.catch_warnings(action="error"):
            ls.StokesProblem(grid, boundary={7: ls.Velocity(np.zeros(dim))})
    with warnings.catch_warnings(action="error"):
        ls.StokesProblem(tagged(dim, section))


def ring(path, radii, refinements, count=32):
    angles = 2 * np.pi * np.arange(count) / count
    points = [(r * np.cos(a), r * np.sin(a)) for r in radii for a in angles]
    first = np.arange(count * (len(radii) - 1))
    beside = first - first % count + (first + 1) % count
    quads = np.column_stack([first, first + count, beside + count, beside])
    meshio.Mesh(points, [("quad", quads)]).write(path)
    return ls.read_mesh(path, refinements)


def radius(x):
    return np.hypot(x[0], x[1])


def test_slip_on_a_polygon_gets_a_warning_whose_remedy_works(tmp_path):
    """With free slip outside, the ring turns as a rigid body."""
    turning = {lambda x: radius(x) < 1.01: ls.Velocity(lambda x: (-x[1], x[0]))}
    grid = ring(tmp_path / "ring.xdmf", np.linspace(1, 2, 4), 2)
    with pytest.warns(ls.InputWarning, match="polygon.*thin layer of low viscosity"):
        sides = turning | {lambda x: radius(x) > 1.99: ls.Slip()}
        slipping = ls.StokesProblem(grid, boundary=sides, stress="symmetric")
    assert ls.solve_fine(slipping).probe([[1.8, 0]])[0, 1] < 1.3
    grid = ring(tmp_path / "ring.xdmf", [*np.linspace(1, 2, 4), 2.2], 2)
    layered = ls.StokesProblem(
        grid, lambda x: np.where(radius(x) > 1.99, 1e-4, 1), 0, turning, stress="symmetric"
    )
    assert ls.solve_fine(layered).probe([[1.8, 0]])[0, 1] == pytest.approx(1.8, rel=0.01)


def test_a_small_net_inflow_is_removed_with_a_warning(dim):
    def problem(outflow):
        along = np.eye(dim)[0]
        sides = {"xmin": ls.Velocity(along), "xmax": ls.Velocity(outflow * along)}
        return ls.StokesProblem(ls.box((2,) * dim, 1), boundary=sides)

    with pytest.warns(ls.InputWarning, match="net inflow of 0.02, which is 1 %"):
        flow = ls.solve_fine(problem(0.98))
    assert flow.flux("xmax") == pytest.approx(-flow.flux("xmin"), rel=1e-12)
    assert flow.flux("xmax") == pytest.approx(0.99, rel=1e-3)
    with pytest.raises(ls.InputError, match="net inflow"):
        problem(0.9)


def test_a_fast_lid_does_not_excuse_an_inlet_without_an_outlet():
    sides = {"ymax": ls.Velocity((1e3, 0)), "xmin": ls.Velocity((1, 0))}
    with pytest.raises(ls.InputError, match="net inflow"):
        ls.StokesProblem(ls.box((2, 2), 1), boundary=sides)


def test_the_flux_that_a_polygon_makes_of_a_sliding_rim_is_removed(tmp_path):
    angles = 2 * np.pi * np.arange(20) / 20
    angles += 0.2 * np.sin(2 * angles)
    points = [*zip(np.cos(angles), 0.3 * np.sin(angles), strict=True), (0, 0)]
    meshio.Mesh(points, [("triangle", [[20, i, (i + 1) % 20] for i in range(20)])]).write(
        tmp_path / "m.xdmf"
    )

    def along(x):
        angle = np.arctan2(x[1] / 0.3, x[0])
        return np.sin(2 * angle) * np.array([-np.sin(angle), 0.3 * np.cos(angle)])

    with pytest.warns(ls.InputWarning, match="error of the mesh"):
        problem = ls.StokesProblem(
            ls.read_mesh(tmp_path / "m.xdmf", 2), boundary={lambda x: x[0] < 2: ls.Velocity(along)}
        )
    assert ls.solve_fine(problem).max_divergence < 1e-10
