"""Join the tables of overlapping windows into those of their whole record."""

import numpy as np

from dprox.changes.tables import Table, by_channel
from dprox.plotting.changes import rows_of

HANDOVER = 512  # a window also reports the changes up to this many samples beyond its ends


def window_rows(changes: Table, segments: Table, offset: int, own: range, number: int) -> tuple[Table, Table]:
    """What window `number` reports of the tables found on samples that start at `offset`."""
    changes = changes | {
        "sample": changes["sample"] + offset,
        "window": np.full(len(changes["sample"]), number),
    }
    segments = segments | {name: segments[name] + offset for name in ("start", "end")}
    segments["window"] = np.full(len(segments["start"]), number)
    low, high = own.start - HANDOVER, own.stop + HANDOVER
    return (
        rows_of(changes, (low <= changes["sample"]) & (changes["sample"] <= high)),
        rows_of(segments, (low <= segments["end"]) & (segments["start"] <= high)),
    )


def join_windows(
    changes: Table, segments: Table, length: int, size: int, origin: float, step: float
) -> tuple[Table, Table]:
    """The record's tables, from the rows of its windows of `length`. Sample 0 is at the time `origin`."""
    joined = []
    for channel in range(int(segments["channel"].max()) + 1):
        own, pieces = (rows_of(table, table["channel"] == channel) for table in (changes, segments))
        cuts = _cuts(np.sort(own["sample"]), length, size)
        own = rows_of(own, (cuts[own["window"]] < own["sample"]) & (own["sample"] < cuts[own["window"] + 1]))
        whole = _segments(pieces, cuts, own["sample"])
        start, end = np.append(0, own["sample"]), np.append(own["sample"], size - ("slope" in pieces))
        whole |= {"start": start, "end": end, "time": origin + step * start, "duration": step * (end - start)}
        joined.append(
            [
                {name: table[name] for name in table if name not in ("channel", "window")}
                for table in (own, whole)
            ]
        )
    return by_channel([own for own, _ in joined]), by_channel([whole for _, whole in joined])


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
    first = np.maximum(pieces["start"], cuts[pieces["window"]])
    lengths = np.minimum(pieces["end"], cuts[pieces["window"] + 1]) - first
    pieces, first, lengths = rows_of(pieces, lengths > 0), first[lengths > 0], lengths[lengths > 0]
    segment = np.searchsorted(samples, first, side="right")
    shares = lengths / np.bincount(segment, lengths)[segment]
    whole = rows_of(pieces, np.searchsorted(segment, np.arange(len(samples) + 1)))
    mean = "slope" if "slope" in pieces else "level"
    whole |= {name: np.bincount(segment, shares * pieces[name]) for name in (mean, "sigma")}
    whole[f"{mean}_error"] = np.sqrt(np.bincount(segment, (shares * pieces[f"{mean}_error"]) ** 2))
    return whole
