#!/usr/bin/env bash
# cluster.sh FOLDER ACCOUNTING COMMAND...: starts SLURM in the namespaces that run.sh made, and runs the command.
# The cluster `home` has three nodes of one core. Each has its own kind of CPU for numba, and an empty, read-only folder
# where the home folder should be. With accounting (yes or no) there is a second cluster, `other`, of one node.
set -euo pipefail
scratch=$1 accounting=$2
shift 2
[ $$ = 1 ] || { echo "Start this through run.sh." >&2; exit 1; }
host=$(hostname -s) log=$scratch/daemons.log

await() {
    for _ in $(seq 120); do
        "$@" >> "$log" 2>&1 && return
        sleep 0.5
    done
    cat "$log" >&2
    exit 1
}

is_idle() { [ "$(SLURM_CONF=$scratch/$1/slurm.conf sinfo --noheader --format %t)" = idle ]; }

start_accounting() {
    mariadb-install-db --no-defaults --datadir="$scratch/db" --auth-root-authentication-method=normal >> "$log" 2>&1
    mariadbd --no-defaults --datadir="$scratch/db" --user root --bind-address 127.0.0.1 --socket "$scratch/db.socket" \
        >> "$log" 2>&1 &
    await mariadb-admin --no-defaults --socket "$scratch/db.socket" ping
    (umask 077 && printf '%s\n' "AuthInfo=socket=$scratch/munge.socket" "DbdHost=$host" DbdAddr=127.0.0.1 SlurmUser=root \
        "PidFile=$scratch/dbd.pid" StorageType=accounting_storage/mysql StorageHost=127.0.0.1 StorageUser=root \
        > /etc/slurm/slurmdbd.conf)
    slurmdbd -D >> "$log" 2>&1 &
    await sacctmgr --immediate add cluster home other
    sacctmgr --immediate add account statistics >> "$log"
    sacctmgr --immediate add user root account=statistics >> "$log"
}

# configure CLUSTER PORT SETTING...
configure() {
    local folder=$scratch/$1
    mkdir -p "$folder"/{state,spool}
    printf '%s\n' "ClusterName=$1" "SlurmctldHost=$host(127.0.0.1)" "SlurmctldPort=$2" "${common[@]}" \
        "StateSaveLocation=$folder/state" "SlurmdSpoolDir=$folder/spool/%n" \
        "SlurmctldPidFile=$folder/controller.pid" "SlurmdPidFile=$folder/%n.pid" "${@:3}" > "$folder/slurm.conf"
}

# start CLUSTER NODE...; jobs lose SLURM_CONF, so each node has its cluster's folder at /etc/slurm.
start() {
    slurmctld -D -f "$scratch/$1/slurm.conf" >> "$log" 2>&1 &
    for node in "${@:2}"; do
        unshare --mount sh -c 'mount -t tmpfs -o ro none "$0/nobody" && mount --bind "$0/$1" /etc/slurm && exec slurmd -D -N "$2"' \
            "$scratch" "$1" "$node" >> "$log" 2>&1 &
    done
    await is_idle "$1"
}

ip link set lo up
ip address add 127.0.0.2/8 dev lo # name resolution wants an address other than 127.0.0.1
mkdir "$scratch/nobody"
cat > "$scratch/prolog" << 'END'
#!/bin/sh
case $SLURMD_NODENAME in
    node1) printf 'export NUMBA_CPU_NAME=%s\nexport NUMBA_CPU_FEATURES=+sse2\n' x86-64 ;;
    node2) printf 'export NUMBA_CPU_NAME=%s\nexport NUMBA_CPU_FEATURES=+sse2\n' nehalem ;;
esac
END
chmod +x "$scratch/prolog"

common=(
    SlurmUser=root "AuthInfo=socket=$scratch/munge.socket" "TaskProlog=$scratch/prolog" MpiDefault=none
    CommunicationParameters=NoCtldInAddrAny,NoInAddrAny ProctrackType=proctrack/linuxproc
    SelectType=select/cons_tres SelectTypeParameters=CR_Core_Memory SchedulerParameters=batch_sched_delay=0
    JobAcctGatherType=jobacct_gather/linux JobAcctGatherFrequency=task=1 JobAcctGatherParams=OverMemoryKill
    SlurmdParameters=config_overrides PreemptType=preempt/partition_prio PreemptMode=REQUEUE MaxArraySize=51 KillWait=5
)
if [ "$accounting" = yes ]; then
    common+=(AccountingStorageType=accounting_storage/slurmdbd AccountingStorageHost=127.0.0.1)
    common+=("AccountingStoragePass=$scratch/munge.socket")
else
    common+=(MinJobAge=2) # so that jobs are forgotten between two looks at the queue
fi
node="NodeHostname=$host NodeAddr=127.0.0.1 CPUs=1 RealMemory=8000"
configure home 6817 "NodeName=node[1-3] Port=[17001-17003] $node" "PartitionName=main Nodes=ALL Default=YES" \
    "PartitionName=urgent Nodes=ALL PriorityTier=2"
configure other 6827 "NodeName=far Port=17004 $node" "PartitionName=distant Nodes=ALL Default=YES"
mount --bind "$scratch/home" /etc/slurm

(umask 077 && head -c 128 /dev/urandom > "$scratch/munge.key")
munged --foreground --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" 2>> "$log" &
await munge --no-input --socket "$scratch/munge.socket"
if [ "$accounting" = yes ]; then
    start_accounting
    start other far
fi
start home node1 node2 node3

# Not by exec: this shell is the namespace's first process, which must reap the orphans.
SLURM_TEST_FOLDER=$scratch SLURM_TEST_ACCOUNTING=$accounting "$@"
