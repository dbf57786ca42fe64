"""Order 1: find the steps of one channel, and measure them."""

from dataclasses import replace

import numpy as np

from dprox.changes import colour, edges
from dprox.changes.brief import brief_visits
from dprox.changes.flicker import without_flicker
from dprox.changes.scatter import with_loudness
from dprox.changes.search import Drift, Steps, common_slope, follow, search_flat, with_drift
from dprox.changes.trace import WHITE, Fit, Trace, bounded, means_of, per_sample, spans, sums

_POISSON = 0.2  # the variance of counts is their mean. This is how far the log of that ratio may be from 0


def fit_steps(trace: Trace, *, remeasure: bool, drifts: bool, least: float) -> Fit:
    """The steps of `trace`. With `remeasure` its noise is only a first guess, of variance `least` or more."""
    steps = search_flat(trace)
    settle = with_drift if drifts else lambda steps: steps
    if not remeasure:
        steps = settle(steps)
    elif uneven := _in_uneven_noise(steps, least):
        steps = _as_counts(settle(uneven))
    else:
        steps = colour.likeliest(steps, settle, least)
    trace, bounds, exact, drift, estimate = (
        steps.trace,
        steps.bounds,
        steps.exact,
        steps.drift,
        steps.estimate,
    )
    size = len(trace.z)
    transit = edges.in_transit(trace, bounds)
    bounds, extents = edges.join_edges(trace, bounds, transit)
    if transit.any():
        estimate = follow(trace, drift, bounds, trace.weights * edges.settled(bounds, extents, 0))[0]
    large = without_flicker(trace, bounds, estimate) if drifts else None
    if large is None:
        visits = brief_visits(trace, bounds, estimate)
        visits = visits[edges.settled(bounds, extents, 0)[visits]]
        if len(visits):
            added = np.concatenate([visits, visits + 1])
            extents = np.concatenate([extents, np.column_stack([added, added])])
            bounds, extents = np.sort(np.append(bounds, added)), np.sort(extents, axis=0)
        return measure_steps(trace, drift, bounds, extents, exact=exact, move=True)
    # The baseline takes over the small steps, as a random walk of the same power.
    small = bounds[1:-1][~large]
    power = float((np.square(estimate[small] - estimate[small - 1]) * trace.weights[small]).sum())
    drift = replace(drift, wander=drift.wander + power / size)
    bounds = bounded(bounds[1:-1][large], size)
    return replace(
        measure_steps(trace, drift, bounds, extents[large], exact=exact, move=True), flicker=len(small)
    )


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
    return Fit(trace, bounds, estimate, changes, levels, exact, baseline, remarks=remarks)


def _as_counts(steps: Steps) -> Steps:
    """If the samples are counts, as of photons: the steps in their roots, whose noise has no long tail."""
    trace = steps.trace
    if steps.drift or trace.memory > 1 or trace.z.min() < 0 or (trace.z != np.rint(trace.z)).any():
        return steps
    if abs(np.log(trace.variance.sum() / trace.z.sum())) > _POISSON:
        return steps
    roots = search_flat(
        Trace(2 * np.sqrt(trace.z + 3 / 8), trace.t, np.ones(len(trace.z)), WHITE)
    )  # Anscombe
    variance = per_sample((sums(trace.z, roots.bounds) + 0.5) / spans(roots.bounds), roots.bounds)
    return replace(roots, trace=replace(trace, variance=variance))


def _in_uneven_noise(steps: Steps, least: float) -> Steps | None:
    """The steps in noise whose level varies, or None if it does not vary about `steps`."""
    found = None
    for _ in range(3):  # false steps where it is loud hide how loud, so each round sees more
        trace = with_loudness(steps.trace, steps.bounds, steps.estimate, least)
        if trace is None:
            break
        count, steps = steps.count, (found := search_flat(trace))
        if steps.count >= 0.9 * count:
            break
    return found
