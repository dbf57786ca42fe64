"""The check that a noise is not a signal that switches every few samples. Samples `z` are finite.

Fast switching has the spectrum of low-pass noise, so only its distribution gives it away. Whatever a signal
is, adding Gaussian noise of variance v multiplies its characteristic function φ(ω) by exp(−vω²/2). Where the
record's stands above that bound, it has levels that are sharper than such noise allows. Heavy tails break the
bound too, but give it no second peak.
"""

import math

import numpy as np

from dprox.noise.variance import SURELY, stretches

_BLOCKS = (4, 16, 128, 1024)  # samples compared at once: short blocks ignore a drift, long ones see more
_FREQUENCIES = np.geomspace(1.2, 24, 32, dtype=np.float32)  # in 1/σ. Ten levels give a peak as wide as a step
_TOO_LARGE = 1.45  # a model may overstate the variance so much: it is then off by a fifth in σ
_LIGHT_TAILS = 3  # kurtosis less squared skewness: 1 for two levels, 3 for Gaussian noise, 6 for Laplace
_SIDE_LOBE = 0.047  # of |φ|² for a uniform distribution, which has no levels


def variance_between_levels(z: np.ndarray, autocovariance: np.ndarray, quantum: float) -> float | None:
    """The largest variance that the levels of `z` allow, if this `autocovariance` exceeds it. Else None."""
    z, sigma = stretches(z, count=len(_BLOCKS)), math.sqrt(autocovariance[0])
    # A converter's own steps are levels too. Their peak starts half-way to it.
    frequencies = _FREQUENCIES[_FREQUENCIES * quantum < math.pi * sigma]
    phases = frequencies[:, None] * ((z - z[len(z) // 2]) / sigma).astype(np.float32)
    parts = np.cos(phases), np.sin(phases)
    sizes = np.array(sorted({min(size, len(z)) for size in _BLOCKS}))
    counts, others = (len(z) // sizes)[:, None], sizes[:, None] - 1
    power = np.array([_mean_power(parts, size) for size in sizes.tolist()])
    # |φ|² is the mean of cos(ω × difference) over a block's pairs. (sizes, frequencies): found, and at least.
    chance = 1 + (SURELY + 1) * (counts**-0.5 + 2 / counts)  # a mean of so many exponential variables
    measured, least = (power - 1) / others, (power / chance - 1) / others
    # The most that the model allows, from the share of those pairs at each of its lags, and beyond them.
    pairs = 2 * (sizes[:, None] - np.arange(1, len(autocovariance))).clip(0) / (sizes[:, None] * others)
    by_lag = np.exp(np.append(1 - autocovariance[1:] / sigma**2, 1)[:, None] * (frequencies**2 / -_TOO_LARGE))
    allowed = by_lag[-1] + np.einsum("sl,lf->sf", pairs, by_lag[:-1] - by_lag[-1])
    broken = least > (allowed if len(autocovariance) > 1 else np.maximum(allowed, _TOO_LARGE * _SIDE_LOBE))
    peaked = (least > np.minimum.accumulate(measured, axis=1).clip(0))[broken].any()
    if not (peaked or (broken.any() and _has_light_tails(z))):
        return None
    bounds = -np.log(measured[broken]) / np.broadcast_to(frequencies, broken.shape)[broken] ** 2
    return max(float(bounds.min()), 0.0) * sigma**2


def _has_light_tails(z: np.ndarray) -> bool:
    size = min(_BLOCKS[2], len(z))
    blocks = z[: len(z) // size * size].reshape(-1, size)
    centred = blocks - blocks.mean(axis=1, keepdims=True)
    centred /= centred.std() or 1.0
    return bool((centred**4).mean() - (centred**3).mean() ** 2 < _LIGHT_TAILS)


def _mean_power(parts: tuple[np.ndarray, np.ndarray], size: int) -> np.ndarray:
    """The mean of |Σ exp(iωz)|² / `size` over blocks, at each frequency."""
    rows, samples = parts[0].shape
    count = samples // size
    real, imaginary = (np.einsum("ijk->ij", p[:, : count * size].reshape(rows, count, size)) for p in parts)
    return (real**2 + imaginary**2).mean(axis=1) / size
