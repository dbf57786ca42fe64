"""One channel as the searches take it, and what they give back.

Both count only the samples that were observed. `bounds` are 0, the changes, and the number of samples.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

WHITE = np.ones(1)
NORMAL_95 = 1.96
# What a change costs beyond its place, in units of χ². The best F1 in `python -m benchmarks.quality_changes`.
_PER_CHANGE = 6.0


@dataclass(frozen=True, eq=False)
class Trace:
    """Finite samples `z`, at times `t` in units of the usual step, and their noise."""

    z: np.ndarray
    t: np.ndarray
    variance: np.ndarray  # of each sample
    correlation: np.ndarray  # from lag 0

    @cached_property
    def memory(self) -> float:
        """How many samples are worth one independent sample, in the mean for which that is most."""
        if len(self.correlation) == 1:
            return 1.0
        lengths = np.append(np.arange(1, len(self.correlation) + 1), len(self.z))
        return float(self.inflation(lengths).max())

    @cached_property
    def weights(self) -> np.ndarray:
        """Those with which white noise would disturb a mean as much."""
        return 1 / (self.memory * self.variance)

    def inflation(self, lengths: np.ndarray) -> np.ndarray:
        """The variance of means of so many samples, over what it would be in white noise."""
        last = np.minimum(lengths, len(self.correlation)) - 1
        moments = np.cumsum(self.correlation * np.arange(len(self.correlation)))
        return np.maximum(2 * (np.cumsum(self.correlation)[last] - moments[last] / lengths) - 1, 0.01)

    def pooled(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean of each segment, and its weight."""
        weights = sums(self.weights, bounds)
        return sums(self.weights * self.z, bounds) / weights, weights

    def staircase(self, bounds: np.ndarray) -> np.ndarray:
        """That mean, at each sample."""
        return per_sample(self.pooled(bounds)[0], bounds)


@dataclass(frozen=True, eq=False)
class Fit:
    """One channel's changes."""

    trace: Trace  # with the noise as it was last measured
    bounds: np.ndarray
    estimate: np.ndarray
    changes: dict[str, np.ndarray]  # low, high, size and size_error
    segments: dict[str, np.ndarray]  # level and level_error; slope and slope_error; state
    exact: bool
    baseline: np.ndarray | None = None  # the part of the estimate that is drift
    flicker: int = 0  # small steps that were left to the baseline
    passed_over: int = 0  # steps that stand out, where no level recurs
    remarks: list[str] = field(default_factory=list)  # on the noise and the drift


def sums(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The sum over each segment."""
    return np.add.reduceat(values, bounds[:-1])


def means_of(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The mean over each segment."""
    return sums(values, bounds) / spans(bounds)


def spans(bounds: np.ndarray) -> np.ndarray:
    """The number of samples in each segment."""
    return bounds[1:] - bounds[:-1]


def per_sample(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Each segment's value, at each of its samples."""
    return np.repeat(values, spans(bounds))


def bounded(changes: np.ndarray, size: int) -> np.ndarray:
    """The bounds of `size` samples with these changes."""
    return np.concatenate(([0], changes, [size]))


def subdivided(bounds: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The bounds of blocks that cut each segment into so many equal `parts`."""
    segment = np.repeat(np.arange(len(parts)), parts)
    rank = np.arange(len(segment)) - (np.cumsum(parts) - parts)[segment]
    return np.append(bounds[segment] + rank * spans(bounds)[segment] // parts[segment], bounds[-1])


def price(count: int, size: int) -> float:
    """What `count` changes among `size` samples must take from χ². The more, the less each costs."""
    return count * (2 * math.log(size / max(count, 1)) + _PER_CHANGE)


def next_price(count: int, size: int) -> float:
    """What one more change costs."""
    return price(count + 1, size) - price(count, size)
