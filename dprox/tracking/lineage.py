"""From links to numbered tracks, with hindsight: what only looked like a merge or a split is undone.

Two bubbles that touch and part did not merge. A bubble that falls in two and is whole again at once did not
split. A speck that flickers beside a bubble did neither, nor did a bubble that was pushed aside.
An event that remains ends its parents' tracks and begins its children's, except that a bubble which only
gains or loses crumbs keeps its own.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dprox.tracking.linker import Links
from dprox.tracking.regions import radius_of
from dprox.tracking.timeline import MOST_MISSED

# Two bubbles that part with the sizes they had only touched: if that was within MOST_MISSED frames, or within
# this many while the region that held them kept this share of the smaller one's shape. In
# `MergingBubbles`, a true merge keeps under 0.6.
_LONGEST_CONTACT, _KEPT_SHAPE = 12, 0.7
_SPECK_FRAMES, _SPECK_SHARE = 2, 0.15  # a speck is seen so briefly, and has less than this of its host's area
_SPECK_AREA = 25  # pixels: a smaller one is a speck even if a border or an event explains why it is brief
# Parts with less than this share of their host's area change its diameter by under 1%, which cannot be seen.
_CRUMB_SHARE = 0.02


@dataclass(slots=True)
class Event:
    """A merge or a split: the last rows of its parents, and the first rows of its children.

    The first parent and the first child are the host. If it `survives`, those two are rows of one track.
    """

    kind: str
    parents: list[int]
    children: list[int]
    survives: bool = False


@dataclass(frozen=True)
class Lineage:
    """A film's tracks, numbered from 0 in the order of their first rows."""

    rows: np.ndarray  # as `linker.ROW`
    track: np.ndarray  # of each row
    shared: np.ndarray  # whether each row holds more or less than its track's own bubble
    events: list[Event]  # in the order of time
    span: tuple[list[int], list[int]]  # as in `Links`


def trace_lineage(links: Links) -> Lineage:
    """Number the tracks of `links`, whose rows are changed in place."""
    chains = _Chains(links)
    chains.undo_jolts()
    chains.undo_contacts()
    chains.undo_fragments()
    chains.undo_specks()
    chains.undo_glimpsed_contacts()
    events = chains.cut_at_events()
    previous, time = links.rows["previous"], links.rows["time"]
    track = np.cumsum(previous < 0, dtype=np.int32) - 1
    starts = [*(np.flatnonzero(time[1:] != time[:-1]) + 1), len(time)]
    for start, stop in itertools.pairwise(starts):
        linked = start + np.flatnonzero(previous[start:stop] >= 0)
        track[linked] = track[previous[linked]]
    return Lineage(links.rows, track, chains.shared, events, links.span)


