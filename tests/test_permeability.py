"""Permeability against the literature and plain DOLFINx, from Python and the command line."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lodstokes as ls
from benchmarks.jobs import peer_permeability, pore_image
from lodstokes.porous.paths import flowing_pores
from lodstokes.porous.permeability import DARCY


def ball(pixels, dim, fraction):
    radius = math.sqrt(fraction / math.pi) if dim == 2 else (0.75 * fraction / math.pi) ** (1 / 3)
    return np.linalg.norm((np.indices((pixels,) * dim) + 0.5) / pixels - 0.5, axis=0) < radius


@pytest.mark.parametrize(("fraction", "resistance"), [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)])
def test_square_array_of_cylinders(fraction, resistance):
    """Sangani and Acrivos (1982)."""
    result = ls.permeability(ball(256, 2, fraction), 1, 1 / 256, sides="periodic")
    assert result.tensor * resistance == pytest.approx(np.eye(2), abs=0.01)


def test_cubic_array_of_spheres():
    """Zick and Homsy (1982)."""
    result = ls.permeability(ball(24, 3, 0.216), 1, 1 / 24, "x", "periodic")
    assert result.permeability["x"] == pytest.approx(0.01915, rel=0.07)


def test_square_duct():
    result = ls.permeability(np.zeros((4, 16, 16)), 1, 1 / 16, "z")
    assert result.permeability["z"] == pytest.approx(0.0351442537, rel=0.02)


def test_agrees_with_plain_dolfinx_on_the_pores():
    pores, expected = pore_image(None, 1, 7), peer_permeability(7, "tuned")["k"]
    result = ls.permeability(pores, 0, axes="x")
    assert result.permeability["x"] == pytest.approx(expected, rel=1e-5)
    assert result.flux_balance["x"] < 1e-10
    multiscale = ls.permeability(pores, 0, axes="x", layers=2)
    assert multiscale.permeability["x"] == pytest.approx(expected, rel=1e-3)
    assert 0 < multiscale.estimated_error["x"] < 0.03


@pytest.mark.parametrize("layers", [None, 1])
@pytest.mark.parametrize("sides", ["wall", "slip", "periodic"])
def test_units_do_not_matter(dim, sides, layers):
    shape = (37, 23) if dim == 2 else (4, 5, 7)
    solid = np.random.default_rng(0).uniform(size=shape) < 0.15
    plain, scaled = (
        ls.permeability(solid, 1, voxel, "x", sides, layers, viscosity=viscosity).permeability["x"]
        for voxel, viscosity in ((1, 1), (3e-6, 1e-3))
    )
    assert scaled / 9e-12 == pytest.approx(plain, rel=1e-7)


def test_tensor_of_slanted_channels():
    y, x = np.indices((32, 32))
    tensor = ls.permeability((x + y) % 16 < 6, 1, sides="periodic").tensor
    # Row 0 is at the top, so these channels rise to the right.
    assert tensor == pytest.approx(np.full((2, 2), tensor[0, 0]), rel=0.02)
    assert tensor[0, 0] > 1


def test_flow_paths():
    corners = np.eye(4, dtype=bool)
    assert not any(path.any() for path in flowing_pores(~corners, periodic=False))
    step = np.ones((6, 6), dtype=bool)
    step[:4, 1] = step[3, 1:5] = step[3:, 4] = False
    assert [path.any() for path in flowing_pores(step, periodic=False)] == [True, False]
    assert [path.any() for path in flowing_pores(step, periodic=True)] == [False, False]
    step[0, 1:5] = False
    assert [path.any() for path in flowing_pores(step, periodic=True)] == [True, False]


def test_command(tmp_path, command):
    image = np.full((11, 13), 255, dtype=np.uint8)
    image[2:7], image[9, 5:8] = 0, 0
    Image.fromarray(image).save(tmp_path / "slit.png")
    arguments = ("permeability", tmp_path / "slit.png", "--solid", 255, "--voxel-size", 2e-6)
    result, text = command(
        *arguments, "--picture", tmp_path / "flow.png", "--fields", tmp_path / "flow.vtu"
    )
    assert result["porosity"] == pytest.approx(68 / 143)
    assert result["isolated"] == pytest.approx(3 / 68)
    assert result["percolates"] == {"x": True, "y": False}
    assert result["permeability"] == {
        "x": pytest.approx(5**3 / 12 / 11 * 4e-12, rel=0.15, abs=0),
        "y": 0,
    }
    assert result["permeability_darcy"]["x"] == pytest.approx(result["permeability"]["x"] / DARCY)
    assert "no flow path" in text
    assert text.index("Porosity") < text.index("condensation")
    assert (tmp_path / "flow_x.png").exists()
    assert (tmp_path / "flow_x.vtu").exists()
    result, text = command(*arguments, "--sides", "periodic", "--layers", 1)
    assert result["tensor"][1] == [0, 0]
    assert "Estimated error" in text


def test_all_solid_and_all_fluid():
    assert ls.permeability(np.ones((5, 5)), 1).permeability == {"x": 0, "y": 0}
    with pytest.raises(ls.InputError, match="Nothing holds"):
        ls.permeability(np.zeros((5, 5)), 1, sides="periodic")


# Public images, which are not part of this project; docs/validation.md lists their sources.
IMAGES = Path(os.environ.get("LODSTOKES_IMAGES", "absent"))


@pytest.mark.skipif(not IMAGES.is_dir(), reason="LODSTOKES_IMAGES names no folder")
@pytest.mark.parametrize(
    ("name", "shape", "options", "expected", "tolerance"),
    [
        ("segmented_sandpack.tif", None, {"solid": 1, "axes": "x"}, 0.166044, 1e-3),
        ("segmented_sandpack.tif", None, {"solid": 1, "axes": "y"}, 0.203151, 1e-3),
        (
            "segmented_sandpack.tif",
            None,
            {"solid": 1, "axes": "x", "sides": "slip"},
            0.171148,
            1e-3,
        ),
        ("segmented_sandpack.tif", None, {"solid": 1, "axes": "x", "layers": 3}, 0.166044, 1e-2),
        (
            "chfem_100x100.raw",
            (100, 100),
            {"solid": 255, "axes": "x", "sides": "periodic"},
            204.662,
            0.03,
        ),
        (
            "rect_channel_24_14_50_vs_5e-05.raw",
            (50, 14, 24),
            {"solid": 1, "axes": "z"},
            3.50339,
            0.03,
        ),
        ("berea_sub0_128.npy", None, {"solid": 255, "axes": "x"}, 0.539774, 1e-3),
        ("deepore_sample.png", None, {"solid": 255}, 0, 0),
    ],
)
def test_public_images(name, shape, options, expected, tolerance):
    image = ls.read_raster(IMAGES / name, shape).array
    image = image[0:32, 64:96, 96:128] if name.startswith("berea") else image
    for found in ls.permeability(image, **options).permeability.values():
        print(f"{name} {options}: k = {found:.7g} voxel areas")
        assert found == pytest.approx(expected, rel=tolerance)
