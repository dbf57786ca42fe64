"""How far a store has come, read from its marks. It is safe to ask during a run."""

import os
import time
from dataclasses import asdict, dataclass
from typing import Any

from dprox.store.claim import live_holder
from dprox.store.results import Group, Store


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
    """The status of the result store at `path`."""
    store = Store.open(path)
    attrs, holder = store.attrs, live_holder(store.path)
    inputs = [_input_status(group) for group in store.groups()]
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


def _input_status(group: Group) -> InputStatus:
    attrs = group.attrs
    marks = [mark for mark in group.marks() if mark]
    failures = [failure for mark in marks for failure in mark.failures]
    done, total = sum(mark.items for mark in marks) - len(failures), attrs.get("items", 1)
    if attrs.get("failure"):
        failures = [{"item": None, "cause": attrs["failure"]}]
    warnings = [*attrs.get("warnings", []), *(text for mark in marks for text in mark.warnings)]
    # A lone unit speaks for its whole input, even before the store is finalised.
    early = marks[0].summary if marks and attrs["units"] == 1 else {}
    summary = early | attrs.get("summary", {})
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
