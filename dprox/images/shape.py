"""What the calm patches of one plane say of its noise: how it follows brightness, and its spectrum.

Calm patches hold noise plus some scene. The power of a scene falls steeply from the lowest frequencies on,
and white noise shows as a floor beneath it. Correlated noise is level at first, and falls later. The
thresholds lie between what real and simulated noise gave and what textures under white noise gave;
`python -m benchmarks.quality_images cameras` scores both kinds.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.images.spectra import HIGH, LOW, MIDDLE, RING, SIDE, UPPER, Spectra, band, brightness_bins
from dprox.images.white import Blocks, cosines, measure_noise

# Low over high frequencies' power in the calm patches.
_COLOURED, _NO_FLOOR = 2.0, 100.0
_TEXTURED = 2.5  # in the very calmest: from here a verdict of white noise is in doubt
# Slopes are of log power against log frequency. A natural scene's is about 2.
_LEVEL, _GENTLE, _STEEP, _SHEER = 0.3, 1.25, 2.5, 6.5
_CONTRAST = 6.0  # of whole patches, over the slowest mode of calm ones; lone textures gave under 5
_EVEN, _PATCHY = 1.35, 3.0  # the power of fairly calm patches over that of the calmest
_FLOOR = 1.15  # the upper rings' power over the high ones', up to which a white floor is in sight
_SCATTER = 0.3  # two standard errors of the variance that one patch gives
_CORRELATED_DOUBT = 0.2  # what the scene may add to a variance that is measured at middle frequencies
_BUSY_BIN = 2.0  # times the usual ratio of slow to middle power: no patch of that brightness is calm
# The range of the variance over brightness, beyond its errors, from which it is a rising line or any curve.
_RISING, _VARYING = 1.25, 1.7
_TONE_RANGE = 3.0  # over the median, the most that a camera's tone curve was seen to raise the variance
_STRAIGHT = 0.2  # the relative misfit up to which the variance is a line
_CLIPPED = 0.02  # of the pixels of a bin, from which its variance is cut short
_KNEE, _FLOOR_KNEE = (
    4,
    6,
)  # the rings below which the scene outweighs correlated noise, and nearly white noise
_RISE = 0.6  # the slope of camera noise below the knee, where averaged references show it
_WHITE = 0.02  # the correlation of neighbours below which noise is white; chance gives under 0.01
_STRIPES = 3.0  # the power of modes that are constant along a row or a column, over that of their rings


@dataclass(frozen=True)
class Level:
    """The variance of a channel's noise, at each of some brightnesses and straight between them.

    For photon noise it is about `gain`·brightness + `offset`, and goes on so beyond them. Else `gain` is 0.
    """

    brightness: tuple[float, ...]
    variances: tuple[float, ...]
    gain: float = 0.0
    offset: float = 0.0

    @property
    def varies(self) -> bool:
        return len(self.variances) > 1

    def __call__(self, brightness: np.ndarray) -> np.ndarray:
        knots, values = list(self.brightness), list(self.variances)
        if self.gain:
            # Down to half the least variance seen, and up to any hot pixel.
            down, up = values[0] / 2, 1e6 * values[-1]
            knots = [knots[0] - down / self.gain, *knots, knots[-1] + up / self.gain]
            values = [values[0] - down, *values, values[-1] + up]
        return np.interp(brightness, knots, values)

    def rescaled(self, unit: float, factor: float) -> "Level":
        """For data `unit` times larger, and then for a variance `factor` times larger."""
        square = factor * unit * unit
        return Level(
            tuple(each * unit for each in self.brightness),
            tuple(each * square for each in self.variances),
            self.gain * factor * unit,
            self.offset * square,
        )


def find_level(spectra: Spectra, brightness: np.ndarray, clipped: np.ndarray) -> tuple[Level, bool]:
    """The variance over brightness, up to a factor, and whether the noise is plainly correlated.

    `clipped` is the share of each patch's pixels that are.
    """
    bins = brightness_bins(brightness)

    def measured(calm: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        rings = np.maximum([spectra.by_ring(each) for each in calm], 1e-30)
        knots, cut = (np.array([values[each].mean() for each in calm]) for values in (brightness, clipped))
        return rings, knots, cut, _SCATTER / np.sqrt([len(each) for each in calm])

    # A brightness at which everything is textured would pass for noisier, so its bin is left out.
    rings, knots, cut, doubt = measured([spectra.calmest(MIDDLE, among) for among in bins])
    slow = band(rings, slice(1, _KNEE + 1)) / band(rings, MIDDLE)
    kept = slow <= _BUSY_BIN * np.quantile(slow, 0.3)
    level = _level(knots[kept], band(rings, MIDDLE)[kept], cut[kept], _CORRELATED_DOUBT + doubt[kept])
    if _is_correlated(spectra.over(level(brightness)), brightness):
        return level, True
    rings, knots, cut, doubt = measured([spectra.whitest(HIGH, among) for among in bins])
    kept = band(rings, UPPER) < (_FLOOR + doubt) * band(rings, HIGH)
    if kept.sum() < 2:
        return Level((0.0,), (1.0,)), False
    return _level(knots[kept], band(rings, HIGH)[kept], cut[kept], doubt[kept]), False


def _level(knots: np.ndarray, variances: np.ndarray, clipped: np.ndarray, doubt: np.ndarray) -> Level:
    """`doubt` is the relative error that each of `variances` may have."""
    spread = (variances / (1 + doubt)).max() / (variances * (1 + doubt)).min()
    whole = clipped < _CLIPPED if (clipped < _CLIPPED).sum() >= 3 else slice(None)
    design = np.column_stack([knots - knots[0], np.ones(len(knots))])[whole] / variances[whole, None]
    slope, first = np.linalg.lstsq(design, np.ones(len(design)))[0]
    fitted = slope * (knots - knots[0])[whole] + first
    misfit = np.sqrt(np.mean((fitted / variances[whole] - 1) ** 2))
    order = np.argsort(knots)
    if spread > _RISING and slope > 0 and misfit < _STRAIGHT and fitted.max() > _RISING * fitted.min():
        line = float(slope), float(first - slope * knots[0])
        return Level(tuple(knots[order].tolist()), tuple(variances[order].tolist()), *line)
    if spread > _VARYING:
        capped = np.minimum(variances, _TONE_RANGE * np.median(variances))
        return Level(tuple(knots[order].tolist()), tuple(capped[order].tolist()))
    return Level((0.0,), (float(np.median(variances)),))


def _slope(rings: np.ndarray, first: int, last: int) -> float:
    return math.log((rings[first] + 1e-30) / (rings[last] + 1e-30)) / math.log(last / first)


def _is_correlated(spectra: Spectra, brightness: np.ndarray) -> bool:
    """Whether what the calm patches hold beyond a white floor is noise, and not a texture."""
    rings = spectra.by_ring(spectra.calm())
    colour, fall = band(rings, LOW) / (band(rings, HIGH) + 1e-30), _slope(rings, 7, 17)
    if colour < _COLOURED or fall > _SHEER:
        return bool(colour >= _COLOURED)
    # Noise lies on a scene. A texture that fills the image is the scene.
    if SIDE * SIDE * brightness.var() < _CONTRAST * rings[1] * spectra.variances.mean():
        return False
    calmest, calm, fair = (
        band(spectra.by_ring(spectra.calm(stop, start)), slice(3, 9))
        for start, stop in ((0, 0.1), (0.1, 0.3), (0.3, 0.5))
    )
    if fall > _STEEP or colour > _NO_FLOOR:
        return bool(fair < _PATCHY * calmest)
    bends_down = _slope(rings, 2, 4) < _GENTLE and _slope(rings, 7, 13) > _slope(rings, 3, 7)
    return bool(bends_down and calm < _EVEN * calmest)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A noise's autocovariance, in an odd window, and what casts doubt on it."""

    lags: np.ndarray
    textured: bool
    striped: bool

    @property
    def variance(self) -> float:
        return float(self.lags[len(self.lags) // 2, len(self.lags) // 2])


def find_spectrum(spectra: Spectra, correlated: bool) -> Spectrum:
    """The noise in `spectra`, whose patches were all brought to one variance."""
    calm = spectra.calm() if correlated else spectra.whitest(MIDDLE)
    rings, modes = spectra.by_ring(calm), spectra.by_mode(calm)
    excess = (modes / (rings[RING] + 1e-30)).reshape(SIDE, SIDE)
    striped = bool(max(excess[0, 8:].min(), excess[8:, 0].min()) > _STRIPES)
    textured = not correlated and bool(band(rings, LOW) > _TEXTURED * band(rings, HIGH))
    if correlated:
        lags = _autocovariance(_unwindowed(modes))
    elif _slope(rings, 4, 8) < _LEVEL and _slope(rings, 8, 16) < _LEVEL:
        lags = _autocovariance(np.where(RING < _FLOOR_KNEE, band(rings, slice(_FLOOR_KNEE - 1, 8)), modes))
    elif textured:
        # Smaller blocks find calmer spots.
        lags = measure_noise([Blocks.of_squares(spectra.quarters()[:, None])])[0]
    else:
        lags = np.full((1, 1), band(spectra.by_ring(spectra.whitest(HIGH)), HIGH))
    if neighbour_correlation(lags) < _WHITE:
        lags = np.full((1, 1), lags.max())
    return Spectrum(lags, textured, striped)


def neighbour_correlation(lags: np.ndarray) -> float:
    """The larger in size of the correlations with the next pixel in the row and in the column."""
    middle = len(lags) // 2
    if not middle or not lags[middle, middle]:
        return 0.0
    return float(max(abs(lags[middle, middle + 1]), abs(lags[middle + 1, middle])) / lags[middle, middle])


def _unwindowed(modes: np.ndarray) -> np.ndarray:
    """The spectrum of a correlated noise whose patches show the power `modes`.

    A patch cuts correlations short, which takes power from slow modes; a few rounds put it back.
    """
    basis, apart = cosines(SIDE), np.subtract.outer(np.arange(SIDE), np.arange(SIDE)) + SIDE - 1
    # The power of each mode along one axis, from the covariance at each lag.
    window = np.array([np.bincount(apart.ravel(), np.outer(mode, mode).ravel()) for mode in basis])
    spectrum = _held(modes)
    for _ in range(3):
        shown = (window @ _autocovariance(spectrum) @ window.T).ravel()
        spectrum = _held(modes * spectrum / np.maximum(shown, spectrum / 2 + 1e-30))
    return spectrum


def _held(modes: np.ndarray) -> np.ndarray:
    """Below the knee the scene may be all that is seen, so there the noise is held to a gentle rise."""
    rings, ring = np.bincount(RING, modes) / np.bincount(RING), np.maximum(RING, 1)
    slow = np.minimum(rings[ring], rings[_KNEE] * (_KNEE / ring) ** _RISE)
    return np.where(RING < _KNEE, slow, modes)


def _autocovariance(modes: np.ndarray) -> np.ndarray:
    """From the power of each mode, by the trapezoid rule up to the Nyquist frequency."""
    power = np.pad(modes.reshape(SIDE, SIDE), (0, 1), "edge")
    weights = np.r_[0.5, np.ones(SIDE - 1), 0.5] / SIDE
    waves = np.cos(np.pi / SIDE * np.outer(np.arange(1 - SIDE, SIDE), np.arange(SIDE + 1))) * weights
    return waves @ power @ waves.T
