"""A smooth baseline under steps: the Kalman smoother of a level that jumps, and of a slope that wanders.

What the samples on one side of a time say of the level x and the slope s there is the cost
a·(x + m·s − x0)² + c·s² − 2·q·s. In this form a jump, which sets a to 0, loses no precision.
"""

import math

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.sampling import INNER

Side = tuple[float, float, float, float, float]  # a, m, x0, c, q


@kernel(**INNER)
def _observe(side: Side, z: float, weight: float, onward: float) -> Side:
    """Take in a sample, and move on by the time `onward`."""
    a, m, x0, c, q = side
    share = weight / (a + weight)
    pull = a * share * m
    return a + weight, m - share * m - onward, x0 + share * (z - x0), c + pull * m, q + pull * (x0 - z)


@kernel(**INNER)
def _cross(side: Side, jumps: bool, kick: float, move: float) -> Side:
    """Let the slope change with the variance `kick`, and the level with `move`, or freely if it `jumps`."""
    a, m, x0, c, q = side
    keep = 1 / (1 + kick * c)
    a = 0.0 if jumps else a / (1 + a * (m * m * kick * keep + move))
    return a, m * keep, x0 - m * kick * keep * q, c * keep, q * keep


@kernel
def smooth_between(
    z: np.ndarray,
    weights: np.ndarray,
    t: np.ndarray,
    jumps: np.ndarray,
    wander: float,
    walk: float,
    penalty: float,
) -> tuple[np.ndarray, int]:
    """The rows: level, slope, and the size and the variance of the jump after each sample.

    The level is free to jump after sample i if `jumps[i]`. The slope's variance grows by `wander` a unit of
    time, and the level's by `walk`. A jump whose χ² is under `penalty` is cleared in passing; their
    number is returned too. The rows are exact when it is 0.
    """
    size, cleared = len(z), 0
    later, found = np.zeros((size, 5)), np.zeros((4, size))
    side = (0.0, 0.0, 0.0, 0.0, 0.0)
    for i in range(size - 1, 0, -1):
        half = (t[i] - t[i - 1]) / 2
        side = _observe(side, z[i], weights[i], -half)
        open_ = _cross(side, False, 2 * half * wander, half * walk)
        later[i - 1, 0], later[i - 1, 1], later[i - 1, 2], later[i - 1, 3], later[i - 1, 4] = open_
        a, m, x0, c, q = _cross(open_, jumps[i - 1], 0.0, half * walk)
        side = (a, m + half, x0, c, q)
    side = (0.0, 0.0, 0.0, 0.0, 0.0)
    for i in range(size):
        half = (t[min(i + 1, size - 1)] - t[i]) / 2
        side = _observe(side, z[i], weights[i], half)
        own = side[0]
        a, m, x0, c, q = side = _cross(side, False, 0.0, half * walk)
        other, lever, leap = later[i, 0], later[i, 1] - m, later[i, 2] - x0
        c, q = c + later[i, 3] + 1e-12 * a, q + later[i, 4]
        if jumps[i]:
            found[2, i], found[3, i] = leap - lever * q / c, 1 / a + 1 / other + lever * lever / c
            if found[2, i] ** 2 < penalty * found[3, i]:
                jumps[i], cleared = False, cleared + 1
        other = 0.0 if jumps[i] else other
        tie = a * other / (a + other)
        slope = (q + tie * lever * leap) / (c + tie * lever * lever)
        found[0, i] = x0 - (m + half) * slope + tie / own * (leap - lever * slope)
        found[1, i] = slope
        a, m, x0, c, q = _cross(side, jumps[i], 2 * half * wander, half * walk)
        side = (a, m - half, x0, c, q)
    return found, cleared


@kernel
def search_variances(
    squares: np.ndarray, counts: np.ndarray, prices: np.ndarray, least: float
) -> tuple[np.ndarray, float]:
    """Each block's variance, constant in runs, that minimises −2·log(likelihood) plus prices; and that cost.

    A block holds `counts` samples whose `squares` are summed, and a run that starts with it costs `prices`.
    This is Viterbi's algorithm on a ladder of variances an octave apart. Runs then take their own means,
    and merge where that leaves a change short of its price.
    """
    size, top, bottom = len(squares), least, np.inf
    for i in range(size):
        if counts[i]:
            top, bottom = max(top, squares[i] / counts[i]), min(bottom, squares[i] / counts[i])
    rungs = int(math.log2(top / max(min(bottom, top), least))) + 1
    costs, starts, last = np.zeros(rungs), np.zeros(rungs, np.int64), np.zeros(size, np.int64)
    lowest = 0.0
    for i in range(size):
        ceiling, lowest, misfit = lowest + prices[i], np.inf, squares[i] / top
        for rung in range(rungs):
            if costs[rung] > ceiling:
                costs[rung], starts[rung] = ceiling, i
            costs[rung] += misfit - counts[i] * rung * math.log(2)
            misfit *= 2
            if costs[rung] < lowest:
                lowest, last[i] = costs[rung], starts[rung]
    variances, total = np.empty(size), 0.0
    end, stop, held, number, cost = size, size, 0.0, 0.0, 0.0
    while stop:
        start, own, count = last[stop - 1], 0.0, 0.0
        for i in range(start, stop):
            own, count = own + squares[i], count + counts[i]
        apart, together = _gaussian(own, count, least), _gaussian(own + held, count + number, least)
        if stop < size and apart + cost + prices[stop] < together:
            for i in range(stop, end):
                variances[i] = max(held / max(number, 1.0), least)
            total, end, held, number, together = total + cost + prices[stop], stop, 0.0, 0.0, apart
        stop, held, number, cost = start, held + own, number + count, together
    for i in range(end):
        variances[i] = max(held / max(number, 1.0), least)
    return variances, total + cost


@kernel(**INNER)
def _gaussian(squares: float, count: float, least: float) -> float:
    variance = max(squares / max(count, 1.0), least)
    return count * math.log(variance) + squares / variance
