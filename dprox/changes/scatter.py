"""The noise, measured again once the changes are roughly known: where it is louder, and how loud."""

import math
from dataclasses import replace

import numpy as np

from dprox.changes.trace import Trace, bounded, means_of, per_sample, spans, subdivided, sums
from dprox.kernels.jumps import search_jumps
from dprox.kernels.sampling import DEFAULT as STILL
from dprox.noise import measure_noise

_BLOCK = 16  # samples whose differences give one reading of the noise
_FEWEST = 4  # differences in a reading. With fewer, its logarithm has too long a tail
_LEAST_CONTRAST = 1.5  # a smaller ratio of variances hardly changes which steps stand out
_CLIP = 12.0  # times the variance: 3.5σ, beyond which a difference is taken for a missed event
_QUIETEST = 1e-4  # of the mean variance, for stretches that rounding or saturation made constant


def loudness(trace: Trace, bounds: np.ndarray, estimate: np.ndarray, least: float) -> np.ndarray | None:
    """Each sample's noise variance, up to a factor, or None if it is the same everywhere.

    Blocks of samples are lined up by time, and again by level, and each line is searched for steps in the
    logarithm of their noise. Differences measure it, so drift and misplaced changes hardly disturb it. No
    variance is below `least`.
    """
    squares = np.square(np.diff(trace.z - estimate, append=0.0)) / 2
    usable = np.ones(len(squares), bool)
    for offset in (-2, -1, 0):  # an edge may reach into the samples beside it
        usable[(bounds[1:] + offset) % len(usable)] = False
    squares *= usable
    edges = subdivided(bounds, -(-spans(bounds) // _BLOCK))
    counts = sums(usable.astype(np.float64), edges)
    if np.count_nonzero(counts >= _FEWEST) < 4 or not squares.any():
        return None
    least = max(least, _QUIETEST * float(squares.sum() / counts.sum()))
    # Neighbouring differences are correlated, so they count as fewer. Then the moments of log χ² follow.
    freedom = np.maximum(counts, _FEWEST) / max(1.5, trace.memory / 2)
    readings = np.log(np.maximum(sums(squares, edges) / np.maximum(counts, 1), least)) + 1 / freedom
    weights = np.where(counts >= _FEWEST, freedom**2 / (2 * freedom + 2), 1e-9)
    penalty = 2 * math.log(len(counts)) + 12
    # By level, a segment's blocks stay together: the noise cannot change between them.
    ranks = np.argsort(np.argsort(means_of(estimate, bounds), kind="stable"))
    lines = np.arange(len(counts)), per_sample(ranks, bounds)[edges[:-1]]
    groups = min((_groups(readings, weights, line, penalty) for line in lines), key=lambda each: each[0])[1]
    if not groups.any():
        return None
    typical = np.exp(np.bincount(groups, weights * readings) / np.bincount(groups, weights))
    clipped = sums(np.minimum(squares, per_sample(_CLIP * typical[groups], edges)), edges)
    variances = np.maximum(np.bincount(groups, clipped) / np.maximum(np.bincount(groups, counts), 1), least)
    if variances.max() <= _LEAST_CONTRAST * variances.min():
        return None
    # A segment shorter than a block may be only the noise about it, so it must stand out from that.
    own, brief = variances[groups], per_sample(spans(bounds) < _BLOCK, bounds)[edges[:-1]]
    if len(lasting := np.flatnonzero(~brief)):
        after = np.searchsorted(lasting, np.flatnonzero(brief))
        own[brief] = np.maximum(own[brief], own[lasting.take([after - 1, after], mode="clip")].min(axis=0))
    return per_sample(own, edges)


def _groups(
    readings: np.ndarray, weights: np.ndarray, places: np.ndarray, penalty: float
) -> tuple[float, np.ndarray]:
    """The cost of the best steps in `readings` lined up at these `places`, and each reading's segment."""
    totals = np.bincount(places, weights)
    means = np.bincount(places, weights * readings) / totals
    bounds = bounded(search_jumps(means, totals, STILL, penalty)[0], len(means))
    groups = per_sample(np.arange(len(bounds) - 1), bounds)[places]
    fit = np.bincount(groups, weights * readings) / np.bincount(groups, weights)
    return float((weights * (readings - fit[groups]) ** 2).sum()) + penalty * len(bounds), groups


def with_variance(trace: Trace, variance: float) -> Trace:
    """`trace` with noise of one `variance` throughout."""
    return replace(trace, variance=np.full(len(trace.z), variance))


def with_colour(trace: Trace, bounds: np.ndarray, least: float, *, white: bool) -> Trace:
    """`trace` with the noise that is left about the steps at `bounds`, as far as it is correlated."""
    residual, size = trace.z - trace.staircase(bounds), len(trace.z)
    lags = np.fft.irfft(np.abs(np.fft.rfft(residual, 2 * size)) ** 2)[: 1 if white else size // 4 + 1] / size
    lags = lags[: int(np.append(lags[1:] <= 0, True).argmax()) + 1]
    # Each segment's mean took its own variance, the long-run one over its length, from every lag.
    share = (len(bounds) - 1) / size
    lags += share * (2 * lags.sum() - lags[0]) / max(1 - (2 * len(lags) - 1) * share, 0.5)
    variance = max(float(lags[0]), least)
    return replace(with_variance(trace, variance), correlation=np.append(1, lags[1:] / variance))


def whitening(correlation: np.ndarray, poles: int = 8) -> np.ndarray:
    """The filter that turns noise of this `correlation` and of variance 1 into white noise of variance 1."""
    lags = np.zeros(min(poles, len(correlation) - 1) + 1)
    lags[:] = correlation[: len(lags)]
    index = np.arange(len(lags))
    values, vectors = np.linalg.eigh(lags[np.abs(index[:, None] - index)])
    # No frequency is trusted to have under 1% of the mean power: a measured correlation is not that exact.
    column = (vectors / np.maximum(values, 0.01)) @ vectors[0]
    return column / math.sqrt(column[0])


def with_loudness(trace: Trace, bounds: np.ndarray, estimate: np.ndarray, least: float) -> Trace | None:
    """`trace` with noise that varies along it, or None if it does not."""
    variance = loudness(trace, bounds, estimate, least)
    if variance is None:
        return None
    noise, _ = measure_noise((trace.z - estimate) / np.sqrt(variance), clean=False)
    lags = np.array(noise.autocovariance)
    if not lags[0]:
        return replace(trace, variance=variance)
    return replace(trace, variance=variance * (lags[0] if len(lags) > 1 else 1.0), correlation=lags / lags[0])
