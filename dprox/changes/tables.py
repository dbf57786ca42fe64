"""Changes, segments and states as columns, in the record's own units."""

import math
from collections.abc import Sequence

import numpy as np

from dprox.changes import prices
from dprox.changes.channel import Channel
from dprox.changes.doubts import residual_variance
from dprox.changes.measure import Table
from dprox.changes.model import Fit
from dprox.changes.trace import means_of, runs_of


def findings(
    fit: Fit, own: Table, pieces: Table, channel: Channel, row: np.ndarray, clock: np.ndarray, step: float
) -> tuple[Table, Table, np.ndarray, np.ndarray, np.ndarray, float]:
    """The changes, segments, estimate, baseline, outliers and σ of `row`, from what `measure` gave.

    `clock` is the time of each sample and of one more, usually `step` apart.
    """
    seen, scale, bounds, bends = channel.seen, channel.scale, fit.model.bounds, "slope" in pieces
    variance = residual_variance(fit) * scale**2
    segments = {
        name: column if name == "state" else column * scale / (step if "slope" in name else 1)
        for name, column in pieces.items()
    }
    segments["level"] += channel.centre
    segments["sigma"] = np.sqrt(means_of(variance, bounds))
    # A step lies anywhere after the last sample before it, which matters across a gap.
    low = seen[own["low"]] if bends else seen[own["low"] - 1] + 1
    changes = {"sample": seen[bounds[1:-1]], "low": low, "high": seen[own["high"]]}
    changes |= {name: own[name] * scale / (step if bends else 1) for name in ("size", "size_error")}
    estimate, baseline = (
        _bridged(scale * values + np.zeros(len(seen)), seen, clock[:-1], segments.get("slope"))
        for values in (fit.estimate + fit.blur, fit.baseline)
    )
    estimate += channel.centre
    if bends:
        baseline[:], segments["level"][0] = 0, estimate[0]  # the record may open with a gap
    if len(channel.padding):
        changes, segments = _with_padding(changes, segments, channel, row, estimate)
    outliers = np.zeros(len(row), bool)
    outliers[seen[~fit.model.kept]] = True
    at = changes["sample"]
    times = {"time": at, "time_low": changes.pop("low"), "time_high": changes.pop("high")}
    changes = {"sample": at} | {name: clock[samples] for name, samples in times.items()} | changes
    start, end = np.append(0, at), np.append(at, len(row) - bends)
    extents = {"start": start, "end": end, "time": clock[start], "duration": clock[end] - clock[start]}
    segments = extents | segments
    if "state" in segments:
        segments["observed"] = segments["duration"] - _unobserved(row, clock, step, start)
        changes |= {"from_state": segments["state"][:-1], "to_state": segments["state"][1:]}
    if channel.trace.options.variance:
        changes |= {"from_sigma": segments["sigma"][:-1], "to_sigma": segments["sigma"][1:]}
    return changes, segments, estimate, baseline, outliers, float(np.sqrt(variance.mean()))


def _bridged(
    values: np.ndarray, seen: np.ndarray, clock: np.ndarray, slopes: np.ndarray | None
) -> np.ndarray:
    """`values` of the samples `seen`, at every sample: a level holds across a gap, and a line goes on."""
    if len(seen) == len(clock):
        return values
    if slopes is None:
        return values[np.maximum(np.searchsorted(seen, np.arange(len(clock)), side="right") - 1, 0)]
    before, after = np.minimum(clock - clock[seen[0]], 0), np.maximum(clock - clock[seen[-1]], 0)
    return np.interp(clock, clock[seen], values) + slopes[0] * before + slopes[-1] * after


def _unobserved(row: np.ndarray, clock: np.ndarray, step: float, starts: np.ndarray) -> np.ndarray:
    """The time in each segment that its exits do not stand for. A gap shows one exit at most."""
    seen = (~np.isnan(row)).nonzero()[0]
    gaps = np.diff(clock[seen], append=clock[-1]) - step
    gaps[gaps < step / 2] = 0
    half_dwell = (clock[-1] - clock[seen[0]] - gaps.sum()) / (2 * len(starts))
    gaps[:-1] += half_dwell * np.expm1(-gaps[:-1] / half_dwell)
    gaps[0] += clock[seen[0]] - clock[0]
    return np.bincount(starts.searchsorted(seen, "right") - 1, gaps, len(starts))


