"""The log-likelihood ratio of two textures at each pixel.

`costs[k, q]` is a flat image of phase k's squared errors when it predicts from quadrant q. The quadrants are
(+y, +x), (+y, −x), (−y, +x) and (−y, −x).
"""

import numpy as np

from dprox.kernels.jit import kernel

_ZERO, _QUARTER, _HALF, _ONE, _TWO = (np.float32(value) for value in (0, 0.25, 0.5, 1, 2))
_TINY = np.float32(1e-20)
_FAST = {"contract", "nnan", "nsz"}


@kernel(fastmath=_FAST)
def squared_errors(
    flat: np.ndarray, start: int, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    """out[i] = (Σ_n taps[n]·(flat[start + i + offsets[n]] − flat[start + i]))².

    There are eight offsets. They are written out so that the loop vectorises.
    """
    centre = flat[start:]
    n0, n1 = flat[start + offsets[0] :], flat[start + offsets[1] :]
    n2, n3 = flat[start + offsets[2] :], flat[start + offsets[3] :]
    n4, n5 = flat[start + offsets[4] :], flat[start + offsets[5] :]
    n6, n7 = flat[start + offsets[6] :], flat[start + offsets[7] :]
    a0, a1, a2, a3, a4, a5, a6, a7 = taps
    total = a0 + a1 + a2 + a3 + a4 + a5 + a6 + a7
    for i in range(len(out)):
        near = a0 * n0[i] + a1 * n1[i] + a2 * n2[i] + a3 * n3[i]
        far = a4 * n4[i] + a5 * n5[i] + a6 * n6[i] + a7 * n7[i]
        error = near + far - total * centre[i]
        out[i] = error * error


@kernel(fastmath=_FAST)
def clipped_mean(costs: np.ndarray, bias: float, limit: float, out: np.ndarray) -> None:
    """The first phase's mean cost less the second's, plus `bias`, clipped to ±`limit`."""
    a, b, c, d = costs[0, 0], costs[0, 1], costs[0, 2], costs[0, 3]
    e, f, g, h = costs[1, 0], costs[1, 1], costs[1, 2], costs[1, 3]
    shift, top = np.float32(bias), np.float32(limit)
    for i in range(len(out)):
        difference = (a[i] + b[i] + c[i] + d[i]) - (e[i] + f[i] + g[i] + h[i])
        out[i] = min(max(_QUARTER * difference + shift, -top), top)


@kernel(fastmath=_FAST)
def steer(
    costs: np.ndarray,
    stride: int,
    top: int,
    left: int,
    guide: np.ndarray,
    settings: np.ndarray,
    out: np.ndarray,
) -> None:
    """As `clipped_mean`, but where `guide` slopes, each phase partly predicts from its own side.

    The rows of the costs have length `stride`, and `out` starts at (`top`, `left`) in them. `guide` rises
    towards the second phase; it is centred on `out` and sampled at the corners of its pixels. `settings`
    are the bias, the limit, the slope at which steering starts, each phase's largest steered share, and
    a level to subtract.
    """
    bias, limit, floor, first_share, second_share, level = settings
    rate = _TWO / floor
    inset = (guide.shape[1] - out.shape[1]) // 2
    row = np.empty(out.shape[1], np.float32)  # LLVM knows that a new array overlaps no other
    for y in range(len(out)):
        at = (top + y) * stride + left
        a, b, c, d = costs[0, 0, at:], costs[0, 1, at:], costs[0, 2, at:], costs[0, 3, at:]
        e, f, g, h = costs[1, 0, at:], costs[1, 1, at:], costs[1, 2, at:], costs[1, 3, at:]
        above, below = guide[y, inset:], guide[min(y + 1, len(guide) - 1), inset:]
        for x in range(len(row)):
            falling, rising = below[x + 1] - above[x], below[x] - above[x + 1]
            dy, dx = _HALF * (falling + rising), _HALF * (falling - rising)
            slope = np.sqrt(dy * dy + dx * dx + _TINY)
            inverse, sure = _ONE / slope, min(max((slope - floor) * rate, _ZERO), _ONE)
            south = min(max(_HALF + dy * inverse, _ZERO), _ONE)
            east = min(max(_HALF + dx * inverse, _ZERO), _ONE)
            first_mean = _QUARTER * (a[x] + b[x] + c[x] + d[x]) + bias
            first_own = _mix(_mix(a[x], b[x], east), _mix(c[x], d[x], east), south) + bias
            second_mean = _QUARTER * (e[x] + f[x] + g[x] + h[x])
            second_own = _mix(_mix(h[x], g[x], east), _mix(f[x], e[x], east), south)
            # Clip before blending, or a small share of a huge error would still decide.
            share = sure * second_share
            plain = _mix(_clip(first_mean - second_mean, limit), _clip(first_mean - second_own, limit), share)
            own = _mix(_clip(first_own - second_mean, limit), _clip(first_own - second_own, limit), share)
            row[x] = _mix(plain, own, sure * first_share) - level
        target = out[y]
        for x in range(len(row)):
            target[x] = row[x]


@kernel(fastmath=_FAST, inline="always")
def _mix(first: float, second: float, share: float) -> float:
    return first + share * (second - first)


@kernel(fastmath=_FAST, inline="always")
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
