"""What a kind of job must say about one input."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from dprox.errors import OUT_OF_MEMORY, InputError
from dprox.jobs.engine.pool import Pool
from dprox.labelled import Labels
from dprox.store import Group, Mark, Store, Table
from dprox.store.results import empty_like

# The values of the `status` array. An item that has not been finalised reads as 255.
CONVERGED, UNCONVERGED, FAILED = 0, 1, 2
STATUS_ATTRIBUTES = {"flag_values": [0, 1, 2, 255], "flag_meanings": "converged unconverged failed pending"}

# What a worker holds before it has any data: Python, numba with its kernels, dask and zarr.
BASE_MEMORY = 400 << 20


class UnexpectedCause(str):
    """The cause of a failure that bad input does not explain."""


@dataclass
class Outcome:
    """What a unit computed. Items are numbered within the whole input."""

    blocks: dict[str, tuple[Sequence[int], np.ndarray]] = field(default_factory=dict)  # origin, values
    tables: dict[str, Table] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    unconverged: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)


Task = Callable[[Group], Outcome]


@dataclass
class Variant:
    """What sets a dataset apart in a job that has a table of conditions, or a grid of settings."""

    options: dict[str, Any] = field(default_factory=dict)  # in force, where they are not the job's
    setting: dict[str, Any] = field(default_factory=dict)  # by column
    family: Hashable = None  # the same for those settings of an input that have work in common
    rows: list[dict[str, Any]] | None = None  # of the table, for each of the dataset's `members`


@dataclass(kw_only=True)
class Dataset:
    """One input's share of a job: `items` frames, records or windows, in units of `unit_size`."""

    name: str
    source: str | None  # the input's path; None for an array
    files: Sequence[str] = ()  # every file read, in order
    token: str = ""  # stands for the content of an input that has no files
    conditions: dict[str, Any] = field(default_factory=dict)  # options that differ from input to input
    items: int = 1
    unit_size: int = 1
    seen: dict[str, Any] = field(default_factory=dict)  # how its files stood when they were opened
    labels: Labels | None = None  # of an xarray or pandas input
    variant: Variant = field(default_factory=Variant)

    item: ClassVar[str] = "record"
    # The table whose columns lie in the group itself, and their dimension. It has the `status` column.
    main_table: ClassVar[tuple[str, str]] = ("frames", "frame")

    @property
    def title(self) -> str:
        """Its name, or the one that an array bears."""
        return (self.labels and self.labels.name) or self.name

    def members(self) -> Sequence["Dataset"]:
        """The inputs that it holds."""
        return [self]

    def rescale(self, option: str, factor: float) -> None:
        """Use `factor` times the value that tuning finds for `option`, and all else as it was tuned."""
        raise InputError(f"this job tunes no `{option}` that a factor could apply to; list its values")

    def repeat(self, times: int) -> None:
        """Hear that a grid runs the input so many `times` side by side, so that fewer units will do."""

    def as_stored(self, store: Store) -> Sequence["Dataset"]:
        """The datasets that take its place, if `store` holds some of its `members` already."""
        return [self]

    def pool(self, datasets: Sequence["Dataset"]) -> None:
        """Let `datasets`, which were built apart, share with this one what the inputs of one job share."""

    def spans(self) -> list[range]:
        """The items of each unit."""
        starts = range(0, self.items, self.unit_size)
        return [range(start, min(start + self.unit_size, self.items)) for start in starts]

    def rows(self) -> int:
        """The length of the main table."""
        return self.items

    def attributes(self) -> dict[str, Any]:
        """What the group's attributes say about the input."""
        return {}

    def python_seconds(self) -> float:
        """Work that is known to hold the GIL. It only lets workers start before that has been measured."""
        return 0.0

    def memory(self) -> int:
        """A generous estimate of the bytes that one unit needs."""
        return 0

    def file_count(self) -> int:
        """About how many files the finished group holds."""
        return 2 * len(self.spans()) + 40

    def create(self, group: Group) -> None:
        """Describe the arrays that units fill."""

    def follow(self, group: Group) -> None:
        """Take on the layout that `group` was planned with, should this release have chosen another."""
        self.unit_size = group.attrs["unit_size"]

    def mendable(self, group: Group) -> set[str]:
        """Those of `group.sources` that may have changed, since nothing was computed from them."""
        names = [name for name, _ in group.sources]
        if len(names) != group.attrs["items"]:  # else there is a file per item
            return set()
        return {names[item] for mark in group.marks() if mark for item in mark.failed}

    def outgrew(self, group: Group) -> bool:
        """Whether mended files no longer fit in `group`, which then starts afresh."""
        return False

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        """Fit what all units share. Returns attributes to store: `model`, `parameters`, `warnings`."""
        return {}

    @property
    def needs_tuning(self) -> bool:
        """Whether `tune` does anything."""
        return type(self).tune is not Dataset.tune

    def stays_in_driver(self) -> bool:
        """Whether `tune` and `finalise` must run in the driver, even among many inputs."""
        return False

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        """The work of one unit, given the group's attributes. It is sent to a worker: keep it small."""
        raise NotImplementedError

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        """Units and the like, by column."""
        return {"status": STATUS_ATTRIBUTES}

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        """Gather the marks' tables into arrays. Returns the group's summary. It may run more than once."""
        main, dimension = self.main_table
        for table in dict.fromkeys(name for mark in marks for name in mark.rows):
            if table == main and self.items > 1:
                length, pieces = self.items, self._item_rows(group, marks)
            else:
                length = sum(mark.rows.get(table, 0) for mark in marks)
                pieces = (group.mark_table(unit, table) for unit in range(len(marks)))
            along = dimension if table == main else None
            group.write_table(
                table, length, pieces, dimension=along, attributes=self.column_attributes(table)
            )
        return marks[0].summary if len(marks) == 1 else {}

    def finalise_on(self, pool: Pool, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        """`finalise`, for a kind that has more work for the `pool`."""
        return self.finalise(group, marks)

    def _item_rows(self, group: Group, marks: Sequence[Mark]) -> Iterator[Table]:
        """One row per item. Units report only their successes, so failed items are filled in."""
        main = self.main_table[0]
        model = next(group.mark_table(unit, main) for unit, mark in enumerate(marks) if main in mark.rows)
        for unit, (span, mark) in enumerate(zip(self.spans(), marks, strict=True)):
            rows = empty_like(model, len(span))
            rows["status"][:] = FAILED
            succeeded = np.isin(span, [failure["item"] for failure in mark.failures], invert=True)
            for column, values in group.mark_table(unit, main).items():
                rows[column][succeeded] = values
            yield rows


@dataclass(kw_only=True)
class UnopenedInput(Dataset):
    """An input that exists but could not be opened. It fails alone."""

    cause: str

    item: ClassVar[str] = "input"

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        raise InputError(self.cause)

    def stays_in_driver(self) -> bool:
        return True

    def rescale(self, option: str, factor: float) -> None:
        pass


@dataclass(frozen=True)
class Job:
    """Everything that decides a run's results."""

    kind: str
    options: dict[str, Any]  # plain JSON data
    datasets: Sequence[Dataset]
    then: Callable[[Any, Any], object] | None = None  # follows the last stage, given the output and execution
    defaults: dict[str, Any] = field(default_factory=dict)  # of this release, for the store to record
    before: dict[str, Any] = field(default_factory=dict)  # in force in a store that predates an option
    # Raise it when units can no longer be computed as a release did, even from the model that it stored.
    revision: int = 1
    varied: dict[str, Any] = field(default_factory=dict)  # each column of the settings, and its usual value
    warnings: Sequence[str] = ()  # about the job as a whole


def cause_of(error: Exception) -> str:
    """One line on why an item failed. Anything but bad input keeps the exception's name."""
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        return text
    if isinstance(error, MemoryError):
        return UnexpectedCause(OUT_OF_MEMORY)
    return UnexpectedCause(f"unexpected {type(error).__name__}: {text}")


def status_of(converged: Any) -> np.ndarray:
    """The `status` values of computed items."""
    return np.where(converged, CONVERGED, UNCONVERGED).astype(np.uint8)
