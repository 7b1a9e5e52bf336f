"""The flows of the compact basis: against the fine solution, and against exact ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.flow.field_flow import face_means
from lodstokes.lod.compact.box.interior import Interior
from lodstokes.lod.compact.box.medium import BoxMedium
from lodstokes.lod.compact.patch_problem import PatchProblem
from lodstokes.problem.boundary import BoundaryType
from lodstokes.studies.coefficients import random_balls
from tests.helpers import known_flows
from tests.helpers.compact import EXACT, compact, every_kind_of_side
from tests.helpers.comparisons import assert_same, relative
from tests.helpers.fields import linear, patchy, rough, swirl
from tests.helpers.grids import CORNERS, small_grid
from tests.helpers.monolithic import integral

import dolfinx

PHYSICS = [
    {"element": "CR"},
    {"element": "CR", "pressure_robust": True},
    {"element": "MTW", "stress": "gradient"},
    {"stress": "symmetric"},
]


def coarse_function(grid, values, degree=1):
    function = dolfinx.fem.Function(
        dolfinx.fem.functionspace(grid.coarse, ("DG", degree, (grid.dim,)))
    )
    function.interpolate(values)
    return function


def assert_all_the_same(ours, fine):
    """Also what comes from the coarse system alone."""
    scale = fine.norms.l2 + np.abs(fine.mean_velocity).max()
    for side in ours.grid.tessellation.sides:
        assert ours.flux(side) == pytest.approx(fine.flux(side), abs=1e-9 * scale)
        assert ours.force_on(side) == pytest.approx(
            fine.force_on(side), abs=1e-8 * fine.norms.pressure
        )
    assert ours.mean_velocity == pytest.approx(fine.mean_velocity, abs=1e-9 * scale)
    assert ours.coarse_pressure.x.array == pytest.approx(
        fine.coarse_pressure.x.array, abs=1e-9 * fine.norms.pressure
    )
    assert_same(ours, fine)


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("physics", PHYSICS, ids=str)
def test_with_no_mode_dropped_it_is_the_fine_solution(dim, physics):
    grid = ls.box(
        (3, 2, 1)[:dim],
        5 - dim - (dim == 3 and "element" not in physics),
        (1.5, 1, 0.5)[:dim],
        "z"[: dim - 2],
    )
    drag = ls.Tensor([[patchy if i == j else 0 for j in range(dim)] for i in range(dim)])
    problem = ls.StokesProblem(grid, rough, drag, every_kind_of_side(dim), **physics)
    lod, fine = compact(problem, EXACT, first_edge=1), ls.FineSolver(problem, "direct")
    forces = [None, coarse_function(grid, linear(dim)), lambda x: np.sin(20 * x[::-1][-dim:])]
    for ours, theirs in zip(lod.solve_many(forces), fine.solve_many(forces), strict=True):
        assert_all_the_same(ours, theirs)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_random_boxes(seed):
    """Any counts, unequal cubes, periodic axes, and conditions that change within a cube's side."""
    random = np.random.default_rng(seed)
    dim = int(random.integers(2, 4))
    periodic = [axis for axis in "yz"[: dim - 1] if random.uniform() < 0.4]
    scale = 10.0 ** random.integers(-5, 3)
    pixels = random.integers(2, 20 if dim == 2 else 6, dim)
    grid = ls.pixel_box(pixels, 4 - dim, scale * pixels / pixels.max(), periodic)
    sides = {
        "xmin": ls.Pressure(1 / scale),
        "xmax": [ls.Slip(), ls.Velocity(random.normal(size=dim))][seed % 2],
    }
    if dim == 3 and seed % 3 == 0:
        first = grid.tessellation.sides["xmax"][:1]
        grid.tessellation.name_side("one", first)
        sides["one"] = sides.pop("xmax")
    problem = ls.StokesProblem(grid, lambda x: rough(x / scale), 0, sides, **PHYSICS[seed % 4])
    force = random.normal(size=dim) / scale**2
    fine = ls.solve_fine(problem, force, "direct")
    assert_same(compact(problem, EXACT, first_edge=1).solve(force), fine, 1e-8)
    lod = compact(problem, 0.05, first_edge=1)
    flow = lod.solve(force)
    assert relative(flow, fine) < 0.1
    assert flow.max_divergence < 1e-9 * fine.norms.h1 / scale ** (dim / 2)
    assert_same(lod.solve(force, tolerance=1e-9), fine, 1e-6)


