"""What the residuals of a tuned fit say against the noise model that tuned it."""

import numpy as np

from dprox.signals.noise import ChannelNoise
from dprox.signals.whiteness import clipped_variance, stretches, upper_band

_SAMPLE = 40_000
_BLOCKS = 8


def contradictions(
    z: np.ndarray, fit: np.ndarray, weights: np.ndarray | None, noise: ChannelNoise, automatic: bool
) -> list[str]:
    """Warnings for one cleaned channel `z` and its `fit`. Each asks for a clear effect, not a significant one."""
    at = stretches(np.arange(len(z)) if weights is None else np.flatnonzero(weights), _SAMPLE)
    if len(at) < 100 or noise.source == "paper" or noise.sigma == 0:
        return []
    residual, variance = z[at] - fit[at], noise.autocovariance[0]
    remedy = "look at the residuals, or give lam" if automatic else 'try noise="auto"'
    slack = 4 * (max(noise.power / variance, 1) / len(at)) ** 0.5
    found = []
    spread = clipped_variance(residual**2)
    if spread > variance * (1.6 + 2 * slack):
        found.append(f"they are {(spread / variance) ** 0.5:.1f} times as large as the noise")
    elif spread < variance * 0.3:
        found.append(f"they are {(spread / variance) ** 0.5:.2f} of the noise, so the fit follows most of it")
    clipped = np.clip(residual, -4 * spread**0.5, 4 * spread**0.5)
    neighbours = float((clipped[1:] * clipped[:-1]).sum() / max(np.square(clipped).sum(), 1e-300))
    expected = (*noise.autocovariance, 0.0)[1] / variance
    if neighbours > expected + 0.2 + slack:
        found.append(f"neighbours correlate by {neighbours:.2f}, not {expected:.2f}")
    far = np.count_nonzero(np.abs(residual) > 5 * noise.sigma)
    if far > 5 + 0.01 * len(at) and spread < 2 * variance:
        found.append(f"{100 * far / len(at):.1f}% of them exceed five standard deviations")
    blocks = np.array_split(at, min(_BLOCKS, len(at) // 100))
    levels = [upper_band(z[block[:1000]], block[:1000].astype(np.float64)).variance for block in blocks]
    if max(levels) > 5 * max(min(levels), noise.quantum**2 / 4) > 0:
        found.append(
            f"their size varies {(max(levels) / max(min(levels), noise.quantum**2 / 4)) ** 0.5:.1f}-fold along the record"
        )
    return [f"the residuals contradict the noise model: {'; '.join(found)} ({remedy})"] if found else []
