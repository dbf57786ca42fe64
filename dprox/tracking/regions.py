"""One frame of labels reduced to its regions of gas: all that tracking needs to know of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dprox.tracking.runs import Runs, meeting

_MASKED = 255

# Pairs are (y, x). `low` and `high` are the corners of the bounding box, both inside it. A side is cut
# where the region touches the frame's edge or a masked pixel, so that more of it may lie beyond.
BLOB = np.dtype(
    [
        ("area", float),
        ("radius", float),  # of the disc with that area
        ("centre", float, 2),
        ("low", float, 2),
        ("high", float, 2),
        ("cut_low", bool, 2),
        ("cut_high", bool, 2),
        ("cut", bool),  # on any side
    ],
    align=True,
)


@dataclass(frozen=True)
class Regions:
    """A frame's objects, in the order of the table of bubbles. Lengths are in pixels."""

    shape: tuple[int, int]
    blobs: np.ndarray  # a BLOB each
    runs: Runs
    masked: Runs

    @property
    def share(self) -> float:
        """Of the pixels that are not masked."""
        seen = self.shape[0] * self.shape[1] - np.sum(self.masked.stop - self.masked.start)
        return float(self.blobs["area"].sum() / max(seen, 1))

    @cached_property
    def tree(self) -> Any:
        """A `KDTree` of the centres."""
        from scipy.spatial import KDTree

        return KDTree(self.blobs["centre"])

    def out_of_sight(self, blobs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Whether each of `blobs`, moved by its shift, would reach the frame's edge or a masked pixel."""
        low, high = blobs["low"] + shifts - 1, blobs["high"] + shifts + 1
        hidden = blobs["cut"] | ((low < 0) | (high > np.subtract(self.shape, 1))).any(axis=1)
        if len(self.masked):
            discs = Runs.of_discs(blobs["centre"] + shifts, blobs["radius"] + 1, np.arange(len(blobs)))
            hidden[meeting(discs, self.masked)[0]] = True
        return hidden


def find_regions(labels: np.ndarray, gas: int, objects: np.ndarray | None = None) -> Regions:
    """The numbered `objects`, or else the 4-connected regions labelled `gas`. In `labels`, 255 is masked."""
    runs = _connected(Runs.of_mask(labels == gas)) if objects is None else Runs.of_objects(objects)
    masked = Runs.of_mask(labels == _MASKED if labels.max() == _MASKED else np.empty((0, 0), bool))
    blobs = np.zeros(runs.owner.max(initial=-1) + 1, BLOB)
    lengths = runs.stop - runs.start
    blobs["area"] = np.bincount(runs.owner, lengths)
    blobs["radius"] = radius_of(blobs["area"])
    for axis, (first, last) in enumerate([(runs.y, runs.y), (runs.start, runs.stop - 1)]):
        low, high = np.full(len(blobs), labels.shape[axis], np.int32), np.zeros(len(blobs), np.int32)
        np.minimum.at(low, runs.owner, first)
        np.maximum.at(high, runs.owner, last)
        blobs["low"][:, axis], blobs["high"][:, axis] = low, high
        blobs["centre"][:, axis] = np.bincount(runs.owner, (first + last) / 2 * lengths) / blobs["area"]
        for side, step, at_edge in (
            ("cut_low", -1, low == 0),
            ("cut_high", 1, high == labels.shape[axis] - 1),
        ):
            if len(masked):
                nudged = runs.moved(np.tile(step * np.eye(2)[axis], (len(blobs), 1)))
                at_edge[meeting(nudged, masked)[0]] = True
            blobs[side][:, axis] = at_edge
    blobs["cut"] = (blobs["cut_low"] | blobs["cut_high"]).any(axis=1)
    return Regions((labels.shape[0], labels.shape[1]), blobs, runs, masked)


def _connected(runs: Runs) -> Runs:
    """Runs that touch across rows get one owner. Owners are numbered by their first pixel."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    upper, lower, _ = meeting(replace(runs, y=runs.y + 1), runs)
    touching = coo_array((np.ones(len(upper)), (upper, lower)), shape=(len(runs), len(runs)))
    return replace(runs, owner=connected_components(touching, directed=False)[1])


def radius_of(area: np.ndarray) -> np.ndarray:
    """The radius of a disc."""
    return np.sqrt(area / np.pi)


def cut_axes(blobs: np.ndarray) -> np.ndarray:
    """Along y and along x, whether a side is cut, which displaces the centroid."""
    return blobs["cut_low"] | blobs["cut_high"]


def displacement(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How far each blob has moved: by its centroid, or by its free side if the opposite one is cut."""
    low, high = (before[side] | after[side] for side in ("cut_low", "cut_high"))
    by_low, by_high, by_centre = (after[name] - before[name] for name in ("low", "high", "centre"))
    return np.where(low == high, by_centre, np.where(low, by_high, by_low))


def area_in_doubt(before: np.ndarray, after: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """The area that may have crossed a cut side, for blobs that have `moved` so far."""
    extent = np.maximum(before["high"] - before["low"], after["high"] - after["low"]) + 1
    return ((cut_axes(before) | cut_axes(after)) * (np.abs(moved) + 1) * extent[:, ::-1]).sum(axis=1)


class GasTime:
    """Counts, for each pixel, the frames in which it is gas and those in which it is seen."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._frames = 0
        # Differences along x, so that a run costs two additions.
        self._gas, self._masked = np.zeros((2, shape[0], shape[1] + 1), np.int32)

    def add(self, regions: Regions) -> None:
        self._frames += 1
        for changes, runs in ((self._gas, regions.runs), (self._masked, regions.masked)):
            changes[runs.y, runs.start] += 1
            changes[runs.y, runs.stop] -= 1

    def share(self) -> np.ndarray:
        """Of the frames in which a pixel is seen, the share in which it is gas; NaN if there are none."""
        gas, masked = (
            np.cumsum(each[:, :-1], axis=1, dtype=np.float32) for each in (self._gas, self._masked)
        )
        with np.errstate(invalid="ignore"):
            return gas / (self._frames - masked)
