"""The knots of a piecewise linear fit, by an active-set method that always terminates.

Given knots and their signs, the fit is a tridiagonal solve. A round adds the peaks of the dual that
leave ±λ, then moves toward the new fit and drops the knots that flatten on the way.

Lawson and Hanson's method drops one knot per solve, and lowers the objective in every round. A knot's
influence fades within a few vertices, so knots more than `reach` apart are dropped together here.
Whenever a set of knots comes back, or the rounds drag on, `reach` grows. Once it spans the signal the
method is Lawson and Hanson's, where only rounding can bring a set back: that ends the search.
"""

import numpy as np

from dprox.kernels import polyline

_FACTOR = 16  # samples per sample of the coarser signal that gives a cold start
_COARSEST = 32
_FEW = 64  # peaks
_REACH = 4  # vertices
# By how much of λ the dual may overshoot. Later rounds mostly chase rounding, so after `_STRICT_ROUNDS` it
# relaxes to what the tolerance on the gap still allows.
_SLACKS, _STRICT_ROUNDS = (4e-15, 1e-9), 40
_PATIENCE = 100  # rounds at one reach


def find_vertices(
    z: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    lam: float,
    start: np.ndarray | None,
    rough: bool = False,
) -> np.ndarray:
    """The optimal table of `polyline.VERTEX`, or a `rough` one that is only good as a start.

    `start` lists trial knots in order, as sign × sample.
    """
    if start is None:
        start = _coarse_start(z, weights, times, lam)
    table = np.zeros(2, polyline.VERTEX)
    table["at"] = 0, len(z) - 1
    table["weight"] = weights[[0, -1]] if len(weights) else 1
    buffer = np.empty(len(z), np.int64)
    count, peaks, reach = 2, start, _REACH
    visited: set[int] = set()
    while True:
        needed = count + len(peaks)
        if needed > len(table):
            table, old = np.empty(min(2 * needed, len(z)), polyline.VERTEX), table
            table[:count].view(np.int64)[:] = old[:count].view(np.int64)
        polyline.insert(table, count, peaks, weights)
        count, digest = polyline.settle(table[:needed], z, weights, times, lam, reach)
        if digest in visited or len(visited) == _PATIENCE:
            if reach >= len(z):
                return table[:count]
            reach, visited = 8 * reach, set()
        visited.add(digest)
        slack = _SLACKS[reach > _REACH or len(visited) > _STRICT_ROUNDS]
        peaks = buffer[: polyline.scan(table[:count], z, weights, times, lam, slack, buffer)]
        # A few peaks may be the edges of long runs of knots, which creep: they must settle while it is cheap.
        if not len(peaks) or (rough and _FEW < len(peaks) < count / 4):
            return table[:count]


def signed_knots(table: np.ndarray) -> np.ndarray:
    """The knots of a table, as sign × sample."""
    return table["at"][1:-1] * table["sign"][1:-1].astype(np.int64)


def _coarse_start(z: np.ndarray, weights: np.ndarray, times: np.ndarray, lam: float) -> np.ndarray:
    if len(z) < _FACTOR * _COARSEST:
        return np.empty(0, np.int64)
    values, masses, centres = polyline.coarsen(z, weights, times, _FACTOR)
    knots = signed_knots(find_vertices(values, masses, centres, lam, None, rough=True))
    return knots * _FACTOR + np.sign(knots) * (_FACTOR // 2)
