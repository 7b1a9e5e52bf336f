"""Keys of case files that choose the physics, the solver, and the files of the grid."""

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers import volume_writers as writers
from tests.helpers.images import DUCT, LAYERS
from tests.helpers.plate import plate


def test_case_file_with_the_new_physics(tmp_path, command):
    np.save(tmp_path / "density.npy", np.eye(4))
    (tmp_path / "case.toml").write_text("""
        [grid]
        cells = [2, 2]
        refinements = 2
        [problem]
        stress = "symmetric"
        drag = [
            [1, "x / 2"],
            ["x / 2", { file = "density.npy", solid = 1, inside = 9, outside = 1 }],
        ]
        force = ["y", { file = "density.npy" }]
        [solver]
        tolerance = 1e-10
        basis = "basis.h5"
    """)
    tight = ls.Raster(1 + 8 * np.eye(4))
    drag = ls.Tensor([[1, lambda x: x[0] / 2], [lambda x: x[0] / 2, tight]])
    problem = ls.StokesProblem(ls.box((2, 2), 2), drag=drag, stress="symmetric")
    expected = ls.solve_fine(problem, (lambda x: x[1], ls.Raster(np.eye(4))))
    for how in ("built", "loaded"):
        result, text = command("run", tmp_path / "case.toml")
        assert (result["basis"], result["element"]) == (how, "cube")
        assert result["force"]["ymin"] == pytest.approx(expected.force_on("ymin"))
        assert "Force on" in text
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace('stress = "symmetric"', 'stress = "gradient"'))
    assert "the stress" in command("run", case, status=2)[1]


def test_case_file(tmp_path, command):
    text = '[grid]\ncells = [2, 2]\nrefinements = 2\n[problem]\nforce = ["y", 0]\n[solver]\n'
    results = []
    for solver in ('method = "iterative"\ntolerance = 1e-5', 'method = "direct"'):
        (tmp_path / "case.toml").write_text(text + solver)
        results.append(command("run", tmp_path / "case.toml")[0])
    assert results[0]["norms"] == pytest.approx(results[1]["norms"], rel=1e-4)
    assert results[0]["iterations"] > results[1]["iterations"] == 0
    assert 0 < results[0]["estimated_error"] < 1e-5


def test_case_file_with_tags_and_a_side_by_formula(tmp_path, command):
    plate("triangle").write(tmp_path / "cells.vtu")
    plate("line").write(tmp_path / "facets.vtu")
    (tmp_path / "case.toml").write_text("""
grid = { mesh = "cells.vtu", tags = "facets.vtu", refinements = 1 }
solver = { basis = "basis.h5" }
[boundary]
11 = { velocity = [1, 0] }
12 = { pressure = 0 }
rails = { where = "abs(y - 0.5) > 0.4999", kind = "slip" }
""")
    for _ in range(2):
        result, _ = command("run", tmp_path / "case.toml")
        assert result["flux"] == pytest.approx({"11": -1, "12": 1, "rails": 0})
        assert result["norms"]["h1"] < 1e-9  # A plug flow.


def test_case_file_takes_the_size_of_the_image(tmp_path, command):
    size = np.array([2e-6, 3e-6, 4e-6])
    writers.hdf5(tmp_path, DUCT[:2, :2, :4], size)
    (tmp_path / "case.toml").write_text(
        'grid = { image = "v.h5", array = "scan/rock", refinements = 1 }\n'
        "boundary = { xmin = { velocity = [1, 0, 0] }, xmax = { pressure = 0 } }\n"
        'solver = { method = "fine" }'
    )
    result, _ = command("run", tmp_path / "case.toml")
    assert result["flux"]["xmax"] / (4 * size[1] * size[2]) == pytest.approx(1)


def test_a_list_of_pores_for_three_labels(tmp_path, command):
    with pytest.raises(ls.InputError, match="--pore"):
        ls.permeability(LAYERS, solid=0)
    k = ls.permeability(LAYERS, pore=85, axes="x").permeability["x"]
    assert k == pytest.approx(16**3 / 12 / 32, 1e-3)

    np.save(tmp_path / "layers.npy", LAYERS)
    case = """
    grid = { image = "layers.npy", voxel_size = 1, refinements = 3 }
    problem = { drag = { file = "layers.npy", solid = 0, inside = 1e8 } }
    boundary = { xmin = { pressure = 32 }, xmax = { pressure = 0 } }
    solver = { method = "fine" }
    """
    (tmp_path / "case.toml").write_text(case)
    assert "--pore" in command("run", tmp_path / "case.toml", status=2)[1]
    (tmp_path / "case.toml").write_text(case.replace("solid = 0", "pore = [85]"))
    result, _ = command("run", tmp_path / "case.toml")
    assert result["flux"]["xmax"] / 32 == pytest.approx(k, 0.02)
