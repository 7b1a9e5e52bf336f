#!/usr/bin/env bash
# Runs the solvers on two hosts: network namespaces that this script makes, joins by one virtual
# cable and nothing else, and removes. RUNS is how often the race between the hosts is tried.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$(bash scripts/environment.sh)
export PATH="$(dirname "$python"):$PATH:/usr/sbin" PYTHONPATH="$PWD${PYTHONPATH:+:$PYTHONPATH}"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
unset MPIR_CVAR_CH4_NETMOD
runs=${RUNS:-20}
first=lods$$a second=lods$$b

cannot_run() {
    echo "check-hosts cannot run here, and has checked nothing: $1" >&2
    exit 77
}

remove_hosts() {
    for host in "${made[@]}"; do
        ip netns pids "$host" | xargs --no-run-if-empty kill -9 2>/dev/null || true
        ip netns delete "$host"
    done
    rm -rf "$work"
}

make_hosts() {
    command -v ip >/dev/null || cannot_run "it needs the command ip, from the package iproute2."
    for host in "$first" "$second"; do
        ip netns add "$host" ||
            cannot_run "it lacks the rights to make network namespaces. Run it as root."
        made+=("$host")
    done
    ip link add cable netns "$first" type veth peer name cable netns "$second" ||
        cannot_run "this kernel has no virtual network cables (veth)."
    echo "127.0.0.1 localhost" >"$work/hosts"
    local number=0
    for host in "$first" "$second"; do
        local address=192.0.2.$((++number))
        echo "$address $host" >>"$work/hosts"
        ip -n "$host" address add "$address/24" dev cable
        ip -n "$host" link set cable up
        ip -n "$host" link set lo up
    done
    install -m 755 scripts/enter-host.sh "$work/enter"
    "$work/enter" "$first" true || cannot_run "it lacks the rights to mount within a namespace."
    sleep 2 # Until the link is up.
}

# on_hosts SECONDS CHECK...  runs checks of tests/mpi/programs/hosts.py with a rank on each host.
on_hosts() {
    local seconds=$1 launcher
    shift
    if $is_mpich; then
        launcher="-launcher ssh -launcher-exec $work/enter -hosts $first,$second"
    else
        launcher="--prtemca plm_ssh_agent $work/enter --host $first,$second --bind-to none"
    fi
    timeout --kill-after 5 "$seconds" "$work/enter" "$first" \
        "mpiexec $launcher -n 2 $python -m tests.mpi.programs.hosts $work $*" </dev/null || {
        echo "check-hosts failed: $* ended with the status $?; 124 means that it hung." >&2
        exit 1
    }
}

work=$(mktemp -d) made=()
trap remove_hosts EXIT
make_hosts
library=$("$python" -c 'from mpi4py import MPI; print(MPI.Get_library_version().strip(chr(0)))')
if [[ $library == MPICH* ]]; then is_mpich=true; else is_mpich=false; fi

on_hosts 600 solvers files
echo "All solvers, stored bases, checkpoints and results agree with one rank."
for ((run = 1; run <= runs; run++)); do on_hosts 60 race; done
echo "$runs runs in a row of the iterative solvers have ended."
if [[ $library =~ Version:\ +5\.0.*ch4:ucx ]]; then
    MPIR_CVAR_CH4_NETMOD=ucx on_hosts 60 refusal
    echo "On the transport that loses messages, all ranks refuse."
fi
