"""Volumes that lie in files, and are read, labelled and searched for paths slab by slab."""

import tracemalloc

import numpy as np
import pytest
import tifffile

import lodstokes as ls
from lodstokes.samples import paths
from lodstokes.samples.labels import Labels
from lodstokes.support import slabs
from tests.helpers import volume_writers as writers
from tests.helpers.images import SIZE, VOLUME
from tests.helpers.samples import rock, specimen_of


def described(image, labels):
    """All that a sample says without a solve."""
    sample = specimen_of(image, labels).material
    sample.find_paths()
    through = [sample.percolates(axis) for axis in sample.axes]
    return sample.porosity, sample.isolated, sample.specific_surface, through


@pytest.mark.filterwarnings("ignore:The voxel size 1")
@pytest.mark.parametrize("write", writers.ALL)
def test_every_format_is_read_alike_when_it_counts_as_large(tmp_path, write, monkeypatch):
    path = write(tmp_path, VOLUME, SIZE)
    labels = Labels(solid=int(VOLUME.max()))
    expected = described(ls.Raster(VOLUME), labels)
    monkeypatch.setattr(slabs, "_LARGE", 16)
    monkeypatch.setattr(slabs, "_SLAB", 16)
    raster = ls.read_raster(path)
    assert np.array_equal(raster.array, VOLUME)
    assert described(raster, labels) == expected


def test_a_raster_does_not_change_with_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "_LARGE", 16)
    np.save(tmp_path / "v.npy", VOLUME)
    raster = ls.read_raster(tmp_path / "v.npy")
    np.save(tmp_path / "v.npy", 0 * VOLUME[:1])
    assert np.array_equal(raster.array, VOLUME)


def test_a_threshold_among_very_many_grey_levels(monkeypatch):
    monkeypatch.setattr(slabs, "_MANY_VALUES", 64)
    monkeypatch.setattr(slabs, "_SLAB", 256)
    grey = np.random.default_rng(0).normal(size=(20, 21, 22)).astype(np.float32)
    for threshold in (-0.3, float(grey[3, 4, 5])):
        found = described(ls.Raster(grey), Labels(threshold=threshold))
        assert found == described(ls.Raster(grey >= threshold), Labels(solid=1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v.npy", "v.tif", "packed.tif", "v.raw"])
def test_no_array_of_the_images_size_is_held(tmp_path, name, monkeypatch):
    volume = np.tile(rock((128, 128, 128), 0, 0.7, 3), (8, 1, 1)).astype(np.uint16)
    path = tmp_path / name
    if path.suffix == ".tif":
        tifffile.imwrite(path, volume, compression="zlib" if "packed" in name else None)
    else:
        (np.save if path.suffix == ".npy" else lambda to, array: array.tofile(to))(path, volume)
    monkeypatch.setattr(slabs, "_LARGE", 2**20)
    monkeypatch.setattr(paths, "_SLAB", 2**18)
    options = {"shape": volume.shape, "dtype": "u2"} if path.suffix == ".raw" else {}
    tracemalloc.start()
    found = described(ls.read_raster(path, **options), Labels(solid=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[0] == pytest.approx(1 - volume.mean())
    assert peak < volume.size
