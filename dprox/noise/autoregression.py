"""Autoregressions, AR(p), and their fit to what pieces leave of a record."""

import math

import numpy as np

from dprox.kernels.autoregression import levinson
from dprox.noise.pieces import Pieces

MOST_POLES = 12  # enough for a four-pole Bessel filter at a tenth of the sampling rate
_GRID = 2048  # frequencies of a model's spectrum, and twice its most lags
_MOST_ABSORBED = 0.97  # of a frequency. What is left of it is scaled up, by 33 at most
_ROUNDS = 15
NEGLIGIBLE = 0.003  # a relative change that is well within any standard error here


def yule_walker(autocovariance: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The whitening filter of least BIC for `count` samples, and the variance that it leaves."""
    taps, variances = levinson(autocovariance[: MOST_POLES + 1])
    per_pole = max(math.log(count) / count, NEGLIGIBLE / 2)  # in long records BIC takes poles that do nothing
    poles = int((np.log(variances) + per_pole * np.arange(len(variances))).argmin())
    return taps[poles, : poles + 1], variances.item(poles)


def fit_between(pieces: Pieces, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whitening filter and the spectrum of the noise, from the autocovariance that `pieces` leave.

    The pieces took their share of each frequency. It is put back, as the model so far predicts it (EM).
    """
    absorbed, measured = _absorbed(pieces), measured[: MOST_POLES + 1]
    spectrum = np.full(len(absorbed), measured[0])
    for _ in range(_ROUNDS):
        completed = measured + np.fft.irfft(absorbed * spectrum)[: len(measured)]
        taps, innovation = yule_walker(completed, len(pieces.residual))
        gain = np.abs(np.fft.rfft(taps, _GRID)) ** 2 if len(taps) > 1 else np.ones(len(absorbed))
        previous, spectrum = spectrum, innovation / np.maximum(gain, np.finfo(float).eps)
        if abs(spectrum[0] - previous[0]) < NEGLIGIBLE * spectrum[0]:
            break
    return taps, spectrum


def lags_of(spectrum: np.ndarray) -> np.ndarray:
    """The autocovariance, as far as it matters."""
    lags = np.fft.irfft(spectrum)[: _GRID // 2]
    return lags[: np.flatnonzero(np.abs(lags) >= NEGLIGIBLE * lags[0])[-1] + 1]


def _absorbed(pieces: Pieces) -> np.ndarray:
    """The share of each frequency that the pieces fit. One with k parameters acts as k plain means."""
    size = _GRID // 2 + 1
    spans = np.rint(pieces.lengths / pieces.terms).astype(int).clip(1, size - 1)
    # The projection's mean at each lag is a sum of triangles, one per span.
    bends = np.bincount(spans, pieces.terms / spans, size + 1)[:0:-1]
    diagonals = bends.cumsum().cumsum()[::-1] / len(pieces.residual)
    return np.minimum(np.fft.hfft(diagonals)[:size], _MOST_ABSORBED)
