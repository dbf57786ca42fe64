"""Tasks on threads of this process. Kernels release the GIL, and a thread has nothing to import."""

import ctypes
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from dprox.threads import limit_threads

_RECENT = 32  # tasks that the pace is judged by: enough for a median, and few enough to follow a change


class TaskThreads:
    """Runs up to `width` tasks at once, and measures how well they use as many cores."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._running: list[threading.Thread] = []
        self._started = 0
        self._unused: deque[float] = deque(maxlen=_RECENT)

    def start(self, task: Callable[[], Any], threads: int) -> Future:
        """Begin `task`, which may share its own work among `threads`."""
        future: Future = Future()
        # The first tasks also import, load or compile what they need, which says nothing of the others.
        typical = self._started >= self.width
        self._started += 1

        def work() -> None:
            wall, cpu = _unhindered_clock(), time.process_time()
            try:
                with limit_threads(threads):
                    result = task()
            except BaseException as error:
                future.set_exception(error)
                return
            if typical:
                wall, cpu = _unhindered_clock() - wall, time.process_time() - cpu
                # The GIL leaves one core busy. Any further delay is the disk's, and the same for a worker.
                self._unused.append(min(wall, cpu) - cpu / self.width)
            future.set_result(result)

        thread = threading.Thread(target=work, name="dprox task")
        self._running = [*filter(threading.Thread.is_alive, self._running), thread]
        thread.start()
        return future

    def seconds_wasted(self) -> float:
        """How much sooner a typical task would end, if the others left it the GIL."""
        recent = self._unused.copy()
        return statistics.median_low(recent) if recent else 0.0

    def abandon(self) -> None:
        """End the running tasks as Ctrl-C would on the main thread: at their next line of Python."""
        running = list(filter(threading.Thread.is_alive, self._running))
        for thread in running:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            )
        for thread in running:
            thread.join()


def _unhindered_clock() -> float:
    """Seconds, but for those that this thread waited for a core that other programs held."""
    queued = 0.0
    with suppress(OSError, IndexError):  # only Linux tells
        queued = int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    return time.perf_counter() - queued
