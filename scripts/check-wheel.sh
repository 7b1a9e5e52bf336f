#!/usr/bin/env bash
# Installs lodstokes into a clean environment outside the checkout, and runs the demo there on one
# and two ranks. The source is a wheel built from this checkout, or the URL given as an argument.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(bash scripts/environment.sh)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [ $# -eq 0 ]; then
    # Built from a copy, so that no build folder with stale files is left in the checkout.
    mkdir "$work/source"
    cp -r pyproject.toml README.md LICENSE lodstokes "$work/source"
    "$python" -m pip wheel --quiet --no-deps --wheel-dir "$work" "$work/source"
    set -- "file://$(echo "$work"/lodstokes-*.whl)"
fi
cd "$work"
unset PYTHONPATH # This environment must stand alone.
"$python" -m venv environment
environment/bin/python -m pip install --quiet "lodstokes[binary] @ $1"
timeout 600 environment/bin/lodstokes demo --quiet --out one
timeout 600 environment/bin/mpiexec -n 2 environment/bin/lodstokes demo --quiet --out two
test -s one/demo.png -a -s one/demo.vtu -a -s two/demo.png -a -s two/demo.vtu
