"""Where tasks run: on threads of this process, or on a dask client that is started only when needed."""

import importlib
import itertools
import operator
import queue
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any, Protocol, TypeVar

from dprox.errors import InputError
from dprox.jobs.engine.task_threads import Pace, TaskThreads
from dprox.threads import limit_threads, thread_count

T = TypeVar("T", bound=Callable[[], Any])
Connect = Callable[[], AbstractContextManager[Any]]

# Local workers take about this many seconds to start, import dprox and load its kernels.
_WORKERS_START = 4.0
_DASK_TASK = 0.015  # seconds of CPU that dask spends on a task, in the driver and the worker together


class NoWorkers(InputError):
    """A bad address or profile, which is no fault of the data."""


class WorkerLost(RuntimeError):
    """Every worker that took this task died."""


class Backlog(Protocol):
    """Tasks that wait their turn. The result of one may bring others."""

    def take(self, room: int, workers: int) -> list[Any]:
        """Up to `room` tasks that can start now."""

    def left(self) -> int:
        """About how many have not been taken."""


class Pool(ExitStack):
    """Runs callables on the client that `connect` opens or, if that is None, on `threads` of this process."""

    def __init__(self, connect: Connect = nullcontext, threads: int = 1) -> None:
        super().__init__()
        self._connect, self._threads = connect, TaskThreads(threads)
        self._opened = False
        self._client: Any = None

    @property
    def client(self) -> Any:
        """The client that tasks go to now, or None."""
        return self._open()

    def _open(self) -> Any:
        if not self._opened:
            try:
                self._client, self._opened = self.enter_context(self._connect()), True
            except InputError as error:
                raise NoWorkers(str(error)) from error
        return self._client

    def for_tuning(self, next_module: str | None) -> "Pool":
        """The pool to spread one search over. `next_module` holds the tasks that will follow, if any."""
        return self

    def foresee(self, python_seconds: float) -> None:
        """Hear that work is coming which is known to hold the GIL for so long."""

    def map(self, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        """The results of a few tasks, in order."""
        tasks = list(tasks)
        results = {id(task): result for task, result in self.stream(tasks)}
        for result in results.values():
            if isinstance(result, WorkerLost):
                raise result
        return [results[id(task)] for task in tasks]

    def stream(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """Each task with its result (or a `WorkerLost`) as it finishes. Any other error is raised."""
        return self.drain(_InOrder(tasks))

    def drain(self, backlog: Backlog) -> Iterator[tuple[Any, Any]]:
        """`stream`, for tasks that depend on one another.

        Only a few tasks per worker are in flight, so the scheduler's load does not grow with the job.
        """
        if not backlog.left():
            return
        flying: dict[Any, Any] = {}
        pace = Pace(self._threads.width)
        finished: queue.SimpleQueue = queue.SimpleQueue()
        self.callback(self._threads.abandon)  # should the caller fail, and leave this generator open
        try:
            while True:
                self._review(backlog.left())
                client = self.client
                workers = pace.width if client is None else sum(client.nthreads().values())
                window = workers if client is None else 2 * workers + 2
                tasks = backlog.take(max(0, window - len(flying)), workers)
                if client is None and len(tasks) == 1 and not flying:
                    yield tasks[0], tasks[0]()
                    pace.note()
                    continue
                threads = max(1, thread_count() // max(1, len(flying) + len(tasks)))
                for task in tasks:
                    future = self._threads.start(task, threads) if client is None else _submit(client, task)
                    future.add_done_callback(finished.put)
                    flying[future] = task
                if not flying:
                    return
                # Waking up now and then lets the window follow workers that join.
                with suppress(queue.Empty):
                    future = finished.get(timeout=2)
                    while True:
                        yield flying.pop(future), _result(future)
                        pace.note()
                        future = finished.get_nowait()
        finally:
            if flying:
                self._threads.abandon()
            for future in flying:
                if not isinstance(future, Future):
                    future.release()

    def _review(self, left: int) -> None:
        """A chance to change course, with so many tasks left."""


class LocalPool(Pool):
    """Worker processes of this machine, which start in the background while its threads work.

    If they are `optional`, they start only once the threads prove to waste more time than that takes.
    """

    def __init__(self, connect: Connect, threads: int, *, optional: bool) -> None:
        super().__init__(connect, threads)
        self._optional = optional
        self._starter = ThreadPoolExecutor(1, "dprox start")
        self._starting: Future | None = None

    def __exit__(self, *details: Any) -> Any:
        try:
            self._starter.shutdown()  # workers that are still starting have to be stopped too
        finally:
            super().__exit__(*details)

    @property
    def client(self) -> Any:
        if not self._optional:
            return self._start().result()
        ready = self._starting is not None and self._starting.done() and not self._starting.exception()
        return self._client if ready else None

    def for_tuning(self, next_module: str | None) -> Pool:
        if next_module and not self._optional:
            self._start(next_module)
        return self.enter_context(Pool(threads=self._threads.width))

    def foresee(self, python_seconds: float) -> None:
        if python_seconds * (1 - 1 / self._threads.width) > _WORKERS_START:
            self._start()

    def _review(self, left: int) -> None:
        gain = left * (self._threads.seconds_wasted() - _DASK_TASK) / self._threads.width
        if gain > _WORKERS_START:
            self._start()

    def _start(self, module: str | None = None) -> Future:
        def start() -> Any:
            client = self._open()
            if module:
                client.run(_import, module, on_error="ignore")
            return client

        self._starting = self._starting or self._starter.submit(start)
        return self._starting


class _InOrder:
    """A backlog of tasks that are made only as they are needed."""

    def __init__(self, tasks: Iterable[Any]) -> None:
        self._rest = iter(tasks)
        self._next = list(itertools.islice(self._rest, 1))

    def take(self, room: int, workers: int) -> list[Any]:
        tasks = [*self._next, *itertools.islice(self._rest, room)]
        self._next = tasks[room:]
        return tasks[:room]

    def left(self) -> int:
        return len(self._next) + operator.length_hint(self._rest)


class _OneThread:
    """A task on a worker, whose neighbours have the other cores. dask does not look inside it."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task

    def __call__(self) -> Any:
        with limit_threads(1):
            return self.task()


def _submit(client: Any, task: Callable[[], Any]) -> Any:
    # dask learns how long tasks take, and colours its dashboard, by the first part of their keys.
    return client.submit(_OneThread(task), key=f"{type(task).__name__.lower()}-{uuid.uuid4().hex}")


def _import(module: str) -> None:
    importlib.import_module(module)


def _result(future: Any) -> Any:
    try:
        with noticing_lost_workers():
            return future.result()
    except WorkerLost as lost:
        return lost


@contextmanager
def noticing_lost_workers() -> Iterator[None]:
    """Turn dask's `KilledWorker` into a `WorkerLost`, without importing dask unless something fails."""
    try:
        yield
    except Exception as error:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            raise WorkerLost("every worker that took this work died; give the workers more memory") from error
        raise
