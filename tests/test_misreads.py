"""Images that could be taken for something else, and the remedies that the messages give."""

import re
from contextlib import nullcontext

import nibabel
import numpy as np
import pytest
import scipy.ndimage
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps

import lodstokes as ls
from lodstokes.io.volumes.folding import smoothest_shape
from tests.helpers import volume_writers as writers

DUCT = np.pad(np.zeros((4, 4, 12), np.uint8), ((1, 1), (2, 2), (0, 0)), constant_values=255)
SLIT = np.pad(np.zeros((16, 48), np.uint8), ((8, 8), (0, 0)), constant_values=255)
SLIT_K = 16**3 / 12 / 32
RAMP = np.arange(35, dtype=np.uint8).reshape(5, 7)


@pytest.fixture
def k_by_command(command):
    """k along x in µm², and the warnings."""

    def run(path, *options):
        result, _ = command("permeability", path, "--solid", 255, "--axis", "x", *options)
        return 1e12 * result["permeability"]["x"], " ".join(result.get("warnings", []))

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
    with pytest.warns(ls.InputWarning, match="voxel_size=None"):
        ls.permeability(path, 255, axes="x")
    ls.permeability(writers.imagej(tmp_path, DUCT, np.full(3, 2e-6)), 255, axes="x")  # No warning.


def test_implausible_voxel_size(tmp_path, k_by_command):
    np.save(tmp_path / "slit.npy", SLIT)
    for size in ("2", "1", "1e-12"):
        assert "implausible" in k_by_command(tmp_path / "slit.npy", "--voxel-size", size)[1]
    with pytest.warns(ls.InputWarning, match="2 m is implausible"):
        ls.permeability(SLIT, 255, 2, "x")


def test_resolution_of_pictures(tmp_path):
    for name in ("a.png", "a.tif"):
        Image.fromarray(SLIT).save(tmp_path / name, dpi=(300, 300))
        assert ls.read_raster(tmp_path / name).voxel_size is None
        Image.fromarray(SLIT).save(tmp_path / name, dpi=(12700, 6350))
        assert ls.read_raster(tmp_path / name).voxel_size == (2e-6, 4e-6)
    tifffile.imwrite(tmp_path / "b.tif", DUCT, resolution=(5000, 5000), resolutionunit="CENTIMETER")
    with pytest.warns(ls.InputWarning, match="distance of the slices"):
        ls.permeability(tmp_path / "b.tif", 255, None, "x")
    ls.permeability(tmp_path / "b.tif", 255, (2e-6, 2e-6, 5e-6), "x")


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_orientation(tmp_path, suffix, orientation):
    image = Image.fromarray(RAMP)
    image.getexif()[274] = orientation
    if suffix == ".tif":
        tifffile.imwrite(tmp_path / "a.tif", RAMP, extratags=[(274, "H", 1, orientation)])
    else:
        image.save(tmp_path / "a.png", exif=image.getexif())
    shown = np.asarray(ImageOps.exif_transpose(image))
    assert np.array_equal(ls.read_raster(tmp_path / f"a{suffix}").array, shown)


def test_channels_and_time_in_a_tiff(tmp_path):
    def saved(planes, axes):
        tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, metadata={"axes": axes})
        return tmp_path / "a.tif"

    assert np.array_equal(ls.read_raster(saved(np.stack([SLIT, SLIT]), "CYX")).array, SLIT)
    with pytest.raises(ls.InputError, match=r"6 channels or time steps.*--shape 6,8,12"):
        ls.read_raster(saved(DUCT, "TYX"))
    assert np.array_equal(ls.read_raster(tmp_path / "a.tif", DUCT.shape).array, DUCT)
    assert np.array_equal(ls.read_raster(tmp_path / "a.tif", array="t2").array, DUCT[2])
    with pytest.warns(ls.InputWarning, match="taken as slices"):
        assert np.array_equal(ls.read_raster(saved(DUCT, "CYX")).array, DUCT)


@pytest.mark.parametrize("marked", [True, False])
def test_mixed_pages_and_thumbnails(tmp_path, marked):
    stack = RAMP + np.arange(6, dtype=np.uint8)[:, None, None]
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(RAMP[::2, ::2], subfiletype=int(marked), metadata=None)
        for index, page in enumerate(stack):
            file.write(page, photometric=("minisblack", "miniswhite")[index % 2], metadata=None)
    if marked:
        raster = ls.read_raster(tmp_path / "a.tif")
    else:
        with pytest.warns(ls.InputWarning, match="thumbnail"):
            raster = ls.read_raster(tmp_path / "a.tif")
    assert np.array_equal(raster.array, stack)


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


