"""Blockades: departures of a current from its open level and back, each with a depth of its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dprox.physics.falls import runs_of

Table = dict[str, np.ndarray]
Read = Callable[[int, int], np.ndarray]  # the samples from a start to a stop

_APART = 2.0  # noise deviations between two levels that count as different
_COMMON = 1 / 5  # of the time. Of the levels that hold so much, the open one is the furthest from zero
_MEMORY = 64  # samples over which the open level is followed
_LONGEST_RISE = 32  # samples
_SETTLED = 0.98  # of a step, after which the filter has risen
_EDGES, _POINT = 1000, 16  # the most events that give the filter's rise; the fewest samples in a point of it
_CHUNK = 1 << 20  # samples read at a time


@dataclass(frozen=True, eq=False)
class Blockades:
    """Those of one channel."""

    table: Table  # start, end, depth, relative_depth, sub_levels, open_level
    warnings: list[str]


def find_blockades(read: Read, read_fit: Read, start: np.ndarray, end: np.ndarray, sigma: float) -> Blockades:
    """From a channel, its fit, and the `start` and `end` of the fit's segments. `sigma` is its noise."""
    margin = np.minimum((end - start - 1) // 2, _LONGEST_RISE)  # clear of the edges
    first, last = np.array([each[[0, -1]] for each in _stretches(read_fit, start + margin, end - margin)]).T
    tolerance = max(_APART * sigma, 1e-9 * np.nanmax(np.abs(first)))
    is_open = _open_segments(first, last, end - start, tolerance)
    runs = runs_of(~is_open)
    whole = (runs[:, 0] > 0) & (runs[:, 1] < len(start))
    unfinished = sum(end[stop - 1] - start[begin] for begin, stop in runs[~whole])
    warnings = []
    if unfinished > _COMMON * end[-1]:
        warnings.append(
            f"for {unfinished / end[-1]:.0%} of the record the current is away from its open level for good, "
            "so no blockade is listed there; if the open level changes, analyse each part alone"
        )
    begin, stop = runs[whole].T
    level = (last[begin - 1] + first[stop]) / 2
    onset, finish = start[begin], end[stop - 1]

    def pulses(rows: np.ndarray) -> Iterator[np.ndarray]:
        stretches = _stretches(read, onset[rows] - 1, finish[rows] + 1)
        return (own - each for own, each in zip(level[rows], stretches, strict=True))

    longer = np.sort(np.argsort(onset - finish, kind="stable")[: min(-(-len(onset) // 2), _EDGES)])
    rise = _rise(pulses(longer))
    depth, begins, ends = np.reshape(
        [_measured(each, rise) for each in pulses(np.arange(len(onset)))], (-1, 3)
    ).T
    # A piece that is no longer than the filter's rise is part of an edge.
    lasting = np.flatnonzero(~is_open & (end - start > 2 * rise[0][-2]))
    event = np.searchsorted(runs[:, 0], lasting, "right") - 1
    new = (np.diff(event, prepend=-1) > 0) | (np.abs(np.diff(first[lasting], prepend=0)) > tolerance)
    towards = np.where(level < 0, -1.0, 1.0)  # a blockade's depth is positive when the current shrinks
    with np.errstate(divide="ignore", invalid="ignore"):
        table = {
            "start": onset + begins.astype(np.int64),
            "end": onset + np.ceil(ends).astype(np.int64) - 1,
            "depth": depth * towards,
            "relative_depth": depth / level,
            "sub_levels": np.maximum(np.bincount(event[new], minlength=len(runs))[whole], 1),
            "open_level": level,
        }
    return Blockades(table, warnings)


def _open_segments(first: np.ndarray, last: np.ndarray, lengths: np.ndarray, tolerance: float) -> np.ndarray:
    """Follow the open level both ways from its longest segment, so that it may drift."""
    middle = np.nan_to_num((first + last) / 2)
    order = np.argsort(middle)
    below = np.append(0, np.cumsum(lengths[order]))
    width = max(tolerance, np.ptp(middle) / 8)  # roughly, since the level may drift
    low, high = np.searchsorted(middle[order], [middle - width, middle + width])
    held = below[high] - below[low]
    common = middle[held >= min(_COMMON * below[-1], held.max())]
    # A level near zero is no open pore: such a record has had its baseline subtracted.
    usual, furthest = middle[held.argmax()], common[np.abs(common).argmax()]
    level = furthest if abs(usual) > width else usual
    seed = int(np.argmax(lengths * (np.abs(middle - level) <= width)))
    is_open = np.zeros(len(first), bool)
    for near, far, way in ((first, last, 1), (last, first, -1)):
        level = near[seed]
        segments = range(seed, len(first) if way > 0 else -1, way)
        rows = (each[seed::way].tolist() for each in (near, far, lengths))
        for k, enters, leaves, length in zip(segments, *rows, strict=True):
            if abs(enters - level) <= tolerance:
                is_open[k] = True
                level += (enters - level) * length / (length + _MEMORY) + leaves - enters
    return is_open


def _stretches(read: Read, start: np.ndarray, stop: np.ndarray) -> Iterator[np.ndarray]:
    """The samples from each `start` to its `stop`, both rising, in few reads."""
    origin, held = 0, np.empty(0)
    for low, high in zip(start.tolist(), stop.tolist(), strict=True):
        if high > origin + len(held):
            origin, held = low, read(low, max(high, low + _CHUNK))
        yield held[low - origin : high - origin]


def _half_depths(departure: np.ndarray) -> tuple[float, float, float]:
    """A pulse's rough depth, and when it first and last passes half of that. Its end samples are spare."""
    inner = np.sort(departure[1:-1])
    inner = inner[: inner.searchsorted(np.inf)]  # NaN sorts last
    if not len(inner) or not inner.any():
        return np.nan, 0.5, len(departure) - 1.5
    rising = inner.sum() > 0
    depth = inner[len(inner) // 2] if rising else inner[(len(inner) - 1) // 2]
    depth = depth or inner[-1 if rising else 0]
    share = np.nan_to_num(departure / depth)
    first, last = np.flatnonzero(share[1:-1] >= 1 / 2)[[0, -1]] + 1
    before, after = (min(share[k], 0.499) for k in (first - 1, last + 1))
    early, late = (
        (share[first] - 1 / 2) / (share[first] - before),
        (share[last] - 1 / 2) / (share[last] - after),
    )
    return depth, first - early, last + late


def _rise(pulses: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The filter's step response, from half-way to where it has settled: times, and shares of the step."""
    times, shares = [], []
    for departure in pulses:
        depth, begins, ends = _half_depths(departure)
        inside = np.arange(int(begins) + 1, int(min((begins + ends) / 2, begins + _LONGEST_RISE)) + 1)
        times.append(inside - begins)
        shares.append(departure[inside] / depth)
    time, share = np.concatenate([[], *times]), np.concatenate([[], *shares])
    order = np.argsort(time)
    order = order[~np.isnan(share[order])]
    # Each point of the curve is the median of so many samples, that it is known to a few hundredths.
    parts = np.array_split(order, max(len(order) // max(len(times) // 4, _POINT), 1))
    curve = np.array(
        [[0, 1 / 2], *([time[k].mean(), np.median(share[k])] for k in parts if len(k)), [0, 1]]
    ).T
    settled = int(np.argmax(curve[1] >= _SETTLED))
    curve[0, -1] = curve[0, -2] + 1 / 2
    curve = np.maximum.accumulate(curve[:, : settled + 1], axis=1)
    end = np.interp(_SETTLED, curve[1, -2:], curve[0, -2:])
    return np.append(curve[0, :-1], [end, 2 * end]), np.append(curve[1, :-1], [_SETTLED, 1])


def _measured(departure: np.ndarray, rise: tuple[np.ndarray, np.ndarray]) -> tuple[float, float, float]:
    """A pulse's mean where both its edges have settled, and its half-way times.

    One too brief to settle has its middle scaled up, by what the filter lets through there.
    """
    _, begins, ends = _half_depths(departure)
    at = np.arange(len(departure))
    inside = np.minimum(at - begins, ends - at)
    weights = (
        np.clip(inside - min(rise[0][-2], inside.max()) + 1 / 2, 0, 1) * (inside > 0) * ~np.isnan(departure)
    )
    if not weights.any():
        return np.nan, begins, ends
    mean, middle = (weights * np.nan_to_num(departure)).sum() / weights.sum(), (ends - begins) / 2
    passed = 1.0 if middle >= rise[0][-2] else max(2 * float(np.interp(middle, *rise)) - 1, 1 / 2)
    return mean / passed, begins, ends
