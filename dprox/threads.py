"""The threads of one computation. Kernels release the GIL, so plain threads share a frame."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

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


def share(function: Callable[..., Any], calls: Iterable[tuple]) -> list[Any]:
    """`function(*arguments)` for each of `calls`, in order, on this thread and its helpers.

    A call that is shared out gets one thread. The caller works too, so it never waits for a busy helper.
    """
    waiting = deque(enumerate(calls))
    threads = min(thread_count(), len(waiting)) if len(waiting) > 1 else 1
    if threads == 1:
        return [function(*arguments) for _, arguments in waiting]
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        try:
            with limit_threads(1):
                while True:
                    try:
                        index, arguments = waiting.popleft()
                    except IndexError:
                        return
                    results[index] = function(*arguments)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    helpers = [_helpers(os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Kept, as a new thread takes milliseconds to reach an idle core. A forked process gets its own."""
    return ThreadPoolExecutor(max(usable_cpus(), 4), "dprox")
