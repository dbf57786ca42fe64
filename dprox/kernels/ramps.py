"""Least-squares fits of straight pieces, for records that fall now and then. The noise's variance is 1."""

import numpy as np

from dprox.kernels.jit import kernel

_BEAM = 24  # the starts of a last piece that are kept in view
_YOUNG = 4  # samples for which a start is kept, whatever its cost
_GRADUAL = 4.0  # the χ² that a fall must gain to last longer than one step: two standard errors


@kernel(fastmath={"reassoc", "contract"})
def straight_pieces(x: np.ndarray, z: np.ndarray, penalty: float, fit: np.ndarray) -> np.ndarray:
    """Minimise χ² + `penalty` × pieces over lines that need not join. Returns the pieces' bounds.

    This is PELT (Killick et al. 2012), held to a beam of the best starts, so that its time is linear.
    """
    size = len(z)
    last, starts = np.zeros(size + 1, np.int64), np.zeros(_BEAM, np.int64)
    # For each start: the cost before it, then Welford's count, means and sums of products since.
    before, costs, n, mx = np.zeros(_BEAM), np.zeros(_BEAM), np.zeros(_BEAM), np.zeros(_BEAM)
    mz, xx, xz, zz = np.zeros(_BEAM), np.zeros(_BEAM), np.zeros(_BEAM), np.zeros(_BEAM)
    live, best = 1, 0.0
    for t in range(size):
        for c in range(live):
            n[c] += 1
            dx, dz, share = x[t] - mx[c], z[t] - mz[c], 1 / n[c]
            mx[c] += dx * share
            mz[c] += dz * share
            xx[c] += dx * dx * (1 - share)
            xz[c] += dx * dz * (1 - share)
            zz[c] += dz * dz * (1 - share)
            costs[c] = before[c] + max(zz[c] - xz[c] * xz[c] / (xx[c] + 1e-300), 0.0) * (n[c] > 2)
        best, worst, place = np.inf, -np.inf, 0
        for c in range(live):
            if costs[c] < best:
                best, last[t + 1] = costs[c], starts[c]
            if costs[c] > worst and n[c] > _YOUNG:
                worst, place = costs[c], c
        if live < _BEAM and worst <= best + penalty:
            place, live = live, live + 1
        starts[place], before[place] = t + 1, best + penalty
        n[place] = xx[place] = xz[place] = zz[place] = 0.0
        mx[place], mz[place] = x[min(t + 1, size - 1)], z[min(t + 1, size - 1)]
    bounds, count = np.full(size + 1, size), 0
    while bounds[size - count] > 0:
        stop, count = bounds[size - count], count + 1
        start = last[stop]
        bounds[size - count] = start
        centre, mean, spread, product = x[start:stop].mean(), z[start:stop].mean(), 1e-300, 0.0
        for t in range(start, stop):
            spread += (x[t] - centre) ** 2
            product += (x[t] - centre) * (z[t] - mean)
        for t in range(start, stop):
            fit[t] = mean + product / spread * (x[t] - centre)
    return bounds[size - count :].copy()


@kernel
def _three_lines(x: np.ndarray, sums: np.ndarray, start: int, end: int, values: np.ndarray) -> float:
    """The sum of squares explained by a line that bends at `start` and `end`, and its four corners' `values`.

    `sums[t]` holds the sums of 1, x, x², z and xz before sample t.
    """
    corners = (0, start, end, len(x) - 1)
    pivot = right = explained = 0.0
    for k in range(3):  # the normal equations of hat functions are tridiagonal: eliminate as they are built
        low, high = corners[k] + (k > 0), corners[k + 1] + 1
        origin, width = x[corners[k]], x[corners[k + 1]] - x[corners[k]]
        n, sx, sz = sums[high, 0] - sums[low, 0], sums[high, 1] - sums[low, 1], sums[high, 3] - sums[low, 3]
        u = (sx - n * origin) / width
        uu = (sums[high, 2] - sums[low, 2] - origin * (2 * sx - n * origin)) / width**2
        uz = (sums[high, 4] - sums[low, 4] - origin * sz) / width
        pivot, right = pivot + n - 2 * u + uu, right + sz - uz
        values[k], values[4 + k] = right / pivot, (u - uu) / pivot
        explained += right * values[k]
        pivot, right = uu - (u - uu) * values[4 + k], uz - (u - uu) * values[k]
    values[3] = right / pivot
    for k in range(2, -1, -1):
        values[k] -= values[4 + k] * values[k + 1]
    return explained + right * values[3]


@kernel
def fit_ramp(x: np.ndarray, z: np.ndarray, start: int, end: int, fit: np.ndarray) -> tuple[int, int]:
    """Fit three joined lines, of which the second begins near `start` and ends near `end`. Returns those."""
    size = len(z)
    sums, values, level = np.zeros((size + 1, 5)), np.empty(7), z[start]
    near = np.empty(size)
    for t in range(size):
        u = near[t] = x[t] - x[start]
        for k, term in enumerate((1.0, u, u * u, z[t] - level, u * (z[t] - level))):
            sums[t + 1, k] = sums[t, k] + term
    best, sudden, at = -np.inf, -np.inf, start
    for t in range(1, size - 2):
        gain = _three_lines(near, sums, t, t + 1, values)
        if gain > sudden and values[2] < values[1]:
            sudden, at = gain, t
    moved = True
    while moved:  # along the start, the end, and both at once
        moved = False
        for early, late in ((1, 0), (0, 1), (1, -1)):
            first, second = start, end
            for shift in range(-size, size):
                s, e = first + early * shift, second + late * shift
                if 0 < s < e < size - 1:
                    gain = _three_lines(near, sums, s, e, values)
                    if gain > best and values[2] < values[1]:
                        best, start, end, moved = gain, s, e, True
    if sudden + _GRADUAL > best:
        start, end = at, at + 1
    _three_lines(near, sums, start, end, values)
    corners = (0, start, end, size - 1)
    for k in range(3):
        slope = (values[k + 1] - values[k]) / (x[corners[k + 1]] - x[corners[k]])
        for t in range(corners[k], corners[k + 1] + 1):
            fit[t] = level + values[k] + slope * (x[t] - x[corners[k]])
    return start, end
