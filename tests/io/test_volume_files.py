"""Volumes in every format: their values, axes and sizes, and the choice among several."""

import gzip
import io
import tarfile
import zipfile
from contextlib import nullcontext, suppress
from functools import cache

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import tifffile

import lodstokes as ls
from lodstokes.io import archives
from tests.helpers import volume_writers as writers
from tests.helpers.images import NOISE, SIZE, VOLUME, k_of


@cache
def expected_k():
    return k_of(VOLUME, voxel_size=SIZE)


@pytest.mark.parametrize("write", writers.ALL)
def test_every_format_gives_one_k(tmp_path, write):
    path = write(tmp_path, VOLUME, SIZE)
    raster = ls.read_raster(path)
    assert np.array_equal(raster.array, VOLUME)
    if write in writers.WITHOUT_SIZE:
        assert raster.voxel_size is None
        assert k_of(path) == pytest.approx(k_of(VOLUME, voxel_size=1), rel=3e-4)
        k = k_of(path, voxel_size=SIZE)
    else:
        assert raster.voxel_size == pytest.approx(SIZE, rel=1e-6, abs=0)
        is_assumed = write in writers.WITH_USUAL_UNIT
        with pytest.warns(ls.InputWarning, match="no unit") if is_assumed else nullcontext():
            k = k_of(path, voxel_size=None)
    assert k / expected_k() == pytest.approx(1, rel=3e-4)


