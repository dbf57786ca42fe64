"""The autocovariance of the noise, white or low-pass.

Noise and signal differ only in kind at low frequencies, where it matters most. So the record is cut into
the few polynomial pieces that stand out from the noise, an autoregression is fitted to what is left, and
the two steps are repeated. The filter's own residuals would not do: wherever its knots are dense, it has
taken all their low frequencies. Samples `z` are finite, at times `t`.

A threshold with no formula beside it is empirical: `benchmarks.quality_signals` holds the cases
that it separates.
"""

import math

import numpy as np

from dprox.noise.autoregression import Colour, Split, split_at
from dprox.noise.hum import without_jumps
from dprox.noise.whiteness import JUMP, UpperBand, clipped_variance

_FEWEST_SAMPLES = 60  # five for each pole that may be fitted

# Spans: samples per parameter of the pieces.
_SHORT_SPAN = 6  # under this, the pieces leave too little to judge by
_SPARSE_SPAN = 9  # under this, they take so much that the power found is half the true one or less
_FAIR_SPAN = 12  # over this, they leave enough to compare one power with another
_LONG_SPAN = 20  # over this, residuals that are white show that the noise is
_VERY_LONG_SPAN = 40  # over this, a faint correlation is not the misfit of a smooth signal
_MEMORIES_PER_SPAN = 10  # a piece so much longer than the noise's memory takes a tenth of its variance
_LEAST_MEMORIES_PER_SPAN = 7  # a random walk seldom leaves longer pieces, and steps in noise seldom shorter
_MEMORIES_PER_RECORD = 15  # with fewer, the power's standard error is over a half

# Growths: the power found, over the power assumed.
_AGREED = 1.25  # within the power's standard error in a few hundred samples
_FOLLOWING = 1.7  # over this, the pieces follow the noise or miss the signal
_RUNAWAY = 1.9  # each climb about doubles the power, with no end

# Tilts of the upper band.
_LOW_PASS_TILT = 1.4  # an AR(1) of 0.5 gives more
_TILT_DOUBT = 6  # over √samples: about two standard errors of the tilt
_STEEP_TILT = 3  # more than one pole can give. The variogram then has a sharp knee

# The residuals' most negative correlation. A sine's is −1, and low-pass noise has none.
_OSCILLATING, _RINGING_TROUGH = -0.5, -0.25

_MOST_CLIMBS = 14  # each doubles the power or so, which covers a memory of any length
_LONGER_PER_SAMPLE, _LONGER = 0.025, 50  # a description longer by so much has lost part of the signal

# The variogram.
_LAGS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90])  # doubling in two steps
_LAGS_PER_RECORD = 8
_LEVEL = 2.2  # a random walk's doubles with the lag, and a smooth signal's grows 16 times
_RISEN = 1.5  # over its first value: it is not white noise's
_DIP = 2.2  # a fall by this factor after the knee is an oscillation's
_WALK_SLACK, _WALK_DOUBT = 0.1, 3  # a level's error: the clipping's, and 3 times √(lag / samples)
_LEAST_WHITE = 0.1  # of the first level. Less noise than this is lost in the error of a walk's share


def find_colour(z: np.ndarray, t: np.ndarray, band: UpperBand) -> tuple[Colour, list[str]]:
    """The noise's autocovariance, and warnings. It is white unless the evidence says otherwise."""
    colour, span = _likeliest(z, t, band)
    memory = colour.power / colour.autocovariance[0]
    if colour.is_white or span >= _MEMORIES_PER_SPAN * memory:
        return colour, []
    # Pieces so short that they take much of the noise could as well be part of it, or it of them.
    variance = _under_random_walk(z, t, band)
    if variance is None and len(z) >= _MEMORIES_PER_RECORD * memory:
        return colour, []
    if variance is not None and span >= _LEAST_MEMORIES_PER_SPAN * memory:
        return colour, ['slow variation was taken for noise; if it is signal, use noise="white"']
    warning = "slow variation was kept as signal; if it is noise, give its autocovariance as noise"
    return Colour.white(variance or min(band.variance, band.floor), len(z)), [warning]


def _likeliest(z: np.ndarray, t: np.ndarray, band: UpperBand) -> tuple[Colour, float]:
    """The noise, and the span of the pieces that it was measured between."""
    white = Colour.white(band.variance, len(z)), math.inf
    if len(z) < _FEWEST_SAMPLES:
        return white
    plain = split_at(z, t, band.variance)
    if plain.span > _LONG_SPAN and plain.colour.is_white:
        return plain.colour, plain.span
    # In a short record the band may not show the colour, which the pieces' residuals then do.
    may_tilt = band.tilt + _TILT_DOUBT / math.sqrt(len(z)) > _LOW_PASS_TILT
    if band.is_white and not (plain.growth > _FOLLOWING and may_tilt):
        weak = _under_white_band(z, t, plain)
        return (weak.colour, weak.span) if weak else white
    plateau = _plateau_power(z, t) if band.tilt > _STEEP_TILT or plain.span < _SHORT_SPAN else None
    if plateau:
        found = _climb(z, t, split_at(z, t, plateau / 2), ceiling=2 * plateau)
    elif plain.span >= _SHORT_SPAN:
        found = _climb(z, t, plain)
    else:
        # A smooth signal far above its noise tilts the band as much as smooth noise does. Only noise
        # leads to long pieces with a power that holds still.
        found = _climb(z, t, plain, ceiling=math.inf)
        if found.growth > _RUNAWAY or found.span < _FAIR_SPAN or found.trough < _OSCILLATING:
            return Colour.white(min(band.variance, band.floor), len(z)), math.inf
    return white if found.span < _SHORT_SPAN or found.trough < _OSCILLATING else (found.colour, found.span)


