"""``permeability(method="multiscale")``: its k, its errors, and when it is taken."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lodstokes as ls
from lodstokes.lod.compact.scan import leaves, survey
from lodstokes.samples.sample import SIDES
from lodstokes.scans import scan_errors, scan_flows
from tests.helpers.marks import slow
from tests.helpers.samples import layered_k, rock
from tests.helpers.scans import counting, iterative, mirrored, multiscale, scan


def assert_agrees(image, **options):
    """k is a little below the iterative solver's, along every axis that has a path."""
    ours, theirs = multiscale(image, **options), iterative(image, **options)
    assert (ours.method, theirs.method) == ("multiscale", "iterative")
    assert ours.percolates == theirs.percolates
    for axis, k in theirs.permeability.items():
        assert (1 - 3e-3) * k <= ours.permeability[axis] <= (1 + 1e-6) * k
    assert max(ours.flux_balance.values(), default=0) < 1e-9
    return ours, theirs


@pytest.mark.parametrize("sides", ["wall", *slow("slip"), "periodic"])
def test_k_agrees_with_the_iterative_solver(dim, sides):
    image = scan(dim, shape=(150, 203) if dim == 2 else (13, 18, 23))
    ours, theirs = assert_agrees(image, sides=sides)
    assert any(theirs.percolates.values())
    assert set(theirs.multiscale_error.values()) == {0}
    for axis, k in theirs.permeability.items():
        if k:  # So small a sample is solved both ways as a whole.
            true_error = 1 - ours.permeability[axis] / k
            assert ours.multiscale_error[axis] == pytest.approx(true_error, abs=3e-5)
            estimate = theirs.discretization_error[axis]
            assert ours.discretization_error[axis] == pytest.approx(estimate, rel=0.02)
    assert ours.surface_sensitivity == pytest.approx(theirs.surface_sensitivity, rel=0.02)
    if sides == "periodic":
        assert ours.tensor == pytest.approx(theirs.tensor, abs=3e-3 * theirs.tensor.max())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solid_share", [0.6, 1.0, 1.1])
def test_open_and_tight_rocks(dim, seed, solid_share):
    share = solid_share * (0.42 if dim == 2 else 0.75)
    assert_agrees(scan(dim, seed, share, (301, 278) if dim == 2 else (35, 29, 38)), axes="x")


@pytest.mark.slow
def test_a_wide_open_sample_with_blocks_of_both_precisions():
    """Its flows shear strongly far from the solid, so a patch needs tangential tractions."""
    points = np.moveaxis(np.indices((24, 24, 32)), 0, -1)
    assert_agrees(np.linalg.norm(points - (9, 13, 14), axis=-1) < 5, axes="x")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("surface", "accuracy"), [("voxels", "draft"), ("voxels", "standard"), ("smooth", "high")]
)
def test_accuracies(dim, surface, accuracy):
    ours, _ = assert_agrees(scan(dim), axes="x", surface=surface, accuracy=accuracy)
    assert ("x" in ours.discretization_error) == (accuracy != "draft")


@pytest.mark.slow
@pytest.mark.parametrize("k", [1e-6, 1e-2, 10.0])
def test_microporous_phases_the_outside_and_unequal_voxels(dim, k, monkeypatch):
    """The table of kinds is so small that it has to start anew."""
    monkeypatch.setattr(leaves, "_MOST_BYTES", 2**22 if dim == 3 else 2**16)
    image = scan(dim, 1, shape=(150, 203) if dim == 2 else (9, 13, 22))
    image[(image == 1) & (rock(image.shape, 2, 0.5, 2) == 1)] = 2
    image[:3, :5] = 3
    options = {"porous": {2: k}, "outside": 3, "pore": 0, "voxel_size": (1, 1.5, 2)[:dim]}
    assert_agrees(image, axes="x", **options)


@pytest.mark.slow
@pytest.mark.parametrize("voxel_size", [(10, 1, 1), (1, 10, 10)], ids=["needles", "plates"])
def test_long_voxels_cost_neither_method_its_accuracy(voxel_size):
    image, options = scan(3, 1, 0.6, (18, 19, 22)), {"axes": "x", "voxel_size": voxel_size}
    exact = multiscale(image, tolerance=1e-9, **options).permeability["x"]
    for method in ("iterative", "multiscale"):
        k = ls.permeability(image, solid=1, method=method, **options).permeability["x"]
        assert k / exact == pytest.approx(1, abs=1e-3), method


@settings(max_examples=12)
@given(
    st.permutations([1, 2, 5, 9, 21, 39, 70])
    .map(lambda sizes: sizes[:3])
    .filter(lambda shape: 500 < np.prod(shape) < 6000),
    st.sampled_from(SIDES),
    st.integers(0, 99),
)
def test_noise_of_any_shape(shape, sides, seed):
    """White noise has many parts in a block, and thin samples have blocks that touch themselves."""
    image = np.random.default_rng(seed).uniform(size=shape) < 0.55
    image[0, 0, 0] = True
    assert_agrees(image, sides=sides, voxel_size=(1, 1, 1), axes="y", sample="whole", mirror=False)


def test_with_no_mode_dropped_it_is_the_iterative_solvers_k(dim):
    image = scan(dim, 0, 0.4 if dim == 2 else 0.6, (70, 270) if dim == 2 else (9, 18, 21))
    ours, theirs = (solve(image, axes="y", tolerance=1e-9) for solve in (multiscale, iterative))
    assert ours.permeability["y"] == pytest.approx(theirs.permeability["y"], rel=1e-9)
    assert ours.permeability["y"] > 0


