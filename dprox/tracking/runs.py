"""Shapes as horizontal runs of pixels. Moving and intersecting them costs their height, not their area."""

from dataclasses import dataclass

import numpy as np

_ROW = 1 << 32  # a pixel's place in reading order is y·_ROW + x, so shapes may reach beyond the frame


@dataclass(frozen=True)
class Runs:
    """Run k covers the columns `start[k]` to `stop[k] − 1` of row `y[k]`, and belongs to shape `owner[k]`."""

    y: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    owner: np.ndarray

    @classmethod
    def of_mask(cls, mask: np.ndarray) -> "Runs":
        """The set pixels, in reading order. Each run is a shape of its own."""
        changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        y, x = np.array(np.divmod(changes, mask.shape[1] + 1), np.int32)
        return cls(y[::2].copy(), x[::2].copy(), x[1::2].copy(), np.arange(len(y) // 2, dtype=np.int32))

    @classmethod
    def of_objects(cls, objects: np.ndarray) -> "Runs":
        """The pixels that are not 0, in reading order. Shapes count from 0, in the order of their numbers."""
        changes = np.flatnonzero(np.diff(objects, prepend=0, append=0))
        y, x = np.array(np.divmod(changes, objects.shape[1] + 1), np.int32)
        first = np.flatnonzero(y[:-1] == y[1:])
        numbers = objects[y[first], x[first]]
        first, owner = first[numbers != 0], np.unique(numbers[numbers != 0], return_inverse=True)[1]
        return cls(y[first], x[first], x[first + 1], owner.astype(np.int32))

    @classmethod
    def of_discs(cls, centres: np.ndarray, radii: np.ndarray, owners: np.ndarray) -> "Runs":
        """Discs about (y, x) `centres`."""
        y, x = np.rint(centres).astype(int).T
        reach = radii.astype(int)
        disc, dy = ranges(-reach, reach + 1)
        half = np.sqrt(radii[disc] ** 2 - dy**2).astype(int)
        return cls(y[disc] + dy, x[disc] - half, x[disc] + half + 1, owners[disc])

    def __len__(self) -> int:
        return len(self.y)

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def moved(self, shifts: np.ndarray) -> "Runs":
        """Each shape moved by its own (y, x) shift, to the nearest pixel."""
        dy, dx = (axis[self.owner] for axis in np.rint(shifts).astype(np.int32).T)
        return Runs(self.y + dy, self.start + dx, self.stop + dx, self.owner)

    def renumbered(self, numbers: np.ndarray) -> "Runs":
        """Shape k becomes shape `numbers[k]`, or is left out if that is negative."""
        owner = numbers[self.owner]
        kept = np.flatnonzero(owner >= 0)
        return Runs(self.y[kept], self.start[kept], self.stop[kept], owner[kept])

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each run starts and stops, in reading order."""
        row = self.y.astype(np.int64) * _ROW
        return row + self.start, row + self.stop


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (k, value) with the value in `range(starts[k], stops[k])`."""
    counts = np.maximum(stops - starts, 0)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (stops - np.cumsum(counts))[which]


def meeting(runs: Runs, others: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each two runs that meet: their two owners, and the pixels that they share."""
    (starts, stops), (other_starts, other_stops) = runs.places(), others.places()
    order = np.argsort(other_starts, kind="stable")
    furthest = np.maximum.accumulate(other_stops[order])  # the others may overlap one another
    run, found = ranges(
        np.searchsorted(furthest, starts, "right"), np.searchsorted(other_starts[order], stops)
    )
    other = order[found]
    shared = np.minimum(stops[run], other_stops[other]) - np.maximum(starts[run], other_starts[other])
    met = shared > 0
    return runs.owner[run[met]], others.owner[other[met]], shared[met]


def overlaps(runs: Runs, others: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each two shapes that meet: their two numbers, and the pixels that they share."""
    first, second, shared = meeting(runs, others)
    pairs, pair = np.unique(first.astype(np.int64) * _ROW + second, return_inverse=True)
    return pairs // _ROW, pairs % _ROW, np.bincount(pair, shared, len(pairs))
