"""Signs that a film's tracks should not be trusted."""

import numpy as np

from dprox.tracking.lineage import Lineage

# Shares of the regions away from borders. In benchmarks/quality_tracks.py, films without specks
# stay at about half of each, or less.
_MOST_UNEXPLAINED, _MOST_IN_EVENTS = 0.2, 0.2
# Of the distance between neighbours. Unrelated frames, which only chance links, give over 0.3.
_MOST_SWERVE = 0.25
_FEWEST = 20  # regions, for a share to mean anything
_SAMPLE = 20_000


def doubts(lineage: Lineage, shape: tuple[int, int]) -> list[str]:
    """Warnings about the tracks of frames of that `shape`."""
    rows = lineage.rows
    if not len(rows):
        return ["no frame has a bubble, so there are no tracks"]
    found = []
    if pauses := len(lineage.span[0]) - 1:
        found.append(
            f"the film pauses {'once' if pauses == 1 else f'{pauses} times'}; no track crosses a pause"
        )
    inner = ~rows["entering"] & ~np.isin(rows["time"], lineage.span[0])
    children = np.unique([row for event in lineage.events for row in event.children]).astype(int)
    total, born = np.count_nonzero(inner), np.count_nonzero(inner[children])
    inner[children] = False
    unexplained = np.count_nonzero(inner & ((rows["previous"] < 0) | rows["weak"]))
    if total >= _FEWEST and unexplained > _MOST_UNEXPLAINED * total:
        found.append(
            f"{unexplained / total:.0%} of the regions continue no track, or one that chance would explain:"
            " the labels flicker, or bubbles change too much between frames; look at the video"
        )
    touching = np.count_nonzero(lineage.shared)
    if total >= _FEWEST and born > _MOST_IN_EVENTS * total:
        found.append(
            f"{born / total:.0%} of the regions have just merged or split: the labels may be joining and"
            " parting where the bubbles do not, so the rates of merging and splitting are in doubt"
        )
    elif touching >= _FEWEST and touching > len(lineage.events) > 0:
        found.append(
            f"{touching:,} regions hold two bubbles that part again, or a piece of one; longer contacts count"
            " as a merge and then a split, so the rates of merging and splitting are probably too high"
        )
    spacing = np.sqrt(np.prod(shape) * (lineage.span[1][-1] - lineage.span[0][0] + 1) / len(rows))
    if _swerve(rows) > _MOST_SWERVE * spacing:
        found.append(
            "steps differ from one frame to the next by a good part of the distance between bubbles, so many"
            " links may be wrong; film faster, and check that the frames are in order"
        )
    return found


def _swerve(rows: np.ndarray) -> float:
    """The median change from one step of a track to the next, in pixels per frame."""
    last = rows[:: len(rows) // _SAMPLE + 1]
    last = last[last["previous"] >= 0]
    last = last[rows["previous"][last["previous"]] >= 0]
    middle = rows[last["previous"]]
    first = rows[middle["previous"]]
    one, two = (b["moved"] / (b["time"] - a["time"])[:, None] for a, b in ((first, middle), (middle, last)))
    changes = np.hypot(*(two - one).T)
    changes = changes[np.isfinite(changes)]
    return float(np.median(changes)) if len(changes) >= _FEWEST else 0.0
