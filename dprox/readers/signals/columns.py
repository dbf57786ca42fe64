"""Tell a table's time and index columns from its channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from dprox.errors import InputError
from dprox.readers.names import find, fold, mentions_time, role, seconds_in, split_unit
from dprox.readers.options import ReadOptions
from dprox.readers.signals.groups import split_groups
from dprox.readers.signals.record import Clock, Column, Record
from dprox.readers.signals.timebase import Spacing, spacing

_FEWEST_TO_TELL = 4  # samples; fewer may rise evenly by chance
_FEWEST_IF_UNEVEN = 12
_MOST_SUMMARY_ROWS = 5


def table_records(
    columns: Sequence[Column], options: ReadOptions, stated: Clock | None = None
) -> list[Record]:
    """One record; or one for each time column where channels come with their own, and for each `group`.

    `stated` is the time base that the file gives apart from its columns.
    """
    if options.group is None:
        return _timed_records(columns, options, stated)
    records = []
    for label, own in split_groups(columns, options.group):
        try:
            found = _timed_records(own, options, stated)
        except InputError as error:
            raise InputError(f"in group {label!r}, {error}") from None
        records += [replace(record, label="/".join(filter(None, (label, record.label)))) for record in found]
    return records


def _timed_records(columns: Sequence[Column], options: ReadOptions, stated: Clock | None) -> list[Record]:
    columns = [_with_every_stamp(column) if i == 0 else column for i, column in enumerate(columns)]
    table = _Table(columns)
    if options.time is None:
        times = table.time_columns(stated)
    elif fold(str(options.time)) == "none":
        times = []
    else:
        times = [find(options.time, [column.name for column in columns], "column")]
    counters = [] if options.time is not None and not times else table.counters(times)
    channels = [i for i, column in enumerate(columns) if i not in times + counters and not column.dated]
    if not channels:
        raise InputError("holds a time or index column and no channel; to read it as data, pass --time none")
    if options.time is None and not times and channels[0] == 0:
        table.doubt_first_column()

    owned: dict[int | None, list[int]] = {}
    for channel in channels:
        owned.setdefault(table.owner(channel, times), []).append(channel)
    records = []
    for time, members in owned.items():
        kept = [columns[i] for i in members]
        clock = stated or Clock(origin="")
        if time is not None:
            stamps, kept = table.stamped_rows(columns[time], kept, options)
            clock = table.clock(stamps, options, stated)
        label = (kept[0].name or str(members[0])) if len(owned) > 1 else ""
        notes = tuple(f"column {_title(columns[i])} is an index or a time, not a channel" for i in counters)
        records.append(Record(label, tuple(kept), clock, tuple(table.warnings), notes))
    return records


def _title(column: Column) -> str:
    return repr(column.name) if column.name else "0"


def _unit(column: Column) -> str:
    return column.unit or split_unit(column.name)[1]


def _with_every_stamp(column: Column) -> Column:
    """Fill a few missing stamps of a time column where all the others lie on one line."""
    stamps = column.samples
    named_otherwise = column.name and not (column.dated or role(column.name))
    if named_otherwise or not isinstance(stamps, np.ndarray) or np.isfinite(stamps).all():
        return column
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < max(0.9 * len(stamps), _FEWEST_TO_TELL) or known[-1] < len(stamps) - 1:
        return column
    step = (stamps[-1] - stamps[known[0]]) / (known[-1] - known[0])
    line = stamps[known[0]] + step * (np.arange(len(stamps)) - known[0])
    if np.abs(stamps - line)[known].max() >= 0.01 * step:
        return column
    return replace(column, samples=np.where(np.isfinite(stamps), stamps, line))


def _trim(column: Column) -> Column:
    """Cut the empty cells that pad a series shorter than its neighbours."""
    samples = column.samples
    if not isinstance(samples, np.ndarray) or not np.isnan(samples[-1]):
        return column
    return replace(column, samples=samples[: len(samples) - int(np.isnan(samples[::-1]).argmin())])


def _steps_in_days(stamps: np.ndarray) -> bool:
    """Whether the step is an odd number, but whole seconds if taken as days, as in a spreadsheet's dates."""
    step = float(stamps[-1] - stamps[0]) / (len(stamps) - 1)
    if not 1e-5 < step < 1 or abs(step * 86400 - round(step * 86400)) > 1e-3:
        return False
    return abs(float(f"{step:.2g}") / step - 1) > 1e-4


