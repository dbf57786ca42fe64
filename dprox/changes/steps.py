"""Order 1: find the steps of one channel, and measure them."""

import math
from dataclasses import replace

import numpy as np

from dprox.changes import edges
from dprox.changes.scatter import loudness, whitening, with_variance
from dprox.changes.search import Drift, choose_drift, common_slope, follow, search_drifting, search_flat
from dprox.changes.trace import WHITE, Fit, Trace, means_of, next_price, per_sample, price, spans, sums
from dprox.noise import measure_noise
from dprox.noise.whiteness import clipped_variance

_SHORT = 4000  # samples. In a longer record the noise was measured well enough without knowing the steps
_DISCOUNT = 3.5  # off each step's price, when steps in white noise compete with correlated noise


def fit_steps(trace: Trace, *, remeasure: bool, drifts: bool, least: float) -> Fit:
    """The steps of `trace`. With `remeasure` its noise is only a first guess, of variance `least` or more."""
    bounds, exact = search_flat(trace)
    if remeasure:
        trace, bounds, exact = _remeasured(trace, bounds, exact, least)
    drift, size = Drift(), len(trace.z)
    if drifts and len(bounds) > 2:
        drift, count = choose_drift(trace, bounds, next_price(len(bounds) - 2, size))
        if drift:
            bounds, exact = search_drifting(trace, drift, next_price(count, size))
            drift, count = choose_drift(trace, bounds, next_price(len(bounds) - 2, size), blocks=100)
            bounds, exact = search_drifting(trace, drift, next_price(count, size))
    bounds, extents = edges.join_edges(trace, bounds, edges.in_transit(trace, bounds))
    return measure_steps(trace, drift, bounds, extents, exact=exact, move=True)


def measure_steps(
    trace: Trace, drift: Drift, bounds: np.ndarray, extents: np.ndarray, *, exact: bool, move: bool
) -> Fit:
    """Levels, sizes and intervals of the steps at `bounds`. With `move`, each goes to its median place."""
    estimate, _ = follow(trace, drift, bounds, trace.weights)
    places, spread = edges.locate(trace, bounds, estimate), extents[:, 0] < extents[:, 1]
    if move and len(places):
        moved = np.concatenate(([0], np.where(spread, bounds[1:-1], places[:, 1]), bounds[-1:]))
        crossed = spans(moved) <= 0
        bounds = np.where(np.append(crossed, False) | np.append(False, crossed), bounds, moved)
        extents = np.where(spread[:, None], extents, bounds[1:-1, None])
        estimate, _ = follow(trace, drift, bounds, trace.weights)
    width, at = edges.blur(trace, bounds, estimate), bounds[1:-1]
    clear = edges.settled(bounds, extents, width)
    weights = trace.weights * clear
    estimate, variances = follow(trace, drift, bounds, weights)
    counts = sums(clear.astype(np.int64), bounds)
    brevity = trace.inflation(counts) / trace.memory  # the weights overstate the error of a short mean
    size_variance = variances[:-1, 1] * brevity[:-1] + variances[1:, 0] * brevity[1:]
    if drift.slope and not drift.wander:
        size_variance += common_slope(trace, bounds)[1] * np.diff(means_of(trace.t, bounds)) ** 2
    sizes = estimate[at] - estimate[at - 1] - drift.slope * (trace.t[at] - trace.t[at - 1])
    changes = {
        "low": np.minimum(places[:, 0], extents[:, 0]),
        "high": np.maximum(places[:, 2], extents[:, 1]),
        "size": sizes,
        "size_error": np.sqrt(size_variance),
    }
    levels = {"level": means_of(estimate, bounds), "level_error": np.sqrt(brevity / sums(weights, bounds))}
    baseline = estimate - per_sample(np.cumsum(np.append(estimate[0], sizes)), bounds) if drift else None
    remarks = drift.describe() + edges.describe_blur(width)
    return Fit(trace, bounds, estimate, changes, levels, exact, baseline, remarks)


def _remeasured(
    trace: Trace, bounds: np.ndarray, exact: bool, least: float
) -> tuple[Trace, np.ndarray, bool]:
    """The noise about the steps found, and the steps in that noise."""
    if len(trace.z) <= _SHORT:
        trace, bounds, exact = _white_if_likelier(trace, bounds, exact, least)
    for _ in range(2):
        uneven = with_loudness(trace, bounds, per_sample(trace.pooled(bounds)[0], bounds), least)
        if uneven is None:
            break
        trace, (bounds, exact) = uneven, search_flat(uneven)
    return trace, bounds, exact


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


def _white_if_likelier(
    trace: Trace, bounds: np.ndarray, exact: bool, least: float
) -> tuple[Trace, np.ndarray, bool]:
    """Close steps in a short record look like loud or correlated noise. Try white noise about them."""
    size, white = len(trace.z), replace(trace, correlation=WHITE)
    variance = max(clipped_variance(np.diff(trace.z) ** 2 / 2), least)
    found, certain = bounds, exact
    if len(trace.correlation) > 1 or variance < 0.8 * trace.variance[0]:
        found, certain = search_flat(with_variance(white, variance))
    for _ in range(3):
        # A step takes a degree of freedom for its size, and about two for its place.
        freedom = max(size - 3 * len(found) + 5, size / 2)
        previous, variance = (
            variance,
            min(float(np.square(_residual(trace, found)).sum()) / freedom, 1.3 * variance),
        )
        variance = max(variance, least)
        if abs(variance - previous) < 0.03 * previous:
            break
        found, certain = search_flat(with_variance(white, variance))
    white = with_variance(white, variance)
    if len(trace.correlation) > 1 and _length(trace, bounds, least) < _length(white, found, least):
        return trace, bounds, exact
    return white, found, certain


def _residual(trace: Trace, bounds: np.ndarray) -> np.ndarray:
    return trace.z - per_sample(trace.pooled(bounds)[0], bounds)


def _length(trace: Trace, bounds: np.ndarray, least: float) -> float:
    """Twice the nats that describe the samples as these steps in noise of the trace's colour."""
    size, count, taps = len(trace.z), len(bounds) - 2, whitening(trace.correlation)
    surprise = float(np.square(np.convolve(_residual(trace, bounds), taps / taps[0])[:size]).mean())
    colour = math.log(size) * (len(taps) > 1)
    return size * math.log(max(surprise, least)) + price(count, size) - _DISCOUNT * count + colour
