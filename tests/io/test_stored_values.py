"""Images whose values depend on a sign, a table, a filter or another file."""

import shutil
import sys
from pathlib import Path
from unittest import mock

import h5py
import mrcfile
import numpy as np
import pydicom
import pytest
import SimpleITK

import lodstokes as ls
from tests.helpers.processes import python

SHAPE = (4, 5, 6)
GREY = np.random.default_rng(0).integers(40, 220, SHAPE).astype(np.uint8)


def virtual(path, source):
    layout = h5py.VirtualLayout(SHAPE, np.uint8)
    layout[:] = h5py.VirtualSource(source, "v", SHAPE)
    Path(path).parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("v", layout)


def plain(path):
    Path(path).parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file["v"] = GREY


@pytest.mark.parametrize(
    "place", ["a.h5", "parts/a.h5", "data/a.h5", "data/parts/a.h5", "far/a.h5"]
)
@pytest.mark.parametrize("source", ["a.h5", "parts/a.h5", "/gone/a.h5"])
@pytest.mark.parametrize("way", ["direct", "linked", "nested"])
def test_a_virtual_dataset_is_refused_just_where_hdf5_gives_zeros(
    tmp_path, monkeypatch, place, source, way
):
    monkeypatch.chdir(tmp_path)
    virtual("data/scan.h5", source)
    plain(place)
    path = Path("data/scan.h5" if way == "direct" else "top/scan.h5")
    if way == "linked":
        path.parent.mkdir()
        path.symlink_to("../data/scan.h5")
    elif way == "nested":
        virtual(path, "../data/scan.h5")
    with h5py.File(path) as file:
        is_found = file["v"][...].any()
    if not is_found:
        with pytest.raises(ls.InputError, match="which is not there") as refusal:
            ls.read_raster(path)
        remedy = Path(str(refusal.value).rpartition("Copy it to ")[2].removesuffix("."))
        remedy.parent.mkdir(exist_ok=True)
        shutil.copy(place, remedy)
    assert np.array_equal(ls.read_raster(path).array, GREY)


@pytest.mark.parametrize("locking", [None, True, False])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_user_has_open(tmp_path, mode, locking):
    plain(tmp_path / "a.h5")
    virtual(tmp_path / "scan.h5", "a.h5")
    for name in ("a.h5", "scan.h5"):
        with h5py.File(tmp_path / name, mode, locking=locking) as file:
            assert np.array_equal(ls.read_raster(tmp_path / name).array, GREY)
            assert np.array_equal(file["v"], GREY)


@pytest.mark.parametrize("has_plugins", [True, False])
def test_a_filter_is_loaded_or_named(tmp_path, has_plugins):
    import hdf5plugin

    with h5py.File(tmp_path / "z.h5", "w") as file:
        file.create_dataset("v", data=np.ones((20, 20, 20)), **hdf5plugin.Zstd())
    hiding = "" if has_plugins else "import sys; sys.modules['hdf5plugin'] = None\n"
    reading = "import lodstokes as ls; print(ls.read_raster('z.h5').array.sum())"
    result = python("-c", hiding + reading, cwd=tmp_path, env={"HDF5_PLUGIN_PATH": "/absent"})
    if has_plugins:
        assert result.stdout.strip() == "8000.0"
    else:
        assert "filter 32015" in result.stderr and "pip install hdf5plugin" in result.stderr


def test_unsigned_bytes_in_mrc(tmp_path):
    path = tmp_path / "g.mrc"
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(GREY), path)
    assert np.array_equal(ls.read_raster(path).array, GREY)

    signed = GREY.view(np.int8)
    mrcfile.write(path, signed, overwrite=True)
    assert np.array_equal(ls.read_raster(path).array, signed)

    with mrcfile.open(path, "r+") as file:  # As an old program leaves it.
        file.header.nversion = file.header.dmin = file.header.dmax = 0
    with pytest.raises(ls.InputError, match="--dtype uint8 or --dtype int8"):
        ls.read_raster(path)
    for expected in (GREY, signed):
        assert np.array_equal(ls.read_raster(path, dtype=expected.dtype).array, expected)


@pytest.mark.parametrize(
    "data", [b"P1\n8 5\n" + b"1" * 8 + b"0" * 24 + b"1" * 8, b"P4\n8 5\n\xff\0\0\0\xff"]
)
def test_a_pbm_has_its_stored_values(tmp_path, data):
    (tmp_path / "slit.pbm").write_bytes(data)
    assert ls.read_raster(tmp_path / "slit.pbm").array[:, 0].tolist() == [1, 0, 0, 0, 1]
    black, white = (ls.permeability(tmp_path / "slit.pbm", s, axes="x") for s in (1, 255))
    assert (black.porosity, white.porosity) == (0.6, 0.4)
    assert black.permeability["x"] == pytest.approx(0.6 * 3**2 / 12, rel=1e-3)


def item(**values):
    dataset = pydicom.Dataset()
    dataset.update(values)
    return dataset


def save_dicom(path, values, **attributes):
    dataset = item(SOPClassUID=pydicom.uid.CTImageStorage, SeriesInstanceUID="1.2", **attributes)
    dataset.set_pixel_data(values.astype("u2"), "MONOCHROME2", 16)
    dataset.save_as(path, enforce_file_format=True)


def test_turned_slices_are_refused(tmp_path):
    def save(z, cosines):
        where = {"ImagePositionPatient": [0, 0, z], "ImageOrientationPatient": cosines}
        save_dicom(tmp_path / f"{z}.dcm", GREY[z], **where)

    for z in range(4):
        save(z, [1, 1e-6 * z, 0, 0, 1, 0])
    assert np.array_equal(ls.read_raster(tmp_path).array, GREY)
    save(3, [0, 1, 0, -1, 0, 0])
    with pytest.raises(ls.InputError, match=r"3\.dcm is turned against 0\.dcm"):
        ls.read_raster(tmp_path)


def test_a_modalitys_table_is_applied(tmp_path):
    table = pydicom.Dataset()
    table.add_new("LUTDescriptor", "US", [4, 1, 16])
    table.add_new("LUTData", "US", [300, 200, 100, 0])
    save_dicom(tmp_path / "a.dcm", np.arange(6).reshape(2, 3), ModalityLUTSequence=[table])
    assert ls.read_raster(tmp_path / "a.dcm").array.tolist() == [[300, 300, 200], [100, 0, 0]]


def test_the_frames_of_a_file_are_read_in_one_pass(tmp_path):
    heights = np.random.default_rng(0).permutation(40)
    groups = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, int(z)])]) for z in heights
    ]
    values = heights[:, None, None] + np.zeros((3, 2))
    save_dicom(tmp_path / "e.dcm", values, PerFrameFunctionalGroupsSequence=groups)
    reader = sys.modules["pydicom.filereader"]
    with mock.patch.object(reader, "read_partial", side_effect=reader.read_partial) as parsing:
        assert ls.read_raster(tmp_path / "e.dcm").array[:, 0, 0].tolist() == list(range(40))
    assert 1 <= parsing.call_count <= 2


@pytest.mark.parametrize("value", [np.uint8(0), 0.5])
def test_an_array_past_the_limit_is_refused_at_once(value):
    huge = np.broadcast_to(value, (2**12, 2**12, 2**11))
    for take in (ls.Raster, lambda array: ls.permeability(array, solid=1)):
        with pytest.raises(ls.InputError, match=r"limit of 2\^34"):
            take(huge)
