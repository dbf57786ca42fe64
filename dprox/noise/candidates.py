"""Four accounts of a record, and the one score that chooses among them.

    pieces + white noise            a level that jumps often + white noise
    pieces + autoregressive noise   a random walk + white noise

The score is BIC: −2 log-likelihood, plus log n for each parameter. The filter's own residuals would not do
instead of pieces: wherever its knots are dense, it has taken all their low frequencies. Samples `z` are
finite, at times `t`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dprox.kernels.jump_filter import jump_deviance
from dprox.noise.autoregression import MOST_POLES, fit_between, lags_of, yule_walker
from dprox.noise.pieces import Pieces, fit_pieces
from dprox.noise.variance import FALSE_ALARM, SURELY, autocovariance, clipped_variance, without_jumps

_AGREED = 1.25  # between the power assumed and the one found: its standard error in a few hundred samples
_SPAN = 12  # samples per parameter. Shorter pieces leave too little of the noise to judge it by
_MEMORIES = 10  # a piece so much longer than the noise's memory takes a tenth of its variance
_RINGING = -0.5  # a correlation half-way between low-pass noise's least, 0, and a sine's, −1
_LAGS = 200  # a slower oscillation is followed by the pieces
_ROUNDS = 14  # each may double the power, which covers a memory of any length
_JUMP = SURELY + 1  # standard deviations, beyond which a value is the signal's
# Grids of the likelihoods' parameters.
_RATES = (1.0, 0.3, 0.1, 0.03)  # jumps per sample
_SHARES = 0.8 ** np.arange(-1, 8)  # of the variance that pieces leave
_WALKS = np.geomspace(1e-2, 1e1, 25)  # the variance of a walk's changes, over the noise's


@dataclass(frozen=True, eq=False)
class Candidate:
    """A noise, and the record's score with it."""

    autocovariance: np.ndarray  # from lag 0
    bic: float
    span: float = math.inf  # samples per parameter of the pieces

    @property
    def memory(self) -> float:
        """The noise's correlation length in samples: its long-run variance, over its variance."""
        return float(2 * self.autocovariance.sum() / self.autocovariance[0] - 1)


def choose(
    z: np.ndarray, t: np.ndarray, band: float, top: float, least: float
) -> tuple[Candidate, list[str]]:
    """The best account, and warnings.

    `band` is the variance in the upper band, and `top` that in its top, which a fast signal spares. Less
    than `least` is rounding.
    """
    white, pieces = _white(z, t, band, top)
    correlated = _autoregressive(z, t, white, pieces)
    if correlated is None and white.span >= 2 * _SPAN:
        return white, []
    best = min(filter(None, (white, correlated, _jumping(z, white, least))), key=lambda each: each.bic)
    if best.span >= 2 * _MEMORIES * best.memory:
        return best, []
    # Pieces so short that they take much of the noise could as well be part of it, or it of them.
    if best is correlated and 2 * band > best.autocovariance[0] and best.span < _MEMORIES * best.memory:
        best = white  # a weak correlation is what they missed of a smooth signal
    walk = _random_walk(z)
    if not (walk and walk.bic < best.bic):
        if len(z) >= _MEMORIES * best.memory:
            return best, []
        walk = white
    warning = "slow variation was kept as signal; if it is noise, give its autocovariance as `noise`"
    return walk, [warning] if best is correlated else []


def _bic(count: int, squares: float, parameters: int) -> float:
    """With the unbiased variance, since pieces may have nearly as many parameters as there are samples."""
    variance = squares / max(count - parameters, 1) or np.finfo(float).tiny
    return count * math.log(variance) + parameters * (math.log(count) - 1)


def _white(z: np.ndarray, t: np.ndarray, band: float, top: float) -> tuple[Candidate, Pieces]:
    """Alternate between the pieces that stand out from a variance, and the variance that they leave."""
    variance = min(band, clipped_variance(np.diff(z) ** 2) / 2 or band)
    for _ in range(_ROUNDS):
        pieces, assumed = fit_pieces(z, t, variance), variance
        squares, freedom = float(np.square(pieces.residual).sum()), len(z) - pieces.parameters
        if freedom < len(z) / 2 or not squares:
            break
        variance = min(squares / freedom, _AGREED * band)
        if 1 / _AGREED < variance / assumed < _AGREED:
            break
    if pieces.span < _SPAN:
        variance = min(variance, _AGREED * top or variance)
    bic = _bic(len(z), squares, pieces.parameters) if freedom >= len(z) / 2 else math.inf  # they interpolate
    return Candidate(np.array([variance]), bic, pieces.span), pieces


