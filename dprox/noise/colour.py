"""The autocovariance of the noise, white or low-pass.

Noise and signal differ only in kind at low frequencies, where it matters most. So the record is cut into
the few polynomial pieces that stand out from the noise, an autoregression is fitted to what is left, and
the two steps are repeated. The filter's own residuals would not do: wherever its knots are dense, it has
taken all their low frequencies. Samples `z` are finite, at times `t`.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.kernels.partition import partition
from dprox.noise.whiteness import UpperBand, clipped_variance

_LAGS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90])
_MOST_POLES = 12
_GRID = 2048
_STEEP = 3  # a tilt that one pole cannot give. The variogram then has a sharp knee
_SHORT = 6  # with fewer samples per parameter, the pieces leave too little to judge by
# What a piece, and each degree of it, must gain, in units of the noise's power. Noise alone seldom does.
_PER_PIECE, _PER_DEGREE = 12.0, 5.0


@dataclass(frozen=True, eq=False)
class Colour:
    """An autocovariance from lag 0, and the relative standard error of its sum."""

    autocovariance: np.ndarray
    error: float

    @classmethod
    def white(cls, variance: float, samples: int) -> "Colour":
        """White noise, whose variance was read in the upper band of so many samples."""
        return cls(np.array([variance]), math.sqrt(3 / samples))


@dataclass(frozen=True, eq=False)
class _Account:
    """One way to split a record into pieces and noise."""

    colour: Colour
    power: float  # the peak of the noise's spectrum
    growth: float  # that, over the power that the pieces assumed
    span: float  # samples per parameter of the pieces
    length: float  # of the whole description, in nats times two: the shorter is the likelier
    white_length: float  # the same, were the noise white
    trough: float  # the residuals' most negative correlation
    rings: bool  # their correlation swings by more than chance

    @property
    def memory(self) -> float:
        """The noise's correlation length, in samples."""
        return self.power / self.colour.autocovariance[0]


def find_colour(z: np.ndarray, t: np.ndarray, band: UpperBand) -> Colour:
    """The noise's autocovariance. It is white unless the evidence says otherwise."""
    white = Colour.white(band.variance, len(z))
    if len(z) < 60:
        return white
    plain = _account(z, t, band.variance)
    if plain.span > 20 and len(plain.colour.autocovariance) == 1:
        return plain.colour
    # In a short record the band may not show the colour, which the pieces' residuals then do.
    if band.is_white and not (plain.growth > 1.7 and band.tilt + 6 / math.sqrt(len(z)) > 1.4):
        return _under_white_band(z, t, plain) or white
    plateau = _plateau_power(z, t, dip=2.2) if band.tilt > _STEEP or plain.span < _SHORT else None
    if plateau:
        found = _climb(z, t, _account(z, t, plateau / 2), ceiling=2 * plateau)
    elif plain.span >= _SHORT:
        found = _climb(z, t, plain)
    else:
        # A smooth signal far above its noise tilts the band as much as smooth noise does. Only noise
        # leads to long pieces with a power that holds still.
        found = _climb(z, t, plain, ceiling=math.inf)
        if found.growth > 1.9 or found.span < 15 or found.trough < -0.4:
            return Colour.white(min(band.variance, band.floor), len(z))
    return white if found.span < _SHORT or found.trough < -0.5 else found.colour


def _under_white_band(z: np.ndarray, t: np.ndarray, plain: _Account) -> Colour | None:
    """Weak or slow correlation. It could as well be signal, so it is believed only between long pieces."""
    if plain.rings:
        return None
    if plain.span >= 40:
        found = _climb(z, t, plain)
    elif power := _plateau_power(z, t, dip=1.4):
        found = _climb(z, t, _account(z, t, power / 2))
    else:
        return None
    if found.rings or found.span < max(40, 10 * found.memory) or found.length > plain.white_length:
        return None
    return found.colour


def _climb(z: np.ndarray, t: np.ndarray, account: _Account, ceiling: float | None = None) -> _Account:
    """Raise the assumed power to the one found, until they agree.

    While the pieces still follow the noise, the power found is over twice the one assumed. Once they
    start to miss the signal, it runs away again. Where the two never meet, take their closest approach.
    The climb also ends at a `ceiling`, or without one, when the description grows clearly longer. (For
    very smooth noise, that length only measures the breaks between pieces.)
    """
    closest, shortest = None, math.inf
    for _ in range(14):
        if account.span >= 2 * _SHORT:
            if account.growth < 1.25:
                return account
            if closest is None or account.growth < closest.growth:
                closest = account
            shortest = min(shortest, account.length)
        power = account.power * (2 if account.span < 1.5 * _SHORT else 1)
        if ceiling and power > ceiling:
            break
        following = _account(z, t, power)
        if following.rings and following.trough < -0.25 and following.span > 10 * following.memory:
            break
        if closest and (following.trough < -0.5 or (ceiling and following.growth > 2 * closest.growth)):
            break
        if not ceiling and following.length > shortest + 0.025 * len(z) + 50:
            break
        account = following
    return closest if closest and closest.growth < 1.7 else account


