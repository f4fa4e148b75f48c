#!/usr/bin/env bash
# Runs the tests of real.py on a real SLURM: first with accounting, then without. Its arguments go to pytest.
# Each pass has its own network, mounts and processes, so it reaches only loopback and leaves nothing behind.
# Needs root and Debian's slurmctld, slurmd, slurmdbd, slurm-client, mariadb-server, munge and iproute2.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

[ "$(id -u)" = 0 ] || { echo "This test needs root." >&2; exit 1; }
for tool in slurmctld slurmd slurmdbd sbatch mariadbd munged ip unshare; do
    command -v "$tool" > /dev/null || { echo "This test needs $tool." >&2; exit 1; }
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"

for accounting in yes no; do
    mkdir "$scratch/$accounting"
    status=0
    unshare --net --mount --pid --fork --kill-child --mount-proc "$here/cluster.sh" "$scratch/$accounting" "$accounting" \
        timeout 5400 pytest --verbose --durations 0 --basetemp "$scratch/$accounting/studies" "$here/real.py" "$@" || status=$?
    [ "$status" = 0 ] || exit "$status"
done
