"""DICOM, MRC and the links of HDF5; inverting palettes; and files that are merely unsupported."""

import shutil
import zipfile

import h5py
import mrcfile
import numpy as np
import pydicom
import pytest
import pyvista
import tifffile
from PIL import Image

import lodstokes as ls
from tests.helpers.typed_writers import dicom_dataset

VOLUME = np.random.default_rng(0).integers(0, 2000, (5, 6, 7), "i2")


def series(folder, positions=range(5), prefix="IM", **attributes):
    """Slices whose names and numbers both run against their positions, which lie along -x."""
    folder.mkdir(exist_ok=True)
    for index, (layer, position) in enumerate(zip(VOLUME, positions, strict=False)):
        given = {
            "PixelSpacing": [0.003, 0.002],
            "InstanceNumber": 5 - index,
            "SliceThickness": 0.009,
        }
        given["ImagePositionPatient"] = [round(-0.004 * position, 6), 1, 2]
        given["ImageOrientationPatient"] = [0, 1, 0, 0, 0, -1]
        dataset = dicom_dataset(layer, **given | attributes)
        dataset.save_as(folder / f"{prefix}{9 - index}", enforce_file_format=True)
    return folder


def test_a_dicom_series_is_sorted_by_position_as_itk_does(tmp_path):
    import SimpleITK

    folder = series(tmp_path / "scan", RescaleSlope=2, RescaleIntercept=-1024)
    theirs = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    (folder / "README.txt").write_text("A scan")
    shutil.make_archive(tmp_path / "scan", "zip", tmp_path, "scan")
    for path in (folder, folder / "IM*", tmp_path / "scan.zip"):
        image = ls.read_raster(path)
        assert np.array_equal(image.array, 2 * VOLUME - 1024)
        assert np.array_equal(image.array, SimpleITK.GetArrayFromImage(theirs))
        assert image.voxel_size == (2e-6, 3e-6, 4e-6) and not image.spacing.doubt
        assert image.voxel_size == pytest.approx(1e-3 * np.array(theirs.GetSpacing()))
    assert ls.read_raster(folder / "IM9").voxel_size == (2e-6, 3e-6)


def test_the_frames_of_one_dicom_file_as_itk_writes_them(tmp_path):
    import SimpleITK

    image = SimpleITK.GetImageFromArray(VOLUME.astype("u2"))
    image.SetSpacing((0.002, 0.003, 0.004))
    SimpleITK.WriteImage(image, str(tmp_path / "v.dcm"))
    found = ls.read_raster(tmp_path / "v.dcm")
    assert np.array_equal(found.array, VOLUME) and found.voxel_size == (2e-6, 3e-6, 4e-6)


def test_compressed_dicom(tmp_path):
    dataset = dicom_dataset(VOLUME)
    dataset.compress(pydicom.uid.RLELossless)
    dataset.save_as(tmp_path / "v.dcm", enforce_file_format=True)
    assert np.array_equal(ls.read_raster(tmp_path / "v.dcm").array, VOLUME)


def test_what_is_doubtful_in_a_dicom_series(tmp_path):
    for name, positions in (("gap", (0, 1, 3, 4, 5)), ("twice", (0, 1, 1, 2, 3))):
        with pytest.raises(ls.InputError, match="missing or doubled"):
            ls.read_raster(series(tmp_path / name, positions))
    folder = series(tmp_path / "two", SpacingBetweenSlices=0.008)
    assert "8e-06 m in SpacingBetweenSlices" in ls.read_raster(folder).spacing.doubt
    series(folder, range(3), "X", SeriesInstanceUID="1.2.4", SeriesDescription="scout")
    with pytest.raises(ls.InputError, match=r"'series1' \(scout 3 slices\)"):
        ls.read_raster(folder)
    assert np.array_equal(ls.read_raster(folder, array="series1").array, VOLUME[:3])
    unplaced = ls.read_raster(series(tmp_path / "numbers", ImagePositionPatient=None))
    assert np.array_equal(unplaced.array, VOLUME[::-1]) and "thickness" in unplaced.spacing.doubt


def test_mrc_with_its_size_and_its_order_of_axes(tmp_path):
    with mrcfile.new(tmp_path / "v.mrc", VOLUME) as file:
        file.voxel_size = 20, 30, 40
        file.set_extended_header(np.zeros(10, "u1"))
    image = ls.read_raster(tmp_path / "v.mrc")
    assert np.array_equal(image.array, VOLUME) and image.voxel_size == (2e-9, 3e-9, 4e-9)
    with mrcfile.new(tmp_path / "v.map", VOLUME.transpose(2, 0, 1).copy()) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 2, 3, 1
        file.header.mx, file.header.my, file.header.mz = 7, 6, 5
        file.voxel_size = 20, 30, 40
    turned = ls.read_raster(tmp_path / "v.map")
    assert np.array_equal(turned.array, VOLUME) and turned.voxel_size == image.voxel_size
    mrcfile.write(tmp_path / "flat.mrc", VOLUME[0])
    flat = ls.read_raster(tmp_path / "flat.mrc")
    assert flat.array.shape == (6, 7) and flat.voxel_size is None


def test_the_bytes_of_an_mrc_file_may_be_unsigned(tmp_path):
    slit, path = np.repeat(np.array([[255], [0], [0], [0]], "u1"), 4, axis=1), tmp_path / "v.rec"
    mrcfile.write(path, slit.view("i1"))
    assert ls.permeability(path, solid=255, axes="x").porosity == 0.75
    whole = path.read_bytes()
    path.write_bytes(whole[:152] + b"IMOD" + whole[156:])
    assert np.array_equal(ls.read_raster(path).array, slit)


