"""How the command line writes to standard output and standard error."""

import io
import sys

import numpy as np
import pytest

from lodstokes.cli.main import main


class Recorder(io.RawIOBase):
    """A file that keeps apart what each system call would have written."""

    def __init__(self):
        self.writes = []

    def writable(self):
        return True

    def write(self, data):
        self.writes.append(bytes(data))
        return len(data)


@pytest.mark.parametrize(
    "options", [["--solid", "1"], ["--solid", "1", "--json"], ["--solid", "7"]]
)
def test_unbuffered_streams_get_whole_lines(tmp_path, monkeypatch, image, options):
    """Open MPI's launcher can move half a line from standard error into the JSON."""
    np.save(tmp_path / "rock.npy", image)
    files = {"stdout": Recorder(), "stderr": Recorder()}
    for name, file in files.items():  # As under PYTHONUNBUFFERED.
        monkeypatch.setattr(sys, name, io.TextIOWrapper(file, "utf-8", write_through=True))

    main(["permeability", str(tmp_path / "rock.npy"), "--voxel-size", "1um", *options])

    writes = [data for file in files.values() for data in file.writes if data]
    assert writes
    assert [data for data in writes if not data.endswith(b"\n")] == []
