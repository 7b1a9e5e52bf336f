"""The command ``run``: a case file's results, its faults, and its stored basis."""

import json
import shutil

import numpy as np
import pytest

import lodstokes as ls
from lodstokes.cli import run
from tests.helpers.cases import CASE
from tests.helpers.paths import DATA


@pytest.fixture
def case(tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs" / "drag.csv").write_text("0;50\n2,5;0\n")

    def write(text=CASE, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return tmp_path / "case.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_case_equals_the_same_in_python(case, command, tmp_path, encoding):
    result, text = command("run", case(CASE.replace("\n", "\r\n"), encoding))
    boundary = {
        "xmin": ls.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0)),
        "xmax": ls.Pressure(lambda x: x[1]),
        "ymax": ls.Slip(),
    }
    drag = ls.Raster([[0, 50], [2.5, 0]])
    problem = ls.StokesProblem(
        ls.box((4, 2), 2, (2, 1)), lambda x: 1 + x[0] ** 2, drag, boundary, stress="gradient"
    )
    expected = ls.LOD(problem).solve(lambda x: (-x[1], 0.5))
    assert result["probes"][0]["velocity"] == pytest.approx(expected.probe([[1.01, 0.47]])[0])
    assert result["estimated_error"] == pytest.approx(expected.estimate_error())
    assert result["discretization_error"] == pytest.approx(expected.discretization_error)
    assert "in the energy norm, against the true flow" in text
    assert "in the energy norm, caused by the multiscale basis" in text
    assert result["flux"]["xmax"] == pytest.approx(1, abs=1e-12)
    assert (
        json.loads((tmp_path / "results" / "summary.json").read_text())["norms"] == result["norms"]
    )
    assert "warning" not in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("viscosity =", "viscocity =", "Did you mean 'viscosity'"),
        ("[boundary]", "[boundaries]", "Did you mean 'boundary'"),
        ("xmin =", "left =", "Known: 'xmin'"),
        ("refinements = 2", "", "lacks grid.refinements"),
        ("refinements = 2", "refinements = 2,5", "decimals with a point"),
        ("refinements = 2", 'refinements = "2"', "must be a whole number"),
        ('"slip"', "“slip”", "straight quotes"),
        ("1 + x^2", "1,5 + x", "decimals with a point"),
        ("1 + x^2", "1 + z", "Unknown name"),
        ("1 + x^2", "__import__('os').getcwd()", "may hold only"),
        ("1 + x^2", "log(x - 1)", "not finite"),
        ("drag.csv", "absent.csv", "No such file"),
        ("0.5]", "0, 5]", "2 components"),
        ("1.01", "3", "outside the domain"),
        ("[output]", '[output]\nfields = "flow.doc"', ".vtu"),
        ("[output]", '[solver]\nmethod = "fine"\nlayers = 2\n[output]', "no meaning"),
        ("# Viskosität", "version = 2", "Upgrade"),
    ],
)
def test_faults_in_a_case_are_named(case, command, old, new, message):
    assert message in command("run", case(CASE.replace(old, new)), status=2)[1]


def test_utf_16_without_its_mark_is_named(case, command):
    assert "byte order mark" in command("run", case(encoding="utf-16-le"), status=2)[1]


def test_mesh_regions_and_the_resolved_solver(case, command, tmp_path):
    shutil.copy(DATA / "plate_22_binary.msh", tmp_path)
    text = """
    grid = { mesh = "plate_22_binary.msh", refinements = 1 }
    problem.viscosity.regions = { all = "2 + y" }
    problem.stress = "symmetric"
    boundary = { "in let" = { velocity = ["6*y*(1 - y)", 0] }, 12 = { pressure = 0 } }
    solver.method = "fine"
    """
    assert command("run", case(text))[0]["flux"]["outlet"] == pytest.approx(1, abs=1e-12)


