"""Storing a job's plan, or checking it against the plan that a store already holds."""

import os
import platform
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dprox import __version__
from dprox.errors import InputError
from dprox.jobs.engine.coordinates import store_labels
from dprox.jobs.engine.dataset import STATUS_ATTRIBUTES, Dataset, Job, UnopenedInput
from dprox.jobs.engine.fingerprint import digest, stamp_files
from dprox.jobs.engine.settings import setting_suffix
from dprox.store import Group, Store
from dprox.store.files import plain, write_group
from dprox.store.names import safe_name, unique_names
from dprox.store.results import FORMAT

_LIBRARIES = ("numpy", "numba", "scipy", "zarr", "dask")


@dataclass(frozen=True)
class Entry:
    """An input with its group, and the stamps of its files."""

    dataset: Dataset
    group: Group
    sources: list[tuple[str, str]]


def entries_of(job: Job, store: Store, *, resuming: bool = True) -> list[Entry]:
    """Give each input its place in `store`."""
    names = _group_names(job.datasets, store if resuming else None)
    stamps: dict[tuple, list[tuple[str, str]]] = {}  # a file of many records is read once
    entries = []
    for name, dataset in zip(names, job.datasets, strict=True):
        key = (dataset.token, *dataset.files)
        if key not in stamps:
            stamps[key] = stamp_files(dataset.files, dataset.token)
        entries.append(Entry(dataset, store.group(name), stamps[key]))
    return entries


def _group_names(datasets: Sequence[Dataset], store: Store | None) -> list[str]:
    """Inputs of one name are numbered in turn. Those that `store` holds already keep their numbers."""
    by_suffix: dict[str, list[int]] = {}
    for at, dataset in enumerate(datasets):
        by_suffix.setdefault(setting_suffix(dataset.variant.setting), []).append(at)
    names = [""] * len(datasets)
    for suffix, members in by_suffix.items():
        stems = {at: safe_name(datasets[at].name) for at in members}
        if store and len(set(stems.values())) < len(stems):
            stored = _stored_names(store, suffix)
            keys = {at: (datasets[at].source, datasets[at].title) for at in members if datasets[at].source}
            kept = {at: stored[key].pop(0) for at, key in keys.items() if stored.get(key)}
            stems = kept | {at: stem for at, stem in stems.items() if at not in kept}
        for at, name in zip(stems, unique_names(stems.values()), strict=True):
            names[at] = name + suffix
    # Settings can differ in no more than case, or in what a folder's name cannot hold.
    return names if len({name.casefold() for name in names}) == len(names) else unique_names(names)


def _stored_names(store: Store, suffix: str) -> dict[tuple, list[str]]:
    """The names of the groups of one setting, less its `suffix`, by their source and their input's name."""
    names: dict[tuple, list[str]] = {}
    for group in store.groups() if store.attrs else ():
        with suppress(InputError):  # a damaged group
            if (attrs := group.attrs) and setting_suffix(attrs.get("setting", {})) == suffix:
                names.setdefault((attrs["source"], attrs["name"]), []).append(group.name.removesuffix(suffix))
    return names


def check_apart(job: Job, output: str | Path) -> None:
    """Refuse an output that holds one of the inputs, which overwriting it would destroy."""
    target = Path(output).resolve()
    for dataset in job.datasets:
        # Gathered inputs have only their common folder as a source.
        for source in filter(None, dict.fromkeys([dataset.source, *map(os.path.dirname, dataset.files)])):
            if Path(source).resolve().is_relative_to(target):
                raise InputError(f"the input {source} lies in the output {output}; choose another output")


def check_same_run(job: Job, store: Store, entries: Sequence[Entry]) -> None:
    """Refuse a store that holds another run, naming what differs. Inputs may be added or mended."""
    stored = store.attrs
    if stored["job"] != job.kind:
        changes = [f"it is a {stored['job']} run"]
    elif set(stored.get("varied", ())) != set(job.varied):
        before, now = (
            ", ".join(sorted(each)) or "nothing" for each in (stored.get("varied", ()), job.varied)
        )
        changes = [f"it varies {before}, and this one {now}"]
    else:
        changes = _changed_run(job, store, entries) or _changed_inputs(store, entries)
    if changes:
        shown = "; ".join(changes[:4]) + (f"; and {len(changes) - 4} more" if len(changes) > 4 else "")
        raise InputError(
            f"{store.path} holds another run: {shown}. Choose another output, or use --overwrite"
        )
    for entry in entries:
        if isinstance(entry.dataset, UnopenedInput) and entry.group.attrs and not _wholly_failed(entry.group):
            raise InputError(entry.dataset.cause)


