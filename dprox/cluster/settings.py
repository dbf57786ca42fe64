"""What holds for every worker that dprox starts, here or in a batch job."""

from typing import Any

LOOPBACK = "127.0.0.1"

# Each worker is one core's share of the work, so no library may start a pool of its own.
ONE_THREAD = dict.fromkeys(
    (
        "DPROX_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)

WORKER_CONFIG: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": "spawn",
    # dask's default makes glibc hand back and fault in again every frame-sized array. Only None
    # unsets it: dask merges its defaults into whatever mapping it is given.
    "distributed.nanny.pre-spawn-environ": {"MALLOC_TRIM_THRESHOLD_": None},
    # dask's watch on itself would take a tenth of a core from the workers.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    # These pages ask for no credentials.
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
    # Every task that waits on a dying worker is blamed, and walltime ends workers as a matter of course.
    "distributed.scheduler.allowed-failures": 6,
}
