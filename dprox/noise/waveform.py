"""The shape of a periodic wave: a few harmonics, as hum is, or levels or a saw tooth, as signals are."""

import numpy as np

from dprox.noise.hum import Hum

_PHASES = 64  # a period is cut into so many, and so many cycles are folded: the mains' phase holds that long
_MOST_PARTS = 8  # harmonics, or levels
_PER_PARAMETER = 3  # in units of the noise's variance: between AIC's 2 and BIC's log 64
_KNOWN = 0.05  # the relative standard error of a faint wave's amplitude, once enough cycles are folded


def is_smooth(z: np.ndarray, hum: Hum) -> bool:
    """Whether the harmonics of `hum` describe its mean period in `z` clearly better than steps do."""
    period = round(1 / hum.frequency)
    sums = np.r_[0, (z - z[0]).cumsum()]
    trend = (sums[period:] - sums[:-period]) / period
    wave = z[period // 2 :][: len(trend)] - z[0] - trend
    # A faint wave needs more cycles to show its shape.
    wave = wave[: max(_PHASES * period, int(2 * wave.var() / (_KNOWN * hum.amplitude) ** 2))]
    phase = np.arange(len(wave)) * hum.frequency % 1
    bins = np.unique((phase * _PHASES).astype(int), return_inverse=True)[1]
    counts = np.bincount(bins)
    profile, angles = np.bincount(bins, wave) / counts, 2 * np.pi * np.bincount(bins, phase) / counts
    variance = np.square(wave - profile[bins]).sum() / max(len(wave) - len(counts), 1)
    multiples = np.outer(angles, hum.harmonics[:_MOST_PARTS])
    design = np.c_[np.ones(len(counts)), np.cos(multiples), np.sin(multiples)] * np.sqrt(counts)[:, None]
    target = profile * np.sqrt(counts)
    misfit = np.square(target - design @ np.linalg.lstsq(design, target)[0]).sum()
    harmonics = misfit + _PER_PARAMETER * (design.shape[1] + 1) * variance
    most = min(max(2 * period // _MOST_PARTS, 2), _MOST_PARTS)  # briefer levels would fit any wave
    per_level = 2 * _PER_PARAMETER * variance  # its height and its start
    saw_tooth = _misfit_of_saw_tooth(profile, counts, angles) + 2 * per_level
    return bool(harmonics < min(_cost_of_levels(profile, counts, per_level, most), saw_tooth))


def _misfit_of_saw_tooth(profile: np.ndarray, counts: np.ndarray, angles: np.ndarray) -> float:
    """The least weighted squares about a line around the circle. Regular stairs less their trend make one."""
    shares = counts / counts.sum()
    ramps = (angles - angles[:, None]) % (2 * np.pi)  # a row for each start
    ramps, centred = ramps - (ramps * shares).sum(axis=1, keepdims=True), profile - (profile * shares).sum()
    explained = (ramps * centred * counts).sum(axis=1) ** 2 / (ramps**2 * counts).sum(axis=1)
    return float((centred**2 * counts).sum() - explained.max())


def _cost_of_levels(profile: np.ndarray, counts: np.ndarray, per_level: float, most: int) -> float:
    """The least weighted squares of at `most` so many levels around the circle, plus `per_level` for each."""
    first = int(np.abs(np.roll(profile, -1) - np.roll(profile, 1)).argmax())
    least = np.inf
    for start in (first, first + 1):  # one level starts at the steepest place
        values, weights = np.roll(profile, -start), np.roll(counts, -start)
        count, total, squares = (
            sums - sums[:, None] for sums in (np.r_[0, (weights * values**k).cumsum()] for k in range(3))
        )
        costs = np.where(count > 0, squares - total**2 / np.maximum(count, 1), np.inf) + per_level
        best = costs[0]
        for _ in range(most - 1):
            best = np.minimum(best, (best[:, None] + costs).min(axis=0))
        least = min(least, best[-1])
    return float(least)
