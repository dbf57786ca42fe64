"""Order 2, and changes that channels share: a local search, which is not certain to find the best."""

import math

import numpy as np

from dprox.changes.trace import NORMAL_95, Fit, Trace, next_price, per_sample, spans, sums
from dprox.kernels.knots import sweep_knots
from dprox.solvers.basis import Basis

_FIRST_SPACING = 3  # samples between the knots that the search starts from
_MOST_ROUNDS = 12  # most records settle in three. Knots that follow a smooth curve never quite do
_PER_BEND = 3.0  # beyond a step's price: close bends can follow noise in more ways than close steps
# Vertices and slopes scatter this much more than first-order errors say: 1.14 and 1.09 for the bends of
# `benchmarks.quality_changes`. A vertex that is off also hands samples to the wrong line.
_HIGHER_ORDERS = 1.12
_ADD, _MOVE, _MERGE = 0, 1, 2


def search_knots(traces: list[Trace], order: int) -> np.ndarray:
    """The bounds that `traces`, which have the same times, share.

    From a dense grid, knots are deleted and moved until few go. Then they are merged, added and moved until
    nothing changes.
    """
    z, weights = np.array([each.z for each in traces]), np.array([each.weights for each in traces])
    size, others = z.shape[1], len(traces) - 1
    t = np.append(traces[0].t, traces[0].t[-1] + 1)

    def sweep(bounds: np.ndarray, width: int) -> np.ndarray:
        penalty = next_price(len(bounds) - 2, size) + _PER_BEND * (order == 2)
        # Each further channel adds a degree of freedom to the χ² that noise alone gives a change.
        return sweep_knots(
            z, weights, t, bounds, order, penalty + others + math.sqrt(others * penalty), width
        )

    bounds, count = np.append(np.arange(0, size - 1, _FIRST_SPACING), size), math.inf
    while len(bounds) < 0.9 * count:
        count, bounds = len(bounds), sweep(bounds, _MOVE)
    for _ in range(_MOST_ROUNDS):
        previous = bounds
        for width in (_MERGE, _MOVE, _ADD, _MOVE):
            bounds = sweep(bounds, width)
        if np.array_equal(previous, bounds):
            break
    return bounds


def measure_bends(trace: Trace, bounds: np.ndarray) -> Fit:
    """Slopes, sizes and intervals of the bends at `bounds`.

    To first order, moving a vertex is the same as letting the line break there. So the errors are those of
    a separate line through each segment, and the place of a bend is where two such lines cross.
    """
    t, weights, size = trace.t, trace.weights, len(trace.z)
    estimate = Basis(bounds[1:-1], size, 2, weights, t).refit(trace.z)
    vertices = np.minimum(bounds, size - 1)
    slopes = np.diff(estimate[vertices]) / np.diff(t[vertices])
    totals = sums(weights, bounds)
    centres = sums(weights * t, bounds) / totals
    # A segment's last vertex lies on its line too. It matters only where there is little else.
    spreads = sums(weights * (t - per_sample(centres, bounds)) ** 2, bounds)
    spreads += weights[vertices[1:]] * (t[vertices[1:]] - centres) ** 2 * spans(bounds) / (spans(bounds) + 1)
    brevity = _HIGHER_ORDERS**2 * trace.inflation(spans(bounds)) / trace.memory
    at_start, at_end = (
        brevity * (1 / totals + (t[at] - centres) ** 2 / spreads) for at in (vertices[:-1], vertices[1:])
    )
    sizes, at = np.diff(slopes), bounds[1:-1]
    with np.errstate(divide="ignore"):
        reach = NORMAL_95 * np.sqrt(at_end[:-1] + at_start[1:]) / np.abs(sizes)
    low, high = (
        np.rint(np.interp(t[at] + side * reach, t, np.arange(size))).astype(np.int64) for side in (-1, 1)
    )
    variances = brevity / spreads
    changes = {"low": low, "high": high, "size": sizes, "size_error": np.sqrt(variances[:-1] + variances[1:])}
    segments = {
        "level": estimate[bounds[:-1]],
        "level_error": np.sqrt(at_start),
        "slope": slopes,
        "slope_error": np.sqrt(variances),
    }
    return Fit(trace, bounds, estimate, changes, segments, exact=False)
