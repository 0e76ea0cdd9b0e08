#!/usr/bin/env bash
# Runs a command with a private one-node Slurm on 127.0.0.1, and stops that afterwards. For trying the recipes:
#
#   sudo apt-get install slurm-wlm munge
#   sudo -E env PATH="$PATH" deploy/slurm/one-node.sh python -m pytest tests/deploy
#
# It needs root. It keeps everything in a temporary folder, and leaves any Slurm or Munge of the system alone.
set -euo pipefail
((EUID == 0)) || { echo "$0 must run as root." >&2; exit 2; }
(($#)) || { echo "usage: $0 COMMAND..." >&2; exit 2; }
PATH=$PATH:/usr/sbin

state=$(mktemp -d)
chmod 755 "$state"
mkdir "$state"/{controller,node}
export SLURM_CONF=$state/slurm.conf

stop() {
    if ((${#daemons[@]} == 3)); then
        scancel --user=root || true
        for _ in {1..50}; do [[ -z $(squeue --noheader 2>/dev/null) ]] && break; sleep 0.2; done
    fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$state"
}
daemons=()
trap stop EXIT

free_port() { python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'; }
cat >"$SLURM_CONF" <<CONF
ClusterName=hsspipe
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=5
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=32768
PartitionName=all Nodes=ALL Default=YES State=UP
CONF

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in {1..50}; do [[ -S $state/munge.socket ]] && break; sleep 0.1; done

# Slurm's programs listen on the address of the host's name. In a name space of their own that is localhost.
on_loopback=(unshare --uts sh -c 'hostname localhost && exec "$@"' -)
"${on_loopback[@]}" slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
"${on_loopback[@]}" slurmd -D -N localhost >"$state/slurmd.log" 2>&1 &
daemons+=($!)

for _ in {1..100}; do
    if [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; then
        HSSPIPE_TEST_SLURM=1 "$@"
        exit
    fi
    sleep 0.3
done
echo "Slurm did not start:" >&2
tail "$state"/*.log >&2
exit 1
