"""Tracks against their truth. A film has `track_labels`, `bubbles` and `events`, as `MergingBubbles` does."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from dprox.store import Group
from dprox.tracking import TrackTables, doubts, find_regions, link_frames, trace_lineage
from dprox.tracking.linker import MOST_MISSED

STEADY = 5  # frames in which a track is seen whole, for its velocity to be scored


def track_labels(frames: Iterable[tuple[int, np.ndarray]]) -> dict[str, Any]:
    """What `dprox track` stores for these (position, labels), in pixels and frames, and its warnings."""
    regions = [(position, find_regions(labels, 1)) for position, labels in frames]
    lineage = trace_lineage(link_frames(regions, sum(len(each.blobs) for _, each in regions)))
    numbers = np.arange(regions[-1][0] + 1)
    tables, rows = TrackTables(lineage, numbers, numbers, 1.0), lineage.rows
    y, x = rows["centre"].T
    bubbles = {
        "frame": rows["time"],
        "centroid_y": y,
        "centroid_x": x,
        "touches_border": rows["cut"].any(axis=1),
    }
    return {
        "bubbles": pd.DataFrame(bubbles | {"track": lineage.track}),
        "tracks": pd.concat(map(pd.DataFrame, tables.tracks()), ignore_index=True),
        "track_events": pd.DataFrame(tables.events()),
        "warnings": doubts(lineage, regions[0][1].shape),
    }


def stored_tracks(group: Group) -> dict[str, Any]:
    """The like of `track_labels`, from a tracked input."""
    tables = {name: pd.DataFrame(group.table(name)) for name in ("bubbles", "tracks", "track_events")}
    return tables | {"warnings": group.attrs["track_warnings"]}


def true_tracks(film: Any, frames: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    """For each region, the bubble that fills most of it. A bubble has one region, and the rest get −1."""
    found = []
    for position, labels in frames:
        regions, count = ndimage.label(labels == 1)
        truth = film.track_labels(position)
        both = (regions > 0) & (truth >= 0)
        pairs, sizes = np.unique((regions[both].astype(np.int64) << 32) + truth[both], return_counts=True)
        owners, used = np.full(count, -1), set()
        for pair in pairs[np.argsort(-sizes, kind="stable")].tolist():
            region, track = (pair >> 32) - 1, pair & 0xFFFFFFFF
            if owners[region] < 0 and track not in used:
                owners[region] = track
                used.add(track)
        found.append(owners)
    return np.concatenate(found)


def links_of(tracks: np.ndarray) -> set[tuple[int, int]]:
    """Each row with the next one of its track."""
    order = np.argsort(tracks, kind="stable")
    same = (tracks[order[1:]] == tracks[order[:-1]]) & (tracks[order[1:]] >= 0)
    return set(zip(order[:-1][same].tolist(), order[1:][same].tolist(), strict=True))


def link_counts(film: Any, truth: np.ndarray, tracks: np.ndarray) -> tuple[int, int]:
    """The links that are right, and all that are true or were made: so a lost link counts, and a false one.

    A link from a parent to its child is left out, since trackpy knows no events.
    """
    kin = {pair for _, _, parents, children in film.events() for pair in itertools.product(parents, children)}
    true, made = links_of(truth), {(a, b) for a, b in links_of(tracks) if (truth[a], truth[b]) not in kin}
    return len(true & made), len(true | made)


def labelled_counts(film: Any, truth: np.ndarray, result: dict[str, Any]) -> tuple[int, int]:
    """The bubbles that have a region of their own, and all whose centres are in view, over all frames."""
    frames, seen = result["bubbles"]["frame"].to_numpy(), []
    for frame in range(film.frames):
        seen += np.isin(_in_view(film, frame), truth[frames == frame]).tolist()
    return sum(seen), len(seen)


def trackpy_tracks(
    bubbles: pd.DataFrame, search_range: float, memory: int, predict: bool = False
) -> np.ndarray:
    """trackpy's track for each row. Where it has too many candidates, it shortens the range."""
    import trackpy

    trackpy.quiet()
    points = pd.DataFrame({"frame": bubbles["frame"], "y": bubbles["centroid_y"], "x": bubbles["centroid_x"]})
    link = trackpy.predict.NearestVelocityPredict().link_df if predict else trackpy.link
    linked = link(points, search_range, memory=memory, adaptive_stop=search_range / 4)
    return linked["particle"].sort_index().to_numpy()


