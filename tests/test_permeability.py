"""Permeability on simplices, and that of public images."""

import os
from pathlib import Path

import numpy as np
import pytest
from samples import ball, k_along_x

import lodstokes as ls
from benchmarks.jobs import peer_permeability, pore_image


@pytest.mark.parametrize(("fraction", "resistance"), [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)])
def test_square_array_of_cylinders(fraction, resistance):
    """Sangani and Acrivos (1982)."""
    result = ls.permeability(ball(256, 2, fraction), 1, 1 / 256, sides="periodic", element="CR")
    assert result.tensor * resistance == pytest.approx(np.eye(2), abs=0.01)


@pytest.mark.slow
def test_cubic_array_of_spheres():
    """Zick and Homsy (1982)."""
    found = k_along_x(ball(24, 3, 0.216), voxel_size=1 / 24, sides="periodic", element="CR")
    assert found == pytest.approx(0.01915, rel=0.07)


def test_square_duct():
    result = ls.permeability(np.zeros((4, 16, 16)), 1, 1 / 16, "z", element="CR")
    assert result.permeability["z"] == pytest.approx(0.0351442537, rel=0.02)


def test_agrees_with_plain_dolfinx_on_the_pores():
    pores, expected = pore_image(None, 1, 7), peer_permeability(7, "tuned")["k"]
    result = ls.permeability(pores, 0, axes="x", element="CR")
    assert result.permeability["x"] == pytest.approx(expected, rel=1e-5)
    assert result.flux_balance["x"] < 1e-10
    multiscale = ls.permeability(pores, 0, axes="x", layers=2, element="CR")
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
    tensor = ls.permeability((x + y) % 16 < 6, 1, sides="periodic", element="CR").tensor
    # Row 0 is at the top, so these channels rise to the right.
    assert tensor == pytest.approx(np.full((2, 2), tensor[0, 0]), rel=0.02)
    assert tensor[0, 0] > 1


# Public images, which are not part of this project; docs/validation.md lists their sources.
IMAGES = Path(os.environ.get("LODSTOKES_IMAGES", "absent"))


SANDPACK, BEREA = "segmented_sandpack.tif", "berea_sub0_128.npy"
SMALL_CROP = {"x": (96, 128), "y": (64, 96), "z": (0, 32)}
public = pytest.mark.skipif(not IMAGES.is_dir(), reason="LODSTOKES_IMAGES names no folder")


@public
@pytest.mark.parametrize(("accuracy", "bound"), [("standard", 0.04), ("high", 0.015)])
@pytest.mark.parametrize(
    ("name", "solid", "axis", "region", "limit"),
    [
        (SANDPACK, 1, "x", None, 0.1084),
        (SANDPACK, 1, "y", None, 0.1333),
        (BEREA, 255, "x", SMALL_CROP, 0.4450),
        (BEREA, 255, "x", dict.fromkeys("xyz", (0, 64)), 0.01537),
        (BEREA, 255, "x", None, 0.0597),
    ],
)
def test_public_images_meet_their_limits(name, solid, axis, region, limit, accuracy, bound):
    result = ls.permeability(IMAGES / name, solid, axes=axis, region=region, accuracy=accuracy)
    k, estimate = result.permeability[axis], result.discretization_error[axis]
    print(
        f"{name} {axis} {accuracy}: k = {k:.5g}, {k / limit - 1:.2%} off, estimate {estimate:.2%}"
    )
    assert k == pytest.approx(limit, rel=bound)
    assert 0.7 <= estimate / abs(k / limit - 1) <= 2.5


@public
@pytest.mark.parametrize(
    ("name", "shape", "options", "expected", "tolerance"),
    [
        (SANDPACK, None, {"solid": 1, "element": "CR"}, 0.166044, 1e-5),
        (SANDPACK, None, {"solid": 1, "element": "CR", "axes": "y"}, 0.203151, 1e-5),
        (SANDPACK, None, {"solid": 1, "element": "CR", "sides": "slip"}, 0.171148, 1e-5),
        (SANDPACK, None, {"solid": 1, "element": "CR", "layers": 3}, 0.166044, 1e-2),
        (BEREA, None, {"solid": 255, "element": "CR", "region": SMALL_CROP}, 0.539774, 1e-5),
        ("chfem_100x100.raw", (100, 100), {"solid": 255, "sides": "periodic"}, 200.031, 0.01),
        (
            "chfem_fibers_100x100x10.raw",
            (10, 100, 100),
            {"solid": 255, "sides": "periodic", "axes": "z", "voxel_size": 1.0989e-6},
            2.55794e-12,
            0.03,
        ),
        (
            "rect_channel_24_14_50_vs_5e-05.raw",
            (50, 14, 24),
            {"solid": 1, "axes": "z"},
            3.403,
            4e-3,
        ),
        ("deepore_sample.png", None, {"solid": 255, "axes": "xy"}, 0, 0),
    ],
)
def test_public_images_against_other_codes(name, shape, options, expected, tolerance):
    image = ls.read_raster(IMAGES / name, shape)
    for found in ls.permeability(image, **{"axes": "x"} | options).permeability.values():
        print(f"{name} {options}: k = {found:.7g}")
        assert found == pytest.approx(expected, rel=tolerance, abs=0)
