"""Tell a signal that switches every few samples from noise.

Its spectrum is that of low-pass noise, so only its distribution gives it away. Whatever a signal is,
adding Gaussian noise of variance v multiplies its characteristic function by exp(−vω²/2). Where the
record's stands above that, the noise must be smaller: the record has levels, or holds still, more
sharply than such noise allows. Samples `z` are finite. The rows on switching, stairs and heavy tails
of `benchmarks.quality_signals` hold the cases that the thresholds separate.
"""

import math

import numpy as np

from dprox.noise.whiteness import neighbour_correlation, stretches

_SAMPLE, _RUNS = 4096, 4  # resolves evenly spaced levels down to 3 standard deviations apart
_BLOCKS = (16, 128, 1024)  # samples compared at once: short blocks ignore a drift, long ones see more
_SHORTFALL = 4  # a block may be cut to a record so many times shorter
# In units of 1/σ of the model. Ten levels give a peak as wide as this ratio. Noise that is far smaller
# than the last of them shows in the changes from sample to sample.
_FREQUENCIES = 1.2 * 1.1 ** np.arange(32)
_TOO_LARGE = 1.45  # a model may overstate the variance so much: it is then off by a fifth in σ
_TOO_ROUGH = 2.2  # the same for low-pass noise's small changes, to which a few missed steps add as much again
_SHORT_DOUBT = 6  # over √samples: a robust variance of Gaussian changes is seldom further below the plain one
_PAIR_DOUBT = 3.5  # over √samples: five standard errors of a mean of cosines
_BLOCK_DOUBT = 4  # a mean of n exponential variables passes 1 + 4/√n + 8/n with a chance under 0.002%
_FAR = 1e5  # standard deviations: single precision holds no phase beyond
_FAINTEST = 1e-6  # what single precision resolves in a mean of cosines
_UNIFORM_PEAK = 0.08  # white noise with a uniform distribution has a side lobe of 0.047
_LIGHT_TAILS = 3.4  # kurtosis less squared skewness: 1 for two levels, 3 for Gaussian noise, 6 for Laplace
_ALONE = 0.12  # the sizes of neighbouring changes correlate by 0.22 in white noise, more if it varies
_SMOOTH = 0.6  # changes that correlate more come through a steep filter, and say nothing of the noise's size
_CLIP = 4  # standard deviations of the changes: a few tall steps must not decide those correlations


def variance_between_jumps(
    z: np.ndarray, autocovariance: np.ndarray, still: float, quantum: float
) -> float | None:
    """The variance of the noise alone, if this `autocovariance` includes switching. Else None.

    `still` is half the robust variance of the changes from one sample to the next.
    Heavy tails, and a level that varies, also make a distribution sharper than a Gaussian. But they
    give no second peak, nor light tails, nor jumps that stand alone.
    """
    z = stretches(z, _SAMPLE, _RUNS)
    modelled = autocovariance[0] - autocovariance[1:2].sum()
    variance, has_levels = _from_distribution(z, autocovariance, quantum)
    if quantum**2 < still < modelled / (_slack(autocovariance) + _SHORT_DOUBT / math.sqrt(len(z))):
        variance = min(variance, still)
    if variance == math.inf:
        return None
    if has_levels:
        return variance
    changes, limit = np.diff(z), _CLIP * math.sqrt(2 * (still or modelled))
    if neighbour_correlation(changes.clip(-limit, limit)) > _SMOOTH:
        return None
    alone = neighbour_correlation(np.abs(changes).clip(max=_CLIP * math.sqrt(2 * modelled))) < _ALONE
    return variance if alone or _has_light_tails(z) else None


def _slack(autocovariance: np.ndarray) -> float:
    """By how much a model may overstate the changes from one sample to the next."""
    return _TOO_LARGE if len(autocovariance) == 1 else _TOO_ROUGH


def _from_distribution(z: np.ndarray, autocovariance: np.ndarray, quantum: float) -> tuple[float, bool]:
    """The variance that the characteristic function allows, where the model exceeds it (else infinity).

    Also whether it has a second peak there, as levels give.
    """
    sigma = math.sqrt(autocovariance[0])
    # A converter's own steps are levels too. Their peak starts half-way to it.
    frequencies = _FREQUENCIES[_FREQUENCIES * quantum < math.pi * sigma]
    phases = frequencies.astype(np.float32)[:, None] * ((z - z[len(z) // 2]) / sigma).clip(
        -_FAR, _FAR
    ).astype(np.float32)
    parts = np.cos(phases), np.sin(phases)
    sizes = np.array([2, *(min(size, len(z)) for size in _BLOCKS if size < _SHORTFALL * len(z))])
    powers, chances = zip(*(_mean_power(parts, size) for size in sizes.tolist()), strict=True)
    power, others = np.array(powers), sizes[:, None] - 1
    # The mean of cos(ω × difference) over a block's pairs, (sizes, frequencies): as measured, and at least.
    measured, least = (power - 1) / others, (power / np.array(chances)[:, None] - 1) / others
    # The most that the model allows, from the share of those pairs at each of its lags, and beyond them.
    lags = np.arange(1, len(autocovariance))
    pairs = 2 * (sizes[:, None] - lags).clip(0) / (sizes[:, None] * others)
    apart = np.append(1 - autocovariance[1:] / sigma**2, 1)
    by_lag = np.exp(apart[:, None] * (frequencies**2 / -_TOO_LARGE))
    allowed = by_lag[-1] + np.einsum("sl,lf->sf", pairs, by_lag[:-1] - by_lag[-1])
    allowed[0] **= _TOO_LARGE / _slack(autocovariance)
    broken = least > (allowed if len(lags) else np.maximum(allowed, _UNIFORM_PEAK))
    if not broken.any():
        return math.inf, False
    bounds = -np.log(measured.clip(_FAINTEST, 1 - _FAINTEST)) / frequencies**2
    has_levels = (least > np.minimum.accumulate(measured, axis=1).clip(0))[broken].any()
    return float(bounds[broken].min()) * sigma**2, bool(has_levels)


def _mean_power(parts: tuple[np.ndarray, np.ndarray], size: int) -> tuple[np.ndarray, float]:
    """The mean of |Σ exp(iωz)|² / `size` over blocks, and the factor by which chance may raise it."""
    rows, samples = parts[0].shape
    if size == 2:  # these blocks overlap
        product = sum(np.einsum("ij,ij->i", part[:, 1:], part[:, :-1]) for part in parts)
        return 1 + product / (samples - 1), 1 + _PAIR_DOUBT / math.sqrt(samples - 1)
    count = samples // size
    real, imaginary = (np.einsum("ijk->ij", p[:, : count * size].reshape(rows, count, size)) for p in parts)
    return (real**2 + imaginary**2).mean(axis=1) / size, 1 + _BLOCK_DOUBT * (count**-0.5 + 2 / count)


def _has_light_tails(z: np.ndarray) -> bool:
    size = min(_BLOCKS[1], len(z))
    blocks = z[: len(z) // size * size].reshape(-1, size)
    centred = blocks - blocks.mean(axis=1, keepdims=True)
    centred /= centred.std() or 1.0
    return bool((centred**4).mean() - (centred**3).mean() ** 2 < _LIGHT_TAILS)
