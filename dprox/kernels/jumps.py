"""A level that jumps now and then, and may wander in between: where it jumps.

Sample i has the weight `weights[i]`, one over its variance. `wander[i]` is the variance of the level's move
from sample i − 1 to i. An empty `wander` holds the level still.
"""

import math

import numpy as np

from dprox.kernels.jit import kernel

_MOST_PIECES = 1024  # noise leaves about log(n) of them. Only a smooth signal far above its noise needs more
_LOW, _HIGH, _CURVE, _LEVEL, _COST, _START = range(6)
_NEGLIGIBLE = 40.0  # a place that costs this much more than the best has odds of exp(−20)


@kernel
def search_jumps(
    z: np.ndarray, weights: np.ndarray, wander: np.ndarray, penalty: float
) -> tuple[np.ndarray, bool]:
    """Minimise Σ weights·(z − x)² + Σ (Δx)²/wander between jumps + `penalty` for each jump.

    Returns the first sample after each jump, and whether the minimum is certain. This is dynamic programming
    with functional pruning: the least cost so far, as a function of the present level, is a row of
    parabolas, each kept for the interval of levels on which it may still be the lowest.
    """
    pieces, kept = np.zeros((_MOST_PIECES + 3, 6)), np.zeros((_MOST_PIECES + 3, 6))
    last_jump = np.empty(len(z), np.int64)
    count, exact = 0, True
    least, best_curve, best_level = -penalty, 0.0, 0.0
    for i in range(len(z)):
        spread = wander[i] if len(wander) else 0.0
        ceiling, covered, size = least + penalty, -np.inf, 0
        best_curve /= 1 + best_curve * spread
        for p in range(count + 1):
            low, high, curve, level, cost = np.inf, np.inf, 0.0, 0.0, 0.0
            if p < count:
                low, high, curve = pieces[p, _LOW], pieces[p, _HIGH], pieces[p, _CURVE]
                level, cost = pieces[p, _LEVEL], pieces[p, _COST]
                if spread:
                    stretch = 1 + curve * spread
                    low, high = level + (low - level) * stretch, level + (high - level) * stretch
                    curve /= stretch
                if cost >= ceiling:
                    continue
                radius = math.sqrt((ceiling - cost) / curve)
                low, high = max(low, level - radius), min(high, level + radius)
                if low > high:
                    continue
                if spread:
                    # Stretched intervals overlap, so a parabola may lie wholly above the best one.
                    at_low = curve * (low - level) ** 2 - best_curve * (low - best_level) ** 2
                    at_high = curve * (high - level) ** 2 - best_curve * (high - best_level) ** 2
                    sag = max(curve - best_curve, 0.0) * (high - low) ** 2 / 4
                    if cost - least + min(at_low, at_high) > sag:
                        continue
                if size >= _MOST_PIECES:
                    exact = False
                    continue
            if low > covered:  # on these levels, a jump here is the cheapest
                kept[size, _LOW], kept[size, _HIGH], kept[size, _CURVE] = covered, low, 0.0
                kept[size, _LEVEL], kept[size, _COST], kept[size, _START] = z[i], ceiling, i
                size += 1
            if p < count:
                kept[size, _LOW], kept[size, _HIGH], kept[size, _CURVE] = low, high, curve
                kept[size, _LEVEL], kept[size, _COST], kept[size, _START] = level, cost, pieces[p, _START]
                size, covered = size + 1, max(covered, high)
        pieces, kept, count, least, best = kept, pieces, size, np.inf, 0
        for p in range(count):
            miss, curve = z[i] - pieces[p, _LEVEL], pieces[p, _CURVE]
            gain = weights[i] / (curve + weights[i])
            pieces[p, _CURVE] = curve + weights[i]
            pieces[p, _LEVEL] += gain * miss
            pieces[p, _COST] += gain * curve * miss * miss
            if pieces[p, _COST] < least:
                least, best = pieces[p, _COST], p
        best_curve, best_level = pieces[best, _CURVE], pieces[best, _LEVEL]
        last_jump[i] = pieces[best, _START]
    # Walking back, the jumps overwrite the end of the array, which has been read.
    first, jump = len(z), last_jump[len(z) - 1]
    while jump > 0:
        first -= 1
        last_jump[first], jump = jump, last_jump[jump - 1]
    return last_jump[first:], exact


@kernel
def place_jumps(
    residual: np.ndarray,
    pull: np.ndarray,
    stiffness: np.ndarray,
    variance: np.ndarray,
    bounds: np.ndarray,
    sizes: np.ndarray,
    tail: float,
) -> np.ndarray:
    """The `tail`, ½ and 1 − `tail` quantiles of each jump's place, with its neighbours and levels held.

    With Q the inverse of the noise's correlation matrix, `pull` is Q·`residual`. `stiffness[k]` is what the
    sum of a square block of Q gains with its row k, and its last value holds from there on. The noise's
    `variance` on each side of a jump moves with it.
    """
    places, costs = np.empty((len(sizes), 3), np.int64), np.empty(len(residual) + 1)
    white = stiffness[len(stiffness) - 1]
    for j in range(len(sizes)):
        at = first = last = bounds[j + 1]
        costs[at] = least = 0.0
        for side in (-1, 1):
            size, cost, place = side * sizes[j], 0.0, at
            own, other = variance[at + (side - 1) // 2], variance[at - (side + 1) // 2]
            widening = math.log(other / own)
            while bounds[j] < place + side < bounds[j + 2]:
                # In smooth noise the cost is flat and high but for a narrow dip, so look some way regardless.
                if cost > least + _NEGLIGIBLE and abs(place - at) > 3 * len(stiffness):
                    break
                i, moved = place + (side - 1) // 2, min(abs(place - at), len(stiffness) - 1)
                cost += size * (2 * pull[i] + size * stiffness[moved]) / own
                cost += white * ((residual[i] + size) ** 2 * (1 / other - 1 / own) + widening)
                place += side
                costs[place], least = cost, min(least, cost)
            first, last = min(first, place), max(last, place)
        total = 0.0
        for place in range(first, last + 1):
            total += math.exp((least - costs[place]) / 2)
            costs[place] = total
        for column, share in enumerate((tail, 0.5, 1 - tail)):
            while costs[first] < share * total:
                first += 1
            places[j, column] = first
    return places
