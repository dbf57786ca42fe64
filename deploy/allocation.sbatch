#!/usr/bin/env bash
# One SLURM allocation of several nodes: a scheduler, a worker for each task, and a dprox job.
# With dprox's environment active, from a folder that all nodes share:
#
#   sbatch --nodes=4 --ntasks-per-node=32 allocation.sbatch segment frames/ -o out.zarr
#
# Set INTERFACE (ib0, say) to keep the traffic on one network.

#SBATCH --job-name=dprox
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1500M
#SBATCH --time=04:00:00
set -euo pipefail

private=$(mktemp -d "$PWD/.dprox-keys-XXXXXX")
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$private"' EXIT

# A scheduler runs any code it is sent, so only holders of this allocation's key may connect.
key=$private/key.pem cert=$private/cert.pem
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=dask -keyout "$key" -out "$cert" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$cert
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$key" "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$cert"
done

export DPROX_THREADS=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
# dask's default for this makes a worker fault in every frame-sized array anew. Only None unsets it.
export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON="{'MALLOC_TRIM_THRESHOLD_': None}"
export MALLOC_MMAP_THRESHOLD_=$((32 << 20)) MALLOC_TOP_PAD_=$((64 << 20))
# dask's watch on itself would take a tenth of a core, and its web pages ask for no credentials.
export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=1s
export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES="[]" DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES="[]"

file=$private/scheduler.json
common=(--scheduler-file "$file" --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
if [[ ${INTERFACE:-} ]]; then
    common+=(--interface "$INTERFACE")
    dask scheduler "${common[@]}" --port 0 &
else
    # This node's name may resolve to loopback, so ask another node where srun's call came from.
    host=127.0.0.1
    if ((SLURM_JOB_NUM_NODES > 1)); then
        other=$(scontrol show hostnames | grep -vxF "$SLURMD_NODENAME" | tail -n 1)
        host=$(srun --nodes=1 --ntasks=1 --ntasks-per-node=1 --nodelist="$other" printenv SLURM_LAUNCH_NODE_IPADDR)
    fi
    dask scheduler "${common[@]}" --port 0 --host "$host" &
fi
until [[ -s $file ]]; do
    kill -0 $!
    sleep 0.5
done

srun dask worker "${common[@]}" --nthreads 1 --memory-limit 0 --death-timeout 60 &
dprox "$1" --scheduler "$file" "${@:2}"
