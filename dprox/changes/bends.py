"""Order 2, and changes that channels share: a local search, which is not certain to find the best."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dprox.changes import outliers, prices
from dprox.changes.baseline import RUNG
from dprox.changes.model import Fit, Model, assess
from dprox.changes.trace import bounded
from dprox.kernels.jumps import search_jumps
from dprox.kernels.knots import sweep_knots
from dprox.kernels.sampling import DEFAULT as STILL

_FIRST_SPACING = 3  # samples between the knots that the search starts from
_MOST_SWEEPS = 12  # most records settle in three. Knots that follow a smooth curve never quite do
_ADD, _MOVE, _MERGE = 0, 1, 2


def search_knots(
    z: np.ndarray, weights: np.ndarray, t: np.ndarray, order: int, bounds: np.ndarray | None = None
) -> np.ndarray:
    """The bounds that the rows of `z` share, at times `t`, in white noise of these `weights`.

    From `bounds` or a dense grid, knots are deleted and moved until few go. Then they are merged, added and
    moved until nothing changes.
    """
    size, others, t = z.shape[1], len(z) - 1, np.append(t, t[-1] + 1)

    def sweep(bounds: np.ndarray, width: int) -> np.ndarray:
        penalty = prices.next_price(len(bounds) - 2, size) + prices.BEND * (order == 2)
        # Each further channel adds a degree of freedom to the χ² that noise alone gives a change.
        return sweep_knots(
            z, weights, t, bounds, order, penalty + others + math.sqrt(others * penalty), width
        )

    bounds = np.append(np.arange(0, size - 1, _FIRST_SPACING), size) if bounds is None else bounds
    count = math.inf
    while len(bounds) < 0.9 * count:
        count, bounds = len(bounds), sweep(bounds, _MOVE)
    for _ in range(_MOST_SWEEPS):
        previous = bounds
        for width in (_MERGE, _MOVE, _ADD, _MOVE):
            bounds = sweep(bounds, width)
        if np.array_equal(previous, bounds):
            break
    return bounds


def bend_proposals(model: Model, memory: float | None = None, polish: bool = False) -> Iterator[Fit]:
    """The bends in noise of this `memory`, or else those of a ladder of penalties and of a random walk."""
    trace, weights, size = model.trace, model.weights, len(model.trace)
    if memory is not None:
        bounds = search_knots(
            trace.z[None], weights[None] / memory, trace.t, 2, model.bounds if polish else None
        )
        if not np.array_equal(bounds, model.bounds):
            yield assess(replace(model, bounds=bounds))
        return
    pace = np.diff(trace.t)
    slopes = np.diff(trace.z) / pace
    scatter = max(outliers.roughness(slopes, pace), trace.least)
    found, tried, weights = None, math.inf, weights * model.variance * RUNG / scatter
    while tried > 2:
        found, weights = search_knots(trace.z[None], weights[None], trace.t, 2, found), weights / RUNG
        if len(found) < tried:
            tried = len(found)
            yield (fit := assess(replace(model, bounds=found)))
            if not fit.colour.poles and size > outliers.BRIEF**2 * tried:
                break  # what is left is white, so a higher penalty has nothing to explain
    # The bends of a running total are the steps of its increments.
    steps = search_jumps(slopes, pace / scatter, STILL, prices.next_price(0, size))[0]
    yield assess(replace(model, bounds=bounded(steps, size)))