def _changed_run(job: Job, store: Store, entries: Sequence[Entry]) -> list[str]:
    """The options that all inputs have are compared once, and the others input by input."""
    before = {name: job.before.get(name) for name in job.options} | store.attrs["options"]
    differing: set[str] = set()
    changes = []
    for entry in entries:
        stored, own = entry.group.attrs.get("options", {}), _own_options(entry.dataset, job.options)
        differing |= (names := stored.keys() | own.keys())
        if names and entry.group.attrs and not _wholly_failed(entry.group):
            then, now = (
                {n: each.get(n) for n in sorted(names)} for each in (before | stored, job.options | own)
            )
            changes += [f"{entry.group.name}'s {text}" for text in _changed_options(then, now)]
    then, now = ({n: v for n, v in each.items() if n not in differing} for each in (before, job.options))
    return _changed_options(then, now) or changes


def _own_options(dataset: Dataset, usual: dict[str, Any]) -> dict[str, Any]:
    return {n: value for n, value in plain(dataset.variant.options).items() if value != plain(usual.get(n))}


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
    now = {entry.group.name for entry in entries}
    # A file that could not be opened may turn out, once mended, to hold several records.
    mended = {group.attrs["source"] for group in store.groups() if group.attrs.get("failure")}
    mended &= {entry.dataset.source for entry in entries}
    gone = [group for group in store.groups() if group.name not in now]
    changes = [f"the input {group.name} is gone" for group in gone if group.attrs.get("source") not in mended]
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
    # Records that share one fit are all done again when others join them.
    if len(entry.dataset.members()) <= max(group.attrs["items"], 1):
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
    inputs = [[e.group.name, e.sources, e.dataset.conditions] for e in entries]
    own = [_own_options(entry.dataset, job.options) for entry in entries]
    return digest([job.kind, job.options, inputs, *[own] * any(own)])


def adds_to(store: Store, entries: Sequence[Entry]) -> bool:
    """Whether the plan has inputs, settings or conditions that `store` lacks."""
    if not {entry.group.name for entry in entries} <= set(store.attrs["inputs"]):
        return True
    return any(_has_new_rows(entry) or entry.dataset.outgrew(entry.group) for entry in entries)


def _has_new_rows(entry: Entry) -> bool:
    """No result depends on conditions, so a table may be corrected. Without one, the stored rows stay."""
    rows = entry.dataset.variant.rows
    return rows is not None and rows != entry.group.attrs.get("rows")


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
        **({"varied": job.varied} if job.varied else {}),
        **({"command": shlex.join(command)} if command and set(names) - set(kept.get("inputs", ())) else {}),
        "inputs": names,
        "fingerprint": digest([entry.sources for entry in entries]),
        "signature": signature_of(job, entries),
        "complete": False,
    }
    write_group(store.path, attributes)
    for entry in entries:
        if not entry.group.attrs or _wholly_failed(entry.group) or entry.dataset.outgrew(entry.group):
            create_group(entry)
        elif entry.group.sources != entry.sources or entry.group.attrs["source"] != entry.dataset.source:
            entry.group.write_sources(entry.sources)
            entry.group.update(fingerprint=digest(entry.sources), source=entry.dataset.source)
        if _has_new_rows(entry):
            entry.group.update(rows=entry.dataset.variant.rows)


def create_arrays(entry: Entry) -> dict[str, Any]:
    """Describe the arrays of an input. Returns the attribute `labelled`."""
    dataset = entry.dataset
    dataset.create(entry.group)
    if dataset.labels is None:
        return {}
    options = dataset.variant.options or Store(entry.group.path.parent).attrs["options"]
    return store_labels(entry.group, dataset.labels, options)


def create_group(entry: Entry) -> None:
    """Begin an input afresh, in a store whose root is written."""
    dataset, group, variant = entry.dataset, entry.group, entry.dataset.variant
    stored = Store(group.path.parent).attrs["options"] if variant.options else {}
    rows = group.attrs.get("rows") if variant.rows is None and len(dataset.members()) == 1 else variant.rows
    group.remove()
    group.create_array(
        "status", {dataset.main_table[1]: dataset.rows()}, "uint8", attributes=STATUS_ATTRIBUTES
    )
    labelled = create_arrays(entry)
    own = {"options": _own_options(dataset, stored), "setting": variant.setting, "rows": rows}
    group.write_sources(entry.sources)
    # Last, since the attributes are what says that the group was created.
    group.update(
        name=dataset.title,
        source=dataset.source,
        fingerprint=digest(entry.sources),
        conditions=dataset.conditions,
        item=dataset.item,
        items=dataset.items,
        unit_size=dataset.unit_size,
        units=len(dataset.spans()),
        tuned=not dataset.needs_tuning,
        finalised=False,
        **{name: value for name, value in (own | {"labelled": labelled}).items() if value},
        **dataset.attributes(),
    )
