"""The `filter` job: each record is one unit, tuned and filtered on a worker."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprox.jobs.engine.dataset import Dataset, Job, Outcome, Task, status_of
from dprox.jobs.engine.inputs import open_all, stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.engine.tables import labelled, stack_tables, tuning_table
from dprox.readers import ReadOptions, RecordSource, Signal, list_records
from dprox.signals import FilterOptions, FilterResult, filter_record
from dprox.store import Group, Table
from dprox.store.status import Status
from dprox.tuning.trace import Tuning

CHUNK = 1 << 18  # samples that a reader must decode to get at one


@dataclass(kw_only=True)
class RecordDataset(Dataset):
    """One record of one or more channels."""

    record: RecordSource
    options: FilterOptions

    main_table: ClassVar[tuple[str, str]] = ("channels", "channel")

    def rows(self) -> int:
        return self.record.shape[0]

    @property
    def shard(self) -> int:
        """The samples in one file of an array: all that one unit writes."""
        return max(1, self.record.shape[1])

    def attributes(self) -> dict[str, Any]:
        record = self.record
        return {"rate": record.rate, "start": record.start, "warnings": record.warnings}

    def seconds(self) -> float:
        return 0.1 + 1e-6 * math.prod(self.record.shape) * self.rows()

    def memory(self) -> int:
        return 400 * math.prod(self.record.shape) * self.rows()

    def create(self, group: Group) -> None:
        for name in ("estimate", "data"):
            self.create_series(group, name, by_channel=True)
        if self.record.rate:
            self.create_series(group, "time", units="s")

    def create_series(self, group: Group, name: str, *, by_channel: bool = False, **attributes: Any) -> None:
        """An array along the samples."""
        channels, samples = self.record.shape
        chunk = min(self.shard, CHUNK)
        dimensions, chunks, shards = {"sample": samples}, [chunk], [-(-self.shard // chunk) * chunk]
        if by_channel:
            dimensions, chunks, shards = {"channel": channels} | dimensions, [1, *chunks], [channels, *shards]
        if self.record.rate and name != "time":
            attributes["coordinates"] = "time"
        group.create_array(name, dimensions, np.float64, chunks=chunks, shards=shards, attributes=attributes)

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        if table != "segments":
            return super().column_attributes(table)
        units = {"start": "sample", "end": "sample", "slope": "per s" if self.record.uneven else "per sample"}
        return {column: {"units": unit} for column, unit in units.items()}

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        return functools.partial(_filter, self.record, self.options)


def record_fields(record: RecordSource) -> dict[str, Any]:
    """The fields that every dataset made from `record` shares."""
    return {"name": record.name, "source": record.path or None, "files": record.files}


def _job(inputs: Any, options: FilterOptions, read: ReadOptions) -> Job:
    from dprox.jobs.signals.long_signal import long_signal

    def datasets(source: Any) -> Iterator[Dataset]:
        for record in list_records(source, read):
            # An array in memory would travel whole with every window.
            windows = None if isinstance(source, np.ndarray) else long_signal(record, options)
            yield windows or RecordDataset(**record_fields(record), record=record, options=options)

    return Job("filter", stored_options(options, read), open_all(inputs, datasets))


FILTER = JobKind(_job, (FilterOptions,), "signals")


def run_filter(
    inputs: Any,
    output: Output,
    *,
    order: int = 2,
    lam: Any = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    coupling: str = "joint",
    kernel: Any = None,
    solver: str = "auto",
    refit: bool = False,
    clean: bool | None = None,
    channel: Any = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox filter`: apply `filter_signal` to every record."""
    return FILTER.run(**locals())


def _filter(record: RecordSource, options: FilterOptions, group: Group) -> Outcome:
    signal = record.read()
    return filter_outcome(signal, filter_record(signal.values, options, times=signal.times))


def filter_outcome(signal: Signal, result: FilterResult) -> Outcome:
    """A filtered record as the store keeps it."""
    samples = signal.values.shape[1]
    outcome = Outcome(
        blocks={"estimate": ((0, 0), result.estimate), "data": ((0, 0), signal.values)},
        tables={"channels": channel_table(signal.names, signal.units, result), "segments": result.segments},
        unconverged=[] if result.converged else [0],
        warnings=list(result.warnings),
        summary={
            "parameters": {"lam": np.squeeze(result.lam), "sigma": np.squeeze(result.sigma)},
            "noise": result.noise,
            "objective": result.objective,
            "gap": result.gap,
            "segments": len(result.segments["start"]),
        },
    )
    if signal.rate:
        times = signal.start + np.arange(samples) / signal.rate if signal.times is None else signal.times
        outcome.blocks["time"] = (0,), times
    if table := tunings_table(result.tunings):
        outcome.tables["tuning"] = table
    return outcome


def tunings_table(tunings: Sequence[Tuning]) -> Table:
    """The points of one search, or of one per channel."""
    if len(tunings) == 1:
        return tuning_table(tunings[0])
    each = [labelled(tuning_table(tuning), channel=index) for index, tuning in enumerate(tunings)]
    return stack_tables([{"tuning": table} for table in each]).get("tuning", {})


def channel_table(names: Sequence[str], units: Sequence[str], result: Any) -> Table:
    """One row per channel, from anything that has `lam`, `sigma`, `gap` and `converged`."""
    numbers = {name: np.full(len(names), getattr(result, name), float) for name in ("lam", "sigma", "gap")}
    status = status_of(np.full(len(names), result.converged))
    return {"channel": np.array(names), "unit": np.array(units), **numbers, "status": status}
