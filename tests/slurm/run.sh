#!/usr/bin/env bash
# Start a one-node Slurm on loopback in new network and mount namespaces, run the workflow on it,
# and stop it. Needs root, iproute2, and Debian's slurmctld, slurmd, slurm-client and munge.
set -euo pipefail

if [[ "${1:-}" != --inside ]]; then
  for program in unshare ip munged mungekey slurmctld slurmd sbatch; do
    command -v "$program" >/dev/null || { echo "make test-slurm needs $program" >&2; exit 1; }
  done
  exec unshare --net --mount bash "$0" --inside
fi
[[ "$(ip -o link show | grep -cvE ': (lo|sit0|tunl0|ip6tnl0)[:@]')" == 0 ]] || { echo "Not in a private network namespace" >&2; exit 1; }

here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
started=()
stop() {
  status=$?
  timeout 10 scancel --me 2>/dev/null || true
  for ((k = ${#started[@]} - 1; k >= 0; k--)); do kill "${started[k]}" 2>/dev/null || true; done
  wait
  if ((status == 0)); then rm -rf "$work"; else echo "Logs are in $work" >&2; fi
}
trap stop EXIT

ip link set lo up
ip addr add 127.0.0.2/8 dev lo # without a second address Slurm cannot resolve even the first
chmod 755 "$work"
mkdir "$work"/{etc,state,spool,local,cluster,failing}
host=$(hostname -s)
cat >"$work/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$work/socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
AccountingStorageType=accounting_storage/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
ReturnToService=2
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000 State=UNKNOWN
PartitionName=test Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
echo "127.0.0.1 localhost $host" >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts
mount --bind "$work/etc" /etc/slurm # SLURM_CONF is not enough: the plugin drops it before srun

mungekey -c -k "$work/key"
munged -F --force --key-file="$work/key" --socket="$work/socket" --pid-file="$work/munged.pid" \
  --seed-file="$work/seed" >"$work/munged.log" 2>&1 &
started+=($!)
sleep 1
slurmctld -D -c >"$work/slurmctld.log" 2>&1 &
started+=($!)
slurmd -D >"$work/slurmd.log" 2>&1 &
started+=($!)
for _ in $(seq 60); do
  [[ "$(sinfo -h -o %t 2>/dev/null)" == idle ]] && break
  sleep 1
done

# There is no accounting database here, so jobs are watched through squeue.
on_slurm=(--profile slurm --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2)
cd "$work/local"
pcmodels run "$here/config.yaml" >run.log 2>&1
cd "$work/cluster"
pcmodels run "$here/config.yaml" "${on_slurm[@]}" >run.log 2>&1
submitted=$(grep -c 'has been submitted with SLURM jobid' results/logs/snakemake.log)
echo "$submitted jobs ran on Slurm."
for table in analyses/lesions/{estimates,tests}.csv simulations/power/summary.csv report.html; do
  cmp "$work/local/results/$table" "$work/cluster/results/$table"
  echo "$table is the same as in a local run."
done

cd "$work/failing"
if pcmodels run "$here/failing.yaml" results/analyses/lesions/estimates.csv "${on_slurm[@]}" >run.log 2>&1; then
  echo "A fit with no solution was not reported." >&2
  exit 1
fi
grep -q "slurm_logs/.*check log file" results/logs/snakemake.log
grep -A1 "^Error in analyses lesions fit_terminal (log: results/logs/" run.log | grep "The terminal fit"
[[ "$(grep -c "^Error in" run.log)" == 1 ]]
echo "The failing job was reported with its log."
