"""Join the tables of overlapping windows into those of their whole record."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dprox.changes.find import ChangeResult
from dprox.changes.tables import Table, by_channel
from dprox.plotting.changes import rows_of

HANDOVER = 512  # a window also reports the changes up to this many samples beyond its ends


def window_rows(found: ChangeResult, offset: int, own: range, number: int) -> tuple[Table, Table]:
    """What window `number` reports of the tables that were `found` on samples that start at `offset`."""
    changes = found.table | {"sample": found.table["sample"] + offset}
    segments = found.segments | {name: found.segments[name] + offset for name in ("start", "end")}
    if "slope" not in segments:  # errors are reported as of one sample, since only a part of each is kept
        samples = segments["end"] - segments["start"]
        if "state" in segments:
            states = segments["channel"] * (segments["state"].max() + 1) + segments["state"]
            samples = np.bincount(states, samples)[states]
        segments["level_error"] = segments["level_error"] * np.sqrt(samples)
    low, high = own.start - HANDOVER, own.stop + HANDOVER
    kept = (
        (low <= changes["sample"]) & (changes["sample"] <= high),
        (low <= segments["end"]) & (segments["start"] <= high),
    )
    changes, segments = (
        rows_of(table, rows) | {"window": np.full(rows.sum(), number)}
        for table, rows in zip((changes, segments), kept, strict=True)
    )
    return changes, segments


def window_levels(found: ChangeResult, own: slice) -> list[dict[str, Any]]:
    """For each channel: its noise, its baseline at the window's ends, and its states' levels over that."""
    summaries = []
    for channel, baseline in enumerate(found.baseline):
        pieces = rows_of(found.segments, found.segments["channel"] == channel)
        levels = pieces["level"] - np.add.reduceat(baseline, pieces["start"]) / (
            pieces["end"] - pieces["start"]
        )
        first = np.unique(pieces.get("state", []), return_index=True)[1]
        ends = baseline[own][[0, -1]].tolist()
        summaries.append(
            {"sigma": float(found.sigma[channel]), "baseline": ends, "levels": levels[first].tolist()}
        )
    return summaries


def join_windows(
    changes: Table,
    segments: Table,
    levels: Sequence[Sequence[dict[str, Any]]],
    length: int,
    size: int,
    origin: float,
    step: float,
) -> tuple[Table, Table]:
    """The record's tables, from the rows and `levels` of its windows of `length`. It starts at `origin`."""
    joined = []
    for channel, windows in enumerate(zip(*levels, strict=True)):
        own, pieces = (rows_of(table, table["channel"] == channel) for table in (changes, segments))
        cuts = _cuts(np.sort(own["sample"]), length, size)
        own = rows_of(own, (cuts[own["window"]] < own["sample"]) & (own["sample"] < cuts[own["window"] + 1]))
        if "state" in pieces:
            pieces["state"] = _shared_states(windows)[pieces["window"], pieces["state"]]
        whole = _segments(pieces, cuts, own["sample"])
        start, end = np.append(0, own["sample"]), np.append(own["sample"], size - ("slope" in pieces))
        whole |= {"start": start, "end": end, "time": origin + step * start, "duration": step * (end - start)}
        flat = "slope" not in whole and not any(any(each["baseline"]) for each in windows)
        if "state" in whole:
            states = whole["state"] = np.unique(whole["state"], return_inverse=True)[1]
            whole["observed"] = whole["observed"] * whole["duration"]
            weights = 1 / np.maximum(whole["level_error"], 1e-150) ** 2
            whole["level_error"] = np.bincount(states, weights)[states] ** -0.5
            if flat:
                whole["level"] = (
                    np.bincount(states, whole["level"] * (end - start)) / np.bincount(states, end - start)
                )[states]
            own |= {"from_state": states[:-1], "to_state": states[1:]}
        if flat:
            own["size"] = np.diff(whole["level"])
        if flat or "state" in whole:
            own["size_error"] = np.hypot(whole["level_error"][1:], whole["level_error"][:-1])
        del own["window"], whole["window"]
        joined.append((own, whole))
    return by_channel([own for own, _ in joined]), by_channel([whole for _, whole in joined])


def _shared_states(windows: Sequence[dict[str, Any]]) -> np.ndarray:
    """[window, its state]: the record's state. Levels are matched at seams, and follow the baseline."""
    known = np.empty(0)
    names = np.zeros((len(windows), max(len(each["levels"]) for each in windows)), np.int64)
    for row, window in zip(names, windows, strict=True):
        (first, last), own = window["baseline"], np.array(window["levels"])
        distances = np.abs(own[:, None] + first - known)
        for state, level in enumerate(own):
            nearest = int(distances[state].argmin()) if distances.shape[1] else -1
            tolerance = max(window["sigma"], 1e-9 * abs(level))
            if (
                nearest >= 0
                and distances[:, nearest].argmin() == state
                and distances[state, nearest] <= tolerance
            ):
                row[state], known[nearest] = nearest, level + first
            else:
                row[state], known = len(known), np.append(known, level + first)
        known += last - first
    return known.argsort().argsort()[names]


def _cuts(samples: np.ndarray, length: int, size: int) -> np.ndarray:
    """Where each window hands over to the next: as far as can be from the changes that either has found.

    Two windows may place one change a little apart, and a cut between them would count it twice, or never.
    """
    cuts = [-0.5]
    for seam in range(length, size, length):
        low, high = seam - HANDOVER, min(seam + HANDOVER, size)
        near = np.concatenate(([low], samples[slice(*np.searchsorted(samples, [low, high]))], [high]))
        widest = int(np.diff(near).argmax())
        cuts.append((near[widest] + near[widest + 1]) // 2 + 0.5)
    return np.array([*cuts, size])


def _segments(pieces: Table, cuts: np.ndarray, samples: np.ndarray) -> Table:
    """One row for each segment between the changes at `samples`, from the windows' `pieces` of it."""
    first = np.maximum(pieces["start"], np.ceil(cuts[pieces["window"]]))
    lengths = np.minimum(pieces["end"], np.ceil(cuts[pieces["window"] + 1])) - first
    pieces, first, lengths = rows_of(pieces, lengths > 0), first[lengths > 0], lengths[lengths > 0]
    segment = np.searchsorted(samples, first, side="right")
    shares = lengths / np.bincount(segment, lengths)[segment]
    whole = rows_of(pieces, np.searchsorted(segment, np.arange(len(samples) + 1)))
    mean = "slope" if "slope" in pieces else "level"
    whole |= {name: np.bincount(segment, shares * pieces[name]) for name in (mean, "sigma")}
    errors = pieces[f"{mean}_error"] / (1 if mean == "slope" else np.sqrt(lengths))
    whole[f"{mean}_error"] = np.sqrt(np.bincount(segment, (shares * errors) ** 2))
    if "observed" in pieces:  # as a share, of which windows that are all gap have none
        seen = np.bincount(segment, lengths * pieces["observed"] / pieces["duration"])
        whole["observed"] = np.minimum(seen / np.diff(np.concatenate([[0], samples, cuts[-1:]])), 1)
    return whole