def trackpy_counts(
    film: Any, truth: np.ndarray, bubbles: pd.DataFrame, ranges: Iterable[float]
) -> tuple[int, int]:
    """`link_counts` of trackpy on the same centroids, at the range, memory and predictor that score best."""
    import trackpy

    def counts(search_range: float, memory: int, predict: bool) -> tuple[int, int]:
        try:
            return link_counts(film, truth, trackpy_tracks(bubbles, search_range, memory, predict))
        except trackpy.SubnetOversizeException:
            return 0, 1

    def share(counted: tuple[int, int]) -> float:
        return counted[0] / counted[1]

    tried = {(each, predict): counts(each, 0, predict) for each in ranges for predict in (False, True)}
    best, predict = max(tried, key=lambda choice: share(tried[choice]))
    return max(tried[best, predict], counts(best, MOST_MISSED, predict), key=share)


def event_counts(film: Any, truth: np.ndarray, result: dict[str, Any]) -> tuple[int, int, int, int]:
    """The true events that were found, those in view, the reported ones that are false, and all reported.

    A reported event is right if it has the true parents of a merge, or the true children of a split, to
    within a frame. An event is in view if the centres of all its bubbles are.
    """
    track, time = (result["bubbles"][name].to_numpy() for name in ("track", "frame"))
    reported = []
    for (_, kind, frame), event in result["track_events"].groupby(["event", "kind", "frame"]):
        if kind == "merge":
            parts = (truth[(track == each) & (time < frame)][-1] for each in event["parent"])
        else:
            parts = (truth[(track == each) & (time >= frame)][0] for each in event["child"])
        reported.append((kind, frozenset(parts), frame))
    true, in_view = set(), []
    for frame, kind, parents, children in film.events():
        near = {
            (kind, frozenset(parents if kind == "merge" else children), frame + lag) for lag in (-1, 0, 1)
        }
        true |= near
        if set(parents) <= set(_in_view(film, frame - 1)) and set(children) <= set(_in_view(film, frame)):
            in_view.append(bool(near.intersection(reported)))
    return sum(in_view), len(in_view), sum(event not in true for event in reported), len(reported)


def _in_view(film: Any, frame: int) -> list[int]:
    """The tracks whose centres are in the frame."""
    track, y, x, _ = film.bubbles(frame).values()
    return track[(y >= 0) & (y < film.height) & (x >= 0) & (x < film.width)].tolist()


def velocity_errors(film: Any, truth: np.ndarray, result: dict[str, Any]) -> np.ndarray:
    """For each steady track, its velocity's error over the true speed, across the frames that show it whole.

    A track that has strayed from its bubble has an error of 1.
    """
    bubbles, tracks = result["bubbles"].assign(truth=truth), result["tracks"].set_index("track")
    places = {}
    for frame in range(film.frames):
        each = film.bubbles(frame)
        places |= {
            (frame, k): complex(x, y) for k, y, x in zip(each["track"], each["y"], each["x"], strict=True)
        }
    errors = []
    for track, rows in bubbles[~bubbles["touches_border"]].groupby("track"):
        if len(rows) >= STEADY:
            first, last, bubble = rows["frame"].iloc[0], rows["frame"].iloc[-1], rows["truth"].mode()[0]
            true = (places.get((last, bubble), np.nan) - places.get((first, bubble), np.nan)) / (last - first)
            with np.errstate(invalid="ignore", divide="ignore"):
                errors.append(abs(complex(*tracks.loc[track, ["velocity_x", "velocity_y"]]) / true - 1))
    return np.nan_to_num(errors, nan=1.0, posinf=1.0)
