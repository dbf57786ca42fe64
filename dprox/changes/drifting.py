"""The search for a baseline, and for the steps that it makes needless."""

import math

import numpy as np

from dprox.changes import prices
from dprox.changes.baseline import FLAT, RUNG, STRAIGHT, Drift, drifts, fit_spline
from dprox.changes.model import Fit
from dprox.changes.outliers import BRIEF
from dprox.changes.trace import per_sample, pooled, spans, subdivided

_HINT = 2.0  # standard errors. Noise alone then sends 1 record in 20 through a search that finds nothing


def penalty_of(fit: Fit) -> float:
    """The χ², were the noise white, that a step between two usual segments of `fit` must gain."""
    size, count = len(fit.variance), fit.model.count
    inflation = float(fit.colour.inflation(np.array([size // (count + 1)]))[0])
    heights = prices.heights(fit.sizes, fit.size_variances * inflation)
    return (prices.next_price(count, size) + (heights.mean() - prices.SIZE if count else 0)) * inflation


def pruned(fit: Fit) -> Fit:
    """`fit`, less the steps that its baseline and its noise leave short of their price, if that is better."""
    while fit.model.drift and fit.model.count:
        model, penalty = fit.again, penalty_of(fit)
        if (np.square(fit.sizes) >= penalty * fit.size_variances).all():
            break
        fewer = fit_spline(
            model.trace, model.trace.z, model.settled, model.bounds, model.drift, penalty
        ).bounds
        if len(fewer) == len(model.bounds) or not (found := fit.but(bounds=fewer)) < fit:
            break
        fit = found
    return fit


def may_drift(fit: Fit) -> bool:
    """Whether the residuals hint at a baseline: by slow power within the segments, or by a common slope."""
    model, lengths = fit.again, spans(fit.model.bounds)
    # Slow noise, or edges that take much of the time, may have taken it up.
    if model.drift or fit.colour.memory > BRIEF or BRIEF * model.reach * model.count > len(model.trace):
        return True
    weights = model.weights / max(fit.colour.memory, 1)
    for parts in (np.minimum(lengths, 2), np.ceil(lengths ** (1 / 2)).astype(np.int64)):
        blocks, firsts = subdivided(model.bounds, parts)
        means, totals = pooled(fit.residual, weights, blocks)
        if model.states is None:
            means = means - per_sample(pooled(means, totals, firsts)[0], firsts)
        freedom = len(means) - (len(lengths) if model.states is None else 1)
        if totals @ means**2 > freedom + _HINT * math.sqrt(2 * freedom) + freedom / RUNG**3:
            return True
    lever = model.trace.t - per_sample(pooled(model.trace.t, weights, model.bounds)[0], model.bounds)
    return bool(((weights * lever) @ fit.residual) ** 2 > _HINT**2 * ((weights * lever) @ lever))


def with_best_baseline(fit: Fit, *, nearby: bool = False) -> Fit:
    """The best fit on any baseline, or on one `nearby`, under the steps of `fit` that it still needs."""
    if not may_drift(fit):
        return fit
    trace, best = fit.model.trace, fit
    if not nearby or fit.model.drift:
        best = min([fit, *(_on(fit, drift) for drift in (FLAT, STRAIGHT) if drift != fit.model.drift)])
    for rough in () if nearby else (False, True):
        leader = last = fit
        for drift in drifts(trace, rough):
            found = _on(leader, drift)
            gains, last = found < last, found
            best, leader = min(best, found) if _slow(found) else best, min(leader, found)
            # A finer baseline can only help where it is finer than the segments, or leaves slow noise.
            fine = RUNG * drift.bandwidth < len(trace) / (found.model.count + 1)
            if fine and not gains and found.colour.memory < BRIEF:
                break
    if (drift := best.model.drift).freedom(trace):
        between = (Drift(drift.bandwidth * RUNG**half, drift.rough) for half in (-0.5, 0.5))
        best = min([best, *filter(_slow, (_on(best, each) for each in between))])
    return best


def _on(fit: Fit, drift: Drift) -> Fit:
    return pruned(fit if drift == fit.model.drift else fit.but(drift=drift))


def _slow(fit: Fit) -> bool:
    """Whether the baseline is slower than the noise. If not, it is only more noise."""
    return fit.model.drift.bandwidth >= 2 * max(fit.colour.memory, 1)
