"""The edge of a step: the shape that the instrument gives it, and where it lies."""

import math

import numpy as np

from dprox.changes.noise import WHITE, Colour
from dprox.changes.trace import bounded, runs_of, sums
from dprox.kernels.jumps import place_jumps

_RINGING = 0.25  # of a step, what its overshoot or its tail may be. A Butterworth filter's is up to 0.16
# Of a place's probability, what its interval may leave out on each side. Whole samples add to the coverage.
_TAIL = 0.03


def rise_time(z: np.ndarray, bounds: np.ndarray, sizes: np.ndarray) -> float:
    """The samples that the steps would take, at the pace at which they cross their `bounds`."""
    at, total = bounds[1:-1], float(sizes @ sizes)
    return total / max(float(sizes @ (z[at] - z[at - 1])), total / len(z)) if total else 1.0


def joined(bounds: np.ndarray, sizes: np.ndarray, reach: int) -> np.ndarray:
    """`bounds` with one step for each edge, where it is half done. An edge settles within `reach` of that."""
    at = bounds[1:-1]
    if len(at) < 2 or not reach:
        return bounds
    apart = (2 * np.diff(at) > reach + 1) | (sizes[1:] * sizes[:-1] <= 0)
    edges = bounded(apart.nonzero()[0] + 1, len(at))
    travel = np.abs(sizes).cumsum()
    heights = sums(np.abs(sizes), edges)
    at = at[travel.searchsorted(travel[edges[1:] - 1] - heights / 2).clip(edges[:-1], edges[1:] - 1)]
    kept = np.ones(len(at), bool)
    for shift in range(1, min(reach, len(at))):
        if not (close := at[shift:] - at[:-shift] <= reach).any():
            break
        kept[shift:] &= ~close | (heights[shift:] > _RINGING * heights[:-shift])
        kept[:-shift] &= ~close | (heights[:-shift] > _RINGING * heights[shift:])
    return bounded(at[kept], bounds[-1])


def fit_shape(
    residual: np.ndarray, weights: np.ndarray, bounds: np.ndarray, sizes: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """What one shape for all edges, `reach` samples to each side, explains of `residual`; and that shape."""
    lags, starts = np.arange(2 * reach), bounds[1:-1]
    around, leaps = starts[:, None] + lags, np.zeros(len(residual) + 2 * reach)
    leaps[starts], pull, known = sizes, np.pad(weights * residual, reach), np.pad(weights, reach)
    overlap = sizes @ leaps[around]
    own = np.square(sizes) @ known[around] + 1 / _RINGING**2  # the last term is a prior on the shape
    gram = (overlap / max(overlap[0], 1e-300))[np.abs(lags[:, None] - lags)] * np.sqrt(np.outer(own, own))
    shape = np.linalg.lstsq(gram, sizes @ pull[around])[0]
    blur = np.bincount(around.ravel(), np.outer(sizes, shape).ravel(), len(pull))[reach:-reach]
    return blur, shape


def shape_price(shape: np.ndarray, colour: Colour, precision: float) -> float:
    """Of a `shape` that steps show with this `precision`. Each innovation has a prior of its own size."""
    whitened = np.convolve(shape, colour.taps[-1])
    return float(np.log1p(precision / colour.shares[-1] * whitened**2).sum()) + len(shape)


def locate(
    residual: np.ndarray, variance: np.ndarray, colour: Colour, bounds: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """For each sharp step: the low end of its 95% interval, its median place, and the high end."""
    taps = colour.taps[-1] / math.sqrt(colour.shares[-1])
    inverse, poles = np.convolve(taps, taps[::-1]), colour.poles
    pull = residual if colour is WHITE else np.convolve(residual, inverse)[poles:][: len(residual)]
    stiffness = 2 * np.cumsum(inverse[poles:]) - inverse[poles]
    return place_jumps(residual, pull, stiffness, variance, bounds, sizes, _TAIL)


def without_transit(path: np.ndarray, levels: np.ndarray, reach: int) -> np.ndarray:
    """A `path` through `levels`, less the visits that are only parts of edges."""
    visits = runs_of(path)
    bounds = joined(visits, np.diff(levels[path[visits[:-1]]]), reach)
    return path[(bounds[:-1] + bounds[1:]) // 2].repeat(np.diff(bounds))