@pytest.mark.parametrize(
    "name",
    ["one square or cube", "narrow and periodic", "one periodic square or cube", "no refinement"],
)
def test_corner_cases(dim, name):
    problem = ls.StokesProblem(CORNERS[name](dim), rough, 1.0, element="CR", stress="gradient")
    assert_same(compact(problem, EXACT).solve(swirl(dim)), ls.solve_fine(problem, swirl(dim)))


@pytest.mark.slow
def test_a_channel_has_poiseuilles_flux(dim):
    problem, _, _ = known_flows.channel(dim, {2: 6, 3: 2}[dim])
    flow = compact(ls.StokesProblem(**problem, element="MTW"), first_edge={2: 8, 3: 1}[dim]).solve()
    assert 12 * flow.flux("xmax") == pytest.approx(1, abs={2: 1e-4, 3: 0.015}[dim])


@pytest.mark.slow
def test_the_accuracy_steers_the_error_and_the_estimate_finds_it():
    problem = ls.StokesProblem(ls.box((4, 4), 5), rough, stress="gradient")
    fine, sizes = ls.solve_fine(problem, swirl(2)), []
    for accuracy in (0.03, 3e-3, 1e-4):
        lod = compact(problem, accuracy, first_edge=8)
        flow = lod.solve(swirl(2))
        assert accuracy / 30 < relative(flow, fine) < accuracy
        assert flow.estimate_error() == pytest.approx(relative(flow, fine), rel=0.15)
        assert relative(flow, fine, "pressure") < 2 * accuracy
        sizes.append(lod.num_unknowns)
    assert sizes == sorted(set(sizes))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "value", "stress"),
    [
        ("viscosity", 1e4, "symmetric"),
        ("viscosity", 1e8, "gradient"),
        ("viscosity", 1e-8, "gradient"),
        ("drag", 1e10, "gradient"),
    ],
)
@pytest.mark.slow
def test_the_accuracy_holds_at_high_contrast(name, value, stress, seed):
    inside = random_balls(30, (0.02, 0.07), seed=seed)
    problem = ls.StokesProblem(
        ls.box((4, 4), 5), **{name: lambda x: np.where(inside(x), value, 1.0)}, stress=stress
    )
    lod = compact(problem, first_edge=8)
    for force in (swirl(2), lambda x: (0, 1.0 - inside(x))):
        flow, fine = lod.solve(force), ls.solve_fine(problem, force)
        assert relative(flow, fine) < 2e-3
        assert 0.7 < flow.estimate_error() / relative(flow, fine) < 1.5
        assert flow.max_divergence < 1e-9 * fine.norms.h1


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [10, 1e4])
@pytest.mark.parametrize(("element", "refinements"), [("quadratic", 2), ("CR", 3)])
def test_the_accuracy_holds_in_3d(contrast, element, refinements):
    """The lower contrast is solved in single precision."""
    inside = random_balls(8, (0.1, 0.2), 3)
    problem = ls.StokesProblem(
        ls.box((2, 2, 2), refinements),
        lambda x: np.where(inside(x), contrast, 1.0),
        element=element,
        stress="gradient",
    )
    flow, fine = compact(problem).solve(swirl(3)), ls.solve_fine(problem, swirl(3), "direct")
    assert 1e-3 < relative(flow, fine) < 0.015
    assert flow.estimate_error() == pytest.approx(relative(flow, fine), rel=0.15)


