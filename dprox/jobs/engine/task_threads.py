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
_SHORT = 0.1  # seconds. A longer task gains nothing from running alone
_TRIALS_APART = 512  # tasks for each thread


class Pace:
    """Whether tasks finish sooner side by side, or one at a time. It tries both, now and then.

    Short tasks that hold the GIL lose more to handing it over than they gain from a second core.
    """

    def __init__(self, width: int) -> None:
        self._full = self.width = width
        self._seconds: dict[int, float] = {}  # a task, by width
        self._start(_RECENT * width)

    def _start(self, tasks: int) -> None:
        self._began = self._last = time.perf_counter()
        self._tasks = self._left = tasks

    def note(self) -> None:
        """A task has finished."""
        self._left -= 1
        before, self._last = self._last, time.perf_counter()
        taken = self._last - self._began
        if self.width < self._full and self._last - before > _SHORT:
            self.width, self._seconds = self._full, {}  # the tasks have grown long
        elif self._left > 0:
            return
        else:
            self._seconds[self.width] = taken / self._tasks
            if len(self._seconds) == 2:
                self.width, self._seconds = min(self._seconds, key=self._seconds.__getitem__), {}
                return self._start(_TRIALS_APART * self._full)
            if self.width < self._full or taken / self._tasks * self.width < _SHORT:
                self.width = self._full + 1 - self.width
        return self._start(_RECENT * self.width)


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
