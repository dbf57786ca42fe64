"""How far a store has come, read from its marks. It is safe to ask during a run."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from dprox.store.claim import live_holder
from dprox.store.commands import reproducing
from dprox.store.files import DamageError
from dprox.store.marks import Mark
from dprox.store.results import Group, Store

_EARLIER_METHOD = (
    "an earlier release finished it, by a method that has been replaced since; to compare it with the other "
    "inputs, redo them all with overwrite=True"
)


@dataclass(frozen=True)
class InputStatus:
    """The progress on one input. `done` and `total` count frames, records or windows."""

    name: str
    source: str | None
    complete: bool
    done: int
    total: int
    failures: list[dict[str, Any]]  # {"item": number or None for the whole input, "cause": text}
    unconverged: list[int]
    parameters: dict[str, Any]  # λ and whatever else was tuned or given
    summary: dict[str, Any]
    warnings: list[str]
    damage: str | None = None  # the first found without reading a chunk; `verify` finds all
    command: str | None = None  # if anything was tuned, what gives the same results without tuning


@dataclass(frozen=True)
class Status:
    """The progress of a run. It is `complete` once everything is done and finalised, with no failure."""

    path: str
    job: str
    complete: bool
    done: int
    total: int
    failed: int
    unconverged: int
    running: bool
    seconds_left: float | None
    options: dict[str, Any]
    inputs: list[InputStatus]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return asdict(self)


def info(path: str | os.PathLike) -> Status:
    """How far a result store has come, and what it found. It is safe to ask during a run.

    Args:
        path: the output of a job.

    Returns:
        The counts of the whole run, and in `inputs` the parameters, summary, warnings and failures of each
        input. Gathered records are listed one by one.

    Example:
        >>> from dprox import info, run_filter, synthetic
        >>> _ = run_filter(synthetic.steps(500, seed=0), "steps.zarr", order=1, lam=0.1)
        >>> status = info("steps.zarr")
        >>> status.complete, status.inputs[0].parameters["lam"]
        (True, 0.1)
    """
    return status_of(path, checked=True)


def status_of(path: str | os.PathLike, *, checked: bool) -> Status:
    """`info`. A run that has just written or checked the files need not have them `checked` again."""
    store = Store.open(path)
    attrs, holder = store.attrs, live_holder(store.path)
    inputs = []
    for group in store.groups():
        inputs += (
            found := _checked_statuses(group, attrs) if checked and not holder else statuses(group, attrs)
        )
        if group.name in attrs.get("earlier_revisions", ()):
            found[0].warnings.append(_EARLIER_METHOD)
    done, total = sum(each.done for each in inputs), sum(each.total for each in inputs)
    failed = sum(len(each.failures) for each in inputs)
    return Status(
        path=os.fspath(path),
        job=attrs["job"],
        complete=attrs["complete"] and all(each.complete for each in inputs),
        done=done,
        total=total,
        failed=failed,
        unconverged=sum(len(each.unconverged) for each in inputs),
        running=holder is not None,
        seconds_left=_seconds_left(store, holder["since"], total - done - failed) if holder else None,
        options=attrs["options"],
        inputs=inputs,
    )


def statuses(group: Group, run: dict[str, Any] | None = None) -> list[InputStatus]:
    """That of the group's input, or of each record that it gathers. `run` is the store's attributes."""
    attrs = group.attrs
    found = _record_statuses(group, attrs) if "gathered" in attrs else [_input_status(group, attrs)]
    pins = [each.summary.pop("pinned", attrs.get("pinned")) for each in found]
    if run is None or "setting" in attrs:
        return found
    commands = (reproducing(run, group.path, each.source, own) for each, own in zip(found, pins, strict=True))
    return [replace(each, command=command) for each, command in zip(found, commands, strict=True)]


def _checked_statuses(group: Group, run: dict[str, Any]) -> list[InputStatus]:
    found = [InputStatus(group.name, None, False, 0, 1, [], [], {}, {}, [])]
    try:
        found = statuses(group, run)
        group.check()
    except DamageError as error:
        text = str(error)
        return [replace(each, complete=False, warnings=[text, *each.warnings], damage=text) for each in found]
    if group.attrs.get("finalised") and any(each.done + len(each.failures) < each.total for each in found):
        found[0].warnings.insert(0, str(DamageError(group.path, "has lost a file of a unit")))
    return found


def gathered_facts(group: Group, marks: Sequence[Mark | None]) -> list[Any]:
    """What the `marks` of a gathered group say about each record; None where it has no result."""
    attrs = group.attrs
    facts: list[Any] = []
    for mark in marks:
        summary = mark.summary if mark else {}
        facts += [
            own and summary["common"] | own for own in summary.get("records", [None] * attrs["unit_size"])
        ]
    return facts[: attrs["items"]]


def _record_statuses(group: Group, attrs: dict[str, Any]) -> list[InputStatus]:
    marks = group.marks()
    failures = {failure["item"]: failure for mark in marks if mark for failure in mark.failures}
    names, sources = (group.array(name)[:].tolist() for name in ("record", "source"))
    result = []
    for item, found in enumerate(gathered_facts(group, marks)):
        source, summary = sources[item], dict(found["summary"]) if found else {}
        status = InputStatus(
            name=names[item],
            source=os.path.join(attrs["source"] or "", source)
            if source and "://" not in source
            else source or None,
            complete=bool(found and attrs["finalised"]),
            done=int(bool(found)),
            total=1,
            failures=[failures[item] | {"item": 0}] if item in failures else [],
            unconverged=[0] if found and not found["converged"] else [],
            parameters=summary.pop("parameters", {}),
            summary=summary,
            warnings=list(dict.fromkeys(found["warnings"])) if found else [],
        )
        result.append(status)
    return result


def _input_status(group: Group, attrs: dict[str, Any]) -> InputStatus:
    marks = [mark for mark in group.marks() if mark]
    failures = [failure for mark in marks for failure in mark.failures]
    done, total = sum(mark.items for mark in marks) - len(failures), attrs.get("items", 1)
    if attrs.get("failure"):
        failures = [{"item": None, "cause": attrs["failure"]}]
    warnings = [*attrs.get("warnings", []), *(text for mark in marks for text in mark.warnings)]
    # A lone unit speaks for its whole input, even before the store is finalised.
    early = marks[0].summary if marks and attrs["units"] == 1 else {}
    summary = early | attrs.get("summary", {})
    summary.pop("model", None)  # a short record keeps it there
    return InputStatus(
        name=group.name,
        source=attrs.get("source"),
        complete=bool(attrs.get("finalised")) and done == total,
        done=done,
        total=total,
        failures=failures,
        unconverged=[item for mark in marks for item in mark.unconverged],
        parameters=summary.pop("parameters", attrs.get("parameters", {})),
        summary=summary,
        warnings=list(dict.fromkeys(warnings)),
    )


def _seconds_left(store: Store, since: float, left: int) -> float | None:
    """From the pace since the live run stored its last plan or model, which leaves tuning out."""
    finished = []
    for group in store.groups():
        if group.attrs and not group.attrs["finalised"]:
            since = max(since, (group.path / "zarr.json").stat().st_mtime)
        for unit, mark in enumerate(group.marks()):
            if mark:
                finished.append((group.mark_path(unit).stat().st_mtime, mark.items))
    items = sum(count for moment, count in finished if moment >= since)
    return max(0.0, left * (time.time() - since) / items) if items else None
