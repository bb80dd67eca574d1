#!/usr/bin/env bash
# Starts Ray on a Slurm allocation and trains on it. With the environment active:
#   sbatch deploy/slurm.sh --game phantom_ttt --out runs/phantom_ttt --iterations 2000
# A job that is requeued or submitted again continues its run. See docs/cluster.md.
# Stop it with `scancel --batch --signal=TERM JOB`. A plain scancel ends Ray before the checkpoint.
#SBATCH --job-name=distcfr
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address=${nodes[0]}:$port
steps=()
trap 'kill "${steps[@]}" 2>/dev/null || true; wait' EXIT

# Ray would count the whole machine's cores, GPUs and memory, not the job's.
limits=(--num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}")
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
if ((megabytes > 0)); then # --mem=0 asks for all that the node has.
  bytes=$((megabytes * 1024 * 1024))
  limits+=(--object-store-memory=$((bytes / 5)) --memory=$((bytes - bytes / 5)))
fi

start_node() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    ray start "${@:2}" "${limits[@]}" --block &
  steps+=($!)
}

# The run is sized to the nodes that are there when it starts.
wait_for_nodes() {
  for _ in {1..100}; do
    joined=$(timeout 20 ray status --address "$address" 2>/dev/null | grep -c ' node_' || true)
    ((joined >= $1)) && return
    sleep 3
  done
  echo "Only $joined of $1 Ray nodes have started." >&2
  return 1
}

start_node "${nodes[0]}" --head --port="$port" --include-dashboard=false
wait_for_nodes 1
for node in "${nodes[@]:1}"; do
  start_node "$node" --address="$address"
done
wait_for_nodes "${#nodes[@]}"

# Ten minutes before the time limit, only this shell is signalled: Ray stays up for the checkpoint.
distcfr train --address "$address" "$@" &
driver=$!
# A second signal is ignored, because it would end the wait below, and Ray with it.
trap 'trap "" TERM; kill -TERM "$driver"' TERM
wait "$driver" || wait "$driver"
