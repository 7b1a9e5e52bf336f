"""No output, and no companion of one, lands on an input or on another output."""

import meshio
import numpy as np
import pytest
from PIL import Image

import lodstokes as ls
from tests.helpers import volume_writers
from tests.helpers.comparisons import assert_same
from tests.helpers.fields import swirl
from tests.helpers.grids import small_grid
from tests.helpers.result_files import assert_shows, read

BOX = "grid = { cells = [2, 2], refinements = 1 }\n"
MESH = 'grid = { mesh = "mesh.xdmf", refinements = 1 }\n'
IMAGE = 'grid = { image = "v.h5", refinements = 1 }\n'


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def inputs(tmp_path):
    square = meshio.Mesh([[0.0, 0], [1, 0], [1, 1], [0, 1]], [("triangle", [[0, 1, 2], [0, 2, 3]])])
    square.write(tmp_path / "mesh.xdmf")
    for write in (volume_writers.hdf5, volume_writers.vti, volume_writers.mhd):
        write(tmp_path, np.zeros((2, 2, 2), np.uint8), np.full(3, 1e-6))
    Image.fromarray(np.ones((4, 4), np.uint8)).save(tmp_path / "a_x.png")
    (tmp_path / "link").symlink_to(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "case",
    [
        BOX + 'solver = { basis = "flow.h5" }\noutput = { fields = "flow.xdmf" }',
        BOX + 'solver = { basis = "a.json" }\noutput = { summary = "link/a.json" }',
        BOX + 'solver = { basis = "case.toml" }',
        BOX + 'solver = { basis = "v.raw" }',
        BOX + 'output = { fields = "a.pvd", picture = "a.pvd.data/a.png" }',
        BOX + 'problem = { drag = { file = "a_x.png" } }\noutput = { picture = "new/../a_x.png" }',
        MESH + 'output = { fields = "mesh.xdmf" }',
        MESH + 'solver = { basis = "mesh.h5" }',
        IMAGE + 'output = { fields = "v.xdmf" }',
    ],
)
@pytest.mark.filterwarnings("ignore::lodstokes.ResolutionWarning")
def test_case_files_are_refused_before_the_solve(inputs, command, case):
    (inputs / "case.toml").write_text(case)
    before = contents(inputs)
    _, message = command("run", inputs / "case.toml", "--rebuild", status=2)
    assert "would overwrite" in message or "not a stored basis" in message
    assert "Solve" not in message
    assert contents(inputs) == before


@pytest.mark.parametrize(
    "line",
    [
        "permeability v.vti --pore 0 --axis x --fields link/v.vti",
        "permeability v.h5 --pore 0 --axis x --fields v.xdmf",
        "permeability a_x.png --pore 1 --voxel-size 1um --picture a.png",
        "inspect a_x.png --picture a_x.png",
    ],
)
def test_commands_keep_off_their_image(inputs, command, monkeypatch, line):
    monkeypatch.chdir(inputs)
    before = contents(inputs)
    assert "would overwrite the input" in command(*line.split(), status=2)[1]
    assert contents(inputs) == before


def test_a_basis_and_a_result_of_one_name_both_stay_whole(tmp_path, dim):
    lod = ls.LOD(ls.StokesProblem(small_grid(dim)), 1)
    flow = lod.solve(swirl(dim))
    lod.save(tmp_path / "flow.h5")
    for _ in range(2):
        flow.write(tmp_path / "flow.xdmf")
        lod.save(tmp_path / "flow.h5")
    assert_same(ls.LOD.load(tmp_path / "flow.h5").solve(swirl(dim)), flow)
    assert_shows(read(tmp_path / "flow.xdmf"), flow)

    for extra in ("stress", (), "stress"):
        flow.write(tmp_path / "other.xdmf", extra=extra)
    for name in ("other.h5", "flow.xdmf.h5"):
        with pytest.raises(ls.InputError, match="holds the data of"):
            lod.save(tmp_path / name)
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("name", "folder"), [("a.pvd", "a.pvd.data"), ("a.pvtu", "a.pvtu.data"), ("a.bp", "a.bp")]
)
def test_a_folder_of_pieces_is_replaced_only_with_its_own(tmp_path, name, folder):
    flow = ls.solve_fine(ls.StokesProblem(small_grid(2)))
    flow.write(tmp_path / name)
    (tmp_path / folder / "notes.txt").write_text("mine")
    with pytest.raises(ls.InputError, match=r"notes\.txt"):
        flow.write(tmp_path / name)
    assert (tmp_path / folder / "notes.txt").exists()


@pytest.mark.parametrize("name", ["run 12:30.xdmf", " run.xdmf"])
def test_an_xdmf_file_finds_its_data_whatever_its_name(tmp_path, name):
    problem = ls.StokesProblem(ls.box((2, 2), 1, periodic="x"))
    for _ in range(2):
        ls.solve_fine(problem, (1, 0)).write(tmp_path / name)
    [companion] = tmp_path.glob("*.h5")
    assert meshio.read(tmp_path / name).point_data["velocity"].max() == pytest.approx(1 / 8)
    with pytest.raises(ls.InputError, match="holds the data of"):
        ls.LOD(problem).save(companion)
