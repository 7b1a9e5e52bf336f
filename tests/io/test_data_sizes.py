"""Every reader, given each integer type, and data that are too long or too short."""

import gzip
import re
import zlib

import numpy as np
import pytest
import pyvista

import lodstokes as ls
from tests.helpers.typed_writers import INTEGERS, WRITERS

SHAPE = (5, 6, 7)


def volume_of(dtype):
    """Values that fill the type's width, so that a wrong width or sign shows."""
    limits = np.iinfo(dtype)
    return np.random.default_rng(0).integers(limits.min + 9, limits.max - 9, SHAPE, dtype)


def read(path):
    return ls.read_raster(path).array.reshape(SHAPE)


@pytest.mark.parametrize("name", WRITERS)
def test_each_integer_type_is_read_at_its_width(tmp_path, name):
    for dtype in WRITERS[name].types:
        (tmp_path / dtype).mkdir()
        path, _ = WRITERS[name].write(tmp_path / dtype, volume_of(dtype))
        assert read(path).tolist() == volume_of(dtype).tolist(), dtype


@pytest.mark.parametrize("dtype", [order + kind for order in "<>" for kind in INTEGERS])
def test_bare_values_of_each_type(tmp_path, dtype):
    path, volume = tmp_path / "v.raw", volume_of(dtype[1:])
    for surplus in (-1, 1, 0):
        np.resize(volume, volume.size + surplus).astype(dtype).tofile(path)
        if surplus:
            with pytest.raises(ls.InputError, match="Correct the shape"):
                ls.read_raster(path, SHAPE, dtype)
    assert ls.read_raster(path, SHAPE, dtype).array.tolist() == volume.tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_or_grown_is_refused_or_read_right(tmp_path, name):
    """Formats that mark the end of their values can bear more bytes, or the loss of a trailer."""
    writer = WRITERS[name]
    volume = volume_of(writer.types[min(3, len(writer.types) - 1)])
    path, data = writer.write(tmp_path, volume)
    whole, refused = data.read_bytes(), []
    changes = [whole[:-30], whole[: -volume.nbytes // 2], whole[: len(whole) // 2]]
    for changed in [*changes, whole + bytes(14), whole + bytes(range(40, 240))]:
        data.write_bytes(changed)
        try:
            with pyvista.vtk_verbosity("off"):
                assert read(path).tolist() == volume.tolist()
            refused.append(False)
        except ls.InputError as error:
            assert str(tmp_path) in str(error)
            refused.append(True)
    assert all(refused) if writer.is_bare else refused[2]


@pytest.mark.parametrize("name", [name for name, writer in WRITERS.items() if writer.sizes])
@pytest.mark.parametrize("change", [-1, 1])
def test_a_header_with_other_sizes_is_refused(tmp_path, name, change):
    writer = WRITERS[name]
    path, _ = writer.write(tmp_path, volume_of(writer.types[1]))
    sizes = bytearray(writer.sizes)
    sizes[re.search(b"6" if name.endswith("vti") else b"[7\7]", sizes).start()] += change
    assert writer.sizes in path.read_bytes()
    whole = path.read_bytes().replace(writer.sizes, sizes)
    # A legacy file of VTK counts its points twice.
    path.write_bytes(whole.replace(b"POINT_DATA 210", b"POINT_DATA %d" % (210 + 30 * change)))
    with pytest.raises(ls.InputError), pyvista.vtk_verbosity("off"):
        ls.read_raster(path)


def test_vtks_reports_count_while_they_are_off_and_stay_off(tmp_path):
    from vtkmodules.vtkCommonCore import vtkObject

    path, _ = WRITERS["vti"].write(tmp_path, volume_of("u2"))
    whole = path.read_bytes()
    middle = whole.index(b"</AppendedData>") - 200
    path.write_bytes(whole[:middle] + b"AAAAAAAA" + whole[middle + 8 :])
    vtkObject.GlobalWarningDisplayOff()
    try:
        with pytest.raises(ls.InputError, match="compress"), pyvista.vtk_verbosity("off"):
            ls.read_raster(path)
        assert not vtkObject.GetGlobalWarningDisplay()
    finally:
        vtkObject.GlobalWarningDisplayOn()


def metaimage(folder, data_file, lines="", element="USHORT"):
    header = f"NDims = 3\nDimSize = 7 6 5\nElementType = MET_{element}\n{lines}\n"
    (folder / "v.mhd").write_text(f"{header}ElementDataFile = {data_file}\n")
    return folder / "v.mhd"


def test_each_place_for_the_values_of_a_metaimage(tmp_path):
    volume = volume_of("u2")
    for index, layer in enumerate(volume):
        layer.tofile(tmp_path / f"z {2 * index + 3:02}.raw")
    halves = np.split(volume.ravel(), 2)
    files = {
        "v.raw.gz": b"".join(gzip.compress(half.tobytes()) for half in halves),
        "v.zraw": zlib.compress(volume.tobytes()),
        "v.txt": " ".join(map(str, volume.ravel())).encode(),
        "big.raw": b"head" + volume.astype(">u2").tobytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    listing = "LIST 2D\n" + "\n".join(f"z {index:02}.raw" for index in range(3, 12, 2))
    for entry in (
        ("v.raw.gz", "#DimSize = 6 7 5\nElementSpacing = 1 1 1 # mm"),
        ("v.zraw", "CompressedData = True"),
        ("v.txt", "BinaryData = False"),
        ("big.raw", "HeaderSize = 4\nElementByteOrderMSB = True"),
        ("big.raw", "HeaderSize = -1\nBinaryDataByteOrderMSB = True"),
        ("z %02d.raw 3 11 2",),
        (listing,),
    ):
        assert read(metaimage(tmp_path, *entry)).tolist() == volume.tolist(), entry
        if "-1" not in entry[-1] and "txt" not in entry[0]:
            with pytest.raises(ls.InputError, match="values of uint8"):
                read(metaimage(tmp_path, *entry, element="UCHAR"))
    for entry, message in (("z %02d.raw 3 9 2", "5 files"), ("gone.raw", "Copy it beside")):
        with pytest.raises(ls.InputError, match=message):
            read(metaimage(tmp_path, entry))


@pytest.mark.parametrize(("element", "dtype"), [("LONG", "i4"), ("ULONG", "u4")])
def test_a_long_of_a_metaimage_has_four_bytes(tmp_path, element, dtype):
    volume_of(dtype).tofile(tmp_path / "v.raw")
    assert read(metaimage(tmp_path, "v.raw", "", element)).tolist() == volume_of(dtype).tolist()


@pytest.mark.parametrize("lines", ["", "HeaderSize = -1"])
def test_a_metaimage_whose_data_have_a_format_of_their_own(tmp_path, lines):
    WRITERS["tiff"].write(tmp_path, volume_of("u2"))
    with pytest.raises(ls.InputError, match="Read that file itself"):
        read(metaimage(tmp_path, "v.tif", lines))
