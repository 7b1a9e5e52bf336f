"""The command ``permeability``: its report, and the options that its messages advise."""

import re

import numpy as np
import pytest
from PIL import Image

import lodstokes as ls
from lodstokes.api.permeability import DARCY
from tests.helpers import volume_writers as writers
from tests.helpers.images import DUCT, SLIT, SLIT_K
from tests.helpers.samples import rock


def test_too_large_an_image_is_refused_with_a_crop_that_fits(tmp_path, command, monkeypatch):
    np.save(tmp_path / "rock.npy", rock((90, 90, 90)))
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.2")
    arguments = ("permeability", tmp_path / "rock.npy", "--solid=1", "--voxel-size=1um", "--axis=x")
    arguments += ("--method=iterative",)
    advice = re.search(r"(--region) (\S+) would fit", command(*arguments, status=2)[1])
    result, _ = command(*arguments, *advice.groups())
    assert 10 < min(result["shape"]) < 90
    assert result["permeability"]["x"] > 0


def test_command(tmp_path, command):
    image = np.full((11, 13), 255, dtype=np.uint8)
    image[2:7], image[9, 5:8] = 0, 0
    Image.fromarray(image).save(tmp_path / "slit.png")
    arguments = ("permeability", tmp_path / "slit.png", "--solid", 255, "--voxel-size", 2e-6)
    result, text = command(
        *arguments, "--picture", tmp_path / "flow.png", "--fields", tmp_path / "flow.vti"
    )
    exact = 5**3 / 12 / 11 * 4e-12
    assert result["porosity"] == pytest.approx(68 / 143)
    assert result["isolated"] == pytest.approx(3 / 68)
    assert result["specific_surface"] == pytest.approx((2 * 13 + 8) / 143 / 2e-6)
    assert "Specific surface  1.189e+05 1/m" in text
    assert result["percolates"] == {"x": True, "y": False}
    assert result["permeability"] == {"x": pytest.approx(exact, rel=1e-4, abs=0), "y": 0}
    assert result["permeability_darcy"]["x"] == pytest.approx(result["permeability"]["x"] / DARCY)
    assert 0 < result["discretization_error"]["x"] < 0.02
    assert result["iterations"]["x"] > result["iterations"]["y"] == 0
    assert "3.79e-12 m²" in text
    assert "no flow path" in text
    assert text.index("Porosity") < text.index("multigrid")
    assert (tmp_path / "flow_x.png").exists()
    assert (tmp_path / "flow_x.vti").exists()

    result, text = command(
        *arguments, "--voxel-size", "5um,4um", "--accuracy", "draft", "--surface", "voxels"
    )
    assert result["permeability"]["x"] == pytest.approx(4 * exact, rel=0.02, abs=0)
    assert result["discretization_error"] == {}
    result, _ = command(
        *arguments[:2], "--voxel-size=2um", "--porous=255=1e-15", "--region=y=0:2", "--pore=0"
    )
    assert result["permeability"]["y"] == pytest.approx(1e-15, rel=0.01, abs=0)
    result, text = command(*arguments, "--sides", "periodic")
    assert result["tensor"][1] == [0, 0]
    assert result["surface_sensitivity"] == {"x": pytest.approx(0.6 / 5, rel=1e-2), "y": 0}
    assert "k rises by 12 % along x" in text


@pytest.fixture
def k_by_command(command):
    """k along x in µm², and the warnings."""

    def run(path, *options):
        result, _ = command("permeability", path, "--solid", 255, "--axis", "x", *options)
        return 1e12 * result["permeability"]["x"], " ".join(result["warnings"])

    return run


def advised(option, message):
    return option, re.search(rf"{option} ([\w=,]*\w)", message)[1]


def test_voxel_size_of_the_file(tmp_path, k_by_command):
    path = writers.imagej(tmp_path, DUCT, np.array([2e-6, 2e-6, 6e-6]))
    # Boussinesq's series for a duct of 8 × 24 µm, which fills a third of the section.
    odd = np.arange(1, 99, 2)
    exact = 8**2 / 12 * (1 - 64 / np.pi**5 * (np.tanh(1.5 * np.pi * odd) / odd**5).sum()) / 3
    assert k_by_command(path) == (pytest.approx(exact, rel=0.03), "")
    assert k_by_command(path, "--voxel-size", "2um,2um,6um") == k_by_command(path)
    k, warning = k_by_command(path, "--voxel-size", "2um")
    assert "the file says 2e-06 × 2e-06 × 6e-06 m" in warning
    assert k == pytest.approx(4 * ls.permeability(DUCT, 255, axes="x").permeability["x"])
    with pytest.warns(ls.InputWarning, match="Leave out the voxel size"):
        ls.permeability(path, 255, 1, "x")
    assert 1e12 * ls.permeability(path, 255, axes="x").permeability["x"] == k_by_command(path)[0]


def test_implausible_voxel_size(tmp_path, k_by_command):
    np.save(tmp_path / "slit.npy", SLIT)
    for size in ("2", "1", "1e-12"):
        assert "implausible" in k_by_command(tmp_path / "slit.npy", "--voxel-size", size)[1]
    with pytest.warns(ls.InputWarning, match="2 m is implausible"):
        ls.permeability(SLIT, 255, 2, "x")


@pytest.mark.parametrize("name", ["duct.raw", "duct.dat"])
def test_sizes_in_the_wrong_order(tmp_path, k_by_command, name):
    DUCT.tofile(tmp_path / "duct.raw")
    np.savetxt(tmp_path / "duct.dat", DUCT.ravel(), "%d")
    path, size = tmp_path / name, ("--voxel-size", "1um")
    expected = pytest.approx(ls.permeability(DUCT, 255, axes="x").permeability["x"])
    _, warning = k_by_command(path, *size, "--shape", "12,8,6")
    assert k_by_command(path, *size, *advised("--shape", warning)) == (expected, "")
    assert k_by_command(path, *size, "--shape", "6,8,12") == (expected, "")
    assert ls.read_raster(path, {"y": 8, "x": 12, "z": 6}).array.shape == DUCT.shape


def test_one_slice_between_walls(tmp_path, k_by_command):
    np.save(tmp_path / "a.npy", SLIT[None])
    walls = "--sides", "wall"
    gap, warning = k_by_command(tmp_path / "a.npy", "--voxel-size", "1um", *walls)
    assert "one voxel thin along z" in warning
    flat = k_by_command(tmp_path / "a.npy", "--voxel-size", "1um", *advised("--shape", warning))
    assert flat == (pytest.approx(SLIT_K, 1e-3), "")
    assert k_by_command(tmp_path / "a.npy", "--voxel-size", "1um,1um,1um", *walls) == (gap, "")
