#!/usr/bin/env bash
#SBATCH --job-name=hsspipe
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=08:00:00
#SBATCH --requeue
#
# Runs one hsspipe command on a Dask cluster that fills this allocation. Each task is a worker with four threads:
#
#   sbatch --ntasks=16 deploy/slurm/hsspipe.sbatch build data.csv --coords x,y --kernel matern32 \
#       --length-scale 0.1 --shift 0.01 --store factors.zarr
#
# Submit it from a folder that all nodes share, with hsspipe's environment active. A build that is requeued or
# submitted again resumes. On one node the cluster listens on 127.0.0.1. On several, set HSSPIPE_INTERFACE to
# the network interface, such as ib0, and configure Dask's TLS: see docs/clusters.md.
set -euo pipefail

if [[ -n ${HSSPIPE_INTERFACE:-} ]]; then
    network=(--interface "$HSSPIPE_INTERFACE")
elif ((SLURM_JOB_NUM_NODES == 1)); then
    network=(--host 127.0.0.1)
else
    echo "This job has several nodes: set HSSPIPE_INTERFACE to the network interface that joins them." >&2
    exit 2
fi

shared=$(mktemp -d "$PWD/.hsspipe-$SLURM_JOB_ID-XXXX")
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$shared"' EXIT

# Compile once, before the workers start: Numba's cache takes no lock. They then only read it.
# Set NUMBA_CACHE_DIR to keep the code between jobs: to a shared folder, or to nothing for the install's own.
export NUMBA_CACHE_DIR=${NUMBA_CACHE_DIR-$shared/numba}
hsspipe compile

export DASK_LOGGING__DISTRIBUTED=${DASK_LOGGING__DISTRIBUTED:-warning}
threads=${SLURM_CPUS_PER_TASK:-1}
dask scheduler "${network[@]}" --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 \
    --scheduler-file "$shared/scheduler.json" &
srun --ntasks="$SLURM_NTASKS" --cpus-per-task="$threads" --kill-on-bad-exit=0 \
    dask worker "${network[@]}" --scheduler-file "$shared/scheduler.json" --nthreads "$threads" \
    --memory-limit "$((${SLURM_MEM_PER_CPU:?give the memory with --mem-per-cpu} * threads))MiB" \
    --no-dashboard --dashboard-address 127.0.0.1:0 --local-directory "${TMPDIR:-/tmp}" --death-timeout 120 &

hsspipe "$@" --scheduler "$shared/scheduler.json" --workers "$SLURM_NTASKS"
