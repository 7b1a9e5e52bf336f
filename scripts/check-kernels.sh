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
    tests/fine/direct
    tests/fine/test_discretization_error.py::test_the_true_error_is_that_of_plain_dolfinx
    tests/linalg/test_{cholesky,fronts}.py
    tests/lod/compact/test_flows.py::test_random_boxes
    tests/lod/compact/test_reuse.py::test_time_steps_reach_the_steady_flow
    tests/lod/test_{coarse_factors,properties}.py
    tests/mesh/test_refinement.py
    tests/problem/test_sampling.py
)
[ $# -gt 0 ] || set -- "${files[@]}" -m "not slow" \
    -k "not (independence or convergence or cylinders or contrast)" --numprocesses 2 --dist worksteal
# Python leaks by design, and DOLFINx throws C++ exceptions, which the runtime must find.
XDG_CACHE_HOME="$cache" CC=gcc ASAN_OPTIONS=detect_leaks=0 \
    CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
    "$python" -m pytest --capture=sys "$@"
