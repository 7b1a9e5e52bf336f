"""The command ``inspect``, on images and meshes."""

import gzip

import numpy as np
import pytest
from PIL import Image

from tests.helpers import volume_writers as writers
from tests.helpers.images import DUCT, RAMP
from tests.helpers.paths import DATA
from tests.helpers.plate import plate


def test_inspect_an_image(tmp_path, command):
    path = writers.imagej(tmp_path, DUCT, np.array([2e-6, 2e-6, 6e-6]))
    result, text = command("inspect", path, "--picture", tmp_path / "a.png")
    assert (result["shape"], result["voxel_size"]) == ([6, 8, 12], [2e-6, 2e-6, 6e-6])
    assert result["labels"] == pytest.approx({"0": 1 / 3, "255": 2 / 3})
    paths = [entry["percolates"] for entry in result["segmentations"]]
    assert paths == [{"x": True, "y": False, "z": False}, dict.fromkeys("xyz", True)]
    assert "a solve needs about" in text
    assert np.ptp(np.asarray(Image.open(tmp_path / "a.png").convert("L"))) > 200
    np.save(tmp_path / "grey.npy", RAMP)
    result, text = command("inspect", tmp_path / "grey.npy")
    assert (result["labels"], result["voxel_size"], result["range"]) == (None, None, [0, 34])
    result, _ = command("inspect", tmp_path / "grey.npy", "--threshold", 14, "--region", "y=0:4")
    assert result["segmentations"][0]["porosity"] == 0.5


def test_inspect_finds_a_mesh_in_an_archive(tmp_path, command):
    plate("triangle").write(tmp_path / "m.vtk")
    (tmp_path / "m.vtk.gz").write_bytes(gzip.compress((tmp_path / "m.vtk").read_bytes()))
    assert command("inspect", tmp_path / "m.vtk.gz")[0]["cells"] == 28
    assert "--solid is for" in command("inspect", tmp_path / "m.vtk", "--solid", 1, status=2)[1]


@pytest.mark.parametrize("name", ["plate_41_text.msh", "channel_41_binary_3d.msh"])
def test_inspect_a_mesh(tmp_path, command, name):
    result, text = command("inspect", DATA / name, "--picture", tmp_path / "mesh.png")
    is_plate = name.startswith("plate")
    assert result["volume"] == pytest.approx(2 if is_plate else 1.2)
    assert result["sides"]["outlet"]["area"] == pytest.approx(1 if is_plate else 0.6 * 1.09**0.5)
    assert ("'left' = 21" if is_plate else "periodic") in text
    assert np.ptp(np.asarray(Image.open(tmp_path / "mesh.png").convert("L"))) > 200
