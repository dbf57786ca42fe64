"""Tell brief events from spikes: an event reaches a level at which the signal also dwells.

Among many levels, or on slopes, any spike lands near one. So the outliers must do so more often than
they would with other heights. Samples `z` are finite.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from dprox.noise.variance import FALSE_ALARM, SAMPLE, SURELY, quantile

_DWELL = 8  # samples at one level that make it a level: well beyond the widest spike
_ON_LEVEL = 2.0  # standard deviations: 95% of events land so near
_OTHER_HEIGHTS = np.geomspace(0.5, 2, 16)  # times an outlier's own
_NEARLY_ALL = 0.75


@dataclass(frozen=True)
class Events:
    """What the outliers of a record say of its signal."""

    levels: tuple[float, ...] = ()  # outliers that land on one of these are events,
    tolerance: float = 0.0  # to within this
    like_steps: bool = False  # no level recurs, as on a drift, but all are as tall as the signal's steps
    height: float = 0.0  # neither, but they are about this tall, and point one way as glitches seldom do


def distance_to(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From each of `values` to the nearest of the rising `levels`."""
    after = np.searchsorted(levels, values)
    below, above = (levels.take(index, mode="clip") for index in (after - 1, after))
    return np.minimum(np.abs(values - below), np.abs(values - above))


def find_events(z: np.ndarray, rest: np.ndarray, outliers: np.ndarray, scale: float) -> Events:
    """Examine the samples `outliers`, beside the `rest` of `z`, in noise of about this `scale`."""
    chosen = np.arange(0, len(outliers), -(-2 * len(outliers) // SAMPLE))
    around = (outliers[chosen] - chosen)[:, None] + np.arange(1 - _DWELL // 2, _DWELL // 2)
    bases = np.median(rest.take(around, mode="clip"), axis=1)
    heights = z[outliers[chosen]] - bases
    blocks = rest[: len(rest) // _DWELL * _DWELL].reshape(-1, _DWELL)
    means = np.einsum("ij->i", blocks) / _DWELL
    deviations = blocks - means[:, None]
    flat = np.einsum("ij,ij->i", deviations, deviations) < (_DWELL - 1) * (_ON_LEVEL * scale) ** 2
    if not flat.any():
        return Events()
    # Slow noise moves a level's blocks without spreading them.
    wander = np.abs(np.diff(means))[flat[1:] & flat[:-1]]
    sigma = max(scale, quantile(np.sort(wander), 0.5) if len(wander) else 0.0)
    levels = _modes(means[flat], sigma)
    if _land_on(levels, bases, heights, sigma):
        return Events(tuple(levels.tolist()), (SURELY + 0.5) * sigma)
    # A step lies between two blocks, or within the block between two others.
    middle, steps = float(np.median(heights)), np.abs(means[2:] - means[:-2])[flat[2:] & flat[:-2]]
    steps = steps[steps > abs(middle) / 2]
    alike = np.mean(np.abs(heights - middle) < _ON_LEVEL * sigma) > _NEARLY_ALL
    if alike and len(steps) and np.mean(np.abs(steps - abs(middle)) < _ON_LEVEL * sigma) > 0.5:
        return Events(like_steps=True)
    same = np.count_nonzero(heights * middle > 0)
    one_way = same >= _NEARLY_ALL * len(heights) and bdtrc(same - 1, len(heights), 0.5) < math.sqrt(
        FALSE_ALARM
    )
    return Events(height=middle if one_way else 0.0)


def _modes(means: np.ndarray, sigma: float) -> np.ndarray:
    """The values that `means` gather at, rising, and no closer than `sigma`."""
    ranked = np.sort(means)
    cells = np.unique(np.rint((ranked - ranked[0]) / sigma * 2)) * sigma / 2 + ranked[0]
    low, high = (ranked.searchsorted(cells + side * sigma) for side in (-1, 1))
    counts, peak = high - low, np.ones(len(cells), bool)
    for shift in range(1, int(2 * _ON_LEVEL)):
        near = cells[shift:] - cells[:-shift] < (_ON_LEVEL - 1 / 4) * sigma
        peak[shift:] &= ~near | (counts[shift:] > counts[:-shift])
        peak[:-shift] &= ~near | (counts[:-shift] >= counts[shift:])
    sums = np.r_[0, (ranked - ranked[0]).cumsum()]
    return np.sort(ranked[0] + ((sums[high] - sums[low]) / np.maximum(counts, 1))[peak])


def _land_on(levels: np.ndarray, bases: np.ndarray, heights: np.ndarray, sigma: float) -> bool:
    """Whether pulses of these `heights` reach `levels` more often than other heights would."""
    tall = np.abs(heights) > (SURELY + 0.5) * sigma
    if not tall.any():
        return False
    bases, heights = bases[tall], heights[tall]
    share, chance = (
        float(np.mean(distance_to(levels, values) < _ON_LEVEL * sigma))
        for values in (bases + heights, bases + _OTHER_HEIGHTS[:, None] * heights)
    )
    # Keeping the events also keeps the spikes that land near a level. They must be the fewer.
    if share - chance <= 2 * (1 - share) * chance:
        return False
    # A few events prove nothing, but are believed if nearly all land where most heights miss.
    likely = bdtrc(round(share * len(heights)) - 1, len(heights), chance)
    all_near = distance_to(levels, bases + heights).max() < (SURELY + 0.5) * sigma
    return bool(likely < FALSE_ALARM or ((share >= _NEARLY_ALL or all_near) and chance < 0.5))
