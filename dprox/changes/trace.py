"""One channel as the searches take it, and sums over its segments.

A trace holds only the samples that were observed. `bounds` are 0, the changes, and the number of samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dprox.changes.options import ChangeOptions


@dataclass(frozen=True, eq=False)
class Trace:
    """Finite samples `z`, at times `t` in units of the usual step, and what is known of their noise."""

    z: np.ndarray
    t: np.ndarray
    options: ChangeOptions
    least: float  # the lowest variance that the noise is taken to have
    given: np.ndarray | None = None  # its autocovariance, if the user knows it
    part: bool = False  # of a longer record, so that it need not visit every state

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each sample is nearer to one step after the last than to two."""
        return np.append(False, self.t[1:] - self.t[:-1] < 1.5)

    @cached_property
    def gaps(self) -> np.ndarray:
        """The time that is missing before each sample that does not follow."""
        return np.diff(self.t)[~self.follows[1:]] - 1

    @cached_property
    def dither(self) -> float:
        """The white noise that makes up for what the samples lack of `least`, as if it had been added."""
        squares = np.square(np.diff(self.z, prepend=self.z[0])).clip(max=8 * self.least)
        return max(self.least - float(squares.mean()) / 2, 0.0)

    def only(self, samples: np.ndarray) -> "Trace":
        """With gaps in place of all but these `samples`."""
        return replace(self, z=self.z[samples], t=self.t[samples])


def sums(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The sum over each segment."""
    return np.add.reduceat(values, bounds[:-1])


def spans(bounds: np.ndarray) -> np.ndarray:
    """The number of samples in each segment."""
    return bounds[1:] - bounds[:-1]


def means_of(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The mean over each segment."""
    return sums(values, bounds) / spans(bounds)


def pooled(values: np.ndarray, weights: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of each segment, and its weight."""
    totals = sums(weights, bounds)
    return sums(weights * values, bounds) / totals, totals


def per_sample(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Each segment's value, at each of its samples."""
    return values.repeat(spans(bounds))


def bounded(changes: np.ndarray, size: int) -> np.ndarray:
    """The bounds of `size` samples with these changes."""
    bounds = np.empty(len(changes) + 2, np.int64)
    bounds[0], bounds[1:-1], bounds[-1] = 0, changes, size
    return bounds


def runs_of(values: np.ndarray) -> np.ndarray:
    """The bounds of the runs of equal `values`."""
    return bounded((values[1:] != values[:-1]).nonzero()[0] + 1, len(values))


def subdivided(bounds: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of blocks that cut each segment into so many equal `parts`, and the blocks' own `bounds`."""
    ends = parts.cumsum()
    segment = np.arange(len(parts)).repeat(parts)
    rank = np.arange(len(segment)) - (ends - parts)[segment]
    starts = bounds[segment] + rank * spans(bounds)[segment] // parts[segment]
    return bounded(starts[1:], bounds[-1]), bounded(ends[:-1], len(segment))


def near(bounds: np.ndarray, reach: int) -> np.ndarray:
    """Whether each sample is among the `reach` on either side of a change."""
    found = np.zeros(bounds[-1], bool)
    found[(bounds[1:-1, None] + np.arange(-reach, reach)).clip(0, bounds[-1] - 1)] = True
    return found
