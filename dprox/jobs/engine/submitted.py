"""The record of a store's batch jobs. A store's claim covers a live run; this covers one that waits."""

import json
import logging
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dprox.cluster import batch
from dprox.errors import InputError
from dprox.store.files import write_json

logger = logging.getLogger(__name__)

# A submission's own jobs carry its token in this variable.
TOKEN_VARIABLE = "DPROX_SUBMISSION"
_RECORD = "submitted.json"


def logs_of(output: str | os.PathLike) -> Path:
    """The folder beside a store that holds the record and, by default, job scripts and logs."""
    return Path(f"{Path(output).resolve()}.logs")


def record_jobs(output: str | os.PathLike, system: str, token: str, jobs: Sequence[str]) -> None:
    """Note that `jobs` will write to `output`."""
    write_json(logs_of(output) / _RECORD, {"system": system, "token": token, "jobs": jobs})


def refuse_queued(output: str | os.PathLike) -> None:
    """Refuse `output` while jobs that were submitted for it are in the queue, unless this is one of them."""
    try:
        record = json.loads((logs_of(output) / _RECORD).read_bytes())
        system, token, jobs = record["system"], record["token"], record["jobs"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if token == os.environ.get(TOKEN_VARIABLE):
        return
    try:
        live = batch.live_jobs(system, jobs)
    except InputError as error:
        if not isinstance(error.__cause__, FileNotFoundError):  # else the results have left the cluster
            logger.warning("cannot tell whether jobs are queued for %s: %s", output, error)
        return
    if live:
        cancel = batch.cancel_command(system, sorted(live))
        if all(job.stalled for job in live.values()):
            cancel += f" (if they stay listed after that, delete {logs_of(output) / _RECORD})"
        raise InputError(f"{output} has jobs in the queue; wait for them to end, or cancel them: {cancel}")


@contextmanager
def continued_at_walltime(stage: str | None) -> Iterator[Callable[[], None]]:
    """In a job array, answer SLURM's warning of the walltime by putting this task back in the queue.

    Call what this yields whenever work has been stored. A task that stores none would return for ever.
    """
    if stage not in ("tune", "run") or TOKEN_VARIABLE not in os.environ:
        yield lambda: None
        return
    events: set[str] = set()

    def note(event: str) -> None:
        if event in events:
            return
        events.add(event)
        if len(events) == 2:
            batch.requeue_own_job()
        elif event == "warned":
            logger.warning("the walltime is near, and this task is continued only if it finishes a unit")

    previous = signal.signal(signal.SIGUSR1, lambda number, frame: note("warned"))
    try:
        yield lambda: note("stored")
    finally:
        signal.signal(signal.SIGUSR1, previous)
