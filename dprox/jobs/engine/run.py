"""The course of every job: plan, tune, run, finalise. Each step skips what the store already holds."""

import os
from collections.abc import Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.course import Course
from dprox.jobs.engine.dataset import BASE_MEMORY, Job, UnopenedInput
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.plan import (
    Entry,
    adds_to,
    check_apart,
    check_same_run,
    signature_of,
    store_plan,
)
from dprox.jobs.engine.pool import NoWorkers
from dprox.jobs.engine.repair import repair
from dprox.jobs.engine.revisions import drop_outdated
from dprox.jobs.engine.steps import Unit
from dprox.jobs.engine.submitted import continued_at_walltime, refuse_queued
from dprox.jobs.engine.watching import Watch, stamped_entries, withdraw
from dprox.store import Store
from dprox.store.claim import live_holder
from dprox.store.files import remove_scratch
from dprox.store.output import discard_replaced, reserve, roll_back, set_aside, usable_output
from dprox.store.status import Status, status_of
from dprox.store.visibility import watch
from dprox.threads import limit_threads, thread_count


def estimate(job: Job, output: str | os.PathLike, execution: Execution) -> dict[str, Any]:
    """The size of a job. It refuses what `execute` would, and writes nothing."""
    check_apart(job, os.fspath(output))
    store = usable_output(output, overwrite=execution.overwrite)
    if holder := live_holder(store.path):
        raise InputError(f"{output} is in use by another run (process {holder['pid']} on {holder['host']})")
    if not execution.overwrite and store.attrs:
        _check_resumable(job, store, stamped_entries(job, store, overwrite=False))
    return {
        "output": str(store.path),
        "units": sum(len(dataset.spans()) for dataset in job.datasets),
        "files": 1 + sum(dataset.file_count() for dataset in job.datasets),
        "memory_per_worker": BASE_MEMORY + max(dataset.memory() for dataset in job.datasets),
    }


def execute(job: Job, output: str | os.PathLike, execution: Execution) -> Status:
    """Bring the store at `output` to the end of `job`, or of one stage of it."""
    stage = execution.stage
    check_apart(job, os.fspath(output))
    refuse_queued(output)
    if stage in ("run", "finalise"):
        _await_earlier_stages(Store(Path(output).absolute()), stage)
    with (
        continued_at_walltime(stage) as progressed,
        reserve(output, shared=stage == "run", overwrite=execution.overwrite) as store,
        limit_threads(execution.workers or thread_count()),
    ):
        entries = stamped_entries(job, store, overwrite=execution.overwrite)
        fresh = _plan(job, store, entries, execution)
        if store.attrs["complete"]:
            return status_of(output, checked=False)
        course = Course(entries, signature_of(job, entries), execution)
        replacing, inputs = True, Watch([entry for entry in entries if not _is_done(entry)])
        try:
            with execution.pool(output, max(dataset.memory() for dataset in job.datasets)) as pool:
                for step in course.run(pool):
                    progressed()
                    if course.inputs[step.group.name].share_left == 0:
                        inputs.release(step.group.name)
                    if replacing and isinstance(step, Unit):
                        discard_replaced(store)  # the new run works, so the old one can free its space
                        replacing = False
        except NoWorkers:
            if fresh:
                roll_back(store)
            raise
        except CancelledError as error:
            raise ConnectionError("the dask scheduler was lost, or cancelled the work") from error
        _drop_rewritten(inputs, course, stage)
        if fresh:
            _refuse_if_all_bad(store, course)
        if stage in (None, "finalise"):
            discard_replaced(store)
            remove_scratch(store.path, recursive=False)
            if all(each.complete for each in course.inputs.values()):
                store.update(complete=True)
    return status_of(output, checked=False)


def _is_done(entry: Entry) -> bool:
    attributes = entry.group.attrs
    return bool(attributes["finalised"]) and all(mark and not mark.failures for mark in entry.group.marks())


def _drop_rewritten(inputs: Watch, course: Course, stage: str | None) -> None:
    inputs.release_all()
    causes = [withdraw(entry, file, alone=stage != "run") for entry, file in inputs.rewritten]
    if causes and stage in ("tune", "run"):
        raise InputError(causes[0])
    for (entry, _), cause in zip(inputs.rewritten, causes, strict=True):
        each = course.inputs[entry.group.name]
        each.attributes, each.cause = entry.group.attrs, cause


def _await_earlier_stages(store: Store, stage: str) -> None:
    """A link of a job array's chain may start moments after the last one ended, on another node."""

    def tuned() -> bool:
        attributes = (group.attrs for group in store.groups())
        return all(each.get("tuned") or each.get("failure") for each in attributes)

    planned = watch(lambda: store.attrs, [store.path.parent, store.path]) and Store.open(store.path)
    if not (planned and watch(tuned, [store.path, *(group.path for group in store.groups())])):
        raise InputError(f"{store.path} has not been planned and tuned; did the tuning job fail?")
    if stage == "finalise":  # nothing tells a mark that is late from one whose task died
        groups = [group for group in store.groups() if group.attrs["tuned"]]
        watch(lambda: all(all(group.marks()) for group in groups), [group.ledger for group in groups])


def _check_resumable(job: Job, store: Store, entries: Sequence[Entry]) -> None:
    """The signature tells the same run without a look at the groups, which may be damaged."""
    if store.attrs.get("signature") != signature_of(job, entries):
        check_same_run(job, store, entries)


def _plan(job: Job, store: Store, entries: Sequence[Entry], execution: Execution) -> bool:
    """Returns whether the run starts from nothing."""
    if execution.stage in ("run", "finalise"):
        check_same_run(job, store, entries)
        return False
    fresh = execution.overwrite or not store.attrs
    if not fresh:
        _check_resumable(job, store, entries)
        execution.progress.start("checking the store")
        for text in repair(store, entries):
            execution.progress.tell(text)
        check_same_run(job, store, entries)
        if status_of(store.path, checked=False).complete and not adds_to(store, entries):
            return False
        for text in drop_outdated(job, store):
            execution.progress.tell(text)
    else:
        set_aside(store)
    store_plan(job, store, entries, execution.command, fresh=fresh)
    if fresh:
        store.update(revision=job.revision, **({} if execution.flags is None else {"flags": execution.flags}))
    return fresh


def _refuse_if_all_bad(store: Store, course: Course) -> None:
    """When the data allowed nothing at all, that is bad input, and the output is left as it was found."""
    inputs = list(course.inputs.values())
    if course.unexpected or not all(each.wholly_failed for each in inputs):
        return
    roll_back(store)
    dataset, cause = inputs[0].dataset, inputs[0].cause
    named = dataset.source is None or isinstance(dataset, UnopenedInput)  # a reader names its file
    raise InputError(cause if named else f"{dataset.source}: {cause}")
