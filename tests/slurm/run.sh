#!/usr/bin/env bash
# Starts SLURM with three nodes in a network namespace that has only loopback, runs study.py on it, and stops it.
# Each node has its own kind of CPU for numba, and an empty, read-only folder where the home folder should be.
# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
conf=/etc/slurm/slurm.conf # jobs lose SLURM_CONF, so it must be here

if [ "${1:-}" != inside ]; then
    [ "$(id -u)" = 0 ] || { echo "This test needs root." >&2; exit 1; }
    for tool in slurmctld slurmd sbatch munged ip unshare; do
        command -v "$tool" > /dev/null || { echo "This test needs $tool." >&2; exit 1; }
    done
    [ ! -e "$conf" ] || { echo "$conf exists, and this test will not replace it." >&2; exit 1; }
    exec unshare --net "$0" inside
fi

scratch=$(mktemp -d)
daemons=()
stop() {
    timeout 10 scancel --quiet --user root || true
    kill "${daemons[@]}" || true
    wait
    rm -f "$conf"
    rm -rf "$scratch"
}
trap stop EXIT

ip link set lo up
ip address add 127.0.0.2/8 dev lo # name resolution wants an address other than 127.0.0.1
chmod 755 "$scratch"
mkdir -p "$scratch"/{state,spool,home} "$(dirname "$conf")"
host=$(hostname -s)
settings=(
    ClusterName=hcwatch "SlurmctldHost=$host(127.0.0.1)" SlurmUser=root "AuthInfo=socket=$scratch/munge.socket"
    "StateSaveLocation=$scratch/state" "SlurmdSpoolDir=$scratch/spool/%n" "TaskProlog=$scratch/prolog"
    "SlurmctldPidFile=$scratch/controller.pid" "SlurmdPidFile=$scratch/%n.pid"
    CommunicationParameters=NoCtldInAddrAny,NoInAddrAny ProctrackType=proctrack/linuxproc MpiDefault=none
    SelectType=select/cons_tres SelectTypeParameters=CR_Core_Memory SchedulerParameters=batch_sched_delay=0
    JobAcctGatherType=jobacct_gather/linux JobAcctGatherFrequency=task=1 JobAcctGatherParams=OverMemoryKill
    MinJobAge=3600 SlurmdParameters=config_overrides
    "NodeName=node[1-3] NodeHostname=$host NodeAddr=127.0.0.1 Port=[17001-17003] CPUs=1 RealMemory=8000"
    "PartitionName=main Nodes=node[1-3] Default=YES"
)
cat > "$scratch/prolog" << 'END'
#!/bin/sh
case $SLURMD_NODENAME in
    node1) printf 'export NUMBA_CPU_NAME=%s\nexport NUMBA_CPU_FEATURES=+sse2\n' x86-64 ;;
    node2) printf 'export NUMBA_CPU_NAME=%s\nexport NUMBA_CPU_FEATURES=+sse2\n' nehalem ;;
esac
END
chmod +x "$scratch/prolog"
printf '%s\n' "${settings[@]}" > "$conf"

(umask 077 && head -c 128 /dev/urandom > "$scratch/munge.key")
munged --foreground --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" 2> "$scratch/daemons.log" &
daemons+=($!)
sleep 1
slurmctld -D >> "$scratch/daemons.log" 2>&1 &
daemons+=($!)
for node in node1 node2 node3; do
    unshare --mount sh -c 'mount -t tmpfs -o ro none "$0" && exec slurmd -D -N "$1"' "$scratch/home" "$node" \
        >> "$scratch/daemons.log" 2>&1 &
    daemons+=($!)
done
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format %t)" = idle ] && break
    sleep 1
done
[ "$(sinfo --noheader --format %t)" = idle ] || { cat "$scratch/daemons.log" >&2; exit 1; }

PYTHONPATH="$here/.." timeout 1500 python "$here/study.py" "$scratch"