def _under_random_walk(z: np.ndarray, t: np.ndarray, band: UpperBand) -> float | None:
    """The variance of white noise that, on a random walk, explains the whole variogram. None if none does.

    A walk has no scale that would tell noise from signal. Low-pass noise has one, and so have pieces.
    """
    changes = np.diff(z, prepend=z[0])
    # Steps of random sizes make a walk too. Without them, the noise between shows its scale.
    lags, levels = _variogram(without_jumps(changes, JUMP * clipped_variance(changes**2) ** 0.5).cumsum(), t)
    # Each level's error is in proportion to it, and to the root of its lag.
    errors = _WALK_SLACK + _WALK_DOUBT * np.sqrt(lags / len(z))
    if not levels.all():
        return None
    shares = levels / levels[0]
    slope, white = np.polyfit(lags, shares, 1, w=1 / (errors * shares))
    white = max(white, _LEAST_WHITE)
    if slope <= 0 or (np.abs(np.log(shares / (white + slope * lags))) > errors).any():
        return None
    return float(min(white * levels[0], band.variance))


def _under_white_band(z: np.ndarray, t: np.ndarray, plain: Split) -> Split | None:
    """Weak or slow correlation. It could as well be signal, so it is believed only between long pieces."""
    if plain.rings:
        return None
    if plain.span >= _VERY_LONG_SPAN:
        found = _climb(z, t, plain)
    elif power := _plateau_power(z, t):
        found = _climb(z, t, split_at(z, t, power / 2))
    else:
        return None
    long_pieces = found.span >= max(_VERY_LONG_SPAN, _MEMORIES_PER_SPAN * found.memory)
    return found if long_pieces and not found.rings and found.length <= plain.white_length else None


def _climb(z: np.ndarray, t: np.ndarray, split: Split, ceiling: float | None = None) -> Split:
    """Raise the assumed power to the one found, until they agree.

    While the pieces still follow the noise, the power found is over twice the one assumed. Once they
    start to miss the signal, it runs away again. Where the two never meet, take their closest approach.
    The climb also ends at a `ceiling`, or without one, when the description grows clearly longer. (For
    very smooth noise, that length only measures the breaks between pieces.)
    """
    closest, shortest = None, math.inf
    for _ in range(_MOST_CLIMBS):
        if split.span >= _FAIR_SPAN:
            if split.growth < _AGREED:
                return split
            if closest is None or split.growth < closest.growth:
                closest = split
            shortest = min(shortest, split.length)
        power = split.power * (2 if split.span < _SPARSE_SPAN else 1)
        if ceiling and power > ceiling:
            break
        after = split_at(z, t, power)
        if after.rings and after.trough < _RINGING_TROUGH and after.span > _MEMORIES_PER_SPAN * after.memory:
            break
        if closest and (after.trough < _OSCILLATING or (ceiling and after.growth > 2 * closest.growth)):
            break
        if not ceiling and after.length > shortest + _LONGER_PER_SAMPLE * len(z) + _LONGER:
            break
        split = after
    return closest if closest and closest.growth < _FOLLOWING else split


def _plateau_power(z: np.ndarray, t: np.ndarray) -> float | None:
    """A rough power of the noise, from where a robust variogram rises and then levels off.

    None if it never does, or if it then falls: that is an oscillation.
    """
    lags, levels = _variogram(z, t)
    flat = (levels[2:] < _LEVEL * levels[:-2]) & (levels[:-2] > _RISEN * levels[0])
    knee = int(flat.argmax()) + 1
    if not flat.any() or levels[knee:].min() < levels[knee] / _DIP:
        return None
    rising = np.maximum.accumulate(levels[: knee + 1])
    return float(levels[knee] * np.interp(levels[knee] / 2, rising, lags[: knee + 1]))


def _variogram(z: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lags = _LAGS[: np.searchsorted(_LAGS, len(z) / _LAGS_PER_RECORD)]
    return lags, np.array([_bend_variance(z, t, lag) for lag in lags])


def _bend_variance(z: np.ndarray, t: np.ndarray, lag: int) -> float:
    """The variance that white noise would need to give the same second differences at `lag`."""
    before, here, after = slice(-2 * lag), slice(lag, -lag), slice(2 * lag, None)
    share = (t[here] - t[before]) / (t[after] - t[before])
    bend = z[here] - z[before] - share * (z[after] - z[before])
    return clipped_variance(bend**2 / (1 + share**2 + (1 - share) ** 2))