def test_image_case_in_3d_and_the_warning(case, command, tmp_path):
    np.save(tmp_path / "rock.npy", np.random.default_rng(0).uniform(size=(4, 4, 9)) < 0.3)
    text = """
    grid = { image = "rock.npy", voxel_size = 1e-6, refinements = 1 }
    boundary = { xmin = { pressure = 1 }, xmax = { pressure = 0 } }
    [problem]
    element = "quadratic"
    viscosity = 1e-3
    drag = { file = "rock.npy", solid = 1, inside = 1e15 }
    [solver]
    """
    rough, messages = command("run", case(text + 'variant = "original"'))
    assert rough["estimated_error"] > 0.1
    assert (
        'above 10 %. Under [solver], raise layers or set a tolerance, or use variant = "adaptive"'
        in messages
    )
    exact, _ = command("run", case(text + 'method = "fine"'))
    refined, _ = command("run", case(text + "tolerance = 1e-6"))
    assert refined["flux"]["xmax"] == pytest.approx(exact["flux"]["xmax"], rel=1e-6, abs=0)


def test_a_stored_basis_is_reused_unless_stale(case, command, tmp_path):
    text = CASE + '[solver]\nvariant = "adaptive"\nbasis = "basis.h5"\n'
    built, loaded = (command("run", case(text))[0] for _ in range(2))
    assert (built["basis"], loaded["basis"]) == ("built", "loaded")
    assert loaded["norms"] == pytest.approx(built["norms"], rel=1e-12)
    assert command("run", case(text.replace('"-y"', "3")))[0]["basis"] == "loaded"
    stored = (tmp_path / "basis.h5").read_bytes()
    for changed, cause in (
        (text.replace("x^2", "x^3"), "the viscosity"),
        (text.replace('"slip"', '"wall"'), "the boundary conditions"),
        (text.replace("[2, 1]", "[3, 1]"), "the grid"),
        (text + "layers = 3", "layers"),
    ):
        assert (
            f"is stale: it differs from the case in {cause}"
            in command("run", case(changed), status=2)[1]
        )
    assert (tmp_path / "basis.h5").read_bytes() == stored
    assert command("run", case(changed), "--rebuild")[0]["basis"] == "built"


def test_unsteady_case(case, command, tmp_path):
    text = (
        CASE.replace('"-y"', '"-y * t"')
        + 'fields = "flow.pvd"\n[time]\ndt = 0.1\nsteps = 5\nevery = 2\n'
    )
    assert command("run", case(text))[0]["time"] == pytest.approx(0.5)
    assert (tmp_path / "flow.pvd").read_text().count("<DataSet") == 3


@pytest.mark.parametrize("solver", ["", 'method = "lod"\ntolerance = 1e-5', 'basis = "b.h5"'])
def test_a_lid_that_starts_at_once_gives_stokes_flux(case, command, solver):
    text = f"""
        [grid]
        cells = [1, 4]
        size = [0.25, 1]
        refinements = 5
        periodic = ["x"]
        [boundary]
        ymax = {{ velocity = [1, 0] }}
        [solver]
        {solver}
        [time]
        dt = 1e-5
        steps = 10
    """
    result, _ = command("run", case(text))
    assert result["flux"]["xmax"] == pytest.approx(2 * (1e-4 / np.pi) ** 0.5, rel=1e-3)
    assert result["estimated_error"] < (1e-5 if "tolerance" in solver else 1e-3)
    assert ("basis" in result) == ("basis" in solver)
    assert result["warnings"] == []


def test_an_unwritable_folder_is_noticed_before_the_solve(case, command, tmp_path, monkeypatch):
    (tmp_path / "results").write_text("a file where the folder should be")
    monkeypatch.delattr(run, "LOD")
    assert "Cannot write" in command("run", case(), status=2)[1]


STRETCHED = """
[grid]
cells = [2, 2]
size = [20, 1]
refinements = 2
[problem]
element = "CR"
[boundary]
xmin = { pressure = "1 + y" }
xmax = { pressure = 0 }
plate = { where = "abs(y - 0.5) < 1e-9", kind = "wall" }
[solver]
basis = "basis.h5"
"""


@pytest.mark.parametrize("element", ["CR", "MTW"])
def test_a_stored_basis_keeps_its_element(case, command, element):
    built, _ = command("run", case(STRETCHED.replace('"CR"', f'"{element}"')))
    unstated = case(STRETCHED.replace('element = "CR"', ""))
    loaded, _ = command("run", unstated)
    assert (loaded["basis"], loaded["element"]) == ("loaded", element)
    assert loaded["flux"] == pytest.approx(built["flux"])
    assert ("stretched cells" in str(loaded["warnings"])) == (element == "CR")
    assert command("run", unstated, "--rebuild")[0]["element"] == "quadratic"
