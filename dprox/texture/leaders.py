"""Undecimated wavelet leaders, and the regression that turns them into regularity and power.

Here and below, a signal is an image of one row.
"""

import functools

import numpy as np

from dprox.kernels.leaders import correlate, raise_to_modulus
from dprox.texture.strips import for_strips
from dprox.threads import share

Octaves = tuple[int, int]


def log_leaders(image: np.ndarray, octaves: Octaves, wavelet: str) -> np.ndarray:
    """log₂ of the leaders of a float32 `image`, shaped (octave, y, x).

    A leader is the largest modulus of the wavelet coefficients at one pixel, over orientations and over
    this octave and all finer ones. Borders are mirrored and every band is centred on its energy.
    Coefficients are L1-normalised and fractionally integrated once, which leaves orthonormal filters as
    they are on an image, and multiplies octave j by 2^(j/2) on a signal.
    """
    first, last = octaves
    height, width = image.shape
    low, high = _filters(wavelet)
    delays = _delays(wavelet, last)
    margin = reach(last, wavelet)
    rim = margin if height > 1 else 0
    padded = np.pad(image, ((rim, rim), (margin, margin)), "symmetric")
    out = np.empty((last - first + 1, height, width), np.float32)

    def strip(top: int, bottom: int) -> None:
        smooth = padded[top : bottom + 2 * rim]
        leaders = np.full((bottom - top, width), np.finfo(np.float32).tiny)
        for octave, (low_delay, high_delay) in enumerate(delays, 1):
            step, at_low, at_high = 2 ** (octave - 1), margin - low_delay, margin - high_delay
            detail, smooth = correlate(smooth, high, 0, step), correlate(smooth, low, 0, step)
            if height == 1:
                raise_to_modulus(leaders, detail * np.float32(2 ** (octave / 2)), 0, at_high)
            else:
                raise_to_modulus(leaders, correlate(detail, high, step, 0), at_high, at_high)
                raise_to_modulus(leaders, correlate(detail, low, step, 0), at_low, at_high)
                raise_to_modulus(leaders, correlate(smooth, high, step, 0), at_high, at_low)
                if octave < last:
                    smooth = correlate(smooth, low, step, 0)
            if octave >= first:
                # numpy vectorises log on more processors than log2.
                np.multiply(np.log(leaders), np.float32(1 / np.log(2)), out=out[octave - first, top:bottom])

    for_strips(strip, image.shape, least=4 * margin)
    return out


def reach(octave: int, wavelet: str) -> int:
    """How far from a pixel, along each axis, its leader at `octave` can look."""
    span = (len(_filters(wavelet)[0]) - 1) * (2**octave - 1)
    return max(max(delay, span - delay) for delay in _delays(wavelet, octave)[-1])


def design(octaves: Octaves) -> np.ndarray:
    """J, which maps (h, v) to the log-leaders j·h + v."""
    return np.array([[j, 1.0] for j in range(octaves[0], octaves[1] + 1)])


def regress(leaders: np.ndarray, octaves: Octaves) -> np.ndarray:
    """The least-squares (h, v) at each position of log-`leaders` (octave, ...), shaped (2, ...)."""
    out = np.empty((2, *leaders.shape[1:]), leaders.dtype)

    def combine(row: int, weights: np.ndarray) -> None:
        np.einsum("j,j...->...", weights, leaders, out=out[row, ...])

    share(combine, enumerate(np.linalg.pinv(design(octaves)).astype(leaders.dtype)))
    return out


@functools.cache
def _filters(wavelet: str) -> tuple[np.ndarray, np.ndarray]:
    """The low-pass and high-pass analysis filters, reversed for correlation."""
    import pywt

    bank = pywt.Wavelet(wavelet)
    return np.array(bank.dec_lo[::-1], np.float32), np.array(bank.dec_hi[::-1], np.float32)


@functools.cache
def _delays(wavelet: str, last: int) -> list[tuple[int, int]]:
    """At each octave, the centres of energy of the cascade's low-pass and high-pass responses."""
    delays = []
    smooth = np.ones(1)
    for octave in range(last):
        responses = np.zeros((2, len(smooth) + (len(_filters(wavelet)[0]) - 1) * 2**octave))
        for k, taps in enumerate(np.transpose(_filters(wavelet))):
            responses[:, k * 2**octave : k * 2**octave + len(smooth)] += taps[:, None] * smooth
        smooth = responses[0]
        low, high = (int(np.average(np.arange(len(r)), weights=r**2) + 0.499) for r in responses)
        delays.append((low, high))
    return delays
