"""The default layout: a group for each record, which is one unit, or a unit per window if it is long."""

import functools
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from dprox.jobs.engine.dataset import Dataset, Outcome, Task
from dprox.jobs.engine.fingerprint import digest
from dprox.jobs.engine.pool import Pool
from dprox.jobs.engine.tables import length_of
from dprox.jobs.signals.analysis import Analysis, Findings
from dprox.jobs.signals.long_signal import Window, Windows, read_stretch, window_length
from dprox.readers import RecordSource, Signal
from dprox.store import Group, Mark

CHUNK = 1 << 18  # samples that a reader must decode to get at one
_TUNING_STRETCHES = 8  # together they hold as many values as one window


def record_fields(record: RecordSource) -> dict[str, Any]:
    """The fields that every dataset made from `record` shares."""
    return {"name": record.name, "source": record.path or None, "files": record.files}


def record_dataset(record: RecordSource, analysis: Analysis, *, in_memory: bool) -> "RecordDataset":
    """`record` whole or in windows. An array `in_memory` would travel whole with every window."""
    samples = max(record.shape[1], 1)
    length = window_length(record) if analysis.takes_windows(record) and not in_memory else None
    layout, length = (WindowedDataset, length) if length else (RecordDataset, samples)
    items = -(-samples // length)
    return layout(**record_fields(record), record=record, analysis=analysis, length=length, items=items)


@dataclass(kw_only=True)
class RecordDataset(Dataset):
    """One record of one or more channels, in units of `length` samples."""

    record: RecordSource
    analysis: Analysis
    length: int
    held: Signal | None = None  # the record itself, if planning has parsed it already

    main_table: ClassVar[tuple[str, str]] = ("channels", "channel")

    def rows(self) -> int:
        return self.record.shape[0]

    def rescale(self, option: str, factor: float) -> None:
        if (analysis := self.analysis.rescaled(option, factor)) is None:
            return super().rescale(option, factor)
        self.analysis = analysis

    def attributes(self) -> dict[str, Any]:
        record = self.record
        return {"rate": record.rate, "start": record.start, "warnings": record.warnings}

    def memory(self) -> int:
        return 400 * math.prod(self.record.shape) * self.rows()

    def create(self, group: Group) -> None:
        channels, samples = self.record.shape
        timed = {"coordinates": "time"} if self.record.rate else {}
        for name in ("estimate", "data"):
            self._create_series(group, name, {"channel": channels, "sample": samples}, timed)
        if timed:
            self._create_series(group, "time", {"sample": samples}, {"units": "s"})
        for name, unit in self.analysis.series.items():
            self._create_series(group, name, {"sample": samples}, {"units": unit} | timed)

    def _create_series(self, group: Group, name: str, sizes: dict[str, int], attributes: dict) -> None:
        """Each unit writes one file: a chunk if that is small, else a shard of a chunk per channel or so."""
        *leading, _ = sizes.values()
        chunks, shards = [*leading, self.length], None
        if self.items > 1 or math.prod(chunks) > CHUNK:
            chunk = min(self.length, CHUNK)
            chunks, shards = [*(1 for _ in leading), chunk], [*leading, -(-self.length // chunk) * chunk]
        group.create_array(name, sizes, np.float64, chunks=chunks, shards=shards, attributes=attributes)

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        if self.items == 1:
            return functools.partial(_whole, self.analysis, self.record, self.held, self.conditions)
        start, model = span.start * self.length, attributes["model"]
        stop = min(start + self.length, self.record.shape[1])
        scratch = Path(digest([model, attributes["fingerprint"]]))
        window = Window(self.record, self.conditions, model, start, stop, self.length, scratch)
        return functools.partial(_window, self.analysis, window)

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        units = self.analysis.units(self.record).get(table, {})
        return super().column_attributes(table) | {column: {"units": unit} for column, unit in units.items()}

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        """Write the units' tables, and those that the analysis concludes from them."""
        if any(mark.failures for mark in marks):
            return {}
        windows = Windows(self.record, self.conditions, self.length, group, marks)
        found = Findings(summary=marks[0].summary) if self.items == 1 else self.analysis.conclude(windows)
        for name in dict.fromkeys([*found.tables, *(name for mark in marks for name in mark.rows)]):
            table = found.tables.get(name)
            group.write_table(
                name,
                windows.rows(name) if table is None else length_of(table),
                windows.pieces(name) if table is None else [table],
                dimension=self.main_table[1] if name == self.main_table[0] else None,
                attributes=self.column_attributes(name),
            )
        for unit, doubt in found.doubtful_windows.items():
            mark = marks[unit]
            doubted = replace(mark, unconverged=[unit], warnings=list(dict.fromkeys([*mark.warnings, doubt])))
            group.write_mark(unit, doubted, {name: group.mark_table(unit, name) for name in mark.rows})
        if found.warnings:
            group.update(warnings=list(dict.fromkeys([*group.attrs["warnings"], *found.warnings])))
        shutil.rmtree(_scratch(group), ignore_errors=True)
        return found.summary


@dataclass(kw_only=True)
class WindowedDataset(RecordDataset):
    """A record whose windows share a model, tuned on stretches spread over it."""

    item: ClassVar[str] = "window"

    def memory(self) -> int:
        return 500 * self.length * self.rows()

    def file_count(self) -> int:
        return (4 + len(self.analysis.series)) * self.items + 60

    def follow(self, group: Group) -> None:
        """The first release analysed friction records whole, however long."""
        self.items = group.attrs["items"]
        self.length = self.record.shape[1] if self.items == 1 else group.array("estimate").shards[-1]

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        if self.items == 1:
            return {}
        length = self.length // _TUNING_STRETCHES
        starts = np.linspace(0, self.record.shape[1] - length, _TUNING_STRETCHES).astype(int).tolist()
        stretches = pool.map(functools.partial(read_stretch, self.record, at, at + length) for at in starts)
        observed = [stretch for stretch in stretches if not np.isnan(stretch).all(axis=1).any()]
        found = self.analysis.tune(observed or stretches, pool.client)
        for name, table in found.tables.items():
            group.write_table(name, length_of(table), [table], attributes=self.column_attributes(name))
        return found.summary | {"warnings": [*self.record.warnings, *found.warnings]}


def _scratch(group: Group) -> Path:
    return group.mark_path(0).with_name("blocks")


def _whole(
    analysis: Analysis, record: RecordSource, held: Signal | None, conditions: dict[str, Any], group: Group
) -> Outcome:
    signal = held or record.read()
    return _outcome(analysis.whole(signal, conditions), record, 0, 0, signal.values, signal.times)


def _window(analysis: Analysis, window: Window, group: Group) -> Outcome:
    found = analysis.window(replace(window, scratch=_scratch(group) / window.scratch))
    data = window.record.read_window(window.start, window.stop)
    return _outcome(found, window.record, window.start // window.length, window.start, data, None)


def _outcome(
    found: Findings, record: RecordSource, unit: int, start: int, data: np.ndarray, times: np.ndarray | None
) -> Outcome:
    """What the store keeps of a unit whose `data` begin at sample `start`."""
    series = found.series | {"data": data}
    if record.rate:
        samples = np.arange(start, start + data.shape[1])
        series["time"] = record.start + samples / record.rate if times is None else times
    return Outcome(
        blocks={name: ((0, start)[-values.ndim :], values) for name, values in series.items()},
        tables=found.tables,
        unconverged=[] if found.converged else [unit],
        warnings=found.warnings,
        summary=found.summary,
    )
