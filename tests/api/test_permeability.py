"""What ``permeability`` refuses, how it takes lengths, and what it saves."""

import numpy as np
import pytest
import tifffile

import lodstokes as ls
from lodstokes.elements.voxel.element import VoxelElement
from lodstokes.scans import sample_method
from tests.helpers.images import SLIT, SLIT_K


def test_all_solid_and_all_fluid():
    assert ls.permeability(np.ones((5, 5)), 1).permeability == {"x": 0, "y": 0}
    with pytest.raises(ls.InputError, match="Nothing holds"):
        ls.permeability(np.zeros((5, 5)), 1, sides="periodic")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solid": 1, "pore": 1}, "both"),
        ({"solid": 7}, "No pixel"),
        ({"pore": 0, "porous": {1: 0}}, "above 0"),
        ({"pore": 0, "porous": [1]}, "permeability"),
        ({"solid": 1, "accuracy": "hgh"}, "Did you mean 'high'"),
        ({"solid": 1, "surface": "voxel"}, "Did you mean 'voxels'"),
        ({"solid": 1, "sample": "all"}, "'auto', 'whole'"),
        ({"solid": 1, "voxel_size": "5 apples"}, "voxel_size '5 apples' is not a number"),
        ({"solid": 1, "voxel_size": "-5um"}, "above 0"),
        ({"solid": 1, "region": {"x": (3, 99)}}, "x=0:4"),
        ({"solid": 1, "region": {"z": (0, 1)}}, "axis of the region"),
        ({"solid": 1, "voxel_size": (1, 2, 3)}, "2D"),
        ({"solid": 1, "tolerance": 1}, "at most"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.permeability(np.eye(4), **options)


@pytest.mark.parametrize(("labels", "message"), [({}, "Say which"), ({"solid": 255}, "No pixel")])
def test_a_boolean_image_is_refused_like_any_other(labels, message):
    with pytest.raises(ls.InputError, match=message + ".* holds 0, 1"):
        ls.permeability(np.eye(4, dtype=bool), **labels)


def test_the_walls_of_an_empty_image_share_the_force():
    flow = ls.permeability(np.zeros((8, 8)), solid=1, axes="x", keep_solutions=True).solutions["x"]
    assert flow.force_on("ymin")[0] == pytest.approx(8 * 8 / 2, rel=1e-3)


def test_lengths_may_carry_their_units():
    def k(**lengths):
        return ls.permeability(SLIT, 255, axes="x", **lengths).permeability["x"]

    assert k(voxel_size="5um") == k(voxel_size=5e-6) == pytest.approx(25e-12 * SLIT_K, abs=1e-14)
    assert k(voxel_size=("5 µm", "4um")) == k(voxel_size="5um,4um") == k(voxel_size=(5e-6, 4e-6))
    assert k(voxel_size="5um", depth="10um") == k(voxel_size=5e-6, depth=1e-5)


def test_the_voxel_size_is_the_files(tmp_path):
    """So a microporous phase that is given in m² carries its share of the flow."""
    image, path = np.full((6, 6, 6), 2, np.uint8), tmp_path / "a.tif"
    about = {"spacing": 5.0, "unit": "um", "axes": "ZYX"}
    tifffile.imwrite(path, image, imagej=True, resolution=(0.2, 0.2), metadata=about)
    result = ls.permeability(path, porous={2: 1e-13}, axes="x", keep_solutions=True)
    assert result.solutions["x"].flux("xmax") / (30e-6**2 * 1e-13) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("sides", ["wall", "slip", "periodic"])
def test_units_do_not_matter(image, sides):
    plain, scaled = (
        ls.permeability(image, 1, voxel, "x", sides, viscosity=viscosity)
        for voxel, viscosity in ((1, 1), (3e-6, 1e-3))
    )
    assert scaled.permeability["x"] / 9e-12 == pytest.approx(plain.permeability["x"], rel=1e-7)
    assert scaled.discretization_error == pytest.approx(plain.discretization_error, rel=1e-5)
    assert scaled.surface_sensitivity == pytest.approx(plain.surface_sensitivity, rel=1e-5)


def test_a_second_call_solves_no_local_problem(image, monkeypatch):
    first = ls.permeability(image, 1)
    monkeypatch.setattr(VoxelElement, "_reduced", None)
    assert ls.permeability(image, 1).permeability == first.permeability


def test_only_k_of_a_large_sample_takes_fewer_steps(image, monkeypatch):
    monkeypatch.setattr(sample_method, "_MANY_PORES", 0)
    rough, kept = (ls.permeability(image, 1, keep_solutions=keep) for keep in (False, True))
    assert rough.iterations["x"] < kept.iterations["x"]
    assert rough.permeability == pytest.approx(kept.permeability, rel=2e-3)
    assert max(rough.flux_balance.values()) < 1e-8