def test_a_rough_force_is_iterated_to_the_accuracy():
    problem = ls.StokesProblem(ls.box((2, 2), 5), rough, stress="gradient")
    lod, noise = (
        compact(problem, 0.01, first_edge=8),
        np.random.default_rng(0).normal(size=(2, 64, 64)),
    )
    assert lod.solve(swirl(2)).iterations == 0
    for force in (
        [ls.Raster(part) for part in noise],
        lambda x: (np.hypot(x[0] - 0.5, x[1] - 0.3) < 0.02, 0),
    ):
        flow = lod.solve(force)
        assert flow.iterations > 0
        assert relative(flow, ls.solve_fine(problem, force)) < 0.01


@pytest.mark.parametrize("order", [1, 3])
def test_polynomial_forces_cost_no_fine_work(dim, order, monkeypatch):
    grid = ls.box((2, 2, 1)[:dim], 5 - dim)
    lod = compact(
        ls.StokesProblem(grid, rough, patchy, every_kind_of_side(dim), True, stress="gradient"),
        0.1,
        order=order,
    )

    def force(x):
        return linear(dim)(x) ** order

    function = coarse_function(grid, force, order)
    lod.solve()
    with monkeypatch.context() as fine_work:
        for method in ("condense", "extend"):
            fine_work.delattr(Interior, method)
        flow = lod.solve(function)
        flux, mean, pressure = flow.flux("xmax"), flow.mean_velocity, flow.flow.coarse_pressure
    assert flux == pytest.approx(1 / 6)
    assert mean == pytest.approx([integral(part) for part in flow.velocity])
    assert pressure == pytest.approx(flow.flow.fields.coarse_pressure())
    if order == 1:
        assert_same(flow, lod.solve(force))


@pytest.mark.slow
def test_a_probe_touches_only_its_own_blocks_and_factors_need_not_be_kept(dim, monkeypatch):
    problem = ls.StokesProblem(
        ls.box((2,) * dim, 4 - (dim == 3) * 2),
        rough,
        boundary=every_kind_of_side(dim),
        stress="gradient",
    )
    points = np.random.default_rng(0).uniform(size=(3, dim))
    points[0] = 0.5
    expected = compact(problem, first_edge=2).solve(np.ones(dim))
    monkeypatch.setattr("lodstokes.lod.compact.box.cost._FACTORS", 0)
    monkeypatch.setattr("lodstokes.lod.compact.box.cost._STORE", 0)
    lod = compact(problem, first_edge=2)
    assert_same(lod.solve(np.ones(dim)), expected, 1e-12)
    assert_same(lod.solve(swirl(dim), 1e-9), ls.solve_fine(problem, swirl(dim)), 1e-7)
    seen, factorize = [], BoxMedium.factorize
    monkeypatch.setattr(
        BoxMedium,
        "factorize",
        lambda self, at, *a, **k: seen.append(at) or factorize(self, at, *a, **k),
    )
    assert lod.solve(np.ones(dim)).probe(points) == pytest.approx(expected.probe(points), abs=1e-12)
    assert 0 < len(set(seen)) < np.prod(lod.method.space.medium.counts) / 2


def test_other_meshes_and_settings_are_refused(dim, monkeypatch):
    problem = ls.StokesProblem(small_grid(dim))
    with pytest.raises(ls.InputError, match="variant='adaptive'"):
        compact(ls.StokesProblem(small_grid(dim, "unstructured")))
    for choices, message in (
        ({"layers": 2}, "does not use layers"),
        ({"accuracy": 2}, "at most 0.5"),
        ({"accuracy": 0}, "above 0"),
        ({"engine": "submesh"}, "Leave out the engine"),
    ):
        with pytest.raises(ls.InputError, match=message):
            compact(problem, **choices)
    with pytest.raises(ls.InputError, match="'compact' only"):
        ls.LOD(problem, variant="adaptive", accuracy=0.01)
    large = ls.StokesProblem(ls.box((16, 16, 16), 1))
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "1")
    with pytest.raises(ls.InputError, match=r"compact basis needs.*fewer coarse cubes"):
        compact(large)


