"""The Gaussian part of the noise, and what the record says against it. `z` is finite, at times `t`."""

import math
from dataclasses import replace

import numpy as np

from dprox.noise.candidates import choose
from dprox.noise.levels import variance_between_levels
from dprox.noise.model import ChannelNoise
from dprox.noise.rounding import converter_error, least_noise, resolution
from dprox.noise.variance import (
    SURELY,
    WIDTH,
    autocovariance,
    band_energies,
    clipped_variance,
    variance_in,
)

_BLOCK = 200  # windows, at least, in which the level is compared along a record: within 13%
_MISMATCH = 2  # between two variances: λ is then off by 1.4


def measure_gaussian(
    noise: ChannelNoise, z: np.ndarray, t: np.ndarray, order: int, *, coloured: bool
) -> ChannelNoise:
    """`noise` with its autocovariance, which is white unless `coloured`, and with its `misfits`."""
    band = band_energies(z, t)
    variance, least = variance_in(band), resolution(z) ** 2
    if (lags := converter_error(z, variance, noise.quantum, order)) is not None:
        return replace(noise, autocovariance=tuple(lags.tolist()))
    if variance <= least:
        return noise
    top, rounding = variance_in(band[len(band) // 2 :]), least_noise(z, noise.quantum) ** 2
    best, warnings = choose(z, t, variance, top, rounding)
    lags, local, misfits = best.autocovariance, _along(z, band), []
    if not coloured and len(lags) > 1:
        misfits += ["the noise is low-pass rather than white"] * bool(lags[1] > lags[0] / 4)
        lags, warnings = np.array([variance]), []
    # In low-pass noise the upper band is so faint that the signal's steps move it.
    low_pass = len(lags) > 1 and lags[0] > _MISMATCH * variance
    if local.max() > _MISMATCH ** (4 if low_pass else 2) * max(local.min(), rounding):
        misfits.append("the noise is much stronger in some parts of the record than in others")
        if not low_pass:  # one λ serves the whole record, and the noisiest parts make most error
            lags = lags * max(np.average(local, weights=local / local.max()) / lags[0], 1)
    lags = lags * min(z.var(ddof=1) / lags[0], 1)  # no noise is stronger than its record
    sharper = variance_between_levels(z, lags, noise.quantum)
    if sharper is not None:
        # Where each jump takes one sample, neighbouring changes do not correlate positively.
        changes = autocovariance(np.diff(z), 2)
        doubt = "the signal switches faster than its filter settles, so the noise may be overstated"
        lags, warnings, misfits = np.array([sharper]), [], [doubt] * bool(changes[1] > changes[0] / SURELY**2)
    if lags[0] <= least:
        return noise
    # A variance is known within about √(3/n), and an autoregression's power within √((2 + 4·memory)/n).
    error = math.sqrt((3 if len(lags) == 1 else 2 + 4 * max(best.memory, 1)) / len(z))
    return replace(
        noise,
        autocovariance=tuple(lags.tolist()),
        error=error,
        switching=sharper is not None,
        warnings=(*noise.warnings, *warnings),
        misfits=tuple(misfits),
    )


def against_given(given: ChannelNoise, measured: ChannelNoise) -> tuple[str, ...]:
    """What the `measured` noise says against the `given` one, were that white."""
    if len(given.autocovariance) > 1:
        return ()
    if measured.misfits or 1 / _MISMATCH < measured.power / (given.power or 1.0) < _MISMATCH:
        return measured.misfits
    return (f"the noise measures {measured.sigma:.3g}, not {given.sigma:.3g}",)


def _along(z: np.ndarray, band: np.ndarray) -> np.ndarray:
    """The variance in some blocks along the record. Close steps raise the band's, and slopes the changes'."""
    count = max(min(WIDTH, band.shape[1] // _BLOCK), 1)
    blocks = zip(np.array_split(band, count, axis=1), np.array_split(np.diff(z) ** 2 / 2, count), strict=True)
    return np.array([min(variance_in(part), clipped_variance(changes) or np.inf) for part, changes in blocks])
