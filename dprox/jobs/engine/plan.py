"""Storing a job's plan, or checking it against the plan that a store already holds."""

import os
import platform
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dprox import __version__
from dprox.errors import InputError
from dprox.jobs.engine.dataset import STATUS_ATTRIBUTES, Dataset, Job, UnopenedInput
from dprox.jobs.engine.fingerprint import digest, stamp_files
from dprox.store import Group, Store
from dprox.store.files import plain, write_group
from dprox.store.names import unique_names
from dprox.store.results import FORMAT

_LIBRARIES = ("numpy", "numba", "scipy", "zarr", "dask")


@dataclass(frozen=True)
class Entry:
    """An input with its group, and the stamps of its files."""

    dataset: Dataset
    group: Group
    sources: list[tuple[str, str]]


def entries_of(job: Job, store: Store) -> list[Entry]:
    """Give each input its place in `store`."""
    names = unique_names(dataset.name for dataset in job.datasets)
    stamps: dict[tuple, list[tuple[str, str]]] = {}  # a file of many records is read once
    entries = []
    for name, dataset in zip(names, job.datasets, strict=True):
        key = (dataset.token, *dataset.files)
        if key not in stamps:
            stamps[key] = stamp_files(dataset.files, dataset.token)
        entries.append(Entry(dataset, store.group(name), stamps[key]))
    return entries


def check_apart(job: Job, output: str | Path) -> None:
    """Refuse an output that holds one of the inputs, which overwriting it would destroy."""
    target = Path(output).resolve()
    for dataset in job.datasets:
        # Gathered inputs have only their common folder as a source.
        for source in filter(None, dict.fromkeys([dataset.source, *map(os.path.dirname, dataset.files)])):
            if Path(source).resolve().is_relative_to(target):
                raise InputError(f"the input {source} lies in the output {output}; choose another output")


def check_same_run(job: Job, store: Store, entries: Sequence[Entry]) -> None:
    """Refuse a store that holds another run, naming what differs. Inputs that failed may be mended."""
    stored = store.attrs
    if stored["job"] != job.kind:
        changes = [f"it is a {stored['job']} run"]
    else:
        predated = {name: job.before.get(name) for name in job.options}
        changes = _changed_options(predated | stored["options"], job.options)
        changes = changes or _changed_inputs(store, entries)
    if changes:
        shown = "; ".join(changes[:4]) + (f"; and {len(changes) - 4} more" if len(changes) > 4 else "")
        raise InputError(
            f"{store.path} holds another run: {shown}. Choose another output, or use --overwrite"
        )
    for entry in entries:
        if isinstance(entry.dataset, UnopenedInput) and entry.group.attrs and not _wholly_failed(entry.group):
            raise InputError(entry.dataset.cause)


def _changed_options(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    now = plain(now)
    return [
        f"{name} was {_show(before.get(name))} and is now {_show(now.get(name))}"
        for name in before | now
        if before.get(name) != now.get(name)
    ]


def _show(value: Any) -> str:
    text = "not given" if value is None else str(value)
    return text if len(text) < 60 else f"{text[:57]}..."


def _changed_inputs(store: Store, entries: Sequence[Entry]) -> list[str]:
    before, now = store.attrs["inputs"], [entry.group.name for entry in entries]
    # A file that could not be opened may turn out, once mended, to hold several records.
    mended = {group.attrs["source"] for group in store.groups() if group.attrs.get("failure")}
    mended &= {entry.dataset.source for entry in entries}
    gone = [group for group in store.groups() if group.name not in now]
    new = [entry for entry in entries if entry.group.name not in before]
    changes = [f"the input {group.name} is gone" for group in gone if group.attrs.get("source") not in mended]
    changes += [f"the input {entry.group.name} is new" for entry in new if entry.dataset.source not in mended]
    for entry in entries:
        if entry.group.attrs and not _wholly_failed(entry.group):
            differences = _changed_options(entry.group.attrs["conditions"], entry.dataset.conditions)
            changes += [f"{entry.group.name}'s {text}" for text in differences] + _changed_files(entry)
    return changes


def _changed_files(entry: Entry) -> list[str]:
    group = entry.group
    before, now = dict(group.sources), dict(entry.sources)
    failed = entry.dataset.mendable(group)
    changes = [f"{name} is gone from {group.name}" for name in before if name not in now]
    changes += [f"{name} is new in {group.name}" for name in now if name not in before]
    changed = (name for name in now if before.get(name, now[name]) != now[name] and name not in failed)
    return changes + [f"{name} has changed in {group.name}" for name in changed]


def _wholly_failed(group: Group) -> bool:
    if group.attrs.get("failure"):
        return True
    marks = group.marks()
    return bool(marks) and all(mark and len(mark.failures) == mark.items for mark in marks)


def signature_of(job: Job, entries: Sequence[Entry]) -> str:
    """Stands for the whole run: its kind, options and inputs."""
    return digest([job.kind, job.options, [[e.group.name, e.sources, e.dataset.conditions] for e in entries]])


def store_plan(
    job: Job, store: Store, entries: Sequence[Entry], command: Sequence[str], *, fresh: bool
) -> None:
    """Write the run's attributes, then each group that is missing or has nothing worth keeping."""
    names = [entry.group.name for entry in entries]
    kept = {} if fresh else store.attrs
    for name in set(kept.get("inputs", ())) - set(names):
        store.group(name).remove()
    attributes = {
        "dprox_format": FORMAT,
        "dprox_version": __version__,
        "versions": {"Python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "job": job.kind,
        "options": job.options,
        "seed": job.options.get("seed"),
        "command": shlex.join(command) or None,
        **(kept or {"defaults": job.defaults}),
        "inputs": names,
        "fingerprint": digest([entry.sources for entry in entries]),
        "signature": signature_of(job, entries),
        "complete": False,
    }
    write_group(store.path, attributes)
    for entry in entries:
        if not entry.group.attrs or _wholly_failed(entry.group) or entry.dataset.outgrew(entry.group):
            _create_group(entry)
        elif entry.group.sources != entry.sources or entry.group.attrs["source"] != entry.dataset.source:
            entry.group.write_sources(entry.sources)
            entry.group.update(fingerprint=digest(entry.sources), source=entry.dataset.source)


def _create_group(entry: Entry) -> None:
    dataset, group = entry.dataset, entry.group
    group.remove()
    group.create_array(
        "status", {dataset.main_table[1]: dataset.rows()}, "uint8", attributes=STATUS_ATTRIBUTES
    )
    dataset.create(group)
    group.write_sources(entry.sources)
    # Last, since the attributes are what says that the group was created.
    group.update(
        name=dataset.name,
        source=dataset.source,
        fingerprint=digest(entry.sources),
        conditions=dataset.conditions,
        item=dataset.item,
        items=dataset.items,
        unit_size=dataset.unit_size,
        units=len(dataset.spans()),
        tuned=not dataset.needs_tuning,
        finalised=False,
        **dataset.attributes(),
    )
