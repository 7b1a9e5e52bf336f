"""The permeability of public images, which are not part of the project."""

import os
from pathlib import Path

import pytest

import lodstokes as ls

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
