"""Volumes as folders of slices: which files belong to them, and in what order."""

import numpy as np
import pytest
from PIL import Image

import lodstokes as ls
from tests.helpers import volume_writers as writers
from tests.helpers.images import SIZE, VOLUME


def test_doubtful_stacks(tmp_path):
    folder = writers.slices(tmp_path, VOLUME, SIZE)
    Image.fromarray(VOLUME[0, :4]).save(folder / "preview.png")
    with pytest.warns(ls.InputWarning, match=r"Left out.*preview\.png"):
        assert np.array_equal(ls.read_raster(folder).array, VOLUME)
    (folder / "preview.png").rename(folder / "z12.png")
    with pytest.raises(ls.InputError, match=r"z12\.png has 4 × 12 values"):
        ls.read_raster(folder)
    (folder / "z12.png").unlink()
    for index in (1, 2):
        Image.fromarray(VOLUME[index]).save(folder / f"mask{index}.png")
    with pytest.raises(ls.InputError, match=r"'mask\*\.png' \(2 files\), 'z\*\.png' \(7 files\)"):
        ls.read_raster(folder)
    assert np.array_equal(ls.read_raster(folder, array="mask*.png").array, VOLUME[1:3])
    (folder / "z8.png").unlink()
    with pytest.warns(ls.InputWarning, match=r"from z7\.png to z9\.png"):
        ls.read_raster(folder / "z*.png")
    with pytest.raises(ls.InputError, match="No file matches"):
        ls.read_raster(folder / "*.tif")


@pytest.mark.parametrize(
    ("name", "first", "step", "given"),
    [
        ("{:03d}/seg.png", 7, 1, "*/seg.png"),
        ("core_v2.{}.png", 6, 1, "."),
        ("z{}.png", -3, 1, "."),
        ("z-{}.png", 6, 1, "."),
        ("at{}mm.png", 0.5, 0.25, "."),
        ("{0}_of_{0}0.png", 8, 1, "."),
    ],
)
def test_slices_are_sorted_by_what_counts_them(tmp_path, name, first, step, given):
    for index in np.random.default_rng(0).permutation(len(VOLUME)):
        path = tmp_path / name.format(first + step * index)
        path.parent.mkdir(exist_ok=True)
        Image.fromarray(VOLUME[index]).save(path)
    assert np.array_equal(ls.read_raster(tmp_path / given).array, VOLUME)


def test_two_series_are_not_one_stack(tmp_path):
    for index, layer in enumerate(VOLUME):
        for channel in (0, 1):
            Image.fromarray(layer * channel).save(tmp_path / f"z{index}_c{channel}.png")
    with pytest.raises(ls.InputError, match=r"several stacks.*--array"):
        ls.read_raster(tmp_path)
    assert np.array_equal(ls.read_raster(tmp_path, array="z*_c1.png").array, VOLUME)
    with pytest.warns(ls.InputWarning, match="one stack"):
        ls.read_raster(tmp_path / "*.png")


@pytest.mark.parametrize(("name", "shape"), [("rock.csv", None), ("rock.img", (9, 12))])
def test_a_preview_is_not_taken_for_the_data(tmp_path, name, shape):
    Image.fromarray(VOLUME[1]).save(tmp_path / "logo.png")
    VOLUME[0].tofile(tmp_path / name) if shape else np.savetxt(tmp_path / name, VOLUME[0])
    with pytest.raises(ls.InputError, match="2 images"):
        ls.read_raster(tmp_path, shape)
    assert np.array_equal(ls.read_raster(tmp_path, shape, array=name).array, VOLUME[0])


def test_raw_slices_and_slices_named_by_letters(tmp_path):
    for letter, layer in zip("abcdefg", VOLUME, strict=True):
        layer.tofile(tmp_path / f"{letter}.raw")
    assert np.array_equal(ls.read_raster(tmp_path / "*.raw", VOLUME.shape).array, VOLUME)
