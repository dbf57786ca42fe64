"""One way to split a record into pieces and an autoregressive noise. Samples `z` are finite, at times `t`."""

import math
import operator
from dataclasses import dataclass

import numpy as np

from dprox.noise.pieces import Pieces, fit_pieces
from dprox.noise.whiteness import clipped_variance

_MOST_POLES = 12  # enough for a four-pole Bessel filter at a tenth of the sampling rate
_GRID = 2048  # frequencies of a model's spectrum, and twice its most lags
_CLIP = 4  # standard deviations: Gaussian noise loses 0.01% of its variance, and a missed spike does no harm
_MOST_ABSORBED = 0.97  # of a frequency. What is left of it is scaled up, by 33 at most
_ROUNDS, _SETTLED = 15, 0.003  # of restoring that: well within the power's standard error
_FAINTEST_LAG = 0.004  # of the variance: the lags dropped hold under 1% of an exponential's sum
_LEAST_POLE_GAIN = 1e-3  # of the variance. In long records BIC alone takes poles that change nothing
_DEEPEST_NOTCH = 1e-16  # of the whitening filter's gain: a pure tone would make it zero
# Of the power assumed: pieces that fit exactly leave a variance to divide by, and one to take the log of.
_LEAST_VARIANCE, _LEAST_SURPRISE = 1e-6, 1e-9
_RINGING_LAGS = 200  # a slower oscillation is followed by the pieces
# A correlation that falls below zero, or rises again by half as much more, by this share of the first lag's
# is an oscillation's. A Bessel filter's undershoots by under 1%.
_RINGING, _REBOUND = 0.15, 1.5


@dataclass(frozen=True, eq=False)
class Colour:
    """An autocovariance from lag 0, and the relative standard error of its sum."""

    autocovariance: np.ndarray
    error: float

    @classmethod
    def white(cls, variance: float, samples: int) -> "Colour":
        """White noise, whose variance was read in the upper band of so many samples."""
        return cls(np.array([variance]), math.sqrt(3 / samples))

    @property
    def is_white(self) -> bool:
        return len(self.autocovariance) == 1

    @property
    def power(self) -> float:
        """The long-run variance."""
        return float(2 * self.autocovariance.sum() - self.autocovariance[0])


@dataclass(frozen=True, eq=False)
class Split:
    """The pieces that stand out from an assumed power, and the noise that they leave."""

    pieces: Pieces
    colour: Colour
    power: float  # the peak of the noise's spectrum
    growth: float  # that, over the power that the pieces assumed
    length: float  # of the whole description, in nats times two: the shorter is the likelier
    white_length: float  # the same, were the noise white
    trough: float  # the residuals' most negative correlation
    rings: bool  # their correlation swings by more than chance

    @property
    def span(self) -> float:
        """Samples per parameter of the pieces."""
        return self.pieces.span

    @property
    def memory(self) -> float:
        """The noise's correlation length, in samples."""
        return self.power / self.colour.autocovariance[0]


def split_at(z: np.ndarray, t: np.ndarray, power: float) -> Split:
    """Fit the pieces that stand out from noise of this `power`, then the noise that they leave."""
    pieces, count = fit_pieces(z, t, power), len(z)
    residual = pieces.residual
    limit = _CLIP * math.sqrt(clipped_variance(residual**2) or power)
    transform = np.fft.rfft(residual.clip(-limit, limit), 1 << (count + _RINGING_LAGS).bit_length())
    measured = np.fft.irfft(transform.real**2 + transform.imag**2)[:_RINGING_LAGS] / count
    measured[0] = max(measured[0], _LEAST_VARIANCE * power)
    taps, spectrum = _restored(measured[: _MOST_POLES + 1], _absorbed(pieces), count)
    lags = np.fft.irfft(spectrum)[: _GRID // 2] if len(taps) > 1 else spectrum[:1]
    lags = lags[: np.flatnonzero(np.abs(lags) >= _FAINTEST_LAG * lags[0])[-1] + 1]
    # A variance is known within √(2/n), and an autoregression's power within √(4·memory/n) more.
    error = math.sqrt((2 + 4 * (len(taps) > 1) * max(spectrum[0] / lags[0], 1)) / count)
    length, white_length = (
        count * math.log(np.square(left).mean() + _LEAST_SURPRISE * power)
        + pieces.penalty
        + poles * math.log(count)
        for left, poles in ((np.convolve(residual, taps), len(taps) - 1), (residual, 0))
    )
    correlation, peak = measured / measured[0], float(spectrum.max())
    trough, rebound = float(correlation.min()), (correlation - np.minimum.accumulate(correlation)).max()
    rings = bool(max(-trough, rebound / _REBOUND) > max(_RINGING * correlation[1], 2 * error))
    return Split(pieces, Colour(lags, error), peak, peak / power, length, white_length, trough, rings)


def _restored(measured: np.ndarray, absorbed: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The whitening filter and the spectrum of the noise, from the first lags of the residuals.

    The pieces took their share of each frequency. It is put back, as the model so far predicts it.
    """
    spectrum = np.full(len(absorbed), measured[0])
    for _ in range(_ROUNDS):
        completed = measured + np.fft.irfft(absorbed * spectrum)[: len(measured)]
        taps, innovation = _yule_walker(completed.tolist(), count)
        gain = np.abs(np.fft.rfft(taps, _GRID)) ** 2 if len(taps) > 1 else np.ones(len(absorbed))
        previous, spectrum = spectrum, innovation / np.maximum(gain, _DEEPEST_NOTCH)
        if abs(spectrum[0] - previous[0]) < _SETTLED * spectrum[0]:
            break
    return np.array(taps), spectrum


def _absorbed(pieces: Pieces) -> np.ndarray:
    """The share of each frequency that the pieces fit. One with k parameters acts as k plain means."""
    size = _GRID // 2 + 1
    spans = np.rint(pieces.lengths / pieces.terms).astype(int).clip(1, size - 1)
    # The projection's mean at each lag is a sum of triangles, one per span.
    bends = np.bincount(spans, pieces.terms / spans, size + 1)[:0:-1]
    diagonals = bends.cumsum().cumsum()[::-1] / len(pieces.residual)
    return np.minimum(np.fft.hfft(diagonals)[:size], _MOST_ABSORBED)


def _yule_walker(autocovariance: list[float], count: int) -> tuple[list[float], float]:
    """The whitening filter of least BIC and the variance that it leaves, by Levinson's recursion."""
    taps, variance = [1.0], autocovariance[0]
    best, least, per_pole = (taps, variance), 0.0, max(math.log(count) / count, _LEAST_POLE_GAIN)
    for poles in range(1, len(autocovariance)):
        reflection = -sum(map(operator.mul, taps, autocovariance[poles:0:-1])) / variance
        if abs(reflection) >= 1:
            break
        taps = [
            tap + reflection * mirrored for tap, mirrored in zip([*taps, 0], [0, *taps[::-1]], strict=True)
        ]
        variance *= 1 - reflection**2
        score = math.log(variance / autocovariance[0]) + poles * per_pole
        if score < least:
            best, least = (taps, variance), score
    return best
