"""Where tasks run: in this process, or on a dask client that is started only when first needed."""

import itertools
import queue
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from dprox.errors import InputError
from dprox.threads import limit_threads

T = TypeVar("T", bound=Callable[[], Any])


class NoWorkers(InputError):
    """A bad address or profile, which is no fault of the data."""


class WorkerLost(RuntimeError):
    """Every worker that took this task died."""


class Pool(ExitStack):
    """Runs callables on the client that `connect` opens, or here if that is None."""

    def __init__(self, connect: Callable[[], AbstractContextManager[Any]]) -> None:
        super().__init__()
        self._connect, self._opened = connect, False
        self._client: Any = None

    @property
    def client(self) -> Any:
        if not self._opened:
            try:
                self._client, self._opened = self.enter_context(self._connect()), True
            except InputError as error:
                raise NoWorkers(str(error)) from error
        return self._client

    def map(self, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        """The results of a few tasks, in order."""
        tasks = list(tasks)
        results = {id(task): result for task, result in self.stream(tasks)}
        for result in results.values():
            if isinstance(result, WorkerLost):
                raise result
        return [results[id(task)] for task in tasks]

    def stream(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """Each task with its result (or a `WorkerLost`) as it finishes. Any other error is raised.

        Only a few tasks per worker are in flight, so the scheduler's load does not grow with the job.
        """
        waiting = iter(tasks)
        first = list(itertools.islice(waiting, 1))
        waiting = itertools.chain(first, waiting)
        if not first or self.client is None:
            yield from ((task, task()) for task in waiting)
            return
        flying: dict[Any, T] = {}
        finished: queue.SimpleQueue = queue.SimpleQueue()
        try:
            while True:
                window = 2 * sum(self.client.nthreads().values()) + 2
                for task in itertools.islice(waiting, max(0, window - len(flying))):
                    future = self.client.submit(_OneThread(task), key=f"dprox-{uuid.uuid4().hex}")
                    future.add_done_callback(finished.put)
                    flying[future] = task
                if not flying:
                    return
                # Waking up now and then lets the window follow workers that join.
                with suppress(queue.Empty):
                    future = finished.get(timeout=2)
                    while True:
                        yield flying.pop(future), _result(future)
                        future = finished.get_nowait()
        finally:
            for future in flying:
                future.release()


class _OneThread:
    """A task on a worker, whose neighbours have the other cores. dask does not look inside it."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task

    def __call__(self) -> Any:
        with limit_threads(1):
            return self.task()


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
