"""What holds for every worker that dprox starts, here or in a batch job."""

import ctypes
import importlib
import os
import platform
import sys
import time
from typing import Any

LOOPBACK = "127.0.0.1"

# Each worker is one core's share of the work, so no library may start a pool of its own.
_ONE_THREAD = dict.fromkeys(
    (
        "DPROX_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)

# Left alone, glibc hands frame-sized arrays back to the system, and the next frame faults them in again.
# By variable: mallopt's number for it, and bytes. 32 MiB is the most that glibc takes, 64 a thread's heap.
_MALLOC = {"MALLOC_MMAP_THRESHOLD_": (-3, 32 << 20), "MALLOC_TOP_PAD_": (-2, 64 << 20)}

WORKER_ENVIRONMENT = _ONE_THREAD | {name: str(size) for name, (_, size) in _MALLOC.items()}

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


def obstacle_to_workers() -> str | None:
    """Why worker processes cannot be started here, if so. They never are without a key."""
    # On Windows before Python 3.13, dask reads the clock until five of ten readings agree.
    if os.name == "nt" and sys.version_info < (3, 13) and len({time.time() for _ in range(30)}) > 9:
        return "dask cannot start with a clock as fine as this one (Wine's)"
    try:
        importlib.import_module("cryptography.x509")
    except ImportError as error:
        return f"the package cryptography does not load ({error})"
    return None


def keep_freed_memory() -> None:
    """Give this process the allocator's settings that workers have. It is for dprox's own command only."""
    if platform.libc_ver()[0] == "glibc":
        for parameter, size in _MALLOC.values():
            ctypes.CDLL(None).mallopt(parameter, size)
