"""Checkpoints: resuming, refusals, damage, and a full disk."""

import errno
import json
import shutil
import warnings

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.lod.compact import faces
from lodstokes.lod.compact.scan.cost import ScanCost
from lodstokes.lod.compact.storage import checkpoint
from tests.helpers.marks import slow
from tests.helpers.paths import ROOT
from tests.helpers.samples import BOXES, rock, specimen_of
from tests.helpers.scans import counting, multiscale, scan

IMAGE = scan(2, 5, 0.35, (150, 700))
POINTS = np.random.default_rng(0).uniform(size=(30, 2)) * IMAGE.shape[::-1]
OPTIONS = {"axes": "y", "accuracy": "draft", "tolerance": 0.03}


def run(folder, image=IMAGE, **options):
    """The result, and the levels of the patches that were solved for it."""
    with counting() as levels:
        return multiscale(image, checkpoint=folder, **(OPTIONS | options)), levels


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "saved"
    return folder, *run(folder, keep_solutions=True)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "saved")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_finished_run_is_not_repeated(finished, folder):
    _, first, all_levels = finished
    assert set(all_levels) == {1, 2}
    again, levels = run(folder, voxel_size=2.0, viscosity=4.0, keep_solutions=True, method="auto")
    assert (levels, again.method) == ([], "multiscale")
    assert again.permeability["y"] == pytest.approx(4 * first.permeability["y"], rel=1e-12)
    assert again.solutions["y"].probe(2 * POINTS) == pytest.approx(
        first.solutions["y"].probe(POINTS)
    )
    assert contents(folder) == contents(finished[0])
    assert first.permeability == multiscale(IMAGE, **OPTIONS).permeability


def test_a_checkpoint_of_version_1_opens_whole(dim, tmp_path):
    stored = ROOT / "tests" / "data" / f"checkpoint_format_1_{dim}d"
    folder = shutil.copytree(stored / "saved", tmp_path / "saved")
    image, expected = (
        np.load(stored / "image.npz")["image"],
        json.loads((stored / "k.json").read_text()),
    )
    options = {"axes": "x", "accuracy": None, "tolerance": None}
    # The first row of the 2D image is empty, and is now left out by default.
    named = (
        "surface='voxels', sides='wall', " + "sample='whole', " * (dim == 2) + "accuracy='standard'"
    )
    with warnings.catch_warnings(action="ignore"), pytest.raises(ls.InputError, match=named):
        run(folder, image, **options)
    result, levels = run(folder, image, **options, **BOXES)
    # It lacks one record, the survey of the flow. That has a pair of sums for each axis and layer.
    added = sum(map(len, contents(folder).values())) - sum(
        map(len, contents(stored / "saved").values())
    )
    assert (levels, added) == ([], 40 + 8 * (2 * (dim + sum(image.shape)) + 5 + 64))
    assert result.permeability == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"image": IMAGE[::-1]}, "segmented image"),
        ({"solid": 0}, "segmented image"),
        ({"region": {"x": (0, 300)}}, r"shape \[150, 700\], not \[150, 300\]"),
        ({"sides": "wall"}, "sides slip, not wall.* with sides='slip'"),
        ({"surface": "voxels"}, "surface smooth, not voxels.*--surface smooth"),
        ({"accuracy": "high"}, "accuracy draft, not high"),
        ({"tolerance": 0.01}, "tolerance 0.03, not 0.01"),
        ({"voxel_size": (1, 2)}, "voxel proportions"),
    ],
)
def test_another_job_is_refused_by_name(folder, options, named):
    before = contents(folder)
    with pytest.raises(ls.InputError, match=f"belongs to another job.*{named}"):
        run(folder, **options)
    assert contents(folder) == before
    assert run(folder)[1] == []


def test_other_folders_are_refused(folder, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(ls.InputError, match="is no checkpoint"):
            run(path)
    with pytest.raises(ls.InputError, match="Cannot write the checkpoint"):
        run(tmp_path / "notes.txt" / "saved")
    description = folder / "checkpoint.json"
    about = json.loads(description.read_text())
    other_job = checkpoint.Checkpoint(folder, ls.box((1, 1), 0).comm, about["subject"])
    with pytest.raises(ls.InputError, match="Another job is using"):
        run(folder)
    other_job.close()
    description.write_text(json.dumps(about | {"version": 2}))
    with pytest.raises(ls.InputError, match="has version 2"):
        run(folder)


def test_a_damaged_description_is_written_anew(folder, caplog):
    (folder / "checkpoint.json").write_text('{"form')
    assert run(folder)[1] == []
    assert "written anew" in caplog.text
    assert json.loads((folder / "checkpoint.json").read_text())["version"] == 1


@pytest.mark.parametrize("share", [0.3, *slow(0.0, 0.62, 0.97)])
def test_damage_is_computed_again_even_in_another_basis(
    finished, folder, share, monkeypatch, caplog
):
    """Another machine may find other modes for a face. Nothing built on the lost ones stays."""
    _, first, all_levels = finished
    (journal,) = folder.glob("*.journal")
    data = bytearray(journal.read_bytes())
    start, count = int(share * len(data)), len(data) // 60
    data[start : start + count] = bytes(count)
    journal.write_bytes(data)

    original = faces.modes_with_exact_fluxes

    def in_another_basis(vectors, rows, diagonal, kept):
        vectors[:, len(rows) :] *= -1
        return original(vectors, rows, diagonal, kept)

    monkeypatch.setattr(faces, "modes_with_exact_fluxes", in_another_basis)
    for is_repaired in (False, True):
        again, levels = run(folder, keep_solutions=True)
        assert len(levels) <= (0 if is_repaired else len(all_levels) / 2)
        assert again.permeability == pytest.approx(first.permeability, rel=3e-3)
        flow = again.solutions["y"]  # Its energy is its work only if its cells fit together.
        assert flow.norms.energy**2 == pytest.approx(again.permeability["y"] * IMAGE.size, rel=1e-8)
    assert "is damaged" in caplog.text


def test_a_full_disk_harms_nothing(finished, tmp_path, monkeypatch, caplog):
    _, first, all_levels = finished
    room = next(finished[0].glob("*.journal")).stat().st_size // 2
    original = checkpoint.append

    def until_full(file, *parts):
        offset = original(file, *parts)
        if file.tell() > room:
            file.truncate(room)
            raise OSError(errno.ENOSPC, "No space left on device")
        return offset

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "append", until_full)
        with pytest.raises(ls.InputError, match=r"No space left on device\. All work .* is safe"):
            run(tmp_path / "saved")
    again, levels = run(tmp_path / "saved")
    assert 0 < len(levels) < 0.7 * len(all_levels)
    assert again.permeability == first.permeability
    assert "damaged" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("width", [2, 6])
def test_the_forecast_of_the_disk_follows_the_pores_width(width, tmp_path):
    image = rock((48, 48, 48), 0, 0.5, width)
    sample = specimen_of(image, axes="x").material
    sample.find_paths()
    multiscale(image, axes="x", checkpoint=tmp_path)
    written = sum(path.stat().st_size for path in tmp_path.iterdir())
    assert written < ScanCost(sample, "draft").disk_bytes() < 1.5 * written
