#!/usr/bin/env bash
# Runs the quick tests in a clean environment, in which each library has the oldest version that
# pyproject.toml allows. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(bash scripts/environment.sh)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" - >"$work/oldest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["binary"], *extras["filters"], *extras["test"]]:
    assert "=" in requirement or requirement in extras["test"], f"{requirement} has no lower bound"
    print(requirement.replace(">=", "=="))
PYTHON
unset PYTHONPATH # This environment must stand alone.
"$python" -m venv "$work/environment"
export PATH="$work/environment/bin:$PATH"
python -m pip install --quiet --requirement "$work/oldest.txt"
mkdir "$work/source"
cp -r pyproject.toml README.md LICENSE lodstokes "$work/source"
python -m pip install --quiet --no-deps "$work/source"
export XDG_CACHE_HOME="$work/cache" # An older cffi must compile for itself.
python -m pytest --numprocesses 2 --dist worksteal -m "not slow" -p no:cacheprovider "$@"
