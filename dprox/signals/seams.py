"""Fits kept as their vertices, and the check that the fits of neighbouring chunks are one fit.

The optimality conditions are local: those of a segment involve its two knots, and those of a knot its
two segments. Each chunk's solve certifies its own. So the whole is optimal once both neighbours give
the same segment across each seam, with the same bends at its ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.solvers.exact import evaluate

TOLERANCE = 1e-7  # of the data's range


@dataclass(frozen=True, eq=False)
class Outline:
    """A fit with the `values` (channels, vertices) at the samples `at`, as in `exact.vertices`."""

    at: np.ndarray
    values: np.ndarray
    order: int

    @property
    def knots(self) -> np.ndarray:
        return self.at[1 : len(self.at) + 1 - self.order]

    def sample(self, times: np.ndarray) -> np.ndarray:
        """The fit at `times`, (channels, times)."""
        return np.array([evaluate(self.at, row, self.order, times) for row in self.values])

    def distance(self, other: "Outline", start: float, stop: float) -> float:
        """The largest difference between two fits over the samples `start:stop`, beyond their rounding."""
        times = np.concatenate([self.at, other.at, [start, stop - 1]])
        times = times[(start <= times) & (times < stop)]
        mine = self.sample(times)
        return float(max((np.abs(mine - other.sample(times)) - 4 * np.spacing(np.abs(mine))).max(), 0))

    def around(self, seam: int) -> dict[str, Any]:
        """The few vertices near a seam, as plain JSON data for `mismatch`."""
        at = int(np.searchsorted(self.at, seam))
        near = slice(max(at - 4, 0), at + 4)
        return {"at": self.at[near].tolist(), "values": self.values[:, near].tolist()}

    def segments(self, start: int, stop: int, size: int) -> dict[str, np.ndarray]:
        """The segments that begin in `start:stop`, of a signal of `size` samples, as in `segment_table`."""
        edges = np.concatenate([[0], self.knots, [size + 1 - self.order]])
        own = np.flatnonzero((start <= edges[:-1]) & (edges[:-1] < stop))
        first, last, channels = edges[own], edges[own + 1], len(self.values)
        level = self.sample(first)
        table = {
            "channel": np.arange(channels).repeat(len(own)),
            "start": np.tile(first, channels).astype(np.int64),
            "end": np.tile(last, channels).astype(np.int64),
            "level": level.ravel(),
        }
        if self.order == 2:
            table["slope"] = ((self.sample(last) - level) / (last - first)).ravel()
        return table


def mismatch(left: dict[str, Any], right: dict[str, Any], seam: int, order: int) -> float:
    """How far two neighbours differ on the segment across `seam`, and one sample beyond each end."""
    fits = [Outline(np.array(side["at"]), np.array(side["values"]), order) for side in (left, right)]
    start = min(fit.at[max(int(np.searchsorted(fit.at, seam)) - 1, 0)] for fit in fits)
    stop = max(fit.at[min(int(np.searchsorted(fit.at, seam)), len(fit.at) - 1)] for fit in fits)
    return fits[0].distance(fits[1], min(start, seam) - 1, max(stop, seam) + 2)
