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
_TEXTURED = 2.5  # from here a verdict of white noise is in doubt, as for `noise="white"`
_BUSY = 10.0  # from here the scene so outweighs the noise that a tilted shoulder is taken for its edges
_NO_FLOOR = 100.0  # a camera's own processing gave 80 to 220
# The shoulder's power over the high frequencies'. Neighbours correlated by 0.26 give 2.3, as do sharp edges.
_SHOULDER, _TILTED, _EDGY = slice(6, 12), 1.3, 2.0
# Slopes are of log power against log frequency. A natural scene's is about 2 throughout.
_LEVEL, _SCANNED = 0.3, 0.8  # of nearly white noise; and of photon noise, which a detector smears a little
_GENTLE = 1.7  # of correlated noise at its lowest frequencies
_LEAKAGE = 3.5  # a smooth scene, cut off at a patch's border, gives 4 to 5; cameras gave up to 2.8
_STEEP, _SHEER = 2.5, 6.5  # at high frequencies: of a camera's processing; and of resampling
# The power of whole patches over the slowest mode of calm ones. A lone Gaussian field gives 1 to 2, and lone
# photographed textures gave under 5.
_SOME_CONTRAST, _CONTRAST = 2.5, 6.0
# How the shoulder grows from the calmest patches to fairly calm ones. Noise alone gave up to 1.04, noise on a
# busy scene up to 1.37, and textures from 1.29 (gravel, which is not gentle) and 1.69 (grass).
_STEADY, _EVEN = 1.12, 1.45
# The same for slow modes. Cameras smooth flat areas most, which gave up to 1.9.
_SLOW, _PATCHY = slice(3, 9), 3.0
_UNSHADED = np.flatnonzero(RING > 1)  # the modes that a plane leaves nearly empty
_BARE = 1.03  # calm over whitest patches' power, up to which they hold no scene: equal, but for chance
_CALMEST = 0.15  # of the patches
_FLOOR = 1.15  # the upper rings' power over the high ones', up to which a white floor is in sight
_SCATTER = 0.3  # two standard errors of the variance that one patch gives
_CORRELATED_DOUBT = 0.2  # what the scene may add to a variance that is measured at middle frequencies
_BUSY_BIN = 2.0  # times the usual ratio of slow to middle power: no patch of that brightness is calm
# The range of the variance over brightness, beyond its errors, from which it is a rising line or any curve.
_RISING, _VARYING = 1.25, 1.7
_TONE_RANGE = 3.0  # over the median, the most that a camera's tone curve was seen to raise the variance
_STRAIGHT = 0.2  # the relative misfit up to which the variance is a line
_CLIPPED = 0.02  # of the pixels of a bin, from which its variance is cut short
# The rings below which the scene outweighs correlated noise, and nearly white noise.
_KNEE, _FLOOR_KNEE = 4, 6
_RISE = 0.6  # the slope of camera noise below the knee, where averaged references show it
_WHITE = 0.02  # the correlation of neighbours below which noise is white: less would hardly move λ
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
    kept &= ~_edgy(rings)
    if kept.sum() < 2:
        return Level((0.0,), (1.0,)), False
    return _level(knots[kept], band(rings, HIGH)[kept], cut[kept], doubt[kept]), False


def _edgy(rings: np.ndarray) -> np.ndarray:
    """Which of the `rings` (n, rings) hold sharp edges, whose power reaches the highest frequencies."""
    low, shoulder, high = (band(rings, part) for part in (LOW, _SHOULDER, HIGH))
    return shoulder > np.where(low > _BUSY * high, _TILTED, _EDGY) * high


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


def _calmest_and_fair(spectra: Spectra) -> list[np.ndarray]:
    """The power by ring in the calmest patches, and in the rest of the calmer half."""
    return [spectra.by_ring(each) + 1e-30 for each in (spectra.calm(_CALMEST), spectra.calm(0.5, _CALMEST))]


