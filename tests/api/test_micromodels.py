"""A 2D image with a depth, against the series for a duct and against the flow in 3D."""

import warnings

import numpy as np
import pytest

import lodstokes as ls


def duct(width, depth):
    """The mean velocity in a rectangular duct under a unit pressure gradient."""
    n = np.arange(1, 400, 2)
    series = np.sum(np.tanh(n * np.pi * width / (2 * depth)) / n**5)
    return depth**2 / 12 * (1 - 192 * depth / (np.pi**5 * width) * series)


@pytest.mark.parametrize("pixels", [3, 10, 40])
@pytest.mark.parametrize("depths", [0.5, 1, 2, 5, 10, 100])
def test_a_channel_is_a_duct_and_warns_if_it_is_narrow(pixels, depths):
    width, channel = (
        2e-6 * pixels,
        np.pad(np.zeros((pixels, 6)), ((1, 1), (0, 0)), constant_values=1),
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ls.permeability(channel, 1, 2e-6, "x", depth=width / depths)
    assert ["narrower than 5 depths" in str(each.message) for each in caught] == [True] * (
        depths < 5
    )
    error = result.permeability["x"] / result.porosity / duct(width, width / depths) - 1
    assert -{0.5: 0.03, 1: 0.01}.get(depths, 0.003) < error < 1e-3


def test_one_narrow_throat_gets_the_warning():
    image = np.zeros((60, 60))
    image[2:, 20:40] = 1
    with pytest.warns(ls.InputWarning, match="narrower"):
        ls.permeability(image, solid=1, axes="x", depth=2)


@pytest.mark.parametrize("method", ["iterative", "multiscale"])
def test_pillars_meet_the_flow_in_3d(method):
    y, x = np.mgrid[:24, :24] - 11.5
    pillar, options = np.hypot(x, y) < 6, {"solid": 1, "axes": "x", "sides": "periodic"}
    between_plates = np.stack([pillar, pillar, np.ones_like(pillar)])
    expected = ls.permeability(between_plates, voxel_size=(1, 1, 1), accuracy="high", **options)
    found = ls.permeability(pillar, depth=2, method=method, **options)
    assert found.permeability["x"] == pytest.approx(1.5 * expected.permeability["x"], rel=3e-3)
    assert found.tortuosity["x"] == pytest.approx(expected.tortuosity["x"], rel=3e-3)


def test_the_plates_alone_and_a_porous_layer_between_them():
    options = {"axes": "x", "sides": "slip", "depth": 3, "viscosity": 2, "keep_solutions": True}
    empty = ls.permeability(np.zeros((4, 4)), solid=1, **options)
    assert empty.permeability["x"] == pytest.approx(9 / 12, rel=1e-4)
    assert empty.solutions["x"].probe([[1.3, 2.1]])[0, 0] == pytest.approx(9 / 12 / 2, rel=1e-2)
    layer = ls.permeability(np.ones((4, 4)), porous={1: 0.25}, **options)
    assert layer.permeability["x"] == pytest.approx(0.25 * (1 - np.tanh(3) / 3), rel=1e-4)


def test_the_depth_on_the_command_line_and_in_a_checkpoint(command, tmp_path):
    np.save(tmp_path / "chip.npy", np.zeros((50, 8), "u1"))
    words = "permeability", tmp_path / "chip.npy", "--solid", "1", "--axis", "x"
    found, _ = command(*words, "--voxel-size", "2um", "--depth", "20um")
    assert found["permeability"]["x"] == pytest.approx(duct(100e-6, 20e-6), rel=1e-3, abs=0)
    with pytest.raises(ls.InputError, match="unit of the voxel size"):
        ls.permeability(tmp_path / "chip.npy", solid=1, depth=20e-6)
    ls.permeability(tmp_path / "chip.npy", 1, axes="x", depth=2, checkpoint=tmp_path / "saved")
    with pytest.raises(ls.InputError, match="depth"):
        ls.permeability(tmp_path / "chip.npy", 1, axes="x", checkpoint=tmp_path / "saved")
