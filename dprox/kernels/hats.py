"""The basis of fits with given knots: boxes at order 1, hats at order 2.

`edges` are 0, the knots, and the number of samples. Segment j covers edges[j] ≤ i < edges[j + 1]. Box j
is 1 on segment j. Hat j is 1 at edges[j], and the last hat is 1 at the last sample.
"""

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.sampling import time_at, weight_at
from dprox.kernels.skyline import dot


@kernel
def _ramp(edges: np.ndarray, j: int, order: int, t: np.ndarray) -> tuple[float, float]:
    """On segment j, function j + 1 is (time − origin)·rate, and function j is one minus that."""
    origin = time_at(t, edges[j])
    return origin, 1 / (time_at(t, min(edges[j + 1], edges[-1] - 1)) - origin) if order == 2 else 0.0


@kernel
def gram(edges: np.ndarray, order: int, w: np.ndarray, t: np.ndarray) -> np.ndarray:
    """BᵀWB as its diagonal and the diagonal below, (2, functions)."""
    bands = np.zeros((2, len(edges) + order - 2))
    for j in range(len(edges) - 1):
        origin, rate = _ramp(edges, j, order, t)
        ll = lr = rr = 0.0
        for i in range(edges[j], edges[j + 1]):
            weight, right = weight_at(w, i), (time_at(t, i) - origin) * rate
            ll += weight * (1 - right) ** 2
            lr += weight * (1 - right) * right
            rr += weight * right * right
        bands[0, j] += ll
        if order == 2:
            bands[1, j], bands[0, j + 1] = lr, rr
    return bands


@kernel
def analyse(edges: np.ndarray, order: int, w: np.ndarray, t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """BᵀW·values. Values of weight zero are not read."""
    sums = np.zeros(len(edges) + order - 2)
    for j in range(len(edges) - 1):
        origin, rate = _ramp(edges, j, order, t)
        total = moment = 0.0
        for i in range(edges[j], edges[j + 1]):
            weight = weight_at(w, i)
            term = weight * values[np.uint64(i)] if weight > 0 else 0.0
            total += term
            moment += term * (time_at(t, i) - origin)
        sums[j] += total - moment * rate
        if order == 2:
            sums[j + 1] = moment * rate
    return sums


@kernel
def synthesise(edges: np.ndarray, order: int, t: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """B·coefficients."""
    x = np.empty(edges[-1])
    for j in range(len(edges) - 1):
        origin, rate = _ramp(edges, j, order, t)
        level, slope = coefficients[j], (coefficients[j + order - 1] - coefficients[j]) * rate
        for i in range(edges[j], edges[j + 1]):
            x[np.uint64(i)] = level + slope * (time_at(t, i) - origin)
    return x


@kernel
def convolved(
    edges: np.ndarray, order: int, t: np.ndarray, taps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns of A·B in compressed form (values, samples, starts), for a periodic convolution A."""
    size, count, extra = edges[-1], len(edges) + order - 2, len(taps) - 1
    starts = np.zeros(count + 1, np.int64)
    for j in range(count):
        starts[j + 1] = starts[j] + edges[min(j + 1, len(edges) - 1)] - edges[max(j + 1 - order, 0)] + extra
    values, samples, shape = np.zeros(starts[-1]), np.empty(starts[-1], np.int64), np.empty(size)
    for j in range(count):
        first = edges[max(j + 1 - order, 0)]
        for k in range(max(j + 1 - order, 0), min(j + 1, len(edges) - 1)):
            origin, rate = _ramp(edges, k, order, t)
            for i in range(edges[k], edges[k + 1]):
                right = (time_at(t, i) - origin) * rate
                shape[i - first] = 1 - right if k == j else right
        length = starts[j + 1] - starts[j] - extra
        for lag in range(len(taps)):
            tap = taps[lag]
            for i in range(length):
                values[np.uint64(starts[j] + lag + i)] += tap * shape[i]
        sample = (first - len(taps) // 2) % size
        for at in range(starts[j], starts[j + 1]):
            samples[at], sample = sample, sample + 1 if sample + 1 < size else 0
    return values, samples, starts


@kernel
def projection_trace(
    edges: np.ndarray, order: int, w: np.ndarray, t: np.ndarray, bands: np.ndarray, lags: np.ndarray
) -> float:
    """tr(S W B M⁻¹ BᵀW), for M = `bands` and the stationary S whose autocovariance from lag 0 is `lags`.

    Row i of the projection is itself a fit. Its coefficients are two columns of M⁻¹, which beyond the
    diagonal shrink by the ratios of M's factorisation. By symmetry only later samples are visited.
    """
    count, size, reach = bands.shape[1], edges[-1], len(lags) - 1
    ratios, inverse = np.zeros(count + 1), np.zeros(count + 1)  # M⁻¹[i, j + 1] = ratios[j]·M⁻¹[i, j], i ≤ j
    pivot = bands[0, count - 1]
    for j in range(count - 1, 0, -1):
        inverse[j], ratios[j - 1] = 1 / pivot, -bands[1, j - 1] / pivot
        pivot = bands[0, j - 1] + ratios[j - 1] * bands[1, j - 1]
    inverse[0] = 1 / pivot
    for j in range(1, count):
        inverse[j] += ratios[j - 1] ** 2 * inverse[j - 1]
    taps, taps_sum, taps_moment = np.empty(reach + 1), 0.0, 0.0
    for lag in range(reach + 1):
        taps[lag] = lags[lag] * (2 if lag else 1)
        taps_sum, taps_moment = taps_sum + taps[lag], taps_moment + lag * taps[lag]
    longest = 0
    for j in range(len(edges) - 1):
        longest = max(longest, edges[j + 1] - edges[j])
    columns = np.empty((2, longest + reach))
    flat, total = columns.ravel(), 0.0
    for j in range(len(edges) - 1):
        first, stop = edges[j], min(edges[j + 1] + reach, size)
        # W·B·M⁻¹ at the columns j and j + 1, from the start of segment j onward.
        a, b, k = inverse[j], inverse[j] * ratios[j], j
        next_a, next_b = b, inverse[j + 1]
        while edges[k] < stop:
            origin, rate = _ramp(edges, k, order, t)
            for i in range(edges[k], min(edges[k + 1], stop)):
                weight, right = weight_at(w, i), (time_at(t, i) - origin) * rate
                columns[0, np.uint64(i - first)] = weight * (a + (next_a - a) * right)
                columns[1, np.uint64(i - first)] = weight * (b + (next_b - b) * right)
            k += 1
            a, b, next_a, next_b = next_a, next_b, next_a * ratios[k], next_b * ratios[k]
        origin, rate = _ramp(edges, j, order, t)
        straight = 0  # how many later samples continue this one's weight, evenly, within the segment
        for i in range(edges[j + 1] - 1, first - 1, -1):
            weight, right, at = weight_at(w, i), (time_at(t, i) - origin) * rate, i - first
            regular = i + 1 < edges[j + 1] and weight_at(w, i + 1) == weight and len(t) == 0
            straight = straight + 1 if regular else 0
            for side in range(order):
                if straight >= max(reach, 1):
                    here = columns[side, at]
                    filtered = here * taps_sum + (columns[side, at + 1] - here) * taps_moment
                else:
                    filtered = dot(taps, 0, flat, side * (longest + reach) + at, min(reach + 1, stop - i))
                total += weight * (right if side else 1 - right) * filtered
    return total