def _autoregressive(z: np.ndarray, t: np.ndarray, white: Candidate, pieces: Pieces) -> Candidate | None:
    """Alternate likewise, raising the power that the pieces must stand out from until it is the one found.

    Where the two never meet, take their closest approach. None if that noise is white, or if it oscillates.
    """
    power, best, closest = white.autocovariance.item(0), None, 2.0
    for turn in range(_ROUNDS if len(z) >= _SPAN * MOST_POLES / 2 else 0):
        pieces = fit_pieces(z, t, power) if turn else pieces
        if pieces.span < _SPAN / 2:
            power *= 4
            continue
        limit = _JUMP * math.sqrt(clipped_variance(pieces.residual**2) or power)
        measured = autocovariance(pieces.residual.clip(-limit, limit), _LAGS)
        if measured.min() <= _RINGING * measured[0]:
            break
        if pieces.span >= 2 * _SPAN and len(yule_walker(measured, len(z))[0]) == 1:
            break
        taps, spectrum = fit_between(pieces, measured)
        growth = float(spectrum.max()) / power
        if pieces.span >= _SPAN:
            if growth < closest and spectrum[0] > spectrum.max() / _MEMORIES:
                closest, best = growth, _scored(pieces, taps, spectrum, growth) if len(taps) > 1 else None
            if growth < _AGREED or (best and growth > 2 * closest):
                break
        power *= max(growth, 2 if pieces.span < _SPAN else 1)
    return best


def _scored(pieces: Pieces, taps: np.ndarray, spectrum: np.ndarray, growth: float) -> Candidate:
    """Just after a break the filter's input jumps, so those innovations have a variance of their own."""
    count, starts = len(pieces.residual), pieces.lengths.cumsum() - pieces.lengths
    squares = np.convolve(pieces.residual, taps)[:count] ** 2
    early = np.arange(count) - np.repeat(starts, pieces.lengths) < len(taps) - 1
    bic = sum(_bic(len(part), part.sum(), 0) for part in (squares[early], squares[~early]) if len(part))
    bic += _bic(count, count, pieces.parameters + len(taps) - 1)
    bic += 2 * pieces.parameters * max(growth - 1, 0)  # found at too low a power, they have paid too little
    return Candidate(lags_of(spectrum), bic, pieces.span)


def _jumping(z: np.ndarray, white: Candidate, least: float) -> Candidate | None:
    """A level that jumps every few samples: too often for pieces, since each must pay for its place."""
    changes = float(np.square(np.diff(z)).mean())
    variances = np.unique(np.maximum(white.autocovariance.item(0) * _SHARES, least)).tolist()
    # The changes that noise does not explain are the jumps'. Small ones, or one at every sample, make a walk.
    grid = [(v, rate, (changes - 2 * v) / rate) for v in variances for rate in _RATES]
    fits = [(jump_deviance(z, v, rate, s), v, rate) for v, rate, s in grid if s > (rate < 1) * SURELY**2 * v]
    deviance, variance, rate = min(fits, default=(0, 0, 1))
    return Candidate(np.array([variance]), deviance + math.log(variance * len(z) ** 3)) if rate < 1 else None


def _random_walk(z: np.ndarray) -> Candidate | None:
    """A walk with a few jumps, under white noise. None if its residuals are not white.

    The cosine transform makes its samples independent, with variances σ² + q / (2 − 2 cos ω).
    """
    changes = np.diff(z)
    kept = without_jumps(changes, _JUMP * math.sqrt(clipped_variance(changes**2)))
    walk, count = np.r_[0, kept.cumsum()], len(changes)
    energies = np.abs(np.fft.rfft(np.r_[walk, walk[::-1]])[1:-1]) ** 2 / (2 * len(z))
    if count < _SPAN or not energies.all():
        return None
    shapes = 1 + _WALKS[:, None] / (2 - 2 * np.cos(np.pi * np.arange(1, len(z)) / len(z)))
    variances = (energies / shapes).mean(axis=1)
    deviances = count * np.log(variances) + np.log(shapes).sum(axis=1)
    best = int(deviances.argmin())
    # The likelihood ratio against a spectrum that is free in each of the upper octaves.
    edges = np.r_[0, count >> np.arange(min(MOST_POLES // 2, count.bit_length() - 1))[::-1]]
    sizes = np.diff(edges)
    means = np.add.reduceat(energies / shapes[best] / variances[best], edges[:-1]) / sizes
    if -(sizes * np.log(means)).sum() > chdtri(len(sizes) - 2, FALSE_ALARM):
        return None
    jumps = int(np.count_nonzero(kept != changes))
    return Candidate(variances[best : best + 1], deviances[best] + _bic(count, count, 2 * jumps + 1))
