"""The permeability of public images, which are not part of the project.

The limits are extrapolated from tests/data/subdivided_images.csv, which holds what
``python -m benchmarks.limit`` computed. tests/README.md has the command.
"""

import csv
import os
from pathlib import Path

import pytest

import lodstokes as ls
from lodstokes.cli.values import ranges
from tests.helpers.extrapolation import ACCURACIES, extrapolate
from tests.helpers.samples import BOXES

ROOT = Path(__file__).parents[2]
IMAGES = Path(os.environ.get("LODSTOKES_IMAGES", "absent"))

SANDPACK, BEREA = "segmented_sandpack.tif", "berea_sub0_128.npy"
KETTON = "ketton_512.raw.tar.gz"
PERIODIC_BOXES = {"solid": 255, "sides": "periodic", "surface": "voxels", "mirror": False}
public = pytest.mark.skipif(not IMAGES.is_dir(), reason="LODSTOKES_IMAGES names no folder")


def stored_series():
    """For each (image, solid, region, axis), k by the accuracy and the subdivision n."""
    samples = {}
    with (ROOT / "tests" / "data" / "subdivided_images.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            sample = row["image"], row["solid"], row["region"], row["axis"]
            series = samples.setdefault(sample, {accuracy: {} for accuracy in ACCURACIES})
            for accuracy in ACCURACIES:
                series[accuracy][int(row["n"])] = float(row[accuracy])
    return samples


SERIES = stored_series()


@public
@pytest.mark.parametrize(("accuracy", "bound"), [("standard", 0.04), ("high", 0.015)])
@pytest.mark.parametrize("sample", SERIES, ids=" ".join)
def test_public_images_meet_their_limits(sample, accuracy, bound):
    name, solid, region, axis = sample
    crop = dict(ranges(region)) if region else None
    result = ls.permeability(
        IMAGES / name, float(solid), axes=axis, region=crop, accuracy=accuracy, **BOXES
    )
    k, estimate = result.permeability[axis], result.discretization_error[axis]
    limit = extrapolate(SERIES[sample])
    error = k / limit.k - 1
    print(
        f"{name} {region} {axis} {accuracy}: k = {k:.5g}, {error:.2%} off the limit {limit}, "
        f"estimate {estimate:.2%}"
    )
    assert k == pytest.approx(SERIES[sample][accuracy][1], rel=2e-4), "The series is out of date."
    assert k == pytest.approx(limit.k, rel=bound)
    assert 0.7 <= estimate / abs(error) <= 2.5


@pytest.mark.parametrize("sample", SERIES, ids=" ".join)
def test_the_docs_state_the_limits_of_the_series(sample):
    series = SERIES[sample]
    limit = extrapolate(series)
    standard = 100 * (series["standard"][1] / limit.k - 1)
    finest, uncertainty = max(series["high"]), 100 * limit.uncertainty
    row = f"| {finest} | {limit.k:#.4g} | {uncertainty:.2f} | {standard:.1f} ("
    assert row in (ROOT / "tests" / "README.md").read_text()


@public
@pytest.mark.parametrize(
    ("name", "shape", "options", "expected", "tolerance"),
    [
        (BEREA, None, {"solid": 255, "sides": "wall"}, 0.0812, 0.04),  # By lbmpy.
        ("chfem_100x100.raw", (100, 100), PERIODIC_BOXES, 200.031, 0.01),
        (
            "chfem_fibers_100x100x10.raw",
            (10, 100, 100),
            PERIODIC_BOXES | {"axes": "z", "voxel_size": 1.0989e-6},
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


@public
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(
    ("name", "shape", "options"),
    [
        (SANDPACK, None, {"solid": 1}),
        (BEREA, None, {"solid": 255}),
        ("chfem_100x100.raw", (100, 100), {"solid": 255, "sides": "periodic"}),
        (
            "chfem_fibers_100x100x10.raw",
            (10, 100, 100),
            {"solid": 255, "sides": "periodic", "mirror": False},
        ),
        ("rect_channel_24_14_50_vs_5e-05.raw", (50, 14, 24), {"solid": 1}),
        ("deepore_sample.png", None, {"solid": 255}),
        ("deepore_sample.png", None, {"solid": 0}),
        ("electrode.tiff", None, {"pore": 0, "region": dict.fromkeys("xyz", (0, 64))}),
        (KETTON, (512,) * 3, {"solid": 0, "region": dict.fromkeys("xyz", (192, 288))}),
    ],
)
def test_public_images_by_the_multiscale_method(name, shape, options):
    image = ls.read_raster(IMAGES / name, shape)
    ours = ls.permeability(image, method="multiscale", **options)
    theirs = ls.permeability(image, method="iterative", tolerance=3e-4, **options)
    for axis, k in theirs.permeability.items():
        loss, estimate = 1 - ours.permeability[axis] / k if k else 0, ours.multiscale_error[axis]
        print(f"{name} {options} {axis}: k = {k:.7g}, loss {loss:.4%}, estimate {estimate:.4%}")
    assert ours.permeability == pytest.approx(theirs.permeability, rel=3e-3)
