"""A film's tracks as tables, each in pieces of bounded size."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprox.tracking.lineage import Lineage
from dprox.tracking.timeline import Timeline

Columns = dict[str, np.ndarray]
_PIECE_ROWS = 1 << 14
_WORD = "U8"


@dataclass(frozen=True)
class TrackTables:
    """`frames` and `times` give the number and the time of the frame at each position."""

    lineage: Lineage
    frames: np.ndarray
    times: np.ndarray
    pixel_size: float

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline.of(self.times)

    def _at(self, rows: np.ndarray) -> np.ndarray:
        """The positions of the frames of these rows."""
        return self._timeline.positions(self.lineage.rows["time"][rows])

    @cached_property
    def _bounds(self) -> np.ndarray:
        """Where each track starts among the rows sorted by track, and where the last ends."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.lineage.track))])

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.lineage.track, kind="stable").astype(np.int32)

    @property
    def track_count(self) -> int:
        return len(self._bounds) - 1

    def _pieces(self) -> Iterator[np.ndarray]:
        """The rows of a few whole tracks at a time, sorted by track and then by time."""
        wanted = np.arange(_PIECE_ROWS, len(self._order), _PIECE_ROWS)
        cuts = np.unique(self._bounds[np.searchsorted(self._bounds, wanted, "right") - 1])
        for start, stop in itertools.pairwise([0, *cuts[cuts > 0], len(self._order)]):
            yield self._order[start:stop]

    def trajectories(self) -> Iterator[Columns]:
        """A row per bubble and frame, in pixels, under the names that napari and trackpy expect."""
        for chosen in self._pieces():
            time, track = self._at(chosen).astype(np.int32), self.lineage.track[chosen]
            y, x = self.lineage.rows["centre"][chosen].T
            yield {
                "track_id": track,
                "t": time,
                "y": y,
                "x": x,
                "frame": self.frames[time],
                "particle": track,
            }

    def events(self) -> Columns:
        """A row per parent and child of each merge and split. Its frame is the first with the children."""
        events, rows = self.lineage.events, self.lineage.rows
        pairs = [(k, p, c) for k, event in enumerate(events) for p in event.parents for c in event.children]
        event, parent, child = np.array(pairs, np.int32).reshape(-1, 3).T
        return {
            "event": event,
            "kind": np.array([each.kind for each in events], _WORD)[event],
            "frame": self.frames[self._at(child)],
            "parent": self.lineage.track[parent],
            "child": self.lineage.track[child],
            "centroid_y": rows["centre"][child, 0] * self.pixel_size,
            "centroid_x": rows["centre"][child, 1] * self.pixel_size,
        }

    def tracks(self) -> Iterator[Columns]:
        """A row per track."""
        # Where a merge and a split share a track, it counts as the split's parent and the merge's child.
        events = sorted(self.lineage.events, key=lambda event: event.kind)
        ended = {row: event.kind for event in events for row in event.parents[event.survives :]}
        began = {row: event.kind for event in reversed(events) for row in event.children[event.survives :]}
        for chosen in self._pieces():
            rows = self.lineage.rows[chosen]
            track, starts, index, counts = np.unique(
                self.lineage.track[chosen], return_index=True, return_inverse=True, return_counts=True
            )
            first, last = chosen[starts], chosen[starts + counts - 1]
            yield {
                "track": track,
                "first_frame": self.frames[self._at(first)],
                "last_frame": self.frames[self._at(last)],
                "frames_seen": counts,
                "began": self._ends(first, began, 0, "entering", ("start", "entered", "appeared")),
                "ended": self._ends(last, ended, 1, "leaving", ("end", "left", "vanished")),
                **self._sizes(rows, index, self.lineage.shared[chosen]),
                **self._movements(rows, index, self.lineage.shared[chosen]),
            }

    def _ends(
        self, ends: np.ndarray, kinds: dict[int, str], side: int, border: str, words: tuple[str, str, str]
    ) -> np.ndarray:
        """Why tracks have these rows at one end: an event, the film's end, a pause, a border, or nothing."""
        rows = self.lineage.rows[ends]
        limits = self.lineage.span[side]
        causes = [rows["time"] == limits[-side], np.isin(rows["time"], limits), rows[border]]
        plain = np.select(causes, [words[0], "pause", words[1]], words[2])
        return np.array([kinds.get(*each) for each in zip(ends.tolist(), plain.tolist(), strict=True)], _WORD)

    def _sizes(self, rows: np.ndarray, index: np.ndarray, shared: np.ndarray) -> Columns:
        """Means over the frames that show the bubble whole and alone, or over all if none does."""
        clear = ~(rows["cut"].any(axis=1) | shared)
        clear_frames = np.bincount(index, clear).astype(int)
        used = clear | (clear_frames == 0)[index]
        area, count = rows["area"] * self.pixel_size**2, np.bincount(index, used)
        return {
            "frames_whole": clear_frames,
            "mean_area": np.bincount(index, area * used) / count,
            "mean_diameter": np.bincount(index, np.sqrt(4 * area / np.pi) * used) / count,
        }

    def _movements(self, rows: np.ndarray, index: np.ndarray, shared: np.ndarray) -> Columns:
        """Velocity from the centroids that no border displaces, or else from the bubble's free sides."""
        count, time = index.max(initial=-1) + 1, self.times[self._timeline.positions(rows["time"])]
        later = np.flatnonzero(index[1:] == index[:-1]) + 1
        measured = later[np.isfinite(rows["moved"][later, 0])]
        moved = np.diff(rows["centre"], axis=0, prepend=rows["centre"][:1])
        moved[measured] = rows["moved"][measured]

        def total(steps: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(index[steps], values, count).astype(float)

        # A step into or out of a shared region is not the bubble's own, and counts only if all are such.
        own = ~(shared[later] | shared[later - 1])
        sided = later[own | (total(later, own) == 0)[index[later]]]
        velocity = np.empty((2, count))
        with np.errstate(invalid="ignore"):
            for axis in range(2):
                clear = np.flatnonzero(~(rows["cut"][:, axis] | shared))
                same = index[clear[1:]] == index[clear[:-1]]
                start, stop = clear[:-1][same], clear[1:][same]
                duration = total(stop, time[stop] - time[start])
                by_centre = total(stop, rows["centre"][stop, axis] - rows["centre"][start, axis]) / duration
                by_sides = total(sided, moved[sided, axis]) / total(sided, time[sided] - time[sided - 1])
                velocity[axis] = np.where(duration > 0, by_centre, by_sides) * self.pixel_size
        return {
            "velocity_y": velocity[0],
            "velocity_x": velocity[1],
            "speed": np.hypot(*velocity),
            "path_length": total(later, np.hypot(*moved[later].T)) * self.pixel_size,
        }