def _is_correlated(spectra: Spectra, brightness: np.ndarray) -> bool:
    """Whether what the calm patches hold beyond a white floor is noise, and not a texture.

    Noise is as strong in fairly calm patches as in the calmest, and it lies on a scene. A texture varies from
    patch to patch, or else fills the image and is the scene.
    """
    rings, (calmest, fair) = spectra.by_ring(spectra.calm()) + 1e-30, _calmest_and_fair(spectra)
    fall = _slope(rings, 7, 17)
    if band(calmest, _SHOULDER) < _TILTED * band(calmest, HIGH):
        return False
    if _slope(calmest, 1, 3) > _STEEP and _slope(calmest, 3, 7) > _LEAKAGE:
        return False
    if fall > _SHEER:
        return True
    growth = (band(fair, _SHOULDER) - band(fair, HIGH)) / (band(calmest, _SHOULDER) - band(calmest, HIGH))
    contrast = SIDE * SIDE * brightness.var() / (rings[1] * spectra.variances.mean())
    if (
        _slope(calmest, 2, 4) < _GENTLE
        and growth < _EVEN
        and contrast > (_SOME_CONTRAST if growth < _STEADY else _CONTRAST)
    ):
        return True
    processed = fall > _STEEP or band(rings, LOW) > _NO_FLOOR * band(rings, HIGH)
    return bool(processed and contrast > _CONTRAST and band(fair, _SLOW) < _PATCHY * band(calmest, _SLOW))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A noise's autocovariance, in an odd window, and what casts doubt on it."""

    lags: np.ndarray
    textured: bool
    striped: bool
    slow: float  # the calm patches' power at low frequencies, scene included
    steady: bool  # whether fairly calm patches hold no more than the calmest, as with noise alone

    @property
    def variance(self) -> float:
        return float(self.lags[len(self.lags) // 2, len(self.lags) // 2])


def find_spectrum(spectra: Spectra, correlated: bool, photon: bool) -> Spectrum:
    """The noise in `spectra`, whose patches were all brought to one variance."""
    calm = spectra.calm() if correlated else spectra.whitest(MIDDLE)
    rings, modes = spectra.by_ring(calm), spectra.by_mode(calm)
    # Stripes cross even the calmest patches, and straight edges do not.
    plainest = spectra.by_mode(spectra.calm(_CALMEST))
    # A steep spectrum leaks along the axes, but only faintly.
    usual = np.maximum(_by_ring(plainest)[RING], plainest[1:].mean() / _STRIPES)
    excess = (plainest / (usual + 1e-30)).reshape(SIDE, SIDE)
    striped = bool(max(np.median(excess[0, 8:]), np.median(excess[8:, 0])) > _STRIPES)
    textured = not correlated and bool(band(rings, LOW) > _TEXTURED * band(rings, HIGH))
    if correlated:
        lags = _autocovariance(_unwindowed(modes))
    elif photon:
        lags = _nearly_white(*_over_brightness(spectra), _SCANNED)
    elif textured:
        # Smaller blocks find calmer spots. With photon noise those would be the darker ones.
        lags = measure_noise([Blocks.of_squares(spectra.quarters()[:, None])])[0]
    else:
        # The whitest patches are the right ones for the level, but their choice flattens the shape.
        shape, floor = spectra.by_mode(spectra.calm()), band(spectra.by_ring(spectra.whitest(HIGH)), HIGH)
        louder = shape[_UNSHADED].sum() / (modes[_UNSHADED].sum() + 1e-30)
        lags = _nearly_white(shape / louder, floor, _LEVEL) if 0 < louder < _BARE else np.full((1, 1), floor)
    # Where the floor is in plain sight, slow shading is no cause for doubt.
    textured &= bool(band(rings, _SHOULDER) > _TILTED * band(rings, HIGH))
    calmest, fair = _calmest_and_fair(spectra)
    steady = bool(band(fair, _SHOULDER) < _STEADY * band(calmest, _SHOULDER))
    return Spectrum(lags, textured, striped, float(band(calmest, LOW)), steady)


def _over_brightness(spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """The power of each mode and of the floor, with each brightness counting for its share of the noise.

    The calmest patches of all are the dark ones, whose noise is not that of the photons.
    """
    bins = brightness_bins(spectra.variances)
    modes = np.array([spectra.by_mode(spectra.whitest(HIGH, among)) for among in bins])
    rings = np.array([_by_ring(each) for each in modes]) + 1e-30
    edgy = _edgy(rings)
    shares = [spectra.variances[among].sum() for among in bins] * (~edgy | edgy.all())
    return np.average(modes, 0, shares), np.average(band(rings, HIGH), 0, shares)


def _nearly_white(modes: np.ndarray, floor: np.ndarray, steepest: float) -> np.ndarray:
    """The autocovariance of `modes` if their slope is gentle enough for noise; else a white `floor`."""
    rings = _by_ring(modes)
    # A scene would show at the lower frequencies first.
    if _slope(rings, 4, 8) < steepest and _slope(rings, 8, 16) < _SCANNED:
        lags = _autocovariance(np.where(RING < _FLOOR_KNEE, band(rings, slice(_FLOOR_KNEE - 1, 8)), modes))
        if neighbour_correlation(lags) >= _WHITE:
            return lags
    return np.full((1, 1), floor)


def _by_ring(modes: np.ndarray) -> np.ndarray:
    return np.bincount(RING, modes) / np.bincount(RING)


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
    rings, ring = _by_ring(modes), np.maximum(RING, 1)
    slow = np.minimum(rings[ring], rings[_KNEE] * (_KNEE / ring) ** _RISE)
    return np.where(RING < _KNEE, slow, modes)


def _autocovariance(modes: np.ndarray) -> np.ndarray:
    """From the power of each mode, by the trapezoid rule up to the Nyquist frequency."""
    power = np.pad(modes.reshape(SIDE, SIDE), (0, 1), "edge")
    weights = np.r_[0.5, np.ones(SIDE - 1), 0.5] / SIDE
    waves = np.cos(np.pi / SIDE * np.outer(np.arange(1 - SIDE, SIDE), np.arange(SIDE + 1))) * weights
    return waves @ power @ waves.T