@pytest.fixture
def linked(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["rock"] = VOLUME
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("data.h5", "/rock")
        file["soft"], file["entry/loop"] = h5py.SoftLink("/entry/data"), h5py.SoftLink("/")
    return tmp_path / "scan.h5"


def test_links_in_hdf5_are_followed_and_count_once(linked):
    for name in (None, "soft", "/entry/data"):
        assert np.array_equal(ls.read_raster(linked, array=name).array, VOLUME)
    with h5py.File(linked, "a") as file:
        file["own"] = 2 * VOLUME
        file["second name"] = file["own"]
    assert np.array_equal(ls.read_raster(linked, array="second name").array, 2 * VOLUME)
    with pytest.raises(ls.InputError, match="holds 2 arrays"):
        ls.read_raster(linked)
    (linked.parent / "data.h5").unlink()
    with pytest.raises(ls.InputError, match=r"link to .*not there"):
        ls.read_raster(linked)
    assert np.array_equal(ls.read_raster(linked, array="own").array, 2 * VOLUME)


def test_hdf5_whose_values_lie_in_files_that_are_missing_or_short(linked):
    folder, layout = linked.parent, h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[:] = h5py.VirtualSource("data.h5", "rock", VOLUME.shape)
    with h5py.File(folder / "v.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("bare", data=VOLUME, external=str(folder / "v.raw"))
    for name in ("virtual", "bare"):
        assert np.array_equal(ls.read_raster(folder / "v.h5", array=name).array, VOLUME)
    (folder / "data.h5").unlink()
    (folder / "v.raw").write_bytes(VOLUME[1:].tobytes())
    for name, message in (("virtual", "data.h5, which is not there"), ("bare", "cut short")):
        with pytest.raises(ls.InputError, match=message):
            ls.read_raster(folder / "v.h5", array=name)


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".gif", ".tif"])
def test_an_inverting_palette_keeps_the_phases_of_a_white_is_zero_tiff(tmp_path, suffix):
    mask = np.repeat(np.array([[255]] * 7 + [[0]] * 3, "u1"), 8, axis=1)
    tifffile.imwrite(tmp_path / "plain.tif", mask, photometric="miniswhite")
    assert np.array_equal(ls.read_raster(tmp_path / "plain.tif").array, mask)
    picture = Image.frombytes("P", mask.shape[::-1], mask.tobytes())
    picture.putpalette(np.arange(255, -1, -1).repeat(3).tolist())
    picture.save(tmp_path / f"mask{suffix}", optimize=False)
    with pytest.warns(ls.InputWarning, match="255 is what a viewer shows as black"):
        assert np.array_equal(ls.read_raster(tmp_path / f"mask{suffix}").array, mask)


def test_a_file_that_is_merely_unsupported_is_not_called_damaged(tmp_path):
    (tmp_path / "old.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(400))
    (tmp_path / "envi.hdr").write_text("ENVI\nsamples = 7\nlines = 6\n")
    (tmp_path / "text.mha").write_text("DimSize = 2 2\nElementType = MET_STRING\nElementDataFile=a")
    (tmp_path / "z.nrrd").write_text(
        "NRRD0005\ntype: int\ndimension: 2\nsizes: 2 2\nencoding: zrl\n\n"
    )
    (tmp_path / "octave.mat").write_text("# Created by Octave\n# name: a\n# type: matrix\n" * 5)
    np.save(tmp_path / "complex.npy", np.ones((3, 3), complex))
    np.save(tmp_path / "objects.npy", np.full((3, 3), None))
    mrcfile.write(tmp_path / "fourier.mrc", np.ones((3, 3), np.complex64))
    tifffile.imwrite(tmp_path / "jbig.tif", VOLUME[0])
    with tifffile.TiffFile(tmp_path / "jbig.tif", mode="r+b") as file:
        file.pages[0].tags["Compression"].overwrite(34661)
    with zipfile.ZipFile(tmp_path / "deflate64.zip", "w") as archive:
        archive.writestr("v.npy", b"")
        archive.filelist[0].compress_type = 9
    for path in tmp_path.iterdir():
        with pytest.raises(ls.InputError, match=path.name) as refusal:
            ls.read_raster(path)
        assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def test_rounded_positions_and_other_pixels_in_a_dicom_series(tmp_path):
    folder = series(tmp_path / "scan", np.round(2.5 * np.arange(5)) / 4)
    assert ls.read_raster(folder).voxel_size[2] == pytest.approx(2.5e-6, rel=0.05)
    series(folder, [0], PixelSpacing=[0.006, 0.004])
    assert "but 2e-06 × 3e-06" in ls.read_raster(folder).spacing.doubt


def test_deflated_dicom_and_nan_in_the_text_of_vtk(tmp_path):
    dataset = dicom_dataset(VOLUME)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    dataset.save_as(tmp_path / "v.dcm", enforce_file_format=True)
    assert np.array_equal(ls.read_raster(tmp_path / "v.dcm").array, VOLUME)
    grid = pyvista.ImageData(dimensions=(5, 3, 1))
    grid.cell_data["rock"] = values = np.array([0, 1, 0, np.nan, 1, 0, 0, 1])
    grid.save(tmp_path / "v.vtk", binary=False)
    assert np.array_equal(ls.read_raster(tmp_path / "v.vtk").array.ravel(), values, equal_nan=True)


def test_hdf5_with_named_channels_and_links_that_lead_nowhere(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file["rock"], file["c"] = VOLUME[None], [b"pore"]
        file["c"].make_scale("c")
        file["rock"].dims[0].attach_scale(file["c"])
        file["gone"], file["itself"] = h5py.SoftLink("/nothing"), h5py.SoftLink("/itself")
    assert np.array_equal(ls.read_raster(tmp_path / "v.h5").array, VOLUME)
