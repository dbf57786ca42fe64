"""dask's clock on Windows. Importing this module mends it, in the driver and in each local worker.

Before Python 3.13, dask sets its clock by reading the system's until five readings agree. Where that one is
fine, as under Wine, they never do.
"""

import os
import time
from typing import Any

import distributed
from distributed import metrics


class Worker(distributed.Worker):
    """A new process imports this module to unpickle the class, which is before it reads the clock."""


def _set_at_once(clock: Any) -> None:
    clock.delta = clock.base_timer() - time.perf_counter()


if os.name == "nt" and hasattr(metrics, "_WindowsTime") and len({time.time() for _ in range(20)}) > 2:
    metrics._WindowsTime.resync = _set_at_once  # type: ignore[method-assign,assignment]
