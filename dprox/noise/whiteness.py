"""The level of the noise, and whether it is white, read where the signal is weakest.

Each window of 12 samples is expanded on its own orthonormal polynomials. White noise spreads evenly over
the degrees. A smooth signal stays in the lowest ones, and a step or a spike gives away its window by its
energy. Nothing here needs even sampling, so gaps are simply left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.kernels.disturbances import polynomial_energies

WIDTH = 12  # samples: enough for a bend's low degrees and eight others, and shorter than most dwells
JUMP = 3.5  # deviations of the changes between samples: the noise passes it once in 2000
_FEWEST_WINDOWS = 3  # side by side. A shorter record gets narrower ones, down to a line and one degree more
_MOST_WINDOWS = 7000  # give the variance within 1%
_OVERLAPPED, _STRIDE = 1000, 3  # beyond so many windows, up to two in three are skipped: they add little
_UPPER, _TOP, _HALF = 7, 3, 4  # the highest degrees: of the band, of its floor, and of each half of its tilt
_QUIET = 15.5  # the 95th percentile of χ² with 8 degrees of freedom
_TILTED, _SIGNIFICANT = 1.2, 2.5  # an AR(1) of 0.15 tilts the band so much; white noise does 1 time in 160

# For 1 to 8 degrees of freedom: χ²'s median, lower quartile and 99th percentile, and its mean below that.
_MEDIAN = (0.455, 1.386, 2.366, 3.357, 4.351, 5.348, 6.346, 7.344)
_QUARTILE = (0.1015, 0.5754, 1.2125, 1.9226, 2.6746, 3.4546, 4.2549, 5.0706)
_CUT = (6.635, 9.210, 11.345, 13.277, 15.086, 16.812, 18.475, 20.090)
_MEAN = (0.9248, 1.9070, 2.8941, 3.8834, 4.8742, 5.8659, 6.8583, 7.8512)
_ROUNDS, _SETTLED = 8, 2e-3  # of clipping: well within the standard error of any sample here

_MOST_BLOCKS = 12  # in which the level is compared along a record,
_SHORTEST_BLOCK, _LONGEST_BLOCK = 200, 400  # each giving its variance within 13% to 9%

_LATTICE_SAMPLE = 50_000  # values: enough for neighbouring levels of a 12-bit converter to occur
_CLOSEST = 0.1  # share of the spacings between values that surely are one step
_LONGEST_SPACING = 5.5  # steps. A longer one would add up the step's own error
# Sensors' gains are not quite linear and text files round, so spacings need only be near multiples.
_OFF_LATTICE, _NEARLY_ALL = 0.1, 0.95


@dataclass(frozen=True)
class UpperBand:
    """The noise above a sixth of the sampling rate, or thereabouts."""

    variance: float  # were it white
    floor: float  # the same, from the top of the band alone, which a fast signal spares
    tilt: float  # the power in the band's lower half, over that in its upper half
    significance: float  # of the tilt's excess over 1, in standard errors

    @property
    def is_white(self) -> bool:
        return self.tilt < _TILTED or self.significance < _SIGNIFICANT


def quantile(ranked: np.ndarray, share: float) -> float:
    """`np.quantile` of sorted values, without its overhead, which would dominate on short records."""
    index, rest = divmod(share * (len(ranked) - 1), 1)
    low = ranked.item(int(index))
    return float(low + rest * (ranked.item(int(index) + 1) - low) if rest else low)


def neighbour_correlation(values: np.ndarray) -> float:
    """The correlation of each value with the next."""
    centred = values - values.mean()
    return float((centred[1:] * centred[:-1]).sum() / (np.square(centred).sum() or 1.0))


def clipped_variance(energies: np.ndarray, freedom: int = 1) -> float:
    """σ² from values that are σ²·χ² but for a large minority of outliers.

    Unlike a median, a clipped mean is efficient, and is not misled by quantised data.
    """
    ranked, row = np.sort(energies), freedom - 1
    variance = quantile(ranked, 0.25) / _QUARTILE[row] if freedom > 1 else 0.0
    variance = variance or quantile(ranked, 0.5) / _MEDIAN[row]
    sums = ranked.cumsum()
    for _ in range(_ROUNDS):
        kept = int(ranked.searchsorted(variance * _CUT[row], "right"))
        previous, variance = variance, sums.item(kept - 1) / kept / _MEAN[row]
        if abs(variance - previous) <= _SETTLED * variance:
            break
    return variance


def upper_band(z: np.ndarray, t: np.ndarray) -> UpperBand:
    """Measure the noise in finite samples `z` at times `t`."""
    energies, stride = _energies(z, t)
    variance = _variance(energies, _UPPER)
    if len(energies) < WIDTH:
        return UpperBand(variance, variance, 1.0, 0.0)
    floor, freedom = _variance(energies, _TOP), 2 * _HALF
    low = energies[-freedom:-_HALF].sum(axis=0)
    total = low + energies[-_HALF:].sum(axis=0)
    # In white noise a window's share of low degrees is independent of its energy, so dropping the
    # energetic windows, which hold the steps, biases nothing.
    quiet = (total > 0) & (total <= clipped_variance(total, freedom) * _QUIET)
    shares = low[quiet] / total[quiet]
    if not len(shares):
        return UpperBand(variance, floor, 1.0, 0.0)
    share, independent = float(shares.sum()) / len(shares), len(shares) * min(1.0, stride / freedom)
    # The share follows a beta law, of variance 1 / (2·freedom + 4). Overlapping windows halve that.
    significance = (share - 0.5) * math.sqrt(2 * (2 * freedom + 4) * independent)
    return UpperBand(variance, floor, share / max(1 - share, 1e-12), significance)


def upper_variance(z: np.ndarray, t: np.ndarray) -> float:
    """The `variance` of `upper_band` alone."""
    return _variance(_energies(z, t)[0], _UPPER)


def _energies(z: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, int]:
    """The energies (degrees, windows), and the samples from one window to the next."""
    width = min(WIDTH, max(3, len(z) // _FEWEST_WINDOWS), len(z))
    count = len(z) - width + 1
    stride = max(-(-count // _MOST_WINDOWS), min(_STRIDE, 1 + count // _OVERLAPPED))
    starts = np.arange(0, count, stride)
    energies = np.empty((width, len(starts)))
    polynomial_energies(z, t, starts, energies)
    return energies, stride


def _variance(energies: np.ndarray, degrees: int) -> float:
    """From the highest `degrees`, and never from the level or the slope if there is another."""
    degrees = min(degrees, max(len(energies) - 2, 1))
    return clipped_variance(energies[-degrees:].sum(axis=0), degrees)


def local_variances(z: np.ndarray, t: np.ndarray) -> list[float]:
    """The upper band's variance in some blocks along the record."""
    size = min(max(len(z) // _MOST_BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK, len(z))
    starts = _spread(len(z) - size, min(_MOST_BLOCKS, len(z) // size))
    return [upper_variance(z[i : i + size], t[i : i + size]) for i in starts]


def quantum(z: np.ndarray) -> float:
    """The step of the converter that rounded `z`, or 0 if its values lie on no lattice."""
    spacings = np.diff(np.sort(z[:: -(-len(z) // _LATTICE_SAMPLE)]))
    spacings = spacings[spacings > 0]
    if not 0 < len(spacings) <= min(len(z), _LATTICE_SAMPLE) / 2 - 1:  # values must recur
        return 0.0
    single = np.rint(spacings / np.quantile(spacings, _CLOSEST)) <= 1
    step = float(np.median(spacings[single]))
    multiples = spacings[spacings < _LONGEST_SPACING * step] / step
    return step if (np.abs(multiples - np.rint(multiples)) < _OFF_LATTICE).mean() > _NEARLY_ALL else 0.0


def stretches(values: np.ndarray, total: int, count: int = 8) -> np.ndarray:
    """At most `total` of `values`, in `count` runs spread from the first to the last."""
    if len(values) <= total:
        return values
    size = total // count
    return np.concatenate([values[start : start + size] for start in _spread(len(values) - size, count)])


def _spread(last: int, count: int) -> list[int]:
    return [last * index // max(count - 1, 1) for index in range(count)]
