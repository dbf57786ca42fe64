"""Sweeps of the undecimated wavelet transform."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel(fastmath={"contract"})
def correlate(source: np.ndarray, taps: np.ndarray, down: int, across: int) -> np.ndarray:
    """out[y, x] = Σ_k taps[k]·source[y + k·down, x + k·across] wherever that is defined (float32).

    The number of taps is even.
    """
    span = len(taps) - 1
    height, width = source.shape[0] - span * down, source.shape[1] - span * across
    out = np.zeros((height, width), np.float32)
    for y in range(height):
        row = out[y]
        for k in range(0, span, 2):
            first, second = source[y + k * down, k * across :], source[y + (k + 1) * down, (k + 1) * across :]
            a, b = taps[k], taps[k + 1]
            for x in range(width):
                row[x] += a * first[x] + b * second[x]
    return out


@kernel(fastmath=True)
def raise_to_modulus(leaders: np.ndarray, band: np.ndarray, top: int, left: int) -> None:
    """leaders[y, x] = max(leaders[y, x], |band[top + y, left + x]|)."""
    for y in range(leaders.shape[0]):
        row, source = leaders[y], band[top + y, left:]
        for x in range(len(row)):
            row[x] = max(row[x], abs(source[x]))
