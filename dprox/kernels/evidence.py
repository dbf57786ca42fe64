"""The log-likelihood ratio of two textures at each pixel."""

import numpy as np

from dprox.kernels.jit import kernel

_ZERO, _QUARTER, _HALF, _ONE, _TWO = (np.float32(value) for value in (0, 0.25, 0.5, 1, 2))
_TINY = np.float32(1e-20)


@kernel(fastmath={"contract"})
def squared_errors(
    flat: np.ndarray, start: int, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    """out[i] = e₀² − e₁², where e_k = Σ_n taps[k, n]·(flat[start + i + offsets[n]] − flat[start + i]).

    There are eight offsets. They are written out so that the loop vectorises.
    """
    centre = flat[start:]
    n0, n1 = flat[start + offsets[0] :], flat[start + offsets[1] :]
    n2, n3 = flat[start + offsets[2] :], flat[start + offsets[3] :]
    n4, n5 = flat[start + offsets[4] :], flat[start + offsets[5] :]
    n6, n7 = flat[start + offsets[6] :], flat[start + offsets[7] :]
    a0, a1, a2, a3, a4, a5, a6, a7 = taps[0]
    b0, b1, b2, b3, b4, b5, b6, b7 = taps[1]
    for i in range(len(out)):
        x = centre[i]
        d0, d1, d2, d3 = n0[i] - x, n1[i] - x, n2[i] - x, n3[i] - x
        d4, d5, d6, d7 = n4[i] - x, n5[i] - x, n6[i] - x, n7[i] - x
        first = a0 * d0 + a1 * d1 + a2 * d2 + a3 * d3 + a4 * d4 + a5 * d5 + a6 * d6 + a7 * d7
        second = b0 * d0 + b1 * d1 + b2 * d2 + b3 * d3 + b4 * d4 + b5 * d5 + b6 * d6 + b7 * d7
        out[i] = (first - second) * (first + second)


@kernel(fastmath=True)
def clipped_mean(ratios: np.ndarray, bias: float, limit: float, out: np.ndarray) -> None:
    """The mean of the four rows of `ratios`, plus `bias`, clipped to ±`limit`."""
    a, b, c, d = ratios[0], ratios[1], ratios[2], ratios[3]
    shift, top = np.float32(bias), np.float32(limit)
    for i in range(len(out)):
        out[i] = min(max(_QUARTER * (a[i] + b[i] + c[i] + d[i]) + shift, -top), top)


@kernel(fastmath={"contract", "nnan", "nsz"})
def steer(
    ratios: np.ndarray,
    stride: int,
    top: int,
    left: int,
    guide: np.ndarray,
    settings: np.ndarray,
    out: np.ndarray,
) -> None:
    """Blend the mean of the four quadrants' ratios with the ratio of the quadrant that `guide` rises to.

    The rows of `ratios` are the quadrants (+y, +x), (+y, −x), (−y, +x), (−y, −x). Each is an image with
    rows of length `stride`, in which `out` starts at (`top`, `left`). `guide` is centred on `out` and
    sampled at the corners of its pixels. `settings` are the bias and limit of `clipped_mean`, the slope
    of `guide` at which steering starts, its largest share, and a level to subtract.
    """
    bias, limit, floor, share, level = settings
    rate = _TWO / floor
    inset = (guide.shape[1] - out.shape[1]) // 2
    for y in range(len(out)):
        row, start = out[y], (top + y) * stride + left
        a, b, c, d = ratios[0, start:], ratios[1, start:], ratios[2, start:], ratios[3, start:]
        above, below = guide[y, inset:], guide[min(y + 1, len(guide) - 1), inset:]
        for x in range(len(row)):
            falling, rising = below[x + 1] - above[x], below[x] - above[x + 1]
            dy, dx = _HALF * (falling + rising), _HALF * (falling - rising)
            slope = np.sqrt(dy * dy + dx * dx + _TINY)
            inverse = _ONE / slope
            south = min(max(_HALF + dy * inverse, _ZERO), _ONE)
            east = min(max(_HALF + dx * inverse, _ZERO), _ONE)
            lower, upper = b[x] + east * (a[x] - b[x]), d[x] + east * (c[x] - d[x])
            steered = min(max(upper + south * (lower - upper) + bias, -limit), limit)
            mean = min(max(_QUARTER * (a[x] + b[x] + c[x] + d[x]) + bias, -limit), limit)
            row[x] = mean + share * min(max((slope - floor) * rate, _ZERO), _ONE) * (steered - mean) - level
