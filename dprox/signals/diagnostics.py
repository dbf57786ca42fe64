"""What the residuals of a tuned fit say against the noise model that tuned it."""

import numpy as np

from dprox.noise import ChannelNoise
from dprox.noise.spikes import learn_spikes
from dprox.noise.whiteness import clipped_variance, local_variances, stretches, upper_band
from dprox.signals.options import FilterOptions

_SAMPLE = 8000


def contradictions(
    z: np.ndarray,
    fit: np.ndarray,
    weights: np.ndarray | None,
    times: np.ndarray | None,
    noise: ChannelNoise,
    options: FilterOptions,
) -> list[str]:
    """A warning, or none, for one cleaned channel `z` and its `fit`. Only clear effects count."""
    at = stretches(np.arange(len(z)) if weights is None else np.flatnonzero(weights), _SAMPLE)
    if len(at) < 100 or noise.source == "paper" or noise.sigma <= noise.quantum / 3:
        return []
    t = at.astype(np.float64) if times is None else times[at]
    found = _in_residuals(z[at] - fit[at], noise) + ([] if noise.switching else _in_record(z[at], t, noise))
    if (
        not options.cleans
        and learn_spikes(z[at], t, options.order, max(noise.quantum / 2, noise.sigma / 100))[0]
    ):
        found.append("there are spikes, which the fit follows")
    remedy = "look at the fit, and give noise or lam" if options.noise == "auto" else 'try noise="auto"'
    return [f"the residuals contradict the noise model: {'; '.join(found)} ({remedy})"] if found else []


def _in_residuals(residual: np.ndarray, noise: ChannelNoise) -> list[str]:
    variance, spread = noise.autocovariance[0], clipped_variance(residual**2)
    slack = 4 * (max(noise.power / variance, 1) / len(residual)) ** 0.5
    found = []
    if spread > variance * (1.6 + 2 * slack):
        found.append(f"they are {(spread / variance) ** 0.5:.1f} times as large as the noise")
    clipped = np.clip(residual, -4 * spread**0.5, 4 * spread**0.5)
    neighbours = float((clipped[1:] * clipped[:-1]).sum() / max(np.square(clipped).sum(), 1e-300))
    expected = (*noise.autocovariance, 0.0)[1] / variance
    if neighbours > expected + 0.2 + slack and spread > variance / 4:
        found.append(f"neighbours correlate by {neighbours:.2f}, not {expected:.2f}")
    transform = np.fft.rfft(clipped, 2 * len(clipped))
    later = np.fft.irfft(transform.real**2 + transform.imag**2)[len(noise.autocovariance) + 8 :][:60]
    if spread > variance / 4 and len(later) and later.max() > (0.25 + slack) * np.square(clipped).sum():
        found.append("they hold a tone, which the fit leaves out")
    return found


def _in_record(z: np.ndarray, t: np.ndarray, noise: ChannelNoise) -> list[str]:
    """What the residuals would show, had too small a λ not let the fit absorb it."""
    found = []
    if len(noise.autocovariance) == 1:
        band = upper_band(z, t)
        if band.tilt > 1.3 and band.significance > 4:
            found.append("the noise is low-pass rather than white")
        elif noise.source == "given" and not 0.5 < band.variance / noise.autocovariance[0] < 2:
            found.append(f"the noise measures {band.variance**0.5:.3g}, not {noise.sigma:.3g}")
    levels = np.sqrt(np.maximum(local_variances(z, t), noise.quantum**2 / 4))
    # In low-pass noise the upper band is so faint that the signal's own steps move it.
    if levels.max() > (2.2 if len(noise.autocovariance) == 1 else 4) * levels.min():
        found.append("the noise is much stronger in some parts of the record than in others")
    return found
