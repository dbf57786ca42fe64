"""Tell brief events from spikes: an event reaches a level at which the signal also dwells.

Among many levels, or on slopes, any spike lands near one. So the outliers must do so more often than
they would with other heights. Samples `z` are finite.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.noise.whiteness import quantile

_DWELL = 8  # samples at one level that make it a level: well beyond the widest spike
_ON_LEVEL = 2.0  # standard deviations: 95% of events land so near
_KEPT = 3.5  # standard deviations from a level, within which an outlier is then an event
_OTHER_HEIGHTS = np.geomspace(0.5, 2, 16)  # times an outlier's own
_UNLIKELY = 7  # a log-likelihood ratio that chance gives less than once in a thousand
_NEARLY_ALL = 0.75  # a few events prove nothing, but are believed if so many land where most heights miss
_ALIKE = 1.5  # standard deviations: pulses whose heights spread less have one cause
_FEWEST_ALIKE = 5
_LOPSIDED = 2.6  # standard errors of the signs' sum: even odds pass it once in a hundred records
_AROUND = np.arange(-3, 4)  # the good samples whose median is the level under an outlier
_FLAT = 2  # standard deviations: a block that spreads more holds a step
_MIDDLE = (0.16, 0.5, 0.84)  # a Gaussian's mean, and one standard deviation on each side
_APART = 3  # cells of half a standard deviation: nearer modes are one level
_MOST_OUTLIERS = 2000  # that are examined


@dataclass(frozen=True)
class Events:
    """What the outliers of a record say of its signal."""

    levels: tuple[float, ...] = ()  # outliers that land on one of these are events,
    tolerance: float = 0.0  # to within this
    like_steps: bool = False  # no level recurs, as on a drift, but all are as tall as the signal's steps
    height: float = (
        0.0  # neither, but they are about this tall, and alike in height or sign as glitches seldom are
    )


def distance_to(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From each of `values` to the nearest of the rising `levels`."""
    after = np.searchsorted(levels, values)
    below, above = (levels.take(index, mode="clip") for index in (after - 1, after))
    return np.minimum(np.abs(values - below), np.abs(values - above))


def find_events(z: np.ndarray, rest: np.ndarray, outliers: np.ndarray, scale: float) -> Events:
    """Examine the samples `outliers`, beside the `rest` of `z`, in noise of about this `scale`."""
    chosen = np.arange(0, len(outliers), -(-len(outliers) // _MOST_OUTLIERS))
    around = (outliers[chosen] - chosen)[:, None] + _AROUND
    bases = np.median(rest.take(around, mode="clip"), axis=1)
    heights = z[outliers[chosen]] - bases
    blocks = rest[: len(rest) // _DWELL * _DWELL].reshape(-1, _DWELL)
    spreads = blocks.std(axis=1, ddof=1)
    flat = spreads < _FLAT * scale
    if not flat.any():
        return Events()
    means = blocks.mean(axis=1)
    # Slow noise moves a level's blocks without spreading them.
    wander = np.abs(np.diff(means))[flat[1:] & flat[:-1]]
    sigma = max(scale, quantile(np.sort(wander), 0.5) if len(wander) else 0.0)
    levels = _modes(means[flat], sigma)
    if _land_on(levels, bases, heights, sigma):
        return Events(tuple(levels.tolist()), _KEPT * sigma)
    low, middle, high = np.quantile(heights, _MIDDLE)
    if len(heights) < _FEWEST_ALIKE or high - low > 2 * _ALIKE * sigma:
        one_way = np.mean(heights * middle > 0) >= _NEARLY_ALL
        return Events(height=float(middle) if one_way and _is_lopsided(heights) else 0.0)
    # A step lies between two blocks, or within the block between two others.
    steps = np.abs(means[2:] - means[:-2])[flat[2:] & flat[:-2]]
    steps = steps[steps > abs(middle) / 2]
    if len(steps) and np.mean(np.abs(steps - abs(middle)) < _ON_LEVEL * sigma) > 0.5:
        return Events(like_steps=True)
    return Events(height=float(middle))


def _is_lopsided(heights: np.ndarray) -> bool:
    return bool(abs(np.sign(heights).sum()) > _LOPSIDED * math.sqrt(len(heights)))


def _modes(means: np.ndarray, sigma: float) -> np.ndarray:
    """The values that `means` gather at, rising, and no closer than `sigma`."""
    ranked = np.sort(means)
    cells = np.unique(np.rint((ranked - ranked[0]) / sigma * 2)) * sigma / 2 + ranked[0]
    low, high = (ranked.searchsorted(cells + side * sigma) for side in (-1, 1))
    counts, peak = high - low, np.ones(len(cells), bool)
    for shift in range(1, _APART + 1):
        near = cells[shift:] - cells[:-shift] < (_APART + 0.5) * sigma / 2
        peak[shift:] &= ~near | (counts[shift:] > counts[:-shift])
        peak[:-shift] &= ~near | (counts[:-shift] >= counts[shift:])
    sums = np.r_[0, (ranked - ranked[0]).cumsum()]
    return np.sort(ranked[0] + ((sums[high] - sums[low]) / np.maximum(counts, 1))[peak])


def _land_on(levels: np.ndarray, bases: np.ndarray, heights: np.ndarray, sigma: float) -> bool:
    """Whether pulses of these `heights` reach `levels` more often than other heights would."""
    tall = np.abs(heights) > _KEPT * sigma
    if not tall.any():
        return False
    bases, heights = bases[tall], heights[tall]
    share, chance = (
        float(np.mean(distance_to(levels, values) < _ON_LEVEL * sigma))
        for values in (bases + heights, bases + _OTHER_HEIGHTS[:, None] * heights)
    )
    if share <= chance or not chance:
        return share > chance
    # Keeping the events also keeps the spikes that land near a level. They must be the fewer.
    events = (share - chance) / (1 - chance)
    if events < (1 - events) * chance * _KEPT / _ON_LEVEL:
        return False
    evidence = share * math.log(share / chance)
    evidence += (1 - share) * math.log((1 - share) / (1 - chance)) if share < 1 else 0.0
    all_near = distance_to(levels, bases + heights).max() < _KEPT * sigma
    return len(heights) * evidence > _UNLIKELY or ((share >= _NEARLY_ALL or all_near) and chance < 1 / 2)