def _plateau_power(z: np.ndarray, t: np.ndarray, dip: float) -> float | None:
    """A rough power of the noise, from where a robust variogram rises and then levels off.

    None if it never does, or if it then falls by the factor `dip`: that is an oscillation.
    """
    lags = _LAGS[: np.searchsorted(_LAGS, len(z) / 8)]
    levels = np.array([_bend_variance(z, t, lag) for lag in lags])
    flat = (levels[2:] < 2.2 * levels[:-2]) & (levels[:-2] > 1.5 * levels[0])
    knee = int(flat.argmax()) + 1
    if not flat.any() or levels[knee:].min() < levels[knee] / dip:
        return None
    rising = np.maximum.accumulate(levels[: knee + 1])
    return float(levels[knee] * np.interp(levels[knee] / 2, rising, lags[: knee + 1]))


def _bend_variance(z: np.ndarray, t: np.ndarray, lag: int) -> float:
    """The variance that white noise would need to give the same second differences at `lag`."""
    before, here, after = slice(-2 * lag), slice(lag, -lag), slice(2 * lag, None)
    share = (t[here] - t[before]) / (t[after] - t[before])
    bend = z[here] - z[before] - share * (z[after] - z[before])
    return clipped_variance(bend**2 / (1 + share**2 + (1 - share) ** 2))


def _account(z: np.ndarray, t: np.ndarray, power: float) -> _Account:
    """Fit the pieces that stand out from noise of this `power`, then the noise that they leave."""
    residual, lengths, terms = _pieces(z, t, power)
    count = len(z)
    limit = 4 * math.sqrt(clipped_variance(residual**2) or power)
    transform = np.fft.rfft(np.clip(residual, -limit, limit), 1 << (count + _GRID).bit_length())
    measured = np.fft.irfft(transform.real**2 + transform.imag**2)[: _GRID // 2] / count
    measured[0] = max(measured[0], 1e-6 * power)
    # The pieces took their share of each frequency. Put it back, as the model so far predicts it.
    absorbed = _absorbed(lengths, terms)
    spectrum = np.full(len(absorbed), measured[0])
    for _ in range(15):
        completed = (measured + np.fft.irfft(absorbed * spectrum)[: _GRID // 2])[: _MOST_POLES + 1]
        taps, innovation = _yule_walker(completed, count)
        previous, spectrum = spectrum, innovation / np.abs(np.fft.rfft(taps, _GRID)) ** 2
        if abs(spectrum[0] - previous[0]) < 0.003 * spectrum[0]:
            break
    lags = np.fft.irfft(spectrum)[: _GRID // 2]
    lags = lags[: np.flatnonzero(np.abs(lags) >= 0.004 * lags[0])[-1] + 1]
    error = math.sqrt((2 + 4 * (len(taps) > 1) * max(spectrum[0] / lags[0], 1)) / count)
    pieces = _PER_PIECE * len(terms) + _PER_DEGREE * float((terms - 1).sum())
    length, white_length = (
        count * math.log(np.square(left).mean() + 1e-9 * power) + pieces + poles * math.log(count)
        for left, poles in ((np.convolve(residual, taps), len(taps) - 1), (residual, 0))
    )
    correlation, peak = measured[:200] / measured[0], float(spectrum.max())
    trough, rebound = float(correlation.min()), (correlation - np.minimum.accumulate(correlation)).max()
    rings = bool(max(-trough, rebound / 1.5) > max(0.15 * correlation[1], 2 * error))
    span = count / terms.sum()
    return _Account(Colour(lags, error), peak, peak / power, span, length, white_length, trough, rings)


def _pieces(z: np.ndarray, t: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residuals of the partition, and each piece's length and number of parameters."""
    starts, degrees = partition(z, t, _PER_PIECE * power, _PER_DEGREE * power)
    edges = [len(z)]
    while edges[-1]:
        edges.append(starts[edges[-1] - 1])
    bounds = np.array(edges[::-1])
    lengths, terms = np.diff(bounds), degrees[bounds[1:] - 1] + 1

    def without(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
        product, norm = (np.add.reduceat(shape * other, bounds[:-1]) for other in (values, shape))
        return values - shape * np.repeat(product / np.maximum(norm, 1e-12), lengths)

    flat = np.ones(len(z))
    slope = without(t, flat)
    bend = without(without(slope * slope, flat), slope)
    residual = without(z, flat)
    for degree, shape in enumerate((slope, bend), 1):
        residual = without(residual, shape * np.repeat(terms > degree, lengths))
    return residual, lengths, terms


def _absorbed(lengths: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The share of each frequency that the pieces fit. One with k parameters acts as k plain means."""
    size = _GRID // 2 + 1
    spans = np.clip(np.rint(lengths / terms).astype(int), 1, size - 1)
    # The projection's mean at each lag is a sum of triangles, one per span.
    bends = np.bincount(spans, terms / spans, size + 1)[:0:-1]
    diagonals = np.cumsum(np.cumsum(bends))[::-1] / lengths.sum()
    return np.minimum(np.fft.hfft(diagonals)[:size], 0.97)


def _yule_walker(autocovariance: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The whitening filter of least BIC and the variance that it leaves, by Levinson's recursion."""
    taps, variance = np.ones(1), float(autocovariance[0])
    best, least = (taps, variance), 0.0
    for poles in range(1, len(autocovariance)):
        reflection = -float((taps * autocovariance[poles:0:-1]).sum()) / variance
        if abs(reflection) >= 1:
            break
        taps = np.append(taps, 0)
        taps = taps + reflection * taps[::-1]
        variance *= 1 - reflection**2
        score = math.log(variance / autocovariance[0]) + poles * max(math.log(count) / count, 1e-3)
        if score < least:
            best, least = (taps, variance), score
    return best
