"""How many threads one computation may use. Kernels release the GIL, so plain threads share a frame."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_limit: ContextVar[int | None] = ContextVar("dprox_threads", default=None)


def usable_cpus() -> int:
    """The CPUs this process may run on, which in a batch allocation is fewer than the node has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """The innermost `limit_threads`, else `DPROX_THREADS`, else every usable CPU."""
    setting = os.environ.get("DPROX_THREADS", "")
    return _limit.get() or (int(setting) if setting.isdecimal() else 0) or usable_cpus()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Cap `thread_count` in this thread. Results never depend on it."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)
