"""A fit kept as its vertices, and as a table of segments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.solvers.exact import evaluate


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

    def segments(
        self, channels: list[int], span: range, size: int, times: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The segments that begin in `span`, for these `channels` of a record of `size` samples.

        `start` and `end` are sample indices. At order 1 the segment is `[start:end]`. At order 2 both are
        vertices, which neighbours share. `level` is the fit at `start`, and `slope` (order 2) is per sample,
        or per unit of `times`.
        """
        edges = np.concatenate([[0], self.knots, [size + 1 - self.order]]).astype(np.int64)
        own = np.flatnonzero((span.start <= edges[:-1]) & (edges[:-1] < span.stop))
        start, end = edges[own], edges[own + 1]
        level = self.sample(start)
        table = {
            "channel": np.repeat(channels, len(own)),
            "start": np.concatenate([start] * len(channels)),
            "end": np.concatenate([end] * len(channels)),
            "level": level.ravel(),
        }
        if self.order == 2:
            duration = end - start if times is None else times[end] - times[start]
            table["slope"] = ((self.sample(end) - level) / duration).ravel()
        return table
