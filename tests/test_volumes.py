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
from PIL import Image

import lodstokes as ls
from lodstokes.io import archives
from tests.helpers import volume_writers as writers

SIZE = np.array([2e-6, 3e-6, 4e-6])
NOISE = np.random.default_rng(3).normal(size=(7, 9, 12))
VOLUME = 255 * (scipy.ndimage.gaussian_filter(NOISE, 1.3) > 0.1).astype(np.uint8)


def k_of(image, **options):
    return ls.permeability(image, 255, axes="x", accuracy="draft", **options).permeability["x"]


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
        with pytest.raises(ls.InputError, match="states no size"):
            k_of(path, voxel_size=None)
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


def test_a_spacing_in_an_unknown_unit_is_not_taken_for_metres(tmp_path):
    raster = ls.read_raster(writers.vti(tmp_path, VOLUME, 1e6 * SIZE))
    assert raster.voxel_size is None
    with pytest.raises(ls.InputError, match="2 × 3 × 4, but no unit"):
        k_of(raster, voxel_size=None)
    with pytest.warns(ls.InputWarning, match="says 2 × 3 × 4"):
        k_of(raster, voxel_size=2e-6)
    assert k_of(raster, voxel_size=SIZE) > 0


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
