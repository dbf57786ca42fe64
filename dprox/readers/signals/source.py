"""Signals as the rest of dprox sees them: handles to records, and records read into memory."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.labelled import is_labelled
from dprox.readers.arrays import variables_in
from dprox.readers.arrays.memory import memory_variable
from dprox.readers.formats import (
    CONTAINERS,
    FRAME_FORMATS,
    SIGNAL_FORMATS,
    expand,
    files_under,
    format_of,
    is_path,
    is_zarr,
    stem,
)
from dprox.readers.guard import MAX_CHANNELS, check_limit, listing, one_line, reading
from dprox.readers.names import find, split_unit
from dprox.readers.options import Key, Keys, ReadOptions
from dprox.readers.signals import instruments
from dprox.readers.signals.record import Clock, Lane, Record, read_rows
from dprox.readers.signals.text import delimited, excel, lvm
from dprox.readers.signals.variables import variable_records
from dprox.validation import announce


@dataclass(frozen=True, eq=False)
class Signal:
    """One record, in the file's own units.

    `values` is (channels, samples) float64, with NaN for gaps. `names` and `units` have an entry for each
    channel ('' for an unknown unit). `rate` is in Hz, or None; `start` is the first sample's time in seconds.
    `times` (seconds) is given only when sampling is uneven, and `rate` is then the mean rate.
    """

    values: np.ndarray
    names: list[str]
    units: list[str]
    rate: float | None
    times: np.ndarray | None
    start: float
    name: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RecordSource:
    """A small, picklable handle to one record. Fields are as in `Signal`.

    If `lazy`, a window is read without the rest. Otherwise a process parses the file on its first read.
    """

    name: str
    path: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    rate: float | None
    start: float
    uneven: bool
    shape: tuple[int, int]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _origin: Record | tuple[ReadOptions, int] = field(repr=False)

    @property
    def lazy(self) -> bool:
        return isinstance(self._origin, Record)

    @property
    def files(self) -> tuple[str, ...]:
        """The local files that hold the record."""
        return files_under(self.path)

    def read(self) -> Signal:
        """The whole record."""
        count = self.shape[1]
        values, times = self.read_window(0, count), self.read_times(0, count)
        return Signal(
            values, list(self.names), list(self.units), self.rate, times, self.start, self.name, self.warnings
        )

    def read_window(self, start: int, stop: int) -> np.ndarray:
        """Samples `start:stop`, as (channels, samples) float64."""
        with reading(self.path or self.name):
            return read_rows(
                [channel.samples for channel in self._record().channels], *self._clip(start, stop)
            )

    def read_times(self, start: int, stop: int) -> np.ndarray | None:
        """The times of samples `start:stop` in seconds, if they are uneven."""
        if not self.uneven:
            return None
        with reading(self.path or self.name):
            clock = self._record().clock
            assert clock.stamps is not None
            return read_rows([clock.stamps], *self._clip(start, stop))[0] * clock.scale

    def _clip(self, start: int, stop: int) -> tuple[int, int]:
        start, stop, _ = slice(start, stop).indices(self.shape[1])
        return start, max(start, stop)

    def _record(self) -> Record:
        if isinstance(self._origin, Record):
            return self._origin
        options, number = self._origin
        records = _recent(self.path, options, _version(self.path))
        if number >= len(records) or (len(records[number].channels), records[number].length) != self.shape:
            raise InputError("has changed since it was first read; start again")
        return records[number]


def list_records(source: Any, options: ReadOptions | None = None) -> list[RecordSource]:
    """The records (sweeps, groups, sheets) of a file, folder, glob, zarr URL or array."""
    options = options or ReadOptions()
    if options.group is not None and is_labelled(source) and hasattr(source, "columns"):
        return _grouped_frame(source, options)
    if not is_path(source):
        with reading("the signal"):
            variable, path = memory_variable(source, signal=True)
            (record,) = _chosen(*variable_records([variable], options))
        return [_handle(record, stem(path) if path else "signal", path, record)]
    handles = []
    for path in _paths(source):
        with reading(path):
            records = _load(path, options) if is_zarr(path) else _recent(path, options, _version(path))
        for number, record in enumerate(records):
            lazy = all(isinstance(c.samples, Lane) and c.samples.variable.lazy for c in record.channels)
            handles.append(_handle(record, stem(path), path, record if lazy else (options, number)))
    return handles


def _grouped_frame(frame: Any, options: ReadOptions) -> list[RecordSource]:
    """The records of a long DataFrame."""
    assert options.group is not None
    with reading("the DataFrame"):
        key = frame.columns[find(options.group, list(map(str, frame.columns)), "column")]
        if frame[key].isna().any():
            raise InputError(f"has rows with no value in column {key!r}; fill them in")
    records = []
    for label, rows in frame.groupby(key, sort=False, observed=True):
        numbered = rows.index.name is None and rows.index.dtype.kind == "i"  # as the whole table's rows were
        rows = rows.drop(columns=key)
        (record,) = list_records(
            rows.reset_index(drop=True) if numbered else rows, replace(options, group=None)
        )
        records.append(replace(record, name=f"signal-{label}"))
    return records


def read_signal(
    path: str | os.PathLike[str],
    *,
    channel: Keys = None,
    record: Key | None = None,
    group: Key | None = None,
    variable: Keys = None,
    time: Key | None = None,
    rate: float | None = None,
    axes: str | None = None,
    select: str | Sequence[str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    skip_rows: int | None = None,
) -> Signal:
    """Read one record from a table, an instrument's file or a file of arrays.

    The keywords settle what a file leaves ambiguous, and an InputError says when one is needed. Names are
    text, and positions count from 0.

    Args:
        path: The file: a text table, LVM, xlsx, TDMS, ABF, WAV, NPY, NPZ, MAT, HDF5 or zarr.
        channel: The channel or channels to read, by name or position. By default, all.
        record: The sweep, group or sheet to read. By default the first, with a warning that lists the others.
        group: The column that says which record each row of a long table is in. `record` then picks one.
        variable: The array or arrays to read from a file that holds several, such as "data.force".
        time: The column or variable that holds the time, or "none" to read every column as a channel.
        rate: The sampling rate in Hz, in place of the file's time base.
        axes: One letter per axis, t for samples and c for channels: "ct" if each row is a trace.
        select: The position on each further axis of an array, such as "z=0".
        separator: A table's separator: one character, "tab" or "space".
        decimal: A table's decimal mark, "." or ",".
        encoding: A table's text encoding, such as "cp1251".
        date_order: How to read a date such as 01/02/03: "dmy", "mdy" or "ymd".
        skip_rows: The lines to ignore at the top of a table.

    Returns:
        A `Signal`, whose `values` are (channels, samples) float64 in the file's units, with NaN for gaps.

    Example:
        >>> import dprox, pathlib
        >>> _ = pathlib.Path("run.csv").write_text("Time (ms);Force (N)\\n0;1,5\\n2;1,75\\n4;1,25\\n")
        >>> signal = dprox.read_signal("run.csv", channel="Force")
        >>> signal.values.tolist(), signal.units, signal.rate
        ([[1.5, 1.75, 1.25]], ['N'], 500.0)
    """
    options = ReadOptions(
        channel=channel, record=record, variable=variable, time=time, rate=rate, axes=axes, select=select,
        separator=separator, decimal=decimal, encoding=encoding, date_order=date_order, skip_rows=skip_rows,
        group=group,
    )  # fmt: skip
    if not is_path(path):
        raise InputError(f"path must name a file, not be a {type(path).__name__}")
    file, *others = _paths(path)
    with reading(os.fspath(path)):
        if others:
            raise InputError(f"stands for {len(others) + 1} files; read them one at a time")
        first, *rest = _load(file, options)
    if rest:
        found = listing(repr(one.label) for one in (first, *rest))
        remark = f"only the first of {len(rest) + 1} records is read; choose with record= among {found}"
        first = replace(first, warnings=(*first.warnings, remark))
    signal = _handle(first, stem(file), file, first).read()
    announce(signal.warnings)
    return signal


def _paths(source: str | os.PathLike[str]) -> list[str]:
    with reading(os.fspath(source)):
        return expand(os.fspath(source), SIGNAL_FORMATS + CONTAINERS)


def _handle(record: Record, name: str, path: str, origin: Record | tuple[ReadOptions, int]) -> RecordSource:
    clock = record.clock
    name = f"{name}-{record.label}" if record.label else name
    return RecordSource(
        name,
        path,
        tuple(channel.name for channel in record.channels),
        tuple(channel.unit for channel in record.channels),
        clock.rate,
        clock.start,
        clock.stamps is not None,
        (len(record.channels), record.length),
        tuple(one_line(f"{name}: {warning}") for warning in record.warnings),
        record.notes + ((f"time base from {clock.origin}",) if clock.rate else ()),
        origin,
    )


def _version(path: str) -> tuple[int, ...]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=1)
def _recent(path: str, options: ReadOptions, version: tuple[int, ...]) -> list[Record]:
    """The last file parsed, so that its sweeps and windows do not each parse it again."""
    return _load(path, options)


def _load(path: str, options: ReadOptions) -> list[Record]:
    kind = format_of(path)
    if kind in FRAME_FORMATS:
        raise InputError(f"holds {kind} frames, not a signal; use denoise or segment (open_frames in Python)")
    if kind in CONTAINERS:
        return _chosen(*variable_records(variables_in(path, kind), options))
    if options.group is not None and kind in ("ABF", "WAV"):
        raise InputError(f"is {kind}, which has no column to group by; leave out --group")
    readers = {
        "text": delimited.text_records,
        "LVM": lvm.lvm_records,
        "xlsx": excel.excel_records,
        "TDMS": instruments.tdms_records,
        "ABF": instruments.abf_records,
        "WAV": instruments.wav_records,
    }
    return _chosen(readers[kind](path, options), options)


def _chosen(records: list[Record], options: ReadOptions) -> list[Record]:
    """Apply `record`, `channel` and `rate`, and give every channel a name and a unit."""
    records = [record for record in records if record.channels and record.length]
    if not records:
        raise InputError("holds no samples; record or export it again")
    if len(records) == 1:
        labels, records = [records[0].label], [replace(records[0], label="")]
    else:
        labels = [record.label for record in records]
    if options.record:
        records = [records[find(key, labels, "record")] for key in options.given("record")]
    chosen, faults = [], []
    for record in records:
        check_limit(len(record.channels), MAX_CHANNELS, "channels")
        channels = [
            replace(
                column, name=column.name or f"channel {i}", unit=column.unit or split_unit(column.name)[1]
            )
            for i, column in enumerate(record.channels)
        ]
        names = [column.name for column in channels]
        try:
            channels = [channels[find(key, names, "channel")] for key in options.given("channel")] or channels
        except InputError as fault:
            faults.append(fault)  # Groups hold different channels: naming one also picks its group.
            continue
        clock = Clock(options.rate, record.clock.start, "--rate") if options.rate else record.clock
        chosen.append(replace(record, channels=tuple(channels), clock=clock))
    if not chosen:
        raise faults[0]
    return chosen
