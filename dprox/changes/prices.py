"""What it costs to describe the parts of a model. The unit is that of χ²: nats, times two."""

import math

import numpy as np

from dprox.changes.trace import spans

# Of a step's size, or an outlier's. With it, under 1 in 100 records of white noise has a false step.
SIZE = 4.0
BEND = 3.0  # beyond that: close bends can follow noise in more ways than close steps


def places(count: float, size: int) -> float:
    """Of `count` places among `size` samples: the entropy of a Poisson process."""
    return 2 * count * (math.log(size / max(count, 1)) + 1)


def price(count: int, size: int) -> float:
    """Of `count` changes, with their sizes. The more there are, the less each costs."""
    return places(count, size) + SIZE * count


def next_price(count: int, size: int) -> float:
    """Of one more change."""
    return price(count + 1, size) - price(count, size)


def entropy(*counts: int) -> float:
    """Of a sequence of symbols that come so many times each."""
    return -2 * sum(count * math.log(count / sum(counts)) for count in counts if count)


def dwells(lengths: np.ndarray) -> float:
    """Of the `lengths` of segments: as geometric, or as log-normal, which suits changes that a clock sets."""
    count, total = len(lengths), int(lengths.sum())
    geometric = entropy(count, total - count)
    if count < 2:
        return geometric * count
    logarithms = np.log(lengths)
    mean = logarithms.sum() / count
    spread = (np.square(logarithms - mean).sum() + 1) / count  # one dwell of the prior's is off by a factor e
    spread = max(spread, math.exp(-2 * mean) / 6)  # no density is narrower than a sample
    return min(geometric, count * (2 * mean + math.log(2 * math.pi * math.e * spread)) + math.log(total))


def heights(sizes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of each of `sizes`, under a prior as wide as they are. Among tall steps, a faint one costs more."""
    squares = np.square(sizes)
    return np.log(
        (squares @ squares / (squares.sum() or 1) / variances).clip(math.exp(SIZE), math.exp(3 * SIZE))
    )


def steps(bounds: np.ndarray, sizes: np.ndarray, variances: np.ndarray, memory: float) -> float:
    """Of steps whose `sizes` are known with these `variances`: each its own, or all alike, as a motor's."""
    count, size = len(sizes), int(bounds[-1])
    own = float(heights(sizes, variances * memory).sum())
    if count < 3:
        return places(count, size) + own
    tall, weights = np.abs(sizes), 1 / np.minimum(variances, size)
    misfit = float(weights @ np.square(tall - weights @ tall / weights.sum()))
    turns = int(np.count_nonzero(sizes[1:] * sizes[:-1] < 0))
    alike = misfit + entropy(turns, count - 1 - turns) + math.log(size) + SIZE
    timed = dwells(spans(bounds)[1:-1]) + places(1, size)
    return min(places(count, size) + min(own, alike), timed + alike)
