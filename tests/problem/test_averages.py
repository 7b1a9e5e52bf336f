"""Coefficients that vary inside the fine cells, against the flows of the true coefficients."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.samples import CYLINDER_RESISTANCES

ENDS = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}


def slab(dim, cells, periodic="x"):
    """The unit square with ``cells`` along its edges; in 3D, a periodic layer of two cells."""
    counts, size = (cells // 2, cells // 2, 1)[:dim], (1, 1, 2 / cells)[:dim]
    return ls.box(counts, 1, size, periodic + "z"[: dim - 2])


@settings(max_examples=16)
@given(st.sampled_from([2, 2, 3]), st.floats(0.4, 0.6), st.floats(-0.4, 0.4), st.floats(0.3, 3))
def test_a_solid_wall_holds_at_any_thickness(dim, middle, slope, cells_thick):
    cells = {2: 16, 3: 10}[dim]

    def drag(x):
        distance = (x[0] - middle + slope * (x[1] - 0.5)) / np.hypot(1, slope)
        return 1e12 * (np.abs(distance) < cells_thick / cells / 2)

    flow = ls.solve_fine(ls.StokesProblem(slab(dim, cells, ""), drag=drag, boundary=ENDS))
    assert 12 * flow.flux("xmax") < 1e-7


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_a_solid_keeps_its_size_and_the_estimate_sees_its_rim(dim, share):
    """A channel whose upper wall runs through a layer of cells."""
    width = (4 + share) / 8
    problem = ls.StokesProblem(slab(dim, 8), drag=lambda x: 1e9 * (x[1] > width))
    flow = ls.solve_fine(problem, np.eye(dim)[0])
    found = (12 * flow.mean_velocity[0]) ** (1 / 3)
    assert abs(found - width) < 0.1 / 8
    assert abs((found / width) ** 3 - 1) < flow.discretization_error**2 < 0.3


@pytest.mark.parametrize(("fraction", "resistance"), list(CYLINDER_RESISTANCES.items()))
def test_cylinders_of_drag_have_the_permeability_of_sangani_and_acrivos(fraction, resistance):
    def drag(x):
        return 1e9 * (np.pi * ((x[0] - 0.49) ** 2 + (x[1] - 0.52) ** 2) < fraction)

    problem = ls.StokesProblem(ls.box((4, 4), 4, periodic="xy"), drag=drag)
    assert ls.solve_fine(problem, (1, 0)).mean_velocity[0] * resistance == pytest.approx(
        1, abs=0.01
    )


def test_two_fluids_that_meet_inside_a_cell_are_sheared_as_they_should(dim):
    height = 4.5 / 8
    viscosity = lambda x: np.where(x[1] < height, 1, 100)  # noqa: E731
    lid = {"ymax": ls.Velocity(np.eye(dim)[0])}

    def error(element):
        problem = ls.StokesProblem(slab(dim, 8), viscosity, 0, lid, False, element, "symmetric")
        stress = ls.solve_fine(problem).force_on("ymin")[0] * (4 if dim == 3 else 1)
        return abs(stress * (height + (1 - height) / 100) - 1)

    assert error("quadratic") < min(0.03, error("MTW") / 2)


def test_a_weak_drag_takes_its_plain_mean(dim):
    stripes = lambda x: 1 + np.sign(np.sin(16 * np.pi * x[0]))  # noqa: E731
    flows = [
        ls.solve_fine(ls.StokesProblem(slab(dim, 4), drag=drag), np.eye(dim)[0])
        for drag in (
            stripes,
            ls.Tensor([[stripes if i == j else 0 for j in range(dim)] for i in range(dim)]),
            1,
        )
    ]
    assert_same(flows[1], flows[0])
    assert flows[0].flux("xmax") == pytest.approx(flows[2].flux("xmax"), rel=5e-3)


def test_the_estimate_counts_what_a_mean_of_the_viscosity_loses(dim):
    """Layers of a quarter of a cell carry a shear by their harmonic mean, which no cell knows."""
    viscosity = lambda x: 1 + 3 * (np.floor(16 * x[1]) % 2)  # noqa: E731
    lid = {"ymax": ls.Velocity(np.eye(dim)[0])}
    flow = ls.solve_fine(ls.StokesProblem(slab(dim, 4), viscosity, 0, lid, stress="symmetric"))
    # The true shear rates are 1.6 and 0.4, and the computed one is about 1.
    true_error = np.sqrt((1 * 0.6**2 + 4 * 0.6**2) / 2 / 2)
    assert 0.7 < flow.discretization_error / true_error < 3


def test_an_unresolved_raster_is_averaged_and_cr_keeps_the_midpoint(dim):
    values = np.random.default_rng(0).uniform(1, 2, (8,) * dim)
    pixels = lambda x: values[tuple((8 * x[:dim][::-1]).astype(int))]  # noqa: E731
    grid = ls.box((1,) * dim, 1)
    for element, taken in ((None, "their average"), ("CR", "its midpoint")):
        with pytest.warns(ls.ResolutionWarning, match=taken):
            problem = ls.StokesProblem(grid, drag=ls.Raster(values, "lower"), element=element)
        assert problem.difference(ls.StokesProblem(grid, drag=pixels, element=element)) is None
    with pytest.warns(ls.ResolutionWarning):
        averaged = ls.StokesProblem(grid, 1e9, ls.Raster(values))
    assert averaged.drag.mean() == pytest.approx(values.mean(), rel=1e-9)


def test_a_negative_value_between_the_midpoints_is_refused(dim):
    with pytest.raises(ls.InputError, match="must be positive"):
        ls.StokesProblem(ls.box((1,) * dim, 0), lambda x: x[0] - 0.15, stress="gradient")


def test_averages_survive_storage_and_updates(dim, tmp_path):
    def problem(viscosity):
        drag = lambda x: 1e6 * (x[0] + x[1] / 3 > 0.45)  # noqa: E731
        return ls.StokesProblem(small_grid(dim), viscosity, drag, stress="symmetric")

    built = ls.LOD(problem(rough), 1)
    built.save(tmp_path / "basis.h5")
    loaded = ls.LOD.load(tmp_path / "basis.h5")
    estimates = [lod.solve(swirl(dim)).discretization_error for lod in (built, loaded)]
    assert estimates[1] == pytest.approx(estimates[0])
    assert loaded.problem.sampled_drag.variation.is_rim.any()
    fresh = ls.LOD(problem(5.0), 1)
    assert_same(loaded.updated(viscosity=5.0).solve(swirl(dim)), fresh.solve(swirl(dim)))


@pytest.mark.parametrize("element", ["cube", "quadratic"])
def test_a_body_across_a_periodic_seam_is_averaged_like_any_other(dim, element):
    def drags(centre):
        def solid(x):
            return 1e9 * (np.linalg.norm((x.T[:, :dim] - centre + 0.5) % 1 - 0.5, axis=1) < 0.29)

        grid = ls.box((4,) * dim, 1, periodic="xyz"[:dim])
        return np.sort(ls.StokesProblem(grid, drag=solid, element=element).drag, axis=None)

    assert drags(0.26) == pytest.approx(drags(0.51))
