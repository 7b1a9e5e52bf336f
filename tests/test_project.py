"""The documentation, and the set-up."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lodstokes as ls
from tests.helpers.support import ROOT, python


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())
    assert blocks
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks))
    assert runpy.run_path("page.py")["solution"].estimate_error() < 0.05


def test_the_api_reference_is_that_of_the_docstrings():
    page = (ROOT / "docs" / "api.md").read_text()
    script = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
    assert page == script["reference"](), "Run make docs."
    assert set(re.findall(r"(?m)^### `ls\.(\w+)", page)) == set(ls.__all__)
    assert [name for name in ls.__all__ if ">>>" not in getattr(ls, name).__doc__] == []


def test_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"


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
