"""The paper's experiments, through the command ``study``."""

import numpy as np
import pytest
from PIL import Image

import lodstokes as ls
from lodstokes.studies import experiments
from lodstokes.studies.coefficients import paper_viscosity


@pytest.mark.slow
def test_an_interrupted_study_resumes(tmp_path, command, monkeypatch):
    arguments = ("study", "convergence", "--levels", "2,3", "--layers", "1", "--out", tmp_path)
    solved, space = [], experiments.Space

    def spy(system, settings, **known):
        solved.extend([settings] * len(known))
        if len(solved) == 3 and known:
            raise KeyboardInterrupt
        return space(system, settings, **known)

    monkeypatch.setattr(experiments, "Space", spy)
    assert "interrupted" in command(*arguments, status=130)[1]
    assert len((tmp_path / "convergence.csv").read_text().splitlines()) == 3
    rows = command(*arguments)[0]["rows"]
    assert (len(rows), len(solved)) == (4, 5)
    assert np.asarray(Image.open(tmp_path / "velocity_errors.png")).std() > 10

    problem = ls.StokesProblem(ls.box((8, 8), 4), paper_viscosity(5), element="CR")
    solutions = ls.LOD(problem, 1, "original").solve, lambda f: ls.solve_fine(problem, f)
    expected = ls.errors(*(solve(lambda x: (-x[1], x[0])) for solve in solutions))
    assert rows[1]["energy"] == pytest.approx(expected.energy, rel=1e-9)


def test_case_file_and_study(tmp_path, command):
    case = tmp_path / "case.toml"
    text = '[grid]\ncells = [2, 2]\nrefinements = 4\n[problem]\nforce = ["y^2", "x^2"]\n'
    estimates = []
    for order in (0, 2):
        case.write_text(f'{text}[solver]\nlayers = 2\norder = {order}\nbasis = "basis.h5"')
        if order:
            assert "order" in command("run", case, status=2)[1]
        estimates.append(command("run", case, "--rebuild")[0]["estimated_error"])
    assert estimates[1] < estimates[0] / 100

    rows = command("study", "order", "--levels", "1,2", "--out", tmp_path)[0]["rows"]
    assert len(rows) == 2
    assert all(row["order_none"] > row["order_0"] > row["order_1"] > row["order_2"] for row in rows)
    assert (tmp_path / "order.png").exists()
