#!/usr/bin/env bash
# Prints the path of a Python that can run lodstokes, and sets one up first if need be.
#
#   environment.sh [EXTRAS]          prefer an importable DOLFINx 0.11 (Docker, conda)
#   environment.sh --venv [EXTRAS]   use .venv, with DOLFINx from the binary wheel
#
# PYTHON names the interpreter to try first. PYTHONPATH is left alone: the DOLFINx image needs it.
set -euo pipefail
shopt -s inherit_errexit 2>/dev/null || true
cd "$(dirname "$0")/.."

own_venv=false
if [ "${1:-}" = --venv ]; then
    own_venv=true
    shift
fi
extras=${1:-test}

has_dolfinx() {
    "$1" -c 'from mpi4py import MPI; import dolfinx; assert dolfinx.__version__.startswith("0.11.")' \
        >/dev/null 2>&1
}

# Installs this checkout into an interpreter, unless it is there with all that the extras need.
install() {
    if ! "$1" scripts/installed.py "$2"; then
        echo "Installing lodstokes[$2] for $1" >&2
        "$1" -m pip install --quiet --editable ".[$2]" >&2
    fi
    # pip leaves an editable package uncompiled. Where Python may not cache its bytecode, as in many
    # containers, each new process would compile it again.
    "$1" -m compileall -qq lodstokes || true
    "$1" -c 'import sys; print(sys.executable)'
}

if ! $own_venv; then
    for python in ${PYTHON:+"$PYTHON"} python3 python; do
        if has_dolfinx "$python"; then
            install "$python" "$extras"
            exit
        fi
    done
fi

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    if [ "$(uname -sm)" != "Linux x86_64" ]; then
        echo "The DOLFINx wheel needs Linux on x86-64. Use docker/, or conda's fenics-dolfinx=0.11." >&2
        exit 1
    fi
    found=
    # A pyenv shim may exist and yet not run, so every candidate is tried.
    for python in ${PYTHON:+"$PYTHON"} python3 python3.12 python3.13 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python; do
        if "$python" -c 'import ensurepip, sys; assert sys.version_info >= (3, 12)' 2>/dev/null; then
            found=$python
            break
        fi
    done
    if [ -z "$found" ]; then
        echo "lodstokes needs Python 3.12 or newer with venv, and none was found." >&2
        echo "Install one (python3.12-venv, pyenv or conda), or name it: make PYTHON=/path/to/python" >&2
        exit 1
    fi
    echo "Creating .venv with $found" >&2
    "$found" -m venv --clear .venv >&2
fi
python=$(install .venv/bin/python "binary,$extras")

# The wheel does not find MPI's library unless mpi4py has loaded it. With these links it does, and
# `import dolfinx` may come first.
for folder in .venv/lib/python3*/site-packages/dolfinx_solver/lib; do
    for name in libmpi.so.12 mpich; do
        if [ -d "$folder" ] && [ ! -e "$folder/$name" ]; then ln -sfn "../../../../$name" "$folder/$name"; fi
    done
done
echo "$python"
