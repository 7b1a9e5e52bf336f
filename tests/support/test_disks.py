"""Temporary files that lie in memory, and files that must outlast a failure of the node."""

import errno
import gzip
import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.support import disks, memory, slabs
from tests.helpers.processes import python

import dolfinx


@pytest.fixture
def temporary_in_memory(monkeypatch):
    if not Path("/dev/shm").is_dir():
        pytest.skip("This system has no /dev/shm.")
    monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")
    assert disks.temporary_files_take_memory()


@pytest.mark.usefixtures("temporary_in_memory")
def test_temporary_files_in_memory_count_against_the_limit(tmp_path, monkeypatch):
    array = slabs.large_array((48, 1024, 1024), "u1")
    for rows in slabs.slabs(array):
        array[rows] = 1
    assert array.flags.owndata  # So the process holds it as its own, and not through a file.
    with gzip.open(tmp_path / "a.raw.gz", "wb", compresslevel=1) as file:
        file.write(array)

    monkeypatch.setenv(memory.LIMIT_VARIABLE, "0.05")
    for take in (lambda: slabs.copied(array), lambda: ls.read_raster(tmp_path / "a.raw.gz")):
        with pytest.raises(memory.TooLarge, match=r"/dev/shm, which lies in memory.*Set TMPDIR"):
            take()


def test_a_checkpoint_is_synced_with_its_folder(tmp_path):
    image = (np.random.default_rng(0).random((16, 16)) < 0.1).astype("u1")
    synced = []
    with mock.patch("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor))):
        ls.permeability(image, 1, axes="x", method="multiscale", checkpoint=tmp_path / "saved")
    [journal] = (tmp_path / "saved").glob("*.journal")
    sizes = {status.st_ino: status.st_size for status in synced}
    assert sizes[journal.stat().st_ino] == journal.stat().st_size > 0
    assert journal.parent.stat().st_ino in sizes


needs_adios = pytest.mark.skipif(not dolfinx.has_adios2, reason="DOLFINx has no ADIOS2.")


@needs_adios
@pytest.mark.parametrize("element", ["quadratic", "CR"])
def test_room_for_a_bp_file_is_tried_first(dim, element, tmp_path):
    grid = ls.box((2,) * dim, 7 - 2 * dim + 1, periodic="x")
    flow = ls.solve_fine(ls.StokesProblem(grid, element=element), np.eye(dim)[0])
    flow.write(tmp_path / "f.bp", extra="stress")
    written = {file: file.read_bytes() for file in (tmp_path / "f.bp").iterdir()}
    full = OSError(errno.ENOSPC, "")
    with (
        mock.patch("os.posix_fallocate", side_effect=full) as reserving,
        pytest.raises(ls.InputError, match="No space left on device"),
    ):
        flow.write(tmp_path / "f.bp", extra="stress")
    assert 1 <= reserving.call_args.args[2] / sum(map(len, written.values())) < 1.3
    assert all(file.read_bytes() == content for file, content in written.items())


FAILING_LATER = """
import resource, signal
import lodstokes as ls
from lodstokes.io import adios

flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 4, periodic="x")), (1, 0))
flow.write("first.bp")
adios.require_space = lambda *_: None
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10**4, 10**4))
try:
    flow.write("second.bp")
except ls.InputError as error:
    print(error)
"""


@needs_adios
@pytest.mark.slow
def test_a_disk_that_fills_meanwhile_does_not_end_the_process(tmp_path):
    result = python("-c", FAILING_LATER, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "Cannot write second.bp" in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["first.bp"]
