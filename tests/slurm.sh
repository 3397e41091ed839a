#!/usr/bin/env bash
# Runs `topiq sweep --slurm` on a private one-node Slurm on 127.0.0.1. The argument is the binary.
set -euo pipefail

topiq=$(realpath "$1")
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
PATH=$PATH:/usr/sbin
export SLURM_CONF=$work/slurm.conf
daemons=()
trap 'kill "${daemons[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT

fail() {
    echo "FAILED: $1" >&2
    tail -n 20 ./*.log ./*/slurm/*.log >&2 || true
    exit 1
}

wait_until() {
    for _ in $(seq 240); do
        if eval "$1"; then return; fi
        sleep 0.5
    done
    fail "timed out waiting until $1"
}

mkdir state spool
cat >slurm.conf <<CONF
ClusterName=topiq
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2
PartitionName=chosen Nodes=node State=UP
CONF
head -c 1024 /dev/urandom >munge.key
chmod 600 munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" >munge.log 2>&1 &
daemons+=($!)
wait_until '[ -S munge.socket ]'
slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N node >slurmd.log 2>&1 &
daemons+=($!)
wait_until 'sinfo --noheader 2>/dev/null | grep -q idle'

# No partition is the default, so the jobs run only if the option reaches sbatch.
sweep=("$topiq" sweep --dataset synthetic-vortex --bound "1e-3,1e-4" --skip-costly)
if "${sweep[@]}" --out refused --slurm 2>refusal.log; then fail "a job with no partition was accepted"; fi
grep -q partition refusal.log || fail "sbatch's own reason was not shown"

out="it's 100%j \$HOME"
"${sweep[@]}" --out "$out" --slurm --shards 3 -- --partition=chosen
wait_until '! squeue --noheader | grep -q .'
"${sweep[@]}" --out local >/dev/null
cmp "$out/calibration.csv" local/calibration.csv || fail "the shards' table is not the local one"
[ -s "$out/slurm/shard-3.log" ] || fail "a shard left no log"

array=$("${sweep[@]}" --out gap --slurm --shards 3 -- --partition=chosen --hold | grep -o 'as job [0-9]*' | grep -o -m1 '[0-9]*' | sed -n 1p)
scancel "${array}_2"
scontrol release "${array}_1,${array}_3,$(squeue --noheader --name=topiq-report --format=%i)"
wait_until '! squeue --noheader | grep -q .'
grep -q 'missing shards: 2/3' gap/slurm/report.log || fail "the report did not name the cancelled shard"

"${sweep[@]}" --out 'back\slash' --slurm --shards 2 --throttle 1 -- --partition=chosen --exclusive --quiet
wait_until '! squeue --noheader | grep -q .'
cmp 'back\slash/calibration.csv' local/calibration.csv || fail "a quiet, throttled array lost its table"
[ -s 'back\slash/slurm/shard-2.log' ] || fail "a backslash in the folder lost a log"

echo "slurm: 4 passed, 0 failed"