def test_a_slit_and_a_microporous_layer_have_their_exact_k(dim):
    image = np.ones((75, 270) if dim == 2 else (21, 5, 50), dtype=np.uint8)
    image[3:16] = 0
    k = multiscale(image, axes="x", sides="slip", accuracy="standard").permeability["x"]
    assert k == pytest.approx(13**3 / 12 / len(image), rel=1e-4)
    image[16:20] = 2
    result = multiscale(image, axes="x", sides="slip", pore=0, porous={2: 0.5})
    assert result.permeability["x"] == pytest.approx(
        17 / len(image) * layered_k(13, 4, 0.5), rel=1e-3
    )


@pytest.mark.slow
def test_only_the_patches_at_the_sides_depend_on_the_axis():
    image = scan(2, solid_share=0.3, shape=(640, 640))
    counts = []
    for axes in ("x", "xy"):
        with counting() as levels:
            multiscale(image, axes=axes, accuracy="draft")
        counts.append(levels.count(1))
    assert counts == [10**2 // 2, 10**2 // 2 + (10**2 - 8**2) // 2]


@pytest.mark.slow_in_3d
def test_a_repeated_cell_is_solved_once_and_has_its_k(dim):
    cell = mirrored(scan(dim, 3, shape=(32, 32) if dim == 2 else (8, 8, 8), solid_share=0.4))
    with counting() as levels:
        ours = multiscale(np.tile(cell, (4,) * dim if dim == 2 else (2, 2, 3)), sides="periodic")
    assert levels.count(1) <= 2 ** (dim - 1)
    assert ours.permeability == pytest.approx(
        iterative(cell, sides="periodic").permeability, rel=3e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_sampled_errors_are_near_the_true_ones(dim, seed, monkeypatch):
    monkeypatch.setattr(scan_errors, "_EDGES", {2: (256,), 3: (24,)})
    monkeypatch.setattr(scan_errors, "_FEWEST", 4)
    image = scan(dim, seed, 0.3 if dim == 2 else 0.65, (700, 650) if dim == 2 else (42, 45, 48))
    ours, theirs = assert_agrees(image, axes="x")
    true_error = 1 - ours.permeability["x"] / theirs.permeability["x"]
    assert 0.4 < ours.multiscale_error["x"] / true_error < 2.5
    assert 0.6 < ours.discretization_error["x"] / theirs.discretization_error["x"] < 1.6


@pytest.mark.slow_in_3d
@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
@pytest.mark.parametrize("surface", ["smooth", "voxels"])
def test_sampled_errors_are_those_of_a_membrane_that_decides_k(dim, seed, surface, monkeypatch):
    """It has few of the pores, and the wide ones around it have a much smaller error."""
    monkeypatch.setattr(scan_errors, "_EDGES", {2: (64,), 3: (12,)})
    monkeypatch.setattr(survey, "_MOST_REBUILT_WHOLE", 0)
    if dim == 2:
        image = rock((192, 384), seed, 0.12, grain=8)
        image[:, 128:144] = rock((192, 16), seed, 0.4)
    else:
        image = rock((20, 20, 72), seed, 0.12, grain=4)
        image[..., 24:30] = rock((20, 20, 6), seed, 0.6)
    ours, theirs = assert_agrees(image, axes="x", surface=surface)
    assert 0.7 < ours.discretization_error["x"] / theirs.discretization_error["x"] < 1.4


def test_errors_are_sampled_on_a_path_that_crosses_no_sub_volume(monkeypatch):
    monkeypatch.setattr(scan_errors, "_EDGES", {2: (16,)})
    image = np.ones((200, 40), dtype=np.uint8)
    for column in range(0, 40, 4):  # A meander, which turns only at the ends of its long legs.
        image[:, column : column + 2] = 0
        image[-(column // 4 % 2), column : column + 4] = 0
    ours, _ = assert_agrees(image, axes="x")
    assert ours.permeability["x"] > 0
    assert np.isfinite([ours.multiscale_error["x"], ours.discretization_error["x"]]).all()


def test_a_loose_tolerance_gets_a_warning(caplog, monkeypatch):
    monkeypatch.setattr(scan_flows, "_TRUSTED_ERROR", 1e-3)
    result = multiscale(scan(2), axes="x", tolerance=0.1, accuracy="draft", surface="voxels")
    assert result.multiscale_error["x"] > 1e-3
    assert "too low. Take a tolerance below 0.1" in caplog.text


@pytest.mark.slow
def test_auto_takes_it_where_the_iterative_solver_does_not_fit(monkeypatch, caplog):
    image = np.tile(mirrored(scan(3, shape=(8, 8, 8), solid_share=0.6)), (6, 6, 6))
    assert ls.permeability(image[:16, :16, :16], 1, axes="x").method == "iterative"
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.32")
    with pytest.raises(ls.InputError, match="--method multiscale it would fit"):
        iterative(image, axes="x")
    with caplog.at_level(logging.WARNING):
        result = ls.permeability(image, 1, axes="x")
    assert result.method == "multiscale"
    assert "multiscale method is taken. It will take about" in caplog.text
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.1")
    with pytest.raises(
        ls.InputError, match=r"multiscale method on 96 × 96 × 96 .* Use more memory"
    ):
        ls.permeability(image, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "direct"}, "iterative"),
        ({"checkpoint": "saved", "method": "iterative"}, "keeps no checkpoint"),
        ({"checkpoint": 3}, "path must be"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.permeability(scan(2, shape=(8, 8)), 1, **options)


def test_no_path_takes_no_solve():
    result = multiscale(np.eye(40, dtype=np.uint8), solid=0)
    assert result.permeability == result.multiscale_error == {"x": 0, "y": 0}
