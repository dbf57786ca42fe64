"""Changes, segments and states as columns, in the record's own units."""

from collections.abc import Sequence

import numpy as np

from dprox.changes.trace import Fit, means_of

Table = dict[str, np.ndarray]


def channel_tables(fit: Fit, seen: np.ndarray, clock: np.ndarray, step: float) -> tuple[Table, Table]:
    """The changes and the segments of one channel.

    `seen` are the indices of the samples that were fitted. `clock` is the time of every sample and of one
    more, and `step` is the usual time between two.
    """
    bends = "slope" in fit.segments
    at, per = seen[fit.bounds[1:-1]], step if bends else 1.0
    # A step lies anywhere after the last sample before it, which matters across a gap.
    low = seen[fit.changes["low"]] if bends else seen[fit.changes["low"] - 1] + 1
    changes = {
        "sample": at,
        "time": clock[at],
        "time_low": clock[low],
        "time_high": clock[seen[fit.changes["high"]]],
        "size": fit.changes["size"] / per,
        "size_error": fit.changes["size_error"] / per,
    }
    start, end = np.append(0, at), np.append(at, len(clock) - 1 - bends)
    segments = {"start": start, "end": end, "time": clock[start], "duration": clock[end] - clock[start]}
    segments |= {name: column / step if "slope" in name else column for name, column in fit.segments.items()}
    segments["sigma"] = np.sqrt(means_of(fit.trace.variance, fit.bounds))
    if "state" in segments:
        changes |= {"from_state": segments["state"][:-1], "to_state": segments["state"][1:]}
    return changes, segments


def by_channel(tables: Sequence[Table]) -> Table:
    """The channels' tables end to end, after a column that tells them apart."""
    channel = np.repeat(np.arange(len(tables)), [len(next(iter(table.values()))) for table in tables])
    return {"channel": channel} | {
        name: np.concatenate([each[name] for each in tables]) for name in tables[0]
    }


def kinetics(segments: Table) -> tuple[Table, Table]:
    """The states and the transitions of the channels in `segments`.

    A rate is a count over the time spent in the state left, and a mean dwell is that time over the exits.
    Those are the likeliest values for exponential dwells, and use the visits that the ends cut short.
    """
    states, transitions = [], []
    for channel in range(int(segments["channel"].max()) + 1):
        own = {name: column[segments["channel"] == channel] for name, column in segments.items()}
        names, visited = np.unique(own["state"], return_inverse=True)
        time, counts = np.bincount(visited, own["duration"]), np.zeros((len(names), len(names)), np.int64)
        np.add.at(counts, (visited[:-1], visited[1:]), 1)
        exits = np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)
        means = {
            name: np.bincount(visited, own["duration"] * own[name]) / time
            for name in ("level", "level_error", "sigma")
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
