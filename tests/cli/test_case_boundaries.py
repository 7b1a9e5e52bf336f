"""Case files with flow rates, boundary data in time, new data for a stored basis, and sections."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.result_files import read

CASE = """
[grid]
cells = CELLS
refinements = 1

[problem]
drag = "50 * (x > 0.5)"

[boundary]
xmin = { flow_rate = 2 }
xmax = { pressure = 1 }
ymax = { velocity = VELOCITY }

[solver]

[output]
sections = ["x == 0.5"]
obstacles = ["x > 0.25"]
"""


@pytest.fixture
def case(tmp_path, dim):
    def write(*changes):
        text = CASE.replace("CELLS", str([2] * dim)).replace("VELOCITY", str(["x", 0, 0][:dim]))
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return write


def sides(dim, rate=2, lid=1):
    velocity = ls.Velocity(lambda x: (lid * x[0], 0, 0)[:dim])
    return {"xmin": ls.FlowRate(rate), "xmax": ls.Pressure(1), "ymax": velocity}


def problem(dim):
    return ls.StokesProblem(ls.box((2,) * dim, 1), 1, lambda x: 50 * (x[0] > 0.5), sides(dim))


def test_rates_sections_obstacles_and_tensors(case, command, tmp_path, dim):
    more = f'[output]\nfields = "flow.vtu"\nextra = ["stress"]\nprobes = [{[0.3] * dim}]'
    result, _ = command("run", case(("[solver]", '[solver]\nmethod = "fine"'), ("[output]", more)))
    flow, section = ls.solve_fine(problem(dim)), result["sections"]["x == 0.5"]
    assert result["flux"]["xmax"] == pytest.approx(2) == section["flux"]
    assert result["mean_pressure"]["xmin"] == pytest.approx(flow.mean_pressure("xmin"))
    assert section["mean_pressure"] == pytest.approx(flow.mean_pressure(lambda x: x[0] == 0.5))
    assert result["obstacles"]["x > 0.25"]["force"] == pytest.approx(
        -sum(flow.force_on(side) for side in flow.grid.tessellation.sides), abs=1e-9
    )
    assert result["probes"][0]["pressure"] == pytest.approx(
        flow.probe([[0.3] * dim], "pressure")[0]
    )
    assert "stress" in read(tmp_path / "flow.vtu").cell_data


@pytest.mark.parametrize("method", ["lod", "fine"])
def test_boundary_data_in_time(case, command, dim, method):
    stepping = f'[time]\ndt = 0.1\nsteps = 3\n[solver]\nmethod = "{method}"'
    changes = ("= 2 }", '= "sin(t)" }'), ("'x'", "'t * x'"), ("[solver]", stepping)
    result, _ = command("run", case(*changes))
    solver = (ls.LOD if method == "lod" else ls.FineSolver)(problem(dim))
    *_, last = solver.evolve(None, 0.1, 3, boundary=lambda t: sides(dim, np.sin(t), t))
    assert result["norms"]["energy"] == pytest.approx(last.norms.energy)
    times = [step["time"] for step in result["history"]]
    assert times == pytest.approx([0.1, 0.2, 0.3])
    assert [step["flux"]["x == 0.5"] for step in result["history"]] == pytest.approx(np.sin(times))


def test_a_stored_basis_serves_other_data(case, command, dim):
    stored = "[solver]", '[solver]\nbasis = "basis.h5"'
    command("run", case(stored))
    result, _ = command("run", case(stored, ("= 2 }", "= -1 }"), ("'x'", "'3 * x'")))
    assert result["basis"] == "loaded"
    expected = ls.LOD(problem(dim)).solve(boundary=sides(dim, -1, 3))
    assert result["norms"]["energy"] == pytest.approx(expected.norms.energy)
    _, text = command("run", case(stored, ("flow_rate", "pressure")), status=2)
    assert "the boundary conditions" in text and "--rebuild" in text


@pytest.mark.parametrize("dim", [2])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 2 }", '= "y" }', "t alone"),
        ("= 2 }", '= "t" }', "only beside [time]"),
        ("pressure = 1", "flow_rate = 1", "net inflow of 3"),
        ("x == 0.5", "x == 0.4", "output.sections"),
        ("x == 0.5", "throat", "Unknown name 'throat'"),
        ("x > 0.25", "x < 0.25", "no drag"),
        ("[output]", '[output]\nextra = ["stress"]', "without output.fields"),
    ],
)
def test_faults_are_refused_before_the_solve(case, command, old, new, message):
    _, text = command("run", case((old, new)), status=2)
    assert message in text
    assert "Basis" not in text
