#!/usr/bin/env bash
# Checks lodstokes on conda-forge's DOLFINx:  check-conda.sh mpich|openmpi
#
# That environment is the nearest thing to the official image that needs no Docker. So in a copy of
# the checkout, this runs the steps of docker/Dockerfile, and the commands that docs/install.md gives
# for the container. The step that installs Debian's packages runs only with WITH_APT=1.
set -euo pipefail
cd "$(dirname "$0")/.."
mpi=${1:?Name the MPI: mpich or openmpi}
conda=$(command -v micromamba || command -v mamba || command -v conda) || {
    echo "check-conda cannot run here, and has checked nothing: it needs conda or micromamba." >&2
    exit 77
}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

sed "s/- mpich$/- $mpi/" environment.yml >"$work/environment.yml"
# Two of these checks may run at once, and they share the cache of packages.
flock "$conda" "$conda" env create --yes --quiet --prefix "$work/env" --file "$work/environment.yml"
mkdir "$work/checkout"
tar --create --exclude-from <(sed 's|^\*\*/||' .dockerignore) . | tar --extract --directory "$work/checkout"
cd "$work/checkout"

unset PYTHON PYTHONPATH VIRTUAL_ENV
export XDG_CACHE_HOME=$work/cache OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# The container's pytest runs all tests. Here it takes a broad part, on one rank and on two.
export PYTEST_ADDOPTS="-q -n 2 --dist worksteal -m 'not slow' $(grep -v '^#' tests/on_conda.txt | xargs)"

inside() {
    echo "[$mpi] $1"
    timeout 1500 "$conda" run --prefix "$work/env" bash -ec "$1" </dev/null
}

while read -r instruction rest; do
    if [ "$instruction" = ENV ]; then
        export "${rest?}"
    elif [[ $instruction == RUN && $rest == apt-get* && ${WITH_APT:-} != 1 ]]; then
        echo "[$mpi] Left out: $rest"
    elif [ "$instruction" = RUN ]; then
        inside "$rest"
    fi
done < <(sed -e ':join' -e '/\\$/{N; s/\\\n *//; b join' -e '}' docker/Dockerfile)

mapfile -t commands < <(sed -nE 's/^docker run (-[^ ]+ |"[^"]*" )*lodstokes //p' docs/install.md)
[ "${#commands[@]}" -eq "$(grep -c '^docker run' docs/install.md)" ]
for command in "${commands[@]}"; do inside "$command"; done
test -s out/demo.png -a -s out/demo.vtu
