#!/usr/bin/env bash
# Run a command with a throwaway one-node Slurm. It needs root, and Debian's packages
# slurmctld, slurmd, slurm-client, munge and iproute2:
#
#   TRIADSPEC_TEST_SLURM=1 scripts/local_slurm.sh ./run test -m slurm
#
# Everything runs in a network namespace that has only a loopback interface, so the daemons can
# be reached from nowhere else. A process namespace ends them with the command.
set -euo pipefail
if [ -z "${INSIDE_SLURM_NAMESPACE:-}" ]; then
    INSIDE_SLURM_NAMESPACE=1 exec unshare --net --pid --fork --mount-proc --kill-child "$0" "$@"
fi
ip link set lo up
# The resolver returns no IPv4 address, even for localhost, unless one other than 127.0.0.1 exists.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
chmod 755 "$state"
trap 'rm -rf "$state"' EXIT
# Snakemake hides SLURM_CONF from its jobs, so the usual path is covered, in this namespace only.
mount -t tmpfs tmpfs /etc/slurm
host=$(hostname -s)
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MinJobAge=3600
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(($(getconf _PHYS_PAGES) * $(getconf PAGE_SIZE) / 1200000))
PartitionName=local Nodes=ALL Default=YES State=UP
CONF

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munged.pid" --seed-file "$state/munged.seed" 2>"$state/munged.log" &
sleep 1
slurmctld -D 2>"$state/slurmctld.log" &
slurmd -D 2>"$state/slurmd.log" &
for _ in $(seq 30); do
    [ "$(timeout 5 sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
    sleep 1
done
[ "$(sinfo --noheader --format %t)" = idle ] || { tail "$state"/*.log >&2; exit 1; }
"$@"
