"""The documentation's code, the demos, and the set-up."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, python

import lodstokes as ls

DEMOS = sorted((ROOT / "demos").glob("*.py"))


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())
    assert blocks
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks))
    assert runpy.run_path("page.py")["solution"].estimate_error() < 0.05


def test_exactly_the_documented_names_are_exported():
    documented = re.findall(r"(?m)^(?:\| |### )`ls\.(\w+)", (ROOT / "docs" / "api.md").read_text())
    assert set(documented) == set(ls.__all__)


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("doc*/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_demo_script(demo, tmp_path):
    smaller = ["--levels", "2,3", "--layers", "1,2"] if demo.stem.startswith("study") else []
    result = python(demo, *smaller, cwd=tmp_path, ranks=2)
    assert result.returncode == 0, result.stderr
    assert re.search(r"\d", result.stdout)
    assert "nan" not in result.stdout


@pytest.mark.parametrize("name", ["cylinder", "start_up"])
def test_demo_case(name, tmp_path, command):
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    result, _ = command("run", tmp_path / "demos" / f"{name}.toml")
    assert result["estimated_error"] < 0.05
    assert all(Path(file).exists() for file in result["files"])


def test_demo_command(tmp_path, command):
    result, progress = command("demo", "--out", tmp_path)
    assert result["relative_errors"]["energy"] < 0.01
    assert result["estimated_error"] == pytest.approx(result["relative_errors"]["energy"], rel=0.1)
    assert "patches" in progress
    assert {path.name for path in tmp_path.iterdir()} == {"demo.png", "demo.vtu"}


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("sys.modules['dolfinx'] = None", "make install"),
        ("import dolfinx; dolfinx.__version__ = '0.5.2'", "found 0.5.2"),
        ("from petsc4py import PETSc; PETSc.ScalarType = complex", "dolfinx-real-mode"),
    ],
)
def test_import_says_what_to_do(fault, remedy):
    result = python("-c", f"import sys; from mpi4py import MPI; {fault}; import lodstokes")
    assert remedy in result.stderr.splitlines()[-1]


def test_heavy_libraries_load_on_first_use():
    heavy = {"pyvista", "vtkmodules", "matplotlib", "h5py", "meshio", "tifffile", "PIL"}
    heavy |= {"nibabel", "nrrd"}
    result = python("-c", f"import sys, lodstokes.cli.main; print({heavy} & set(sys.modules))")
    assert result.stdout.strip() == "set()"


@pytest.fixture
def set_up(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)

    def run(**variables):
        script = [shutil.which("bash"), tmp_path / "scripts" / "environment.sh"]
        return subprocess.run(script, env=os.environ | variables, capture_output=True, text=True)

    return run


def test_set_up_uses_an_importable_dolfinx(set_up, tmp_path):
    """The path that the Dockerfile takes."""
    result = set_up(PYTHON=sys.executable, PIP_NO_INDEX="1")
    assert result.stdout.strip() == sys.executable, result.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.parametrize(
    ("requirement", "status"), [("numpy>=2", 0), ("numpy>=999", 1), ("absent", 1)]
)
def test_set_up_checks_versions(tmp_path, requirement, status):
    (tmp_path / "pyproject.toml").write_text(
        f'[project]\nname = "lodstokes"\ndependencies = []\n'
        f'optional-dependencies.test = ["{requirement}", "absent; python_version < \'3\'"]'
    )
    assert python(ROOT / "scripts" / "installed.py", "test", cwd=tmp_path).returncode == status


def test_set_up_without_a_usable_python_says_what_to_install(set_up, tmp_path):
    (tmp_path / "bin").mkdir()
    for tool in ("dirname", "uname"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    result = set_up(PATH=str(tmp_path / "bin"), PYTHON="", PYENV_ROOT=str(tmp_path))
    assert result.returncode == 1
    assert re.search("Python 3.12 or newer|needs Linux", result.stderr)
