"""The sizes, levels and slopes of a fit, with their errors, in the units and the samples of its trace."""

from dataclasses import replace

import numpy as np

from dprox.changes import edges
from dprox.changes.model import Fit
from dprox.changes.noise import WHITE
from dprox.changes.trace import bounded, means_of, per_sample, spans, sums

NORMAL_95 = 1.96
# Vertices and slopes scatter this much more than first-order errors say: 1.14 and 1.09 for the bends of
# `benchmarks.quality_changes`. A vertex that is off also hands samples to the wrong line.
_HIGHER_ORDERS = 1.12


Table = dict[str, np.ndarray]


def measure(fit: Fit, *, move: bool) -> tuple[Fit, Table, Table]:
    """`fit`, and the columns of its changes and of its segments.

    With `move`, each step in white noise goes to the median of the likelihood of its place.
    """
    if fit.model.trace.options.order == 2:
        return fit, *_bends(fit)
    places, bounds = _places(fit), fit.model.bounds
    if move and fit.model.states is None and not fit.model.reach and not fit.colour.poles:
        inner = bounds[1:-1]
        moved = bounded(np.where(fit.model.trace.follows[inner], places[:, 1], inner), bounds[-1])
        crossed = spans(moved) <= 0
        moved = np.where(np.append(crossed, False) | np.append(False, crossed), bounds, moved)
        if (moved != bounds).any() and (spans(moved) > 0).all():
            fit = fit.but(bounds=moved, exact=fit.model.exact)
    if np.ptp(fit.variance / fit.model.variance) > 1e-6:
        fit = replace(fit.but(), variance=fit.variance)
    model, bounds = fit.again, fit.model.bounds
    totals, counts = sums(model.settled, bounds), np.rint(sums(model.settled * model.variance, bounds))
    # Where a segment is all edge, its middle sample stands for it.
    totals = np.maximum(totals, means_of(1 / model.variance, bounds))
    variances = fit.colour.inflation(counts) / totals
    states = {}
    if model.states is not None and model.trace.options.states is not None:
        variances = 1 / np.bincount(model.states, 1 / variances)[model.states]
        states["state"] = np.unique(model.states, return_inverse=True)[1]
    errors = variances[1:] + variances[:-1]
    if model.drift and model.states is None:
        brevity = variances * totals
        spline = fit.size_variances * np.maximum(brevity[1:], brevity[:-1])
        errors = np.maximum(errors, np.minimum(spline, 1.0))  # no step is taller than the trace's range
    low, high = np.minimum(places[:, 0], bounds[1:-1]), np.maximum(places[:, 2], bounds[1:-1])
    changes = {"low": low, "high": high, "size": fit.sizes, "size_error": np.sqrt(errors)}
    return fit, changes, {"level": means_of(fit.estimate, bounds), "level_error": np.sqrt(variances)} | states


def _places(fit: Fit) -> np.ndarray:
    model, residual = fit.model, fit.residual * fit.model.kept
    if not model.reach:
        return edges.locate(residual, fit.variance, fit.colour, model.bounds, fit.sizes)
    sharp = residual + fit.blur * model.kept
    return edges.locate(sharp, fit.variance * max(fit.colour.memory, 1), WHITE, model.bounds, fit.sizes)


def _bends(fit: Fit) -> tuple[Table, Table]:
    """To first order, moving a vertex is the same as letting the line break there.

    So the errors are those of a separate line through each segment, and a bend is where two such lines cross.
    """
    t, weights, bounds, estimate = fit.model.trace.t, fit.again.weights, fit.model.bounds, fit.estimate
    vertices = np.minimum(bounds, len(t) - 1)
    slopes = np.diff(estimate[vertices]) / np.diff(t[vertices])
    totals = sums(weights, bounds)
    centres = sums(weights * t, bounds) / totals
    # A segment's last vertex lies on its line too. It matters only where there is little else.
    spreads = sums(weights * (t - per_sample(centres, bounds)) ** 2, bounds)
    spreads += weights[vertices[1:]] * (t[vertices[1:]] - centres) ** 2 * spans(bounds) / (spans(bounds) + 1)
    brevity = _HIGHER_ORDERS**2 * fit.colour.inflation(spans(bounds))
    at_start, at_end = (
        brevity * (1 / totals + (t[at] - centres) ** 2 / spreads) for at in (vertices[:-1], vertices[1:])
    )
    sizes, at = np.diff(slopes), bounds[1:-1]
    with np.errstate(divide="ignore"):
        reach = NORMAL_95 * np.sqrt(at_end[:-1] + at_start[1:]) / np.abs(sizes)
    low, high = (
        np.rint(np.interp(t[at] + side * reach, t, np.arange(len(t)))).astype(np.int64) for side in (-1, 1)
    )
    variances = brevity / spreads
    changes = {"low": low, "high": high, "size": sizes, "size_error": np.sqrt(variances[:-1] + variances[1:])}
    segments = {"level": estimate[bounds[:-1]], "level_error": np.sqrt(at_start)}
    return changes, segments | {"slope": slopes, "slope_error": np.sqrt(variances)}
