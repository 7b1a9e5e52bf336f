"""The scripts that find or build an environment."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.helpers.paths import ROOT
from tests.helpers.processes import python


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
