"""Autoregressive noise: its autocovariance, its Yule–Walker fit, and what that fit cannot predict.

`past[i]` is the number of samples just before i that are usable, and −1 if sample i itself is not.
"""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def levinson(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each order from 0, the whitening filter (a row) and the variance that it leaves.

    `lags` is an autocovariance. The orders end where it stops being positive definite.
    """
    size = len(lags)
    taps, variances = np.zeros((size, size)), np.empty(size)
    taps[0, 0], variances[0] = 1.0, lags[0]
    for order in range(1, size):
        reflection = 0.0
        for lag in range(order):
            reflection -= taps[order - 1, lag] * lags[order - lag] / variances[order - 1]
        if not abs(reflection) < 1:
            return taps[:order], variances[:order]
        for lag in range(order + 1):
            taps[order, lag] = taps[order - 1, lag] + reflection * taps[order - 1, order - lag]
        variances[order] = variances[order - 1] * (1 - reflection * reflection)
    return taps, variances


@kernel
def usable_past(usable: np.ndarray, follows: np.ndarray, most: int) -> np.ndarray:
    """`past`, up to `most`. A sample that `follows` the one before it has no gap between them."""
    past, run = np.empty(len(usable), np.int8), -1
    for i in range(len(usable)):
        run = -1 if not usable[i] else min(run + 1, most) if follows[i] else 0
        past[i] = run
    return past


@kernel(fastmath={"reassoc", "contract"})
def autocovariance(residual: np.ndarray, past: np.ndarray, most: int) -> np.ndarray:
    """Lags 0 to `most`, from the variogram: gaps and ends then add no roughness to smooth noise."""
    lags = np.zeros(most + 1)
    for lag in range(most + 1):
        total, count, later, known = 0.0, 0, residual[lag:], past[lag:]
        for i in range(len(later)):
            change = later[i] - (residual[i] if lag else 0.0)
            total += change * change if known[i] >= lag else 0.0
            count += known[i] >= lag
        if count <= lag * lag:
            return lags[: max(lag, 1)]
        lags[lag] = lags[0] - total / (2 * count) if lag else total / count
    return lags


@kernel
def innovations(residual: np.ndarray, past: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """What row `past[i]` of `taps`, or else its last, leaves of each sample. 0 where that is not usable."""
    left = np.zeros(len(residual))
    for i in range(len(residual)):
        order, total = min(past[i], len(taps) - 1), 0.0
        for lag in range(order + 1):
            total += taps[order, lag] * residual[i - lag]
        left[i] = total
    return left


@kernel
def level_equations(
    left: np.ndarray, past: np.ndarray, taps: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations (lower bands, and right side) of the shifts of segments that minimise Σ left²."""
    gram, load = np.zeros((len(taps), len(bounds) - 1)), np.zeros(len(bounds) - 1)
    shares = np.zeros(len(taps))
    for segment in range(len(bounds) - 1):
        for i in range(bounds[segment], bounds[segment + 1]):
            order, back = min(past[i], len(taps) - 1), 0
            shares[0] = 0.0
            for lag in range(order + 1):
                if i - lag < bounds[segment - back]:
                    back += 1
                    shares[back] = 0.0
                shares[back] += taps[order, lag]
            for one in range(back + 1):
                load[segment - one] += shares[one] * left[i]
                for other in range(one + 1):
                    gram[one - other, segment - one] += shares[one] * shares[other]
    return gram, load
