"""What the `changes` job adds around the search: FRET's efficiency before it, and blockades after it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.tables import concatenated, length_of, one_row
from dprox.jobs.signals.analysis import Analysis, Findings, common_units, times_of
from dprox.jobs.signals.long_signal import Window, Windows, read_stretch
from dprox.kinetics.fret import Fret, fret
from dprox.options import SWITCH, Options, Values, one_of, option
from dprox.physics.blockades import Read, find_blockades
from dprox.plotting.changes import rows_of
from dprox.readers import ReadOptions, RecordSource, Signal
from dprox.signals.model import about

_COLUMN = Values(metavar="COLUMN")


@dataclass(frozen=True)
class EventOptions(Options):
    """The options of the `changes` job that `find_changes` lacks."""

    blockades: bool = option(
        False, SWITCH, "List each departure from the open level and back, with its depth."
    )
    tune: str = option(
        "record", one_of("record", "all"), "all: one model of the states for all records, with rates."
    )
    donor: Any = option(None, _COLUMN, "FRET: the donor's column. The signal is then the efficiency.")
    acceptor: Any = option(None, _COLUMN, "FRET: the acceptor's column.")
    bleaching: str = option(
        "either", one_of("either", "donor", "none"), "FRET: the dye whose bleaching ends a trace."
    )

    def check(self) -> None:
        if (self.donor is None) != (self.acceptor is None) or self.donor == self.acceptor is not None:
            raise InputError("FRET needs both `donor` and `acceptor`, as two different columns")

    def reading(self, read: ReadOptions) -> ReadOptions:
        """`read`, with the channels that these options need."""
        if self.donor is not None and read.channel:
            raise InputError("`donor` and `acceptor` choose the channels; leave out `channel`")
        return read if self.donor is None else replace(read, channel=(self.donor, self.acceptor))


@dataclass(frozen=True, eq=False)
class _FretSignal(Signal):
    intensities: np.ndarray
    trace: Fret


@dataclass(frozen=True, eq=False)
class _FretSource(RecordSource):
    """A record of two dyes that reads as their efficiency."""

    pair: RecordSource
    bleaching: str

    def read(self) -> Signal:
        both = self.pair.read()
        trace = fret(both.values[0], both.values[1], self.bleaching)
        one = replace(both, values=trace.efficiency[None], names=list(self.names), units=list(self.units))
        return _FretSignal(**vars(one), intensities=both.values, trace=trace)


@dataclass(frozen=True)
class Events(Analysis):
    """The `search` for changes, with what `options` ask for besides."""

    search: Analysis
    options: EventOptions

    @property
    def series(self) -> Mapping[str, str]:  # type: ignore[override]
        return {} if self.options.donor is None else {"donor": "", "acceptor": ""}

    def source(self, record: RecordSource) -> RecordSource:
        if self.options.donor is None:
            return record
        if record.names[0] == record.names[1]:
            raise InputError(f"`donor` and `acceptor` both name the column {record.names[0]!r}; choose two")
        one = replace(record, names=("FRET efficiency",), units=("",), shape=(1, record.shape[1]))
        return _FretSource(**vars(one), pair=record, bleaching=self.options.bleaching)

    def whole(self, signal: Signal, conditions: Mapping[str, Any]) -> Findings:
        found = (
            self._until_bleached(signal, conditions)
            if isinstance(signal, _FretSignal)
            else self.search.whole(signal, conditions)
        )
        if self.options.blockades:
            reads = [functools.partial(_part, each) for each in (signal.values, found.series["estimate"])]
            _add_blockades(found, signal, signal.times, *reads)
        return found

    def _until_bleached(self, signal: _FretSignal, conditions: Mapping[str, Any]) -> Findings:
        cut, size = signal.trace.cut, signal.values.shape[1]
        if np.count_nonzero(~np.isnan(signal.values)) < 2:
            raise InputError("the dyes give no light; check `donor` and `acceptor`, or remove the trace")
        lit = replace(
            signal, values=signal.values[:, :cut], times=None if signal.times is None else signal.times[:cut]
        )
        found = self.search.whole(lit, conditions)
        estimate = np.concatenate([found.series["estimate"], np.full((1, size - cut), np.nan)], axis=1)
        found.series |= {
            "estimate": estimate,
            "donor": signal.intensities[0],
            "acceptor": signal.intensities[1],
        }
        time = _clock(signal, signal.times, np.array(cut))
        found.tables["bleaching"] = one_row({"sample": cut, "time": float(time), "dye": signal.trace.dye})
        found.warnings += signal.trace.warnings
        return found

    def units(self, record: RecordSource) -> dict[str, dict[str, str]]:
        (time, value), units = common_units(record), self.search.units(record)
        if self.options.donor is not None:
            units = units | {"bleaching": {"sample": "sample", "time": time}}
        if self.options.blockades:
            own = {"start": "sample", "end": "sample", "time": time, "duration": time}
            units = units | {
                "blockades": own | (dict.fromkeys(("depth", "open_level"), value) if value else {})
            }
        return units

    def takes_windows(self, record: RecordSource) -> bool:
        return self.options.donor is None and self.search.takes_windows(record)

    def tune(self, stretches: list[np.ndarray], client: Any) -> Findings:
        return self.search.tune(stretches, client)

    def window(self, window: Window) -> Findings:
        return self.search.window(window)

    def conclude(self, windows: Windows) -> Findings:
        """Blockades are read off the joined segments, so that a seam cuts none."""
        found = self.search.conclude(windows)
        if self.options.blockades:
            estimate = windows.group.array("estimate")
            _add_blockades(
                found,
                windows.record,
                None,
                lambda channel, start, stop: read_stretch(windows.record, start, stop)[channel],
                functools.partial(_part, estimate),
            )
        return found


def _part(array: Any, channel: int, start: int, stop: int) -> np.ndarray:
    return array[channel, start:stop]


def _clock(record: Signal | RecordSource, times: np.ndarray | None, samples: np.ndarray) -> np.ndarray:
    """The times of `samples`, which may include the one after the last."""
    if times is not None:
        return np.append(times, times[-1] + np.median(np.diff(times)))[samples]
    return times_of(record, 0, 1)[0] + samples / (record.rate or 1.0)


def _add_blockades(
    found: Findings, record: Signal | RecordSource, times: Any, read: Any, read_fit: Any
) -> None:
    segments, channels, parts = found.tables["segments"], found.tables["channels"], []
    for channel, sigma in enumerate(channels["sigma"]):
        own = rows_of(segments, segments["channel"] == channel)
        reads: list[Read] = [functools.partial(each, channel) for each in (read, read_fit)]
        events = find_blockades(reads[0], reads[1], own["start"], own["end"], sigma)
        start, end = events.table["start"], events.table["end"]
        time, until = _clock(record, times, start), _clock(record, times, end)
        placed = {"start": start, "end": end, "time": time, "duration": until - time}
        parts.append({"channel": np.full(len(start), channel)} | placed | events.table)
        found.warnings += [about([channel], len(channels["sigma"]), text) for text in events.warnings]
    found.tables["blockades"] = concatenated(parts)
    channels["blockades"] = np.array([length_of(each) for each in parts])
    found.summary["blockades"] = int(channels["blockades"].sum())