@pytest.mark.parametrize(
    "write", [w for w in writers.ALL if w not in (writers.slices, writers.pattern)]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, write, capfd):
    path = write(tmp_path, VOLUME, SIZE)
    data = next(tmp_path.glob("v.raw")) if path.suffix in (".mhd", ".nhdr") else path
    whole = data.read_bytes()
    # A TIFF ends with tags that its values can do without.
    end = {".mha": -20, ".tif": len(whole) // 4}.get(path.suffix, len(whole) * 3 // 4)
    data.write_bytes(whole[:end])
    with pytest.raises(ls.InputError, match=path.name):
        ls.read_raster(path)
    assert not capfd.readouterr().err


def test_a_tiff_that_is_cut_short_never_loses_slices(tmp_path):
    path = tmp_path / "v.tif"
    tifffile.imwrite(path, VOLUME, metadata=None, compression="zlib")
    whole = path.read_bytes()
    for end in range(0, len(whole), 6):
        path.write_bytes(whole[:end])
        with suppress(ls.InputError):
            assert np.array_equal(ls.read_raster(path).array, VOLUME)


def test_coordinates_ascend_with_the_rows(tmp_path):
    """So a coefficient lies where ParaView shows it."""
    assert np.array_equal(ls.read_raster(writers.vti(tmp_path, VOLUME, SIZE)).by_axis, VOLUME.T)
    assert ls.read_raster(tmp_path / "v.vti", origin="upper").origin == "upper"
    assert ls.read_raster(writers.imagej(tmp_path, VOLUME, SIZE)).origin == "upper"


@pytest.mark.parametrize("write", [writers.vti, writers.mhd, writers.nifti, writers.amira])
def test_one_slice_on_a_grid_is_a_picture(tmp_path, write):
    raster = ls.read_raster(write(tmp_path, VOLUME[:1], SIZE))
    assert np.array_equal(raster.array, VOLUME[0])
    assert raster.voxel_size == pytest.approx(SIZE[:2], rel=1e-6, abs=0)


def test_metaimage_header(tmp_path):
    stored = (257 * VOLUME.astype(">u2")).transpose(0, 2, 1)  # y runs fastest.
    (tmp_path / "v.raw").write_bytes(b"12345" + stored.astype(">u2").tobytes())
    (tmp_path / "v.mhd").write_text(
        "NDims = 3\r\nDimSize = 9 12 7\r\nElementSize = 3 2 4\r\nDistanceUnits = um\r\n"
        "TransformMatrix = 0 1 0 1 0 0 0 0 1\r\nHeaderSize = 5\r\nElementByteOrderMSB = True\r\n"
        "ElementType = MET_USHORT\r\nElementDataFile = v.raw\r\n"
    )
    raster = ls.read_raster(tmp_path / "v.mhd")
    assert np.array_equal(raster.array, 257 * VOLUME.astype(int))
    assert raster.voxel_size == tuple(SIZE)
    (tmp_path / "v.raw").unlink()
    with pytest.raises(ls.InputError, match=r"v\.mhd"):
        ls.read_raster(tmp_path / "v.mhd")


def save_both(path, **arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        import pyvista

        image = pyvista.ImageData(dimensions=VOLUME.shape[::-1])
        image.point_data.update({name: array.ravel() for name, array in arrays.items()})
        image.save(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5", ".vti", ".vtk"])
def test_several_arrays_are_listed(tmp_path, suffix):
    path = tmp_path / f"v{suffix}"
    save_both(path, grey=NOISE, pores=VOLUME)
    for name in (None, "pore"):
        with pytest.raises(ls.InputError, match=r"'pores' \(7 × 9 × 12\).*--array"):
            ls.read_raster(path, array=name)
    assert np.array_equal(ls.read_raster(path, array="pores").array, VOLUME)
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.write(path, path.name)
        archive.write(writers.npy(tmp_path, VOLUME, SIZE), "other.npy")
    with pytest.raises(ls.InputError, match="2 images"):
        ls.read_raster(tmp_path / "both.zip")
    assert np.allclose(ls.read_raster(tmp_path / "both.zip", array=f"v{suffix}:grey").array, NOISE)
    with pytest.raises(ls.InputError, match="Leave out"):
        ls.read_raster(tmp_path / "v.npy", array="pores")


def test_time_steps_and_channels_are_no_slices(tmp_path):
    both = np.stack([VOLUME, 255 - VOLUME])
    nibabel.save(nibabel.Nifti1Image(both.T, np.eye(4)), tmp_path / "v.nii")
    header = {"kinds": ["list", "domain", "domain", "domain"]}
    nrrd.write(str(tmp_path / "v.nrrd"), np.moveaxis(both.T, 3, 0), header)
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file["rock"] = both
        for dimension, label in zip(file["rock"].dims, "tzyx", strict=True):
            dimension.label = label
    tifffile.imwrite(
        tmp_path / "v.tif", both.swapaxes(0, 1), imagej=True, metadata={"axes": "ZCYX"}
    )
    for name, second in (("v.nii", "t1"), ("v.nrrd", "c1"), ("v.h5", "t1"), ("v.tif", "c1")):
        with pytest.raises(ls.InputError, match=f"2 channels or time steps.*'{second}'"):
            ls.read_raster(tmp_path / name)
        assert np.array_equal(ls.read_raster(tmp_path / name, array=second).array, both[1])


def test_archives_write_nothing_outside_and_stop_at_the_limit(tmp_path, monkeypatch):
    stream = io.BytesIO()
    np.save(stream, VOLUME)
    with tarfile.open(tmp_path / "v.tar", "w") as archive:
        link, member = tarfile.TarInfo("link.npy"), tarfile.TarInfo(f"{tmp_path}/escaped.npy")
        link.type, link.linkname, member.size = tarfile.SYMTYPE, "elsewhere.npy", stream.tell()
        archive.addfile(link)
        archive.addfile(member, io.BytesIO(stream.getvalue()))
    assert np.array_equal(ls.read_raster(tmp_path / "v.tar").array, VOLUME)
    assert [file.name for file in tmp_path.iterdir()] == ["v.tar"]
    (tmp_path / "v.npy.gz").write_bytes(gzip.compress(stream.getvalue()))
    monkeypatch.setattr(archives, "MOST_BYTES", 500)
    for name in ("v.tar", "v.npy.gz"):
        with pytest.raises(ls.InputError, match="more than the limit"):
            ls.read_raster(tmp_path / name)


def test_a_claim_beyond_the_limit_is_refused_before_reading(tmp_path):
    texts = {
        "v.mhd": "NDims = 3\nDimSize = 4000 4000 4000\nElementDataFile = LOCAL\n",
        "v.nrrd": "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4000 4000 4000\nencoding: raw\n\n",
        "v.vtk": "# vtk DataFile\n\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 4000 4000 4000\n",
        "v.am": "# AmiraMesh ASCII\ndefine Lattice 4000 4000 4000\n@1\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file.create_dataset("rock", (4000,) * 3, "u1", chunks=True)
    for name in (*texts, "v.h5"):
        with pytest.raises(ls.InputError, match="more than the limit"):
            ls.read_raster(tmp_path / name)


def test_unknown_formats_get_the_list(tmp_path):
    (tmp_path / "scan.txm").write_bytes(VOLUME.tobytes())
    with pytest.raises(ls.InputError, match=r"no format.*TIFF.*NRRD.*Amira.*slices"):
        ls.read_raster(tmp_path / "scan.txm")
    assert np.array_equal(ls.read_raster(tmp_path / "scan.txm", VOLUME.shape).array, VOLUME)
    writers.imagej(tmp_path, VOLUME, SIZE).rename(tmp_path / "scan")
    assert np.array_equal(ls.read_raster(tmp_path / "scan").array, VOLUME)