def _with_padding(
    changes: Table, segments: Table, channel: Channel, row: np.ndarray, estimate: np.ndarray
) -> tuple[Table, Table]:
    """The tables with a segment for each stretch of padding that stands out. `estimate` gets its values."""
    starts, seen, bends = np.append(0, changes["sample"]), channel.seen, "slope" in segments
    first, last = channel.padding.T
    # Each sample names its segment: one of the fit's, or after those, a stretch of padding.
    names = starts.searchsorted(np.arange(len(row)), "right") - 1
    sides = seen.take(seen.searchsorted(first) - np.array([[1], [0]]), mode="clip")
    margins = math.sqrt(prices.next_price(0, len(row))) * segments["sigma"][names[sides]]
    alike = (np.abs(estimate[sides] - row[first]) <= margins) & (not bends)
    known = (~np.isnan(row)).nonzero()[0]
    for k, stop in enumerate(np.append(known, len(row))[known.searchsorted(last, "right")]):
        start = first[k] if first[k] > known[0] else 0
        names[start:stop] = names[sides[alike[:, k].argmax(), k]] if alike[:, k].any() else len(starts) + k
        estimate[start:stop] = row[first[k]]
    bounds = runs_of(names)
    added = {"level": row[first]}
    segments = {
        name: np.append(column, added.get(name, np.zeros(len(first), column.dtype)))[names[bounds[:-1]]]
        for name, column in segments.items()
    }
    if "state" in segments:
        padded = names[bounds[:-1]] >= len(starts)
        segments["state"][padded] = -1 - np.unique(segments["level"][padded], return_inverse=True)[1]
        states = np.unique(segments["state"], return_inverse=True)[1]
        segments["state"] = (
            (np.bincount(states, segments["level"]) / np.bincount(states)).argsort().argsort()[states]
        )
    at, errors = bounds[1:-1], segments["slope_error" if bends else "level_error"]
    sizes = np.diff(segments["slope"]) if bends else estimate[at] - estimate[at - 1]
    merged = {"sample": at, "low": known[known.searchsorted(at) - 1] + 1, "high": at.copy(), "size": sizes}
    merged["size_error"] = np.hypot(errors[1:], errors[:-1])
    inner = (names[at] == names[at - 1] + 1) & (names[at] < len(starts)) & np.isin(at, starts)
    for name, column in merged.items():
        column[inner] = changes[name][names[at[inner]] - 1]
    return merged, segments


def by_channel(tables: Sequence[Table]) -> Table:
    """The channels' tables end to end, after a column that tells them apart."""
    channel = np.repeat(np.arange(len(tables)), [len(next(iter(table.values()))) for table in tables])
    return {"channel": channel} | {
        name: np.concatenate([each[name] for each in tables]) for name in tables[0]
    }


def kinetics(segments: Table) -> tuple[Table, Table]:
    """The states and the transitions of the channels in `segments`.

    A rate is a count over the time observed in the state left, and a mean dwell is that time over the exits.
    Those are the likeliest values for exponential dwells, and use the visits that the ends cut short.
    """
    states, transitions = [], []
    for channel in range(int(segments["channel"].max()) + 1):
        own = {name: column[segments["channel"] == channel] for name, column in segments.items()}
        names, visited = np.unique(own["state"], return_inverse=True)
        spent = own.get("observed", own["duration"])
        time, counts = np.bincount(visited, spent), np.zeros((len(names), len(names)), np.int64)
        np.add.at(counts, (visited[:-1], visited[1:]), 1)
        exits = np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
        means = {
            name: np.bincount(visited, spent * own[name]) / time for name in ("level", "level_error", "sigma")
        }
        states.append(
            {"state": names, **means, "occupancy": time / time.sum(), "visits": np.bincount(visited)}
            | {"dwell": time / exits, "dwell_error": time / exits**1.5}
        )
        left, entered = np.nonzero(counts)
        count = counts[left, entered]
        transitions.append(
            {"from_state": names[left], "to_state": names[entered], "count": count}
            | {"rate": count / time[left], "rate_error": np.sqrt(count) / time[left]}
        )
    return by_channel(states), by_channel(transitions)