class _Table:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self.roles = [role(column.name) if column.name else "" for column in columns]
        self.warnings: list[str] = []
        self.spacing = cache(self._spacing)

    def _spacing(self, i: int) -> Spacing:
        return spacing(_trim(self.columns[i]).samples)

    def _is_ramp(self, i: int) -> bool:
        steps = self.spacing(i)
        return len(self.columns[i].samples) >= _FEWEST_TO_TELL and steps.even and steps.first_repeat is None

    def _counts(self, i: int) -> bool:
        steps = self.spacing(i)
        return steps.even and steps.step == 1 and steps.first.is_integer() and steps.first_repeat is None

    def time_columns(self, stated: Clock | None) -> list[int]:
        """By name where names tell, else the first column if it looks like nothing but time."""
        named = [i for i, column in enumerate(self.columns) if column.dated or self.roles[i] == "time"]
        if named:
            # Elapsed seconds are usually finer than the dates beside them.
            rising = [i for i in named if self.spacing(i).rises]
            return [i for i in rising if not self.columns[i].dated] or rising or named[:1]
        if len(self.columns) == 1:
            return []
        possible = [
            i for i, column in enumerate(self.columns) if not _unit(column) or seconds_in(_unit(column))
        ]
        if short := [i for i in possible if self.roles[i] == "maybe time" and self.spacing(i).rises]:
            return short
        if 0 not in possible or (self.roles[0] == "index" and not _unit(self.columns[0])):
            return []
        first, steps = self.columns[0], self.spacing(0)
        if _unit(first) or seconds_in(first.name) or mentions_time(first.name):
            return [0] if steps.rises else []
        if self.roles[0] == "maybe time":
            self.warnings.append(
                f"column {_title(first)} does not rise, so it is read as a channel, not as time"
            )
        if self.roles[0] == "axis":
            return [0] if steps.even and not self._counts(0) else []
        if first.name or not steps.rises or all(map(self._is_ramp, range(1, len(self.columns)))):
            return []
        if self._counts(0):
            # An index is often followed by the time.
            return [1] if len(self.columns) > 2 and not self.columns[1].name and self._is_ramp(1) else []
        if self._is_ramp(0):
            return [0]
        if not stated and steps.first_repeat is None and len(first.samples) >= _FEWEST_IF_UNEVEN:
            self.warnings.append(
                "the first column always rises, so it is read as time; if it is a channel, pass --time none"
            )
            return [0]
        return []

    def counters(self, times: list[int]) -> list[int]:
        """Row numbers, and time columns other than those in use."""
        found = []
        for i, column in enumerate(self.columns):
            if i in times or len(self.columns) == 1:
                continue
            if self.roles[i] == "time":
                counter = self.spacing(i).rises
            elif times and not column.name and i > times[0]:
                counter = self._is_ramp(i) and self.spacing(i) == self.spacing(times[0])
            elif self.roles[i] == "index" and (i == 0 or len(column.name) > 1):
                counter = self._counts(i) or (len(column.name) > 1 and i == 0 and self.spacing(i).rises)
            elif i == 0 and (self.roles[i] == "axis" or fold(column.unit) == "sequence"):
                counter = self._counts(i) and not times
            elif i == 0 and not column.name and self._is_ramp(0) and self._counts(0):
                counter = not all(map(self._is_ramp, range(1, len(self.columns))))
            else:
                counter = False
            if counter:
                found.append(i)
                if not self._counts(i) and not times:
                    self.warnings.append(
                        f"column {_title(column)} is an uneven index, and is ignored; to honour it, "
                        f"pass --time {_title(column)}"
                    )
        return found

    def doubt_first_column(self) -> None:
        first = self.columns[0]
        if first.name and not _unit(first) and len(self.columns) > 1 and self._is_ramp(0):
            self.warnings.append(
                f"column {_title(first)} rises evenly but is read as a channel; if it is time, "
                f"pass --time {_title(first)}"
            )

    def owner(self, channel: int, times: list[int]) -> int | None:
        """The time column of a channel: the nearest on its left, or the first with the same stamps."""
        if not times:
            return None
        nearest = max((i for i in times if i < channel), default=times[0])
        while nearest - 1 in times:
            nearest -= 1
        stamps = self.columns[nearest].samples
        return next(
            i
            for i in times
            if i == nearest or np.array_equal(self.columns[i].samples[:], stamps[:], equal_nan=True)
        )

    def stamped_rows(
        self, time: Column, channels: list[Column], options: ReadOptions
    ) -> tuple[Column, list[Column]]:
        """Drop the rows after the last time stamp: padding, or a few sums under the table."""
        trimmed = _trim(time)
        if trimmed is time or options.rate:
            return time, channels
        stop = len(trimmed.samples)
        lost = np.any([~np.isnan(channel.samples[stop:]) for channel in channels], axis=0).sum()
        if lost > _MOST_SUMMARY_ROWS:
            raise InputError(
                f"the time in column {_title(time)} ends at sample {stop}; pass --rate HZ to ignore it"
            )
        if lost:
            self.warnings.append(f"{lost} rows after the last time stamp are ignored")
        return trimmed, [replace(channel, samples=channel.samples[:stop]) for channel in channels]

    def clock(self, time: Column, options: ReadOptions, stated: Clock | None) -> Clock:
        title = _title(time)
        if options.rate or len(time.samples) == 1:
            return Clock(origin="")
        scale = self._seconds(time)
        known = time in self.columns and scale == 1
        steps = self.spacing(self.columns.index(time)) if known else spacing(time.samples, scale)
        if not steps.rises:
            fault = (
                "never advances"
                if steps.first_fall is None
                else f"is missing or goes back at sample {steps.first_fall}"
            )
            raise InputError(
                f"the time in column {title} {fault}; pass --rate HZ to ignore it, "
                "or --time with another column or 'none'"
            )
        origin = f"column {title}" if time.name else "the first column, taken as seconds"
        if steps.first_repeat is not None:
            if not steps.even:
                raise InputError(
                    f"the time in column {title} is uneven and repeats at sample {steps.first_repeat}; "
                    "pass --rate HZ "
                    f"to space the samples evenly (their mean rate is {steps.rate:.6g} Hz)"
                )
            self.warnings.append(
                f"the stamps in column {title} repeat; "
                f"the samples are taken as evenly spaced at {steps.rate:.6g} Hz"
            )
        if not steps.even:
            return Clock(steps.rate, steps.first, origin, time.samples, scale)
        # A header gives the rate to more digits than a few rounded stamps do.
        if stated and stated.rate and abs(stated.rate / steps.rate - 1) * len(time.samples) < 0.01:
            return Clock(stated.rate, steps.first, origin)
        return Clock(steps.rate, steps.first, origin)

    def _seconds(self, time: Column) -> float:
        """The seconds in one unit of a time column."""
        if time.dated:
            return 1.0
        unit = _unit(time)
        if seconds := seconds_in(unit.partition(" since ")[0]) or (not unit and seconds_in(time.name)):
            return seconds
        first = float(time.samples[:1][0])
        guesses = [
            (1e18, "nanoseconds since 1970"),
            (1e15, "microseconds since 1970"),
            (1e12, "milliseconds since 1970"),
        ]
        guess = next((name for least, name in guesses if least / 2 < first < 4 * least), None)
        if 2e4 < first < 8e4 and (fold(time.name).startswith("dat") or _steps_in_days(time.samples[:1000])):
            guess = "days since 1900"
        if guess or unit or (not time.name and float(time.samples[1:2][0] - first).is_integer()):
            guess = guess or "seconds"
            self.warnings.append(
                f"the time in column {_title(time)} has no known unit and is taken as {guess}; if not, "
                "pass --rate HZ"
            )
        return seconds_in((guess or "s").split()[0]) or 1.0
