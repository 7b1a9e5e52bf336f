#!/usr/bin/env bash
# Stands in for ssh in check-hosts.sh:  enter-host.sh [OPTIONS] HOST COMMAND...
# A host is a network namespace, with its own name, its own /dev/shm and the hosts file beside us.
set -euo pipefail
while [[ $1 == -* ]]; do shift; done
host=$1
shift
exec ip netns exec "$host" unshare --uts --ipc --mount bash -ec '
    echo "$1" >/proc/sys/kernel/hostname
    mount --bind "$2" /etc/hosts
    mount -t tmpfs tmpfs /dev/shm
    exec bash -c "$3"' enter-host "$host" "$(dirname "$0")/hosts" "$*"
