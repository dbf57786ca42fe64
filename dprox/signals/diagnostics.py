"""What a tuned fit says against the noise model and the coupling that tuned it. Only clear effects count."""

import numpy as np

from dprox.noise import ChannelNoise, Cleaned
from dprox.noise.spikes import learn_spikes
from dprox.noise.variance import SAMPLE, SURELY, autocovariance, clipped_variance, stretches
from dprox.signals.options import FilterOptions

_FEWEST = 100  # samples: a correlation is then known within 0.1
_ROUNDED = 1 / 3  # of a converter's step. Less noise than this is the rounding itself, and is not Gaussian
# A tuned fit has errors of its own. Across `benchmarks.quality_signals` they stay under these:
_TOO_LARGE = 1.6  # the residuals' variance, over the noise's
_TOO_ALIKE = 0.2  # their neighbours' correlation, less the noise's
_TONE, _TONE_LAGS = 0.25, slice(8, 68)  # their correlation at these lags past the noise's last
_ABSORBED = 0.25  # of the noise's variance. Smaller residuals are the fit's own pattern, not the noise's
# Low-pass noise and a signal that never holds still can have one spectrum and one distribution.
_LOW_PASS = 1.35  # samples of memory: an AR(1) of 0.15
_LITTLE_KEPT = 0.4  # of the record's variance

_TIMING = 3  # samples by which noise moves a change from one channel to the next
# Shared changes of unrelated sizes correlate by 2/π. Unrelated ones do by up to 0.4, for the coupling's pull.
_UNRELATED = 0.45


def contradictions(
    row: Cleaned, fit: np.ndarray, times: np.ndarray | None, noise: ChannelNoise, options: FilterOptions
) -> list[str]:
    """The warnings for one cleaned channel and its `fit`."""
    at = stretches(
        np.arange(len(fit)) if row.weights is None else np.flatnonzero(row.weights > 0), 2 * SAMPLE
    )
    if noise.source == "paper" or noise.sigma <= _ROUNDED * noise.quantum:
        return []
    z, warnings = row.z[at], []
    residual = z - fit[at]
    low_pass = noise.source == "measured" and noise.power > _LOW_PASS * noise.sigma**2
    if low_pass and fit.var() < _LITTLE_KEPT * row.z.var():
        warnings.append(
            "most of the record's variation was taken for correlated noise; "
            'if it is signal, use noise="white" or give `noise`'
        )
    if len(at) < _FEWEST:
        return warnings
    found = [*_in_residuals(residual, noise), *noise.misfits]
    t = at.astype(np.float64) if times is None else times[at]
    if not options.cleans and learn_spikes(z, t, options.order, noise.quantum)[0]:
        found.append("there are spikes, which the fit follows")
    if found:
        remedy = (
            "look at the fit, and give `noise` or `lam`" if options.noise == "auto" else 'try noise="auto"'
        )
        warnings.append(f"the residuals contradict the noise model: {'; '.join(found)} ({remedy})")
    return warnings


def _in_residuals(residual: np.ndarray, noise: ChannelNoise) -> list[str]:
    variance, spread = noise.autocovariance[0], clipped_variance(residual**2)
    slack = (SURELY + 1) * (max(noise.power / variance, 1) / len(residual)) ** 0.5
    found = []
    if spread > variance * (_TOO_LARGE + 2 * slack):
        found.append(f"they are {(spread / variance) ** 0.5:.1f} times as large as the noise")
    if spread <= _ABSORBED * variance:
        return found
    limit = (SURELY + 1) * spread**0.5  # so that a few missed steps do not decide
    lags = autocovariance(residual.clip(-limit, limit), len(noise.autocovariance) + _TONE_LAGS.stop)
    correlation, expected = lags / lags[0], (*noise.autocovariance, 0.0)[1] / variance
    if correlation[1] > expected + _TOO_ALIKE + slack:
        found.append(f"neighbours correlate by {correlation[1]:.2f}, not {expected:.2f}")
    if correlation[len(noise.autocovariance) :][_TONE_LAGS].max(initial=0) > _TONE + slack:
        found.append("they hold a tone, which the fit leaves out")
    return found


def unshared(fit: np.ndarray, order: int) -> list[str]:
    """A warning if the channels of a coupled `fit` (channels, samples) change at unrelated times.

    All have the same knots. But a channel moves far only at its own changes, so the sizes tell.
    """
    sums = np.abs(np.diff(fit, order)).cumsum(axis=1)
    sizes = sums[:, _TIMING:] - sums[:, :-_TIMING]
    sizes = sizes[np.ptp(sizes, axis=1) > 0] if sizes.shape[1] > _TIMING else sizes[:0]
    count = len(sizes)
    if count < 2:
        return []
    sizes = sizes - sizes.mean(axis=1, keepdims=True)
    sizes /= np.sqrt(np.square(sizes).sum(axis=1, keepdims=True))
    mean_correlation = (np.square(sizes.sum(axis=0)).sum() - count) / (count * (count - 1))
    if mean_correlation >= _UNRELATED:
        return []
    return [
        "the channels share few changes or none, so each is given the others' as well; "
        'use --coupling independent (coupling="independent" in Python)'
    ]
