"""The members of a flow on voxels, and its interpolant on simplices."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.comparisons import relative
from tests.helpers.monolithic import integral
from tests.helpers.samples import BOXES, subdivided

import ufl


def test_members_of_a_poiseuille_flow(dim):
    """A slit of width 4 and length 6 with ν = 3, two voxels deep."""
    image = np.ones((2, 4, 3)[-dim:])
    image[..., 1:3, :] = 0
    options = {"viscosity": 3, "keep_solutions": True, "tolerance": 1e-9}
    flow = ls.permeability(image, 1, 2, "x", "slip", **options).solutions["x"]
    depth = 4 ** (dim - 2)
    flux = depth * 4**3 / 12 / 3
    points = np.random.default_rng(0).uniform(size=(20, dim)) * (6, 8, 4)[:dim]
    speed = np.maximum((points[:, 1] - 2) * (6 - points[:, 1]), 0) / 6
    assert flow.probe(points) == pytest.approx(np.outer(speed, np.eye(dim)[0]), abs=1e-7)
    assert (flow.flux("xmin"), flow.flux("xmax")) == pytest.approx((-flux, flux))
    assert flow.mean_velocity == pytest.approx(np.eye(dim)[0] * flux / 8 / depth, abs=1e-8)
    assert flow.norms.energy**2 == pytest.approx(6 * flux)
    assert flow.norms.l2**2 == pytest.approx(6 * depth * 4**5 / 30 / 36)
    assert flow.max_divergence < 1e-10
    assert flow.estimate_error() < 1e-8
    assert "problem" not in vars(flow)
    assert integral(flow.velocity[0]) == pytest.approx(6 * flux)
    assert integral(flow.pressure) == pytest.approx(3 * 24 * depth)
    with pytest.raises(ls.InputError, match="outside"):
        flow.probe([[-1] * dim])


@pytest.mark.slow
@pytest.mark.parametrize("sides", ["wall", "periodic"])
def test_flow_on_simplices(image, sides):
    result = ls.permeability(image, 1, axes="x", sides=sides, keep_solutions=True)
    flow = result.solutions["x"]
    assert result.flux_balance["x"] < 1e-8
    assert integral(ufl.div(flow.velocity) ** 2) < 1e-16 * flow.norms.h1**2
    assert integral(flow.velocity[0]) / image.size == pytest.approx(result.permeability["x"])


@pytest.mark.slow
@pytest.mark.parametrize("sides", ["wall", "periodic"])
def test_flow_around_a_block_meets_that_on_simplices(dim, sides):
    """The two elements approach one flow, so their distance about halves with the voxels."""
    block = np.pad(np.ones((1,) * dim, np.uint8), 1)
    options = BOXES | {"solid": 1, "axes": "x", "sides": sides, "keep_solutions": True}

    def distance(times):
        flow = ls.permeability(subdivided(block, times), **options).solutions["x"]
        on_simplices = ls.solve_fine(flow.problem, (sides == "periodic") * np.eye(dim)[0])
        return relative(flow, on_simplices, "l2")

    times, bound = (8, 0.03) if dim == 2 else (2, 0.2)
    coarser, finer = distance(times), distance(2 * times)
    assert finer < 0.6 * coarser
    assert finer < bound


def test_the_solid_of_a_slit_takes_the_pressure_drop(dim):
    image = np.ones((2, 4, 3)[-dim:])
    image[..., 1:3, :] = 0
    options = {"viscosity": 3, "keep_solutions": True, "tolerance": 1e-9}
    flow = ls.permeability(image, 1, 2, "x", "slip", **options).solutions["x"]
    assert flow.force_on("solid") == pytest.approx(np.eye(dim)[0] * 24 * 4 ** (dim - 2), abs=1e-6)
    assert [flow.mean_pressure(side) for side in ("xmin", "xmax")] == pytest.approx(
        [6, 0], abs=1e-6
    )
    assert flow.probe([[1, 3, 1][:dim]], "pressure") == pytest.approx([5])
    with pytest.raises(ls.InputError, match="does not touch"):
        flow.mean_pressure("ymin")


@pytest.mark.parametrize("method", ["iterative", "multiscale"])
def test_a_grain_takes_the_body_force_on_the_fluid(dim, method):
    grain = np.pad(np.ones((2,) * dim, np.uint8), 3)
    options = {"keep_solutions": True, "tolerance": 1e-7, "method": method}
    flow = ls.permeability(grain, 1, 0.5, "x", "periodic", **options).solutions["x"]
    fluid = (grain == 0).sum() * 0.5**dim
    assert flow.force_on(region="solid") == pytest.approx(fluid * np.eye(dim)[0], abs=1e-4 * fluid)


def test_the_force_on_a_grain_between_walls_meets_that_on_simplices():
    grain = np.pad(np.ones((8, 8), np.uint8), 12)
    options = {"solid": 1, "axes": "x", "sides": "wall", "keep_solutions": True}
    voxels = ls.permeability(grain, **options).solutions["x"]
    finer = ls.permeability(subdivided(grain, 4), voxel_size=0.25, **options).solutions["x"]
    simplices = ls.solve_fine(finer.problem)
    expected = simplices.force_on(region=lambda x: x[0] > 0)
    assert voxels.force_on("solid")[0] == pytest.approx(expected[0], rel=0.02)
    assert voxels.force_on("ymin") == pytest.approx(simplices.force_on("ymin"), rel=0.02)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_on_simplices_a_grain_takes_the_force_that_the_walls_do_not(dim, method):
    drag = ls.Raster(1e5 * np.pad(np.ones((4,) * dim), 2))
    ends = {"xmin": ls.Pressure(8), "xmax": ls.Pressure(0)}
    problem = ls.StokesProblem(ls.pixel_box((8,) * dim, 2, (8,) * dim), 1, drag, ends, element="CR")
    flow = ls.solve_fine(problem, method=method, tolerance=1e-9)
    on_sides = sum(flow.force_on(side) for side in flow.grid.tessellation.sides)
    assert -on_sides[0] > 4**dim
    for factor in (1, 3):
        on_grain = (factor * flow).force_on(region=lambda x: x[0] > 1)
        assert on_grain == pytest.approx(-factor * on_sides, abs=1e-5 * abs(on_sides[0]))


@pytest.mark.parametrize("method", ["iterative", "multiscale"])
def test_the_pressure_on_an_opening_is_the_given_one(dim, method):
    image = np.zeros((6, 12, 24)[-dim:])
    image[..., 4:7, 10:13] = 1
    flow = ls.permeability(image, 1, 2e-6, "x", keep_solutions=True, method=method).solutions["x"]
    assert flow.mean_pressure("xmin") == pytest.approx(48e-6, rel=1e-12, abs=0)
    assert flow.mean_pressure("xmax") == 0
