"""Robust readings of the noise's variance, and the one error rate behind this package's tests.

Each window of 12 samples is expanded on its own orthonormal polynomials. White noise spreads evenly over
the degrees. A smooth signal stays in the lowest ones, and a step or a spike gives away its window by its
energy. Nothing here needs even sampling, so gaps are simply left out.
"""

import functools
import math

import numpy as np
from scipy.special import chdtr, chdtri, ndtri

from dprox.kernels.disturbances import polynomial_energies

FALSE_ALARM = 1e-3  # the chance that a test finds, in noise alone, what it looks for
SURELY = float(-ndtri(FALSE_ALARM))  # the same, in standard errors
SAMPLE = 4096  # values give a standard deviation within about 1%
WIDTH = 12  # samples: enough for a bend's low degrees and as many others, and shorter than most dwells
_CLIPPED = 0.01  # the share of pure noise that a clipped variance leaves out
RUNS = 8  # in which a long record is sampled


def quantile(ranked: np.ndarray, share: float) -> float:
    """`np.quantile` of sorted values, without its overhead, which would dominate on short records."""
    index, rest = divmod(share * (len(ranked) - 1), 1)
    low = ranked.item(int(index))
    return float(low + rest * (ranked.item(int(index) + 1) - low) if rest else low)


def clipped_variance(energies: np.ndarray, freedom: int = 1) -> float:
    """σ² from values that are σ²·χ² but for a large minority of outliers: iterative sigma clipping.

    Unlike a median, a clipped mean is efficient, and is not misled by quantised data.
    """
    ranked, (quartile, median, cut, mean) = np.sort(energies), _chi_squared(freedom)
    variance = quantile(ranked, 1 / 4) / quartile if freedom > 1 else 0.0
    variance, kept, sums = variance or quantile(ranked, 0.5) / median, 0, ranked.cumsum()
    while (count := int(ranked.searchsorted(variance * cut, "right"))) != kept:
        variance, kept = sums.item(count - 1) / count / mean, count
    return variance


@functools.cache
def _chi_squared(freedom: int) -> tuple[float, ...]:
    """Its lower quartile and median, where it is clipped, and its mean below that."""
    quartile, median, cut = chdtri(freedom, [1 - 1 / 4, 0.5, _CLIPPED]).tolist()
    return quartile, median, cut, float(freedom * chdtr(freedom + 2, cut) / (1 - _CLIPPED))


def band_energies(z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The upper half of the degrees of overlapping windows of finite `z`, (degrees, windows)."""
    width = min(WIDTH, max(3, len(z) // 3), len(z))  # a short record still gets three windows side by side
    count = len(z) - width + 1
    starts = np.arange(0, count, -(-count // SAMPLE))
    energies = np.empty((width, len(starts)))
    polynomial_energies(z, t, starts, energies)
    return energies[min(max(width // 2, 2), width - 1) :]


def variance_in(energies: np.ndarray) -> float:
    """The variance that white noise would need to give these `band_energies`."""
    return clipped_variance(energies.sum(axis=0), len(energies))


def band_variance(z: np.ndarray, t: np.ndarray) -> float:
    """The variance of white noise, read above about a fifth of the sampling rate."""
    return variance_in(band_energies(z, t))


def without_jumps(changes: np.ndarray, jump: float) -> np.ndarray:
    """`changes`, with 0 for those larger than `jump`, if that is not 0."""
    return np.where(np.abs(changes) > jump, 0.0, changes) if jump else changes


def tallest_of(count: int) -> float:
    """The standard deviations that `count` Gaussian values all stay within, but for a false alarm."""
    return float(-ndtri(FALSE_ALARM / (2 * count)))


def autocovariance(values: np.ndarray, lags: int) -> np.ndarray:
    """Of `values` about zero, at so many `lags` from 0."""
    transform = np.fft.rfft(values, 1 << math.ceil(math.log2(len(values) + lags)))
    return np.fft.irfft(transform.real**2 + transform.imag**2)[:lags] / len(values)


def stretches(values: np.ndarray, total: int = SAMPLE, count: int = RUNS) -> np.ndarray:
    """At most `total` of `values`, in `count` runs spread from the first to the last."""
    if len(values) <= total:
        return values
    size = total // count
    starts = np.linspace(0, len(values) - size, count).astype(int)
    return np.concatenate([values[start : start + size] for start in starts])
