"""Pictures and tables, saved in the ways that people save them."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import lodstokes as ls
from lodstokes.samples.labels import solid_mask

SOLID = np.random.default_rng(0).uniform(size=(7, 11)) < 0.4
GREY = 255 * SOLID.astype(np.uint8)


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


def test_grey_levels_need_a_threshold():
    image = ls.Raster([[0, 100], [200, 255]])
    with pytest.raises(ls.InputError, match=r"4 values \(0, 100, 200, 255\).*threshold"):
        solid_mask(image, 255)
    assert solid_mask(image, 255, 150).tolist() == [[False, False], [True, True]]
    assert solid_mask(image, 0, 150).tolist() == [[True, True], [False, False]]
    with pytest.raises(ls.InputError, match="holds 0, 255"):
        solid_mask(ls.Raster(GREY), 1)
    with pytest.raises(ls.InputError, match="parts nothing"):
        solid_mask(ls.Raster(SOLID), 1, 128)


def test_unreadable_images(tmp_path):
    (tmp_path / "short.raw").write_bytes(bytes(10))
    (tmp_path / "text.png").write_text("no picture")
    np.save(tmp_path / "objects.npy", np.array([[None]]), allow_pickle=True)
    Image.fromarray(np.dstack([0 * GREY, GREY])).save(tmp_path / "alpha.png")
    for name, shape, message in (
        ("short.raw", None, "give its shape"),
        ("short.raw", (3, 4), "has 10 bytes"),
        ("text.png", None, "may be damaged"),
        ("objects.npy", None, "objects"),
        ("alpha.png", None, "transparency"),
        ("absent.tif", None, "No such file"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.read_raster(tmp_path / name, shape)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,2,-3e-2\n4,1.25,6\n",
        "0.5 2 -3e-2\r\n\r\n  4  1.25 6",
        "Viskosität in Pa·s;;\r\n0,5;2;-0,03\r\n4;1,25;6\r\n;;\r\n",
        "sep=;\na;b;c\n0,5;2;-3E-02;\n4;1,25;6;\n",
        '"0,5","2","-0,03"\r"4","1,25","6"\r',
        "# made by hand\n0,5\t2\t-0,03\n4\t1,25\t6\n",
        "Sample 2\n0,5 2 -0,03\n4 1,25 6\n",
        "0.5, 2, -0.03\n4, 1.25, 6\n",
    ],
)
def test_text_tables(tmp_path, text, encoding):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    assert ls.read_raster(tmp_path / "table.csv").array.tolist() == [[0.5, 2, -0.03], [4, 1.25, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234;2\n3;4\n", "line 1: '1,234' is ambiguous"),
        ("1.5;2\n3,5;4\n", "comma"),
        ("1,2,3\n4,5\n", "line 1 has 3 values"),
        ("1,O,3\n4,5,6\n", "line 1: 'O' is not"),
        ("1,2,3\n4,,6\n", "line 2"),
        ("1,2\n4,nan\n", "finite"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1: '#DIV/0!' is not"),
        ("1,2,#N/A\n4,5,#N/A\n", "line 1: '#N/A' is not"),
        ("0,1,2,3\n1,0,0,1\n0,0,1,1\n", "labels"),
        ("0,1,2\n0.5,0.7,0.1\n", "labels"),
        ("NA,NA,1\n1,2,3\n", "line 1"),
        ("\n\n", "no numbers"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ls.InputError, match=message):
        ls.read_raster(tmp_path / "table.csv")
