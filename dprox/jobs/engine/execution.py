"""Where and how a job runs."""

import functools
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from dprox import cluster
from dprox.cluster.settings import obstacle_to_workers
from dprox.jobs.engine.pool import LocalPool, Pool
from dprox.jobs.engine.submitted import logs_of
from dprox.threads import thread_count, usable_cpus
from dprox.validation import announce

_LITTLE_MEMORY = 64 << 20  # bytes for each core that any machine can spare


class Progress:
    """Hears how a job is going. This one keeps quiet."""

    def start(self, activity: str, total: int | None = None, done: int = 0) -> None:
        """A new activity begins, of `total` items where that is known."""

    def advance(self, items: int) -> None:
        """More items of the current activity are done."""

    def tell(self, text: str) -> None:
        """The run does something unasked, such as redoing stored work. Even a quiet one says so."""
        announce([text])


@dataclass(frozen=True)
class Execution:
    """Where and how a job runs. Nothing here changes its results."""

    client: Any = None
    # 0: on this process's threads. None: likewise, until worker processes prove worth starting.
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | None = None
    overwrite: bool = False
    stage: str | None = None  # "tune", "run" or "finalise": one link of a job array's chain
    share: tuple[int, int] = (0, 1)  # in the "run" stage, every n-th unit starting from the i-th
    command: Sequence[str] = ()
    progress: Progress = field(default_factory=Progress)
    dashboard: bool = False
    flags: Sequence[Sequence[str]] | None = None  # the job's own in `command`, each with its value

    def pool(self, output: str | os.PathLike, memory: int = 0) -> Pool:
        """The pool for work on the store `output`, where one task may need `memory` bytes."""
        connect = functools.partial(cluster.connect, dashboard=self.dashboard)
        if self.scheduler or self.cluster:
            logs = logs_of(output)
            return Pool(lambda: connect(scheduler=self.scheduler, profile=self.cluster, log_dir=logs))
        if self.client is not None:
            return Pool(lambda: nullcontext(self.client))
        count = self.workers or _fitting(thread_count() if self.workers == 0 else usable_cpus(), memory)
        if not self.dashboard and (self.workers == 0 or count == 1):
            return Pool(threads=count)
        optional = self.workers is None and not self.dashboard
        if not (optional or self.dashboard) and (lack := obstacle_to_workers()):
            self.progress.tell(f"{lack}, so the work runs on {count} threads in place of workers")
            return Pool(threads=count)
        return LocalPool(lambda: connect(workers=count), count, optional=optional)


def _fitting(tasks: int, memory: int) -> int:
    """As many of `tasks` as the free memory holds at once."""
    if tasks == 1 or memory <= _LITTLE_MEMORY:
        return tasks
    import psutil

    return max(1, min(tasks, psutil.virtual_memory().available // memory))
