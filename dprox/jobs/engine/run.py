"""The course of every job: plan, tune, run, finalise. Each step skips what the store already holds."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.dataset import BASE_MEMORY, Job, Unit, UnopenedInput, cause_of, is_bad_input
from dprox.jobs.engine.plan import Entry, check_apart, check_same_run, entries_of, signature_of, store_plan
from dprox.jobs.engine.pool import NoWorkers, Pool, WorkerLost, noticing_lost_workers
from dprox.jobs.engine.submitted import logs_of, refuse_queued
from dprox.store import Store
from dprox.store.claim import live_holder
from dprox.store.files import remove_scratch
from dprox.store.output import discard_replaced, reserve, roll_back, set_aside, usable_output
from dprox.store.status import Status, info
from dprox.threads import limit_threads, thread_count, usable_cpus

# Starting workers costs about this much on one core, so less work than this is done in the driver.
_WORTH_WORKERS = 8.0


class Progress:
    """Hears how a job is going. This one keeps quiet."""

    def start(self, activity: str, total: int | None = None, done: int = 0) -> None:
        """A new activity begins, of `total` items where that is known."""

    def advance(self, items: int) -> None:
        """More items of the current activity are done."""


@dataclass(frozen=True)
class Execution:
    """Where and how a job runs. Nothing here changes its results."""

    client: Any = None
    workers: int | None = None  # 0: in this process; None: one per usable CPU, if the job is worth it
    scheduler: str | None = None
    cluster: str | None = None
    overwrite: bool = False
    stage: str | None = None  # "tune", "run" or "finalise": one link of a job array's chain
    share: tuple[int, int] = (0, 1)  # in the "run" stage, every n-th unit starting from the i-th
    command: Sequence[str] = ()
    progress: Progress = field(default_factory=Progress)

    def connect(self, job: Job, output: str | os.PathLike) -> AbstractContextManager[Any]:
        """Open the dask client to run `job` on, or None to run it here."""
        from dprox import cluster

        if self.scheduler or self.cluster:
            return cluster.connect(scheduler=self.scheduler, profile=self.cluster, log_dir=logs_of(output))
        workers = self.workers
        if workers is None:
            units = sum(len(dataset.spans()) for dataset in job.datasets)
            worth = sum(dataset.seconds() for dataset in job.datasets) > _WORTH_WORKERS
            workers = min(usable_cpus(), units) if worth else 0
        if self.client is not None or workers <= 1:
            return nullcontext(self.client)
        return cluster.connect(workers=workers)


def estimate(job: Job, output: str | os.PathLike, execution: Execution) -> dict[str, Any]:
    """The size of a job. It refuses what `execute` would, and writes nothing."""
    check_apart(job, os.fspath(output))
    store = usable_output(output)
    if holder := live_holder(store.path):
        raise InputError(f"{output} is in use by another run (process {holder['pid']} on {holder['host']})")
    if store.attrs and not execution.overwrite:
        check_same_run(job, store, entries_of(job, store))
    return {
        "output": str(store.path),
        "units": sum(len(dataset.spans()) for dataset in job.datasets),
        "files": 1 + sum(dataset.file_count() for dataset in job.datasets),
        "memory_per_worker": BASE_MEMORY + max(dataset.memory() for dataset in job.datasets),
    }


def execute(job: Job, output: str | os.PathLike, execution: Execution) -> Status:
    """Bring the store at `output` to the end of `job`, or of one stage of it."""
    stage, progress = execution.stage, execution.progress
    check_apart(job, os.fspath(output))
    refuse_queued(output)
    threads = 1 if execution.workers == 1 else thread_count()
    with reserve(output, shared=stage == "run") as store, limit_threads(threads):
        entries = entries_of(job, store)
        fresh = _plan(job, store, entries, execution)
        if store.attrs["complete"]:
            return info(output)
        try:
            with Pool(lambda: execution.connect(job, output)) as pool:
                if stage in (None, "tune"):
                    _tune(entries, pool, progress)
                if stage in (None, "run"):
                    _run(store, entries, signature_of(job, entries), pool, execution)
        except NoWorkers:
            if fresh:
                roll_back(store)
            raise
        except CancelledError as error:
            raise ConnectionError("the dask scheduler was lost, or cancelled the work") from error
        if fresh:
            _refuse_if_all_bad(store)
        if stage in (None, "finalise"):
            progress.start("finalising")
            _finalise(store, entries)
    return info(output)


def _plan(job: Job, store: Store, entries: Sequence[Entry], execution: Execution) -> bool:
    """Returns whether the run starts from nothing."""
    if execution.stage in ("run", "finalise"):
        if not store.attrs or not all(_settled(entry) for entry in entries):
            raise InputError(f"{store.path} has not been planned and tuned; did the tuning job fail?")
        check_same_run(job, store, entries)
        return False
    fresh = execution.overwrite or not store.attrs
    if not fresh:
        check_same_run(job, store, entries)
        if info(store.path).complete:
            return False
    elif store.attrs:
        set_aside(store)
    store_plan(job, store, entries, execution.command, fresh=fresh)
    return fresh


def _settled(entry: Entry) -> bool:
    attributes = entry.group.attrs
    return bool(attributes.get("tuned") or attributes.get("failure"))


def _tune(entries: Sequence[Entry], pool: Pool, progress: Progress) -> None:
    for entry in entries:
        if _settled(entry):
            continue
        if entry.dataset.item == "frame":
            progress.start(f"tuning {entry.group.name}")
        try:
            with noticing_lost_workers():
                entry.group.update(**entry.dataset.tune(entry.group, pool), tuned=True)
        except NoWorkers:
            raise
        except (InputError, WorkerLost) as error:
            entry.group.update(failure=cause_of(error))


def _run(store: Store, entries: Sequence[Entry], signature: str, pool: Pool, execution: Execution) -> None:
    first, every = execution.share
    mine: list[tuple[Entry, int, range]] = []
    for entry in entries:
        if entry.group.attrs["tuned"]:
            # The store's layout holds, should a later release size its units differently.
            entry.dataset.unit_size = entry.group.attrs["unit_size"]
            mine += [(entry, number, span) for number, span in enumerate(entry.dataset.spans())]
    mine = mine[first::every]
    missing = [(e, n, span) for e, n, span in mine if (mark := e.group.mark(n)) is None or mark.failures]

    def units() -> Iterator[Unit]:
        current, attributes = None, {}
        for entry, number, span in missing:
            if entry is not current:
                current, attributes = entry, entry.group.attrs
                if attributes["finalised"]:
                    entry.group.update(finalised=False)
            yield Unit(entry.group, number, span, signature, entry.dataset.task(span, attributes))

    total, left = (sum(len(span) for _, _, span in each) for each in (mine, missing))
    readable = (entry.dataset for entry in entries if not isinstance(entry.dataset, UnopenedInput))
    execution.progress.start(f"{next(readable).item}s", total, total - left)
    replacing = True
    for unit, result in pool.stream(units()):
        if isinstance(result, WorkerLost):
            unit.fail(cause_of(result))
        elif result and replacing:  # the new run works, so the one it overwrites can free its space
            discard_replaced(store)
            replacing = False
        execution.progress.advance(len(unit.span))


def _refuse_if_all_bad(store: Store) -> None:
    """When the data allowed nothing at all, that is bad input, and the output is left as it was found."""
    status = info(store.path)
    causes = [(each, failure["cause"]) for each in status.inputs for failure in each.failures]
    all_failed = all(
        len(each.failures) == each.total or any(failure["item"] is None for failure in each.failures)
        for each in status.inputs
    )
    if all_failed and all(is_bad_input(cause) for _, cause in causes):
        roll_back(store)
        each, cause = causes[0]
        named = each.source is None or os.path.basename(each.source) in cause
        raise InputError(cause if named else f"{each.source}: {cause}")


def _finalise(store: Store, entries: Sequence[Entry]) -> None:
    for entry in entries:
        group = entry.group
        marks = [mark for mark in group.marks() if mark]
        attributes = group.attrs
        if len(marks) == attributes["units"] and not attributes["finalised"]:
            entry.dataset.unit_size = attributes["unit_size"]
            summary = entry.dataset.finalise(group, marks)
            remove_scratch(group.path, recursive=True)
            group.update(summary=summary, finalised=True)
    discard_replaced(store)
    remove_scratch(store.path, recursive=False)
    if all(each.complete for each in info(store.path).inputs):
        store.update(complete=True)