@settings(max_examples=40)
@given(st.lists(st.integers(8, 30), min_size=2, max_size=3), st.integers(0, 99), st.randoms())
def test_the_data_show_their_shape(shape, seed, random):
    noise = np.random.default_rng(seed).normal(size=shape)
    values = scipy.ndimage.gaussian_filter(noise, 2).ravel()
    shape, shuffled = tuple(shape), tuple(random.sample(shape, len(shape)))
    assert smoothest_shape(values, shape) == shape
    assert smoothest_shape(values, shuffled) in (shape, shuffled)
    if min(abs(a - b) for i, a in enumerate(shape) for b in shape[:i]) > 3 and len(shape) == 2:
        assert smoothest_shape(values, shuffled) == shape
    for plain in (noise, np.indices(shape)[0] % 2, np.indices(shape)[-1] < 3):
        assert smoothest_shape(plain.ravel(), shape) == shape


def test_raw_files_say_what_would_fit(tmp_path):
    DUCT.astype("u2").tofile(tmp_path / "duct_12_8_6.raw")
    with pytest.raises(ls.InputError, match="--dtype uint16"):
        ls.read_raster(tmp_path / "duct_12_8_6.raw")
    assert np.array_equal(ls.read_raster(tmp_path / "duct_12_8_6.raw", dtype="uint16").array, DUCT)
    DUCT.tofile(tmp_path / "duct_6x8x12.raw")
    assert np.array_equal(ls.read_raster(tmp_path / "duct_6x8x12.raw").array, DUCT)
    (tmp_path / "empty_3x4.raw").write_bytes(bytes(12))
    with pytest.warns(ls.InputWarning, match="x=3,y=4"):
        ls.read_raster(tmp_path / "empty_3x4.raw")


@pytest.mark.parametrize("separator", ["\n", " "])
@pytest.mark.parametrize("copies", [1, 300])
def test_flat_tables_need_a_shape(tmp_path, command, separator, copies):
    volume, path = np.tile(DUCT, (copies, 1, 1)), tmp_path / "duct.dat"
    path.write_text(separator.join(map(str, volume.ravel())))
    _, message = command("permeability", path, "--solid", 255, "--voxel-size", "2um", status=2)
    assert f"{volume.size} values in one" in message
    with pytest.warns(ls.InputWarning, match="give its shape"):
        assert ls.read_raster(path).array.size == volume.size
    assert np.array_equal(ls.read_raster(path, volume.shape).array, volume)


@pytest.mark.parametrize(("last", "message"), [("1,x", "'x' is not"), ("```", "ends with '```'")])
@pytest.mark.parametrize("rows", [3, 70000])
def test_the_faulty_line_is_named(tmp_path, rows, last, message):
    (tmp_path / "a.csv").write_text("```csv\n" + "0,1\n" * rows + last)
    with pytest.raises(ls.InputError, match=f"line {rows + 2}: .*{message}"):
        ls.read_raster(tmp_path / "a.csv")


@pytest.mark.parametrize("header", ["", "x,y,grey", "Sample 2\nX,Y,grey\npx,px,-"])
def test_lists_of_points(tmp_path, header):
    y, x = np.indices(SLIT.shape).reshape(2, -1)
    table = np.column_stack([x, y, SLIT.ravel()])
    np.savetxt(tmp_path / "a.csv", table, "%d", ",", header=header, comments="")
    with nullcontext() if header else pytest.warns(ls.InputWarning, match="title row"):
        assert np.array_equal(ls.read_raster(tmp_path / "a.csv").by_axis, SLIT.T)
    np.savetxt(tmp_path / "a.csv", table[table[:, 2] > 0], "%d", ",", header=header, comments="")
    with pytest.raises(ls.InputError, match="list of points"):
        ls.read_raster(tmp_path / "a.csv")


@pytest.mark.parametrize(("header", "delimiter"), [("y_um,x_um,v", ","), ("y [um] x [um] v", " ")])
def test_titles_say_the_order_and_the_unit(tmp_path, header, delimiter):
    table = np.column_stack([*2 * np.indices(RAMP.shape).reshape(2, -1), RAMP.ravel()])
    np.savetxt(tmp_path / "a.txt", table, "%d", delimiter, header=header)
    raster = ls.read_raster(tmp_path / "a.txt")
    assert (raster.array.tolist(), raster.voxel_size) == (RAMP.tolist(), (2e-6, 2e-6))