def _same_size(radii: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """To a tenth, and the half pixel that rounding an outline leaves."""
    return np.abs(radii - radius) <= 0.1 * radius + 0.5


def _deflection(radius: np.ndarray, frames: int) -> np.ndarray:
    """How far from its course a collision may leave a bubble: two diameters, and 2 pixels a frame."""
    return 4 * radius + 2 * frames


class _Chains:
    """Rows linked both ways. `merges` and `splits` give the host of each part, and its share inside it."""

    def __init__(self, links: Links) -> None:
        self.rows, self.span = links.rows, links.span
        self.time, self.previous = self.rows["time"], self.rows["previous"]
        # The spare entry at the end takes the links of the rows that have no previous one.
        self.following = np.full(len(self.rows) + 1, -1, np.int32)
        self.following[self.previous] = np.arange(len(self.rows), dtype=np.int32)
        self.shared = np.zeros(len(self.rows), bool)
        self.merges, self.splits = (
            {part: (host, inside) for part, host, inside in each.tolist()}
            for each in (links.merges, links.splits)
        )

    def _walk(self, row: int, links: np.ndarray, frames: int) -> list[int]:
        """`row` and those that `links` lead to, within so many frames of it."""
        chain = [row]
        while (row := int(links[row])) >= 0 and abs(self.time[row] - self.time[chain[0]]) <= frames:
            chain.append(row)
        return chain

    def _join(self, earlier: int, later: int) -> None:
        self.following[earlier], self.previous[later] = later, earlier
        self.rows["moved"][later] = np.nan

    def undo_jolts(self) -> None:
        """A bubble that is pushed off its course seems to merge, as its like splits off nearby."""
        born = defaultdict(list)
        for out in self.splits:
            born[self.time[out]].append(out)
        for part, (host, _) in list(self.merges.items()):
            outs = [out for out in born[self.time[host]] if out in self.splits]
            if self.following[part] >= 0 or not outs:
                continue
            radius, elapsed = radius_of(self.rows["area"][part]), self.time[host] - self.time[part]
            course = self.rows["centre"][part] + elapsed * self._velocity(part)
            misses = np.linalg.norm(self.rows["centre"][outs] - course, axis=1)
            misses[~_same_size(radius_of(self.rows["area"][outs]), radius)] = np.inf
            if misses.min() <= _deflection(radius, elapsed):
                self._join(part, out := outs[misses.argmin()])
                del self.merges[part], self.splits[out]

    def undo_contacts(self) -> None:
        came_out = defaultdict(list)
        for part, (host, _) in self.splits.items():
            came_out[host].append(part)
        for part, (host, inside) in list(self.merges.items()):
            if (again := self.following[part]) >= 0:  # the linker itself found it again
                del self.merges[part]
                self.shared[self._walk(host, self.following, self.time[again] - self.time[host] - 1)] = (
                    inside > 0.5
                )
                continue
            together = self._walk(host, self.following, _LONGEST_CONTACT - 1)
            partings = (
                (n, out) for n, row in enumerate(together, 1) for out in came_out[row] if out in self.splits
            )
            for count, out in partings:
                kept_shape = min(inside, self.splits[out][1]) >= _KEPT_SHAPE
                if (count <= MOST_MISSED or kept_shape) and self._part_again(part, together[:count], out):
                    del self.merges[part], self.splits[out]
                    self.shared[together[:count]] = True
                    break

    def _part_again(self, part: int, together: list[int], out: int) -> bool:
        """Join the two rows before a contact to the two after it, if their sizes and places allow."""
        before, after = [part, int(self.previous[together[0]])], [out, int(self.following[together[-1]])]
        (lost, host), radii = radius_of(self.rows["area"][before]), radius_of(self.rows["area"][after])
        straight, crossed = _same_size(radii, lost)
        crossed &= _same_size(radii[0], host)
        if not (straight or crossed):
            return False
        starts, ends = self.rows["centre"][before], self.rows["centre"][after]
        elapsed = self.time[out] - self.time[before]
        courses = starts + elapsed[:, None] * [self._velocity(row) for row in before]
        # The part has kept its course or its place on the host. Else it is another of the same size.
        for_part = [courses[0], starts[0] + ends[1] - starts[1]]
        misses = np.linalg.norm(ends[:, None] - for_part, axis=-1).min(axis=1)
        straight, crossed = (misses <= _deflection(lost, elapsed[0])) & (straight, crossed)
        if straight and crossed:  # twins: each is on the side that its velocity leads to
            straight = (courses[0] - courses[1]) @ (ends[0] - ends[1]) >= 0
        if straight:
            self._join(part, out)
        elif crossed:
            self._join(part, after[1])
            self._join(together[-1], out)
        return bool(straight or crossed)

    def _velocity(self, row: int) -> np.ndarray:
        earlier = self._walk(row, self.previous, MOST_MISSED)[-1]
        return (self.rows["centre"][row] - self.rows["centre"][earlier]) / max(
            self.time[row] - self.time[earlier], 1
        )

    def undo_fragments(self) -> None:
        for part, (host, _) in list(self.splits.items()):
            last = self._walk(part, self.following, MOST_MISSED - 1)[-1]
            rest = self._walk(host, self.following, self.time[last] - self.time[host] + 1)
            if last in self.merges and self.merges[last][0] in rest:
                del self.splits[part], self.merges[last]
                self.shared[rest[1:-1]] = True

    def undo_specks(self) -> None:
        for parts, others, links, at_border, limit in (
            (self.merges, self.splits, self.previous, "entering", self.span[0]),
            (self.splits, self.merges, self.following, "leaving", self.span[1]),
        ):
            for part, (host, _) in list(parts.items()):
                end = self._walk(part, links, _SPECK_FRAMES - 1)[-1]
                area, host_area = self.rows["area"][[part, host]]
                cut_short = end in others or self.rows[at_border][end] or self.time[end] in limit
                believed = links[end] >= 0 or (cut_short and area >= _SPECK_AREA)
                if not believed and area < _SPECK_SHARE * host_area:
                    del parts[part]

    def undo_glimpsed_contacts(self) -> None:
        """Two shapes that touch just as they go out of sight, or come into it, cannot be seen to part."""
        for parts, links, at_border, limit in (
            (self.merges, self.following, "leaving", self.span[1]),
            (self.splits, self.previous, "entering", self.span[0]),
        ):
            for part, (host, inside) in list(parts.items()):
                if inside >= _KEPT_SHAPE:
                    together = self._walk(host, links, MOST_MISSED - 1)
                    end = together[-1]
                    if links[end] < 0 and (self.rows[at_border][end] or self.time[end] in limit):
                        del parts[part]
                        self.shared[together] = True

    def cut_at_events(self) -> list[Event]:
        """Break the chains where events remain, and list those."""
        merges: dict[int, Event] = {}
        splits: dict[int, Event] = {}
        for part, (host, _) in self.merges.items():
            merges.setdefault(host, Event("merge", [int(self.previous[host])], [host])).parents.append(part)
        for part, (host, _) in self.splits.items():
            splits.setdefault(host, Event("split", [host], [int(self.following[host])])).children.append(part)
        events = sorted([*merges.values(), *splits.values()], key=lambda event: min(event.children))
        for event in events:
            host, parts = (
                self.rows["area"][side] for side in sorted((event.parents, event.children), key=len)
            )
            event.survives = bool(parts[1:].sum() < _CRUMB_SHARE * host[0])
        self.previous[[event.children[0] for event in events if not event.survives]] = -1
        return events
