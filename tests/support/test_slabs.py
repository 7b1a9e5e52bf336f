"""Arrays in files, and passes over them slab by slab."""

import errno
import os

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.support import slabs


@pytest.fixture(autouse=True)
def _all_arrays_are_large(monkeypatch):
    monkeypatch.setattr(slabs, "_LARGE", 16)
    monkeypatch.setattr(slabs, "_SLAB", 50)


def test_released_arrays_keep_their_values(tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 30))
    copy = slabs.copied(values)
    slabs.release(copy[3:].T)
    assert np.array_equal(copy, values)
    np.save(tmp_path / "v.npy", values)
    private = np.load(tmp_path / "v.npy", mmap_mode="c")  # Its changes are in no file.
    private[:] = 7
    assert slabs.value_range(private) == slabs.value_range(private) == (7, 7)


def test_of_very_many_values_the_telling_ones_are_kept(monkeypatch):
    monkeypatch.setattr(slabs, "_MANY_VALUES", 10)
    values = np.random.default_rng(0).permutation(1000).reshape(50, 20)
    found = slabs.distinct_values(values, near=[500, 700.5]).tolist()
    assert len(found) < 20
    assert {0, 1, 500, 700, 701, 998, 999} <= set(found)


def test_without_room_on_the_disk(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    assert slabs.large_array((100, 100), np.uint8).flags.owndata
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "1e-5")
    with pytest.raises(ls.InputError, match=r"No space left.*TMPDIR"):
        slabs.large_array((100, 100), np.uint8)