@pytest.mark.slow
@pytest.mark.parametrize("drag", [0, 1e5], ids=["viscous", "Darcy"])
def test_the_default_basis_on_cubes_meets_its_accuracy_with_few_modes(drag):
    """A face of the first level has 192 unknowns, and one of the second 768."""
    random = np.random.default_rng(36)
    grid, values = ls.box((2, 2, 2), 3), random.lognormal(size=(16,) * 3)
    problem = ls.StokesProblem(
        grid, ls.Raster(values), ls.Raster(drag * values), stress="symmetric"
    )
    lod, fine = ls.LOD(problem), ls.FineSolver(problem, "iterative", 1e-4)
    jumping = coarse_function(grid, lambda x: random.normal(size=x.shape), degree=0)
    for force, most in [(coarse_function(grid, linear(3)), 0.015), (jumping, 0.05)]:
        assert relative(lod.solve(force), fine.solve(force)) < most
    assert lod.num_unknowns < 12 * 160


def test_smooth_tractions_make_the_modes_better(dim, monkeypatch):
    problem = ls.StokesProblem(ls.box((6 - dim,) * dim, 8 - 2 * dim), rough, stress="symmetric")
    fine = ls.solve_fine(problem, swirl(dim), "iterative", 1e-5)

    def error():
        return relative(compact(problem, 0.1, first_edge=4 - dim).solve(swirl(dim)), fine)

    with_smooth, original = error(), BoxMedium.smooth_tractions
    monkeypatch.setattr(BoxMedium, "smooth_tractions", lambda self: original(self)[..., :0])
    assert with_smooth < 0.85 * error()


def test_one_pass_keeps_no_factors_and_a_second_does(monkeypatch):
    monkeypatch.setattr("lodstokes.lod.compact.box.cost._MOST_FROM_BUILD", 0)
    lod = compact(ls.StokesProblem(ls.box((2, 2), 3), rough, stress="gradient"), first_edge=2)
    force = coarse_function(lod.problem.grid, linear(2))
    first = lod.solve(force)
    assert first.flow.has_fields
    assert not lod.method.space.factor_cache.items
    assert_same(lod.solve(force), first)
    assert lod.method.space.factor_cache.items


def test_the_coarse_means_are_right_on_each_triangle_of_a_slipping_side():
    sides = {"ymax": ls.Slip(), "xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
    problem = ls.StokesProblem(
        ls.box((2, 1, 1), 2), rough, 0, sides, element="CR", stress="gradient"
    )
    force = coarse_function(problem.grid, linear(3))
    flow = compact(problem, 0.05, first_edge=1).solve(force).flow
    faces = np.flatnonzero(problem.boundary.types == BoundaryType.SLIP)
    expected = face_means(flow.fields)[faces]
    assert flow.means[faces] == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize("start", [3, 4])
def test_a_patch_sees_a_stiff_layer_on_either_side_of_a_face(dim, start, monkeypatch):
    """Single precision would lose the soft fluid beside it."""

    def layer(x):
        in_middle = (np.abs(x[1:dim] - 7 / 16) < 1 / 16).all(axis=0)
        return np.where((np.floor(8 * x[0]) == start) & in_middle, 2e4, 1.0)

    precisions, original = set(), PatchProblem.solve
    monkeypatch.setattr(
        PatchProblem, "solve", lambda *given: precisions.add(given[1].itemsize) or original(*given)
    )
    problem = ls.StokesProblem(ls.box((2,) * dim, 2), layer, element="CR", stress="gradient")
    compact(problem, 0.05, first_edge=2)
    assert precisions == {8}
