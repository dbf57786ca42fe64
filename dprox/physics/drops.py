"""The drops of a sawtooth: slips, serrations, unfolding events. One record in, a table out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.labelled import takes_labelled
from dprox.options import Options, one_of, option
from dprox.physics.falls import Falls, find_falls
from dprox.plotting.drops import DropsDisplay
from dprox.signals.model import about
from dprox.signals.options import FilterOptions, check_record, check_times
from dprox.validation import announce

Table = dict[str, np.ndarray]

_SHORTEST = 16  # samples. Fewer cannot show what their noise is


@dataclass(frozen=True)
class DropOptions(Options):
    """The keyword arguments of `find_drops` that do not depend on a record."""

    direction: str = option("down", one_of("down", "up"), "down: sudden falls. up: sudden rises.")


@dataclass(frozen=True, eq=False)
class DropResult(DropsDisplay):
    """A record's drops. Times are in the units of `times`, or else in samples."""

    z: np.ndarray
    estimate: np.ndarray  # shaped as z: straight pieces, with the gaps bridged
    table: Table  # channel, start, end, time, size, duration, peak_rate, waiting_time, loading_slope, level
    sigma: Any  # the noise's deviation from one sample to the next: a number for a 1-D z, else one a channel
    warnings: tuple[str, ...]
    options: DropOptions
    times: np.ndarray | None = None

    _rows = "drop"

    @property
    def count(self) -> Any:
        """The number of drops: for a 2-D z, one per channel."""
        counts = np.bincount(self.table["channel"], minlength=len(np.atleast_2d(self.z))).tolist()
        return counts[0] if self.z.ndim == 1 else counts


@takes_labelled("signal")
def find_drops(z: ArrayLike, *, direction: str = "down", times: ArrayLike | None = None) -> DropResult:
    """Find the sudden falls of a sawtooth: when, how large, how fast, and after what wait.

    A drop is a fall that stands out from the record's own noise and loading, at any time scale. There is no
    threshold to set. Drops that the record's ends cut short are left out.

    Args:
        z: (samples,) or (channels, samples). NaN marks a gap.
        direction: "down", or "up" to find sudden rises instead.
        times: rising time stamps, even or not. Times, durations and rates are then in their unit.

    Returns:
        A result whose `table` has a row a drop. `start` and `end` are the samples of the peak and the trough,
        and `time` and `level` are those of the peak. `size` and `peak_rate`, the fastest rate, are positive.
        `waiting_time` runs from the end of the drop before, and is NaN for the first. `loading_slope` is the
        mean slope over that wait, or since the record began. See also `estimate`, `warnings` and `plot()`.

    Example:
        >>> import numpy as np
        >>> from dprox import find_drops, synthetic
        >>> z = synthetic.add_noise(np.arange(350) % 100 / 100, 0.02)
        >>> drops = find_drops(z).table
        >>> drops["start"].tolist(), drops["size"].round(1).tolist()
        ([99, 199, 299], [1.0, 1.0, 1.0])
    """
    result = drops_in_record(z, DropOptions.of_call(locals(), besides=("z", "times")), times)
    announce(result.warnings)
    return result


def drops_in_record(z: ArrayLike, options: DropOptions, times: ArrayLike | None = None) -> DropResult:
    """`find_drops`, with its warnings left in the result."""
    z = check_record(z, FilterOptions(order=2)).copy()
    rows = np.atleast_2d(z)
    stamps = None if times is None else check_times(times, rows.shape[1]).copy()
    clock = np.arange(rows.shape[1], dtype=float) if stamps is None else stamps
    x, sign = (clock - clock[0]) / np.median(np.diff(clock)), 1.0 if options.direction == "down" else -1.0
    estimate, sigma, tables, warnings = np.empty(rows.shape), np.empty(len(rows)), [], []
    for index, row in enumerate(rows):
        seen = np.flatnonzero(~np.isnan(row))
        falls = find_falls(x[seen], sign * row[seen])
        estimate[index], sigma[index] = np.interp(x, x[seen], sign * falls.fit), falls.sigma
        table = {"channel": np.full(len(falls.start), index)} | _measured(falls, seen, clock[seen], sign)
        tables.append(with_waits(table, clock[seen[0]], estimate[index, seen[0]], options))
        doubts = _doubts(falls, x[seen], sign * row[seen], options)
        warnings += [about([index], len(rows), text) for text in doubts]
    return DropResult(
        z=z,
        estimate=estimate.reshape(z.shape),
        table={name: np.concatenate([each[name] for each in tables]) for name in tables[0]},
        sigma=float(sigma[0]) if z.ndim == 1 else sigma,
        warnings=tuple(warnings),
        options=options,
        times=stamps,
    )


def _measured(falls: Falls, seen: np.ndarray, clock: np.ndarray, sign: float) -> Table:
    start, end, fit = falls.start, falls.end, falls.fit
    rates = np.append(-np.diff(fit) / np.diff(clock), 0)
    return {
        "start": seen[start],
        "end": seen[end],
        "time": clock[start],
        "size": fit[start] - fit[end],
        "duration": clock[end] - clock[start],
        "peak_rate": np.maximum.reduceat(rates, np.column_stack([start, end]).ravel())[::2],
        "waiting_time": np.empty(len(start)),
        "loading_slope": np.empty(len(start)),
        "level": sign * fit[start],
    }


def with_waits(table: Table, time: float, level: float, options: DropOptions) -> Table:
    """With the columns that depend on the drop before, of a channel that opens at `time` and `level`."""
    troughs = table["level"] + table["size"] * (-1 if options.direction == "down" else 1)
    waits = table["time"] - np.append(time, table["time"] + table["duration"])[:-1]
    slopes = (table["level"] - np.append(level, troughs)[:-1]) / np.where(waits > 0, waits, np.nan)
    waits[:1] = np.nan
    return table | {"waiting_time": waits, "loading_slope": slopes}


def _doubts(falls: Falls, x: np.ndarray, z: np.ndarray, options: DropOptions) -> list[str]:
    """Check the answer against the record, whose drops are falls of `z`."""
    other = "up" if options.direction == "down" else "down"
    if len(z) < _SHORTEST:
        return [f"{len(z)} samples are too few to tell a drop from the noise"]
    if falls.oscillates:
        return ["the record rises as fast as it falls, so its drops may be the halves of an oscillation"]
    if not len(falls.start) and (count := len(find_falls(x, -z).start)):
        return [f'nothing goes suddenly {options.direction}, but direction="{other}" finds {count} event(s)']
    return []