def test_sizes_that_programs_make_up(tmp_path):
    options = {"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}}
    tifffile.imwrite(tmp_path / "a.tif", SLIT, **options)
    assert ls.read_raster(tmp_path / "a.tif").voxel_size is None
    image = nibabel.Nifti1Image(DUCT.T, np.eye(4))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / "a.img")
    with pytest.warns(ls.InputWarning, match="exactly 1 mm"):
        ls.permeability(tmp_path / "a.img", 255, None, "x")


def test_stacks_that_only_look_like_something_else(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for page in DUCT:
            file.write(page)
    with pytest.warns(ls.InputWarning, match="separate images"):
        assert np.array_equal(ls.read_raster(tmp_path / "a.ome.tif").array, DUCT)
    assert np.array_equal(ls.read_raster(tmp_path / "a.ome.tif", array="image2").array, DUCT[2])
    tifffile.imwrite(tmp_path / "thin.tif", np.dstack([SLIT] * 3), photometric="minisblack")
    assert ls.permeability(tmp_path / "thin.tif", 255, axes="z").porosity == 0.5
    DUCT.tofile(tmp_path / "a.dat")
    assert np.array_equal(ls.read_raster(tmp_path / "a.dat", DUCT.shape).array, DUCT)


@pytest.mark.parametrize("scale", [np.uint8(1), np.float32(1 / 255)])
@pytest.mark.parametrize("alpha", [[], [0 * SLIT + 255]])
def test_colour_arrays_are_no_volumes(scale, alpha):
    picture = scale * np.dstack([SLIT] * 3 + alpha)
    complaint = pytest.raises if picture.dtype == np.uint8 else pytest.warns
    with complaint((ls.InputError, ls.InputWarning)[complaint is pytest.warns], match="colour"):
        ls.permeability(picture, pore=0, axes="z")
    assert ls.permeability(picture[..., 0], pore=0).permeability["x"] == pytest.approx(SLIT_K, 1e-3)
    assert ls.permeability(picture, None, (1, 1, 1), "y", pore=0).permeability["y"] < SLIT_K / 5


def test_one_slice_between_walls(tmp_path, k_by_command):
    np.save(tmp_path / "a.npy", SLIT[None])
    gap, warning = k_by_command(tmp_path / "a.npy", "--voxel-size", "1um")
    assert "one voxel thin along z" in warning
    flat = k_by_command(tmp_path / "a.npy", "--voxel-size", "1um", *advised("--shape", warning))
    assert flat == (pytest.approx(SLIT_K, 1e-3), "")
    assert k_by_command(tmp_path / "a.npy", "--voxel-size", "1um,1um,1um") == (gap, "")


def test_inspect_an_image(tmp_path, command):
    path = writers.imagej(tmp_path, DUCT, np.array([2e-6, 2e-6, 6e-6]))
    result, text = command("inspect", path, "--picture", tmp_path / "a.png")
    assert (result["shape"], result["voxel_size"]) == ([6, 8, 12], [2e-6, 2e-6, 6e-6])
    assert result["labels"] == pytest.approx({"0": 1 / 3, "255": 2 / 3})
    paths = [entry["percolates"] for entry in result["segmentations"]]
    assert paths == [{"x": True, "y": False, "z": False}, dict.fromkeys("xyz", True)]
    assert "GiB (standard)" in text
    assert np.ptp(np.asarray(Image.open(tmp_path / "a.png").convert("L"))) > 200
    np.save(tmp_path / "grey.npy", RAMP)
    result, text = command("inspect", tmp_path / "grey.npy")
    assert (result["labels"], result["voxel_size"], result["range"]) == (None, None, [0, 34])
    result, _ = command("inspect", tmp_path / "grey.npy", "--threshold", 14, "--region", "y=0:4")
    assert result["segmentations"][0]["porosity"] == 0.5


def test_case_file_takes_the_size_of_the_image(tmp_path, command):
    size = np.array([2e-6, 3e-6, 4e-6])
    writers.hdf5(tmp_path, DUCT[:2, :2, :4], size)
    (tmp_path / "case.toml").write_text(
        'grid = { image = "v.h5", array = "scan/rock", refinements = 1 }\n'
        "boundary = { xmin = { velocity = [1, 0, 0] }, xmax = { pressure = 0 } }\n"
        'solver = { method = "fine" }'
    )
    result, _ = command("run", tmp_path / "case.toml")
    assert result["flux"]["xmax"] / (4 * size[1] * size[2]) == pytest.approx(1)
