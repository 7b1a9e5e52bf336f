"""Round cores, mirrored samples and NaN as the outside."""

import re

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.samples import specimen_of
from tests.helpers.smooth_noise import rock


def sample_of(image, sides="wall", voxel=1.0, **setting):
    return specimen_of(image, voxel_size=voxel, sides=sides, **setting).material


def beyond(axis, centre, radius, shape):
    across = [
        index for name, index in zip("xyz", np.indices(shape)[::-1], strict=True) if name != axis
    ]
    return np.hypot(across[0] - centre[0], across[1] - centre[1]) > radius


def test_an_empty_cylinder_is_poiseuilles_pipe():
    result = ls.permeability(np.zeros((2, 64, 64)), solid=1, axes="z", cylinder="Z")
    assert result.porosity == 1
    assert result.permeability["z"] == pytest.approx(32**2 / 8, rel=0.015)


def test_a_2d_image_is_a_section_of_the_cylinder():
    slit = ls.permeability(np.zeros((10, 4)), solid=1, axes="x", cylinder=("x", 4.5, 3))
    assert slit.permeability["x"] == pytest.approx(6**2 / 12, rel=1e-4)
    assert sample_of(np.zeros((200, 200)), cylinder="z").inside == pytest.approx(np.pi * 1e4, 2e-3)


def test_a_masked_core_equals_one_whose_outside_has_a_value(command, tmp_path):
    image = rock((6, 24, 24))
    air = beyond("z", (11.5, 11.5), 10.5, image.shape)
    options = {"solid": 1, "axes": "z", "voxel_size": 1e-6}
    expected = ls.permeability(np.where(air, np.nan, image), outside=np.nan, **options)
    np.save(tmp_path / "air.npy", np.where(air, 0, image))
    np.save(tmp_path / "nan.npy", np.where(air, np.nan, image).astype("f4"))
    common = "--solid", "1", "--axis", "Z", "--voxel-size", "1um"
    for name, *more in (("air", "--cylinder", "z,r=10.5"), ("nan", "--outside", "nan")):
        found, _ = command("permeability", tmp_path / f"{name}.npy", *common, *more)
        assert found["permeability"] == pytest.approx(expected.permeability, abs=1e-22)
        assert found["porosity"] == expected.porosity and not found["warnings"]
    assert "nan" in command("inspect", tmp_path / "nan.npy")[0]["labels"]
    with pytest.raises(ls.InputError, match="--outside nan"):
        ls.permeability(tmp_path / "nan.npy", solid=1)
    with pytest.raises(ls.InputError, match="holds NaN"):
        ls.StokesProblem(
            ls.box((1, 1, 1), 1), ls.read_raster(tmp_path / "nan.npy"), stress="gradient"
        )


def test_a_cylinder_is_round_on_unequal_voxels():
    sample = sample_of(np.zeros((2, 60, 200)), voxel=(1, 2, 1), cylinder="z")
    assert 2 * sample.inside / 2 == pytest.approx(np.pi * 60**2, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_sides_that_do_not_match_are_refused(dim, seed):
    shape, porosity = (256, 256) if dim == 2 else (24, 26, 28), 0.2 + 0.15 * seed
    with pytest.raises(ls.InputError, match=r"not periodic along .*mirror=True.*mirror=False"):
        sample_of(rock(shape, seed, porosity, 2.5), "periodic")
    assert sample_of(rock(shape, seed, porosity, 2.5, "wrap"), "periodic").phases.shape == shape
    for mirror, factor in ((False, 1), (True, 2)):
        sample = sample_of(rock(shape, seed, porosity, 2.5), "periodic", mirror=mirror)
        assert sample.phases.size == factor**dim * np.prod(shape)


def test_the_remedies_for_sides_that_do_not_match_on_the_command_line(command, tmp_path):
    np.save(tmp_path / "v.npy", rock((96, 96), 0, 0.7, 2.5))
    words = "permeability", tmp_path / "v.npy", "--solid=1", "--voxel-size=1um", "--sides=periodic"
    remedies = re.findall(r"\((--[a-z-]+)\)", command(*words, status=2)[1])
    assert [command(*words, remedy)[0]["mirror"] for remedy in remedies] == [True, False]


def test_mirror_is_the_mirrored_image_and_nearly_slip_sides(dim):
    image = rock((40, 36) if dim == 2 else (8, 9, 10), 1, 0.7)
    options = {"solid": 1, "axes": "x", "keep_solutions": True}
    ours = ls.permeability(image, sides="periodic", mirror=True, **options)
    by_hand = np.pad(image, [(0, count) for count in image.shape], "symmetric")
    theirs = ls.permeability(by_hand, sides="periodic", **options)
    assert ours.permeability == theirs.permeability
    slip = ls.permeability(image, sides="slip", **options).permeability["x"]
    assert 0.85 * slip < ours.permeability["x"] <= slip


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mirror": True}, "Add --sides periodic"),
        ({"mirror": "x", "sides": "periodic"}, "True, False or None"),
        ({"cylinder": "w"}, "axis of the cylinder"),
        ({"cylinder": True}, "must be an axis"),
        ({"cylinder": ("z", 3)}, "each of x, y"),
        ({"cylinder": {"axis": "z", "radius": 0}}, "radius must be"),
        ({"cylinder": {"axis": "z", "center": (99, 0), "radius": 1}}, "Every voxel lies outside"),
        ({"outside": np.nan}, "No pixel is NaN"),
        ({"depth": 2}, "belongs to a 2D image"),
        ({"subsamples": [5]}, "edges up to 4"),
        ({"subsamples": "2"}, "must list edges"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.permeability(rock((4, 4, 4)), solid=1, **options)


def test_negative_labels_on_the_command_line(command, tmp_path):
    np.save(tmp_path / "v.npy", np.array([[-1], [1], [2], [0]], "i1").repeat(8, axis=1))
    common = "permeability", tmp_path / "v.npy", "--voxel-size", "7um", "--accuracy", "High"
    for labels in (
        ("--solid", "-1,0"),
        ("--threshold", "-5e-1", "--solid", "-1", "--outside", "0"),
    ):
        found, _ = command(*common, *labels)
        assert found["porosity"] == (0.5 if len(labels) == 2 else 2 / 3)
