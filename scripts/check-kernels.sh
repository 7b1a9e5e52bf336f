#!/usr/bin/env bash
# Runs the solvers' tests with the C kernels under GCC's sanitizers, compiled into a cache of their
# own. Arguments replace the choice of tests. Accesses inside BLAS are not seen.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(bash scripts/environment.sh)
cache=$(mktemp -d)
trap 'rm -rf "$cache"' EXIT

files=(
    tests/api/test_probe.py
    tests/elements/test_voxel_element.py
    tests/solvers/direct
    tests/solvers/iterative/test_cubes.py
    tests/solvers/iterative/test_solver.py::test_agrees_with_the_direct_solver
    tests/flow/test_discretization_error.py::test_the_true_error_is_that_of_plain_dolfinx
    tests/linalg/test_{cholesky,fronts}.py
    tests/lod/compact/test_flows.py::test_random_boxes
    tests/lod/test_{coarse_factors,properties}.py
    tests/mesh/test_refinement.py
    tests/problem/test_sampling.py
)
[ $# -gt 0 ] || set -- "${files[@]}" -m "not slow or slow_in_3d" \
    -k "not (independence or convergence or cylinders or contrast)" --numprocesses 2 --dist worksteal

# The forms are not ours to check, so those that are compiled already are taken as they are.
forms=$("$python" -c 'from lodstokes.support.compiling import cache_folder; print(cache_folder())')
mkdir "$cache/fenics"
[ ! -d "$forms" ] || find "$forms" -name 'libffcx*' -exec cp --target-directory "$cache/fenics" {} +
export XDG_CACHE_HOME="$cache" CC=gcc CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all"
# Python leaks by design, and DOLFINx throws C++ exceptions, which the runtime must find.
export ASAN_OPTIONS=detect_leaks=0
runtime="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"

# The largest modules are compiled side by side, or else each worker would compile them all.
printf '%s\n' module voxel_module single_module | xargs --max-procs 2 -I NAME \
    env LD_PRELOAD="$runtime" "$python" -c "from lodstokes.linalg import kernels; kernels.NAME()"
LD_PRELOAD="$runtime" "$python" -m pytest --capture=sys "$@"
