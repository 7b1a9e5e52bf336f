"""Pictures and TIFF stacks, saved in the ways that people save them."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import lodstokes as ls
from lodstokes.samples.labels import solid_mask
from tests.helpers.images import DUCT, GREY, RAMP, SLIT, SOLID


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "I;16", "quantized"])
@pytest.mark.parametrize("suffix", [".png", ".TIF"])
def test_one_image_in_every_mode(tmp_path, mode, suffix):
    image, stored = Image.fromarray(GREY), {"1": 1, "I;16": 65535}.get(mode, 255)
    if mode == "I;16":
        image = Image.fromarray(257 * GREY.astype(np.uint16))
    else:
        image = image.convert("RGB").quantize(2) if mode == "quantized" else image.convert(mode)
    image.save(tmp_path / f"image{suffix}", compression="tiff_lzw")
    raster = ls.read_raster(tmp_path / f"image{suffix}")
    assert np.array_equal(solid_mask(raster, stored), SOLID)
    assert np.array_equal(solid_mask(raster, 255), SOLID)
    assert np.array_equal(solid_mask(raster, 0), ~SOLID)


@pytest.mark.parametrize("values", [SOLID, SOLID.astype(np.uint8)])
def test_white_is_zero_tiff_keeps_its_stored_values(tmp_path, values):
    tifffile.imwrite(tmp_path / "image.tif", values, photometric="miniswhite")
    assert np.array_equal(solid_mask(ls.read_raster(tmp_path / "image.tif"), 1), SOLID)


@pytest.mark.parametrize("slices", [3, 5])
def test_volumes(tmp_path, slices):
    volume = np.random.default_rng(1).integers(0, 999, (slices, 6, 7)).astype(">u2")
    tifffile.imwrite(tmp_path / "stack.tif", volume, photometric="minisblack")
    for layer in volume:
        tifffile.imwrite(tmp_path / "pages.tif", layer, append=True)
    np.save(tmp_path / "array.npy", volume)
    volume.tofile(tmp_path / "bytes.raw")
    np.savetxt(tmp_path / "table.txt", volume.reshape(-1, 7))
    for name in ("stack.tif", "pages.tif", "array.npy", "bytes.raw", "table.txt"):
        assert np.array_equal(ls.read_raster(tmp_path / name, volume.shape, ">u2").array, volume)


def test_stacks_that_look_like_colours(tmp_path):
    volume = np.stack([GREY, GREY, GREY, 255 - GREY])
    tifffile.imwrite(tmp_path / "planes.tif", volume, photometric="rgb", planarconfig="separate")
    assert np.array_equal(ls.read_raster(tmp_path / "planes.tif").array, volume)
    frames = [Image.fromarray(np.dstack([g, 0 * g, 255 - g])).quantize(2) for g in volume[2:]]
    frames[0].save(tmp_path / "frames.gif", save_all=True, append_images=frames[1:])
    assert np.array_equal(solid_mask(ls.read_raster(tmp_path / "frames.gif"), 76), volume[2:] > 0)
    Image.fromarray(GREY).convert("CMYK").save(tmp_path / "print.tif")
    assert np.array_equal(ls.read_raster(tmp_path / "print.tif").array, GREY)


def test_unreadable_images(tmp_path):
    (tmp_path / "short.raw").write_bytes(bytes(10))
    (tmp_path / "text.png").write_text("no picture")
    np.save(tmp_path / "objects.npy", np.array([[None]]), allow_pickle=True)
    Image.fromarray(np.dstack([0 * GREY, GREY])).save(tmp_path / "alpha.png")
    for name, shape, message in (
        ("short.raw", None, "give its shape"),
        ("short.raw", (3, 4), "has 10 bytes"),
        ("text.png", None, "another type than its name says"),
        ("objects.npy", None, "objects"),
        ("alpha.png", None, "transparency"),
        ("absent.tif", None, "No such file"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.read_raster(tmp_path / name, shape)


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
