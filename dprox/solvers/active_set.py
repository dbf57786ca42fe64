"""The knots of a piecewise linear fit, by an active-set method that always terminates.

Given knots and their signs, the fit is a tridiagonal solve. A round adds the peaks of the dual that
leave ±λ, then moves toward the new fit and drops the knots that flatten on the way.

Lawson and Hanson's method drops one knot per solve, and lowers the objective in every round. A knot's
influence fades within a few vertices, so knots more than `reach` apart are dropped together here.
Whenever a round fails to improve on the best objective, `reach` grows. It can do so only until it
spans the table, where the method is Lawson and Hanson's, and no set of knots improves twice.
"""

import numpy as np

from dprox.kernels import polyline

_FACTOR = 8  # samples per sample of the coarser signal that gives a cold start
_COARSEST = 64
_SLACK = 1e-11  # by how much of λ the dual may overshoot: ties must not turn into knots


def find_vertices(
    z: np.ndarray, weights: np.ndarray, times: np.ndarray, lam: float, start: np.ndarray | None
) -> np.ndarray:
    """The optimal table of `polyline.VERTEX`. `start` lists trial knots in order, as sign × sample."""
    if start is None:
        start = _coarse_start(z, weights, times, lam)
    table = np.zeros(2, polyline.VERTEX)
    table["at"] = 0, len(z) - 1
    table["weight"] = weights[[0, -1]] if len(weights) else 1
    buffer = np.empty(len(z), np.int64)
    count, peaks, reach, best = 2, start, 1, (np.inf, 0.0)
    while True:
        needed = count + len(peaks)
        if needed > len(table):
            table, old = np.empty(min(2 * needed, len(z)), polyline.VERTEX), table
            table[:count].view(np.int64)[:] = old[:count].view(np.int64)
        polyline.insert(table, count, peaks, weights)
        count = polyline.settle(table[:needed], z, weights, times, lam, reach)
        value = polyline.accept(table[:count], lam)
        if (value[0] - best[0]) + (value[1] - best[1]) < 0:
            best = value
        elif reach < len(z):
            reach, best = 4 * reach, value
        else:
            return table[:count]  # only rounding is left, and the certificate will say how much
        peaks = buffer[: polyline.scan(table[:count], z, weights, times, lam, lam * (1 + _SLACK), buffer)]
        if not len(peaks):
            return table[:count]


def signed_knots(table: np.ndarray) -> np.ndarray:
    """The knots of a table, as sign × sample."""
    return table["at"][1:-1] * table["sign"][1:-1].astype(np.int64)


def _coarse_start(z: np.ndarray, weights: np.ndarray, times: np.ndarray, lam: float) -> np.ndarray:
    if len(z) < _FACTOR * _COARSEST:
        return np.empty(0, np.int64)
    values, masses, centres = polyline.coarsen(z, weights, times, _FACTOR)
    knots = signed_knots(find_vertices(values, masses, centres, lam, None))
    return knots * _FACTOR + np.sign(knots) * (_FACTOR // 2)
