"""Improve the knots that the rows of `z` share, by local moves whose gain is computed exactly.

Segment (a, b) holds the samples a to b − 1. At order 2 it is a line from time t[a] to t[b], so `t` has one
value more than a row. All that the fit beyond a knot asks of the value v there is a *tie*: a cost
stiffness·(v − target)², for each row. At order 1 segments are not tied.
"""

import numpy as np

from dprox.kernels.jit import kernel

_TINY = 1e-300


@kernel
def _grow(
    z: np.ndarray,
    w: np.ndarray,
    t: np.ndarray,
    start: int,
    stop: int,
    order: int,
    tie: np.ndarray,
    out: np.ndarray,
) -> None:
    """Grow a segment of one row from knot `start`, where it is tied, towards `stop`, in either direction.

    For each knot k that could end it, `out[k]` receives the tie that it makes there, and its least cost.
    """
    side = 1 if stop > start else -1
    origin = z[min(start, start + side)]  # sums are taken about it, for precision
    # The tie acts as one more sample, at the start.
    count, u1, u2 = tie[0], 0.0, 0.0
    y0, y1, y2 = count * (tie[1] - origin), 0.0, count * (tie[1] - origin) ** 2
    for knot in range(start + side, stop + side, side):
        i = min(knot, knot - side)
        u, y = t[i] - t[start], z[i] - origin
        count, u1, u2 = count + w[i], u1 + w[i] * u, u2 + w[i] * u * u
        y0, y1, y2 = y0 + w[i] * y, y1 + w[i] * u * y, y2 + w[i] * y * y
        centre, mean = u1 / count, y0 / count
        stiffness, target, cost = 0.0, origin + mean, y2 - mean * y0
        if order == 2:
            spread, cross, reach = u2 - centre * u1, y1 - centre * y0, t[knot] - t[start] - centre
            if spread > 1e-12 * u2:
                stiffness = count * spread / (spread + count * reach * reach)
                target, cost = target + reach * cross / spread, cost - cross * cross / spread
            elif abs(reach) < 1e-9:  # a lone sample on the knot itself
                stiffness = count
        out[knot, 0], out[knot, 1], out[knot, 2] = stiffness, target, cost


@kernel
def _clash(left: np.ndarray, right: np.ndarray) -> float:
    """The least cost of two ties on one value."""
    return left[0] * right[0] / (left[0] + right[0] + _TINY) * (left[1] - right[1]) ** 2


@kernel
def sweep_knots(
    z: np.ndarray, w: np.ndarray, t: np.ndarray, bounds: np.ndarray, order: int, penalty: float, width: int
) -> np.ndarray:
    """Replace each run of `width` knots by the best single one, or by none, if the whole fit gains.

    So a width of 0 adds knots, 1 moves or deletes them, and 2 merges pairs. The cost is the weighted
    squared error plus `penalty` for each knot. `bounds` are the knots between 0 and the rows' length.
    """
    rows, size = z.shape
    ahead, behind, costs = np.empty((size + 1, 3)), np.empty((size + 1, 3)), np.empty(size + 1)
    left, rights = np.zeros((rows, 3)), np.zeros((len(bounds), rows, 3))
    for j in range(len(bounds) - 1, 0, -1):
        for row in range(rows):
            _grow(z[row], w[row], t, bounds[j], bounds[j - 1], order, rights[j, row], behind)
            rights[j - 1, row, 0], rights[j - 1, row, 1] = behind[bounds[j - 1], 0], behind[bounds[j - 1], 1]
    kept, count, tied, j = np.zeros(2 * len(bounds), np.int64), 1, 0, 0
    while j + width + 1 < len(bounds):
        while tied < count - 1:
            for row in range(rows):
                _grow(z[row], w[row], t, kept[tied], kept[tied + 1], order, left[row], ahead)
                left[row, 0], left[row, 1] = ahead[kept[tied + 1], 0], ahead[kept[tied + 1], 1]
            tied += 1
        start, stop, right = kept[tied], bounds[j + width + 1], rights[j + width + 1]
        for knot in range(start, stop):
            costs[knot] = penalty
        costs[stop], pair = 0.0, 2 * penalty  # the first is the cost with no knot
        for row in range(rows):
            _grow(z[row], w[row], t, start, stop, order, left[row], ahead)
            _grow(z[row], w[row], t, stop, start, order, right[row], behind)
            costs[stop] += ahead[stop, 2] + _clash(ahead[stop], right[row])
            for knot in range(start + 1, stop):
                costs[knot] += ahead[knot, 2] + behind[knot, 2] + _clash(ahead[knot], behind[knot])
            if width == 2:
                first, second = bounds[j + 1], bounds[j + 2]
                _grow(z[row], w[row], t, first, second, order, ahead[first], ahead)
                pair += ahead[first, 2] + ahead[second, 2] + behind[second, 2]
                pair += _clash(ahead[second], behind[second])
        best = bounds[j + 1] if width == 1 else stop
        for knot in range(start + 1, stop + 1):
            if costs[knot] < costs[best] - 1e-6:
                best = knot
        if width == 2 and pair <= costs[best]:
            kept[count], count, j = bounds[j + 1], count + 1, j + 1
        elif width == 1 and best < stop:
            kept[count], count, j = best, count + 1, j + 1
        else:
            # Going on from `stop` lets a segment at most double in a sweep, which keeps sweeps linear.
            if best < stop:
                kept[count], count = best, count + 1
            kept[count], count, j = stop, count + 1, j + width + 1
    for rest in range(j + 1, len(bounds)):
        kept[count], count = bounds[rest], count + 1
    return kept[:count]
