"""The level of the noise, and whether it is white, read where the signal is weakest.

Each window of 12 samples is expanded on its own orthonormal polynomials. White noise spreads evenly over
the degrees. A smooth signal stays in the lowest ones, and a step or a spike gives away its window by its
energy. Nothing here needs even sampling, so gaps are simply left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from dprox.kernels.disturbances import polynomial_energies

WIDTH = 12
_MOST_WINDOWS = 7000
# For 1 to 8 degrees of freedom: the lower quartile of χ², its 99th percentile, and its mean below that.
_QUARTILE = (0.1015, 0.5754, 1.2125, 1.9226, 2.6746, 3.4546, 4.2549, 5.0706)
_CUT = (6.635, 9.210, 11.345, 13.277, 15.086, 16.812, 18.475, 20.090)
_MEAN = (0.9248, 1.9070, 2.8941, 3.8834, 4.8742, 5.8659, 6.8583, 7.8512)


@dataclass(frozen=True)
class UpperBand:
    """The noise above a sixth of the sampling rate, or thereabouts."""

    variance: float  # were it white
    floor: float  # the same, from the top of the band alone, which a fast signal spares
    tilt: float  # the power in the band's lower half, over that in its upper half
    significance: float  # of the tilt's excess over 1, in standard errors

    @property
    def is_white(self) -> bool:
        return self.tilt < 1.2 or self.significance < 2.5


def quantile(ranked: np.ndarray, share: float) -> float:
    """`np.quantile` of sorted values, without its overhead, which would dominate on short records."""
    index, rest = divmod(share * (len(ranked) - 1), 1)
    low = ranked.item(int(index))
    return float(low + rest * (ranked.item(int(index) + 1) - low) if rest else low)


def neighbour_correlation(values: np.ndarray) -> float:
    """The correlation of each value with the next."""
    centred = values - values.mean()
    return float((centred[1:] * centred[:-1]).sum() / max(np.square(centred).sum(), 1e-300))


def clipped_variance(energies: np.ndarray, freedom: int = 1) -> float:
    """σ² from values that are σ²·χ² but for a large minority of outliers.

    Unlike a median, a clipped mean is efficient, and is not misled by quantised data.
    """
    ranked = np.sort(energies)
    variance = quantile(ranked, 0.25) / _QUARTILE[freedom - 1] if freedom > 1 else 0.0
    variance = variance or quantile(ranked, 0.5) / (0.455 if freedom == 1 else freedom - 0.65)
    sums = ranked.cumsum()
    for _ in range(8):
        kept = int(ranked.searchsorted(variance * _CUT[freedom - 1], "right"))
        previous, variance = variance, sums.item(kept - 1) / kept / _MEAN[freedom - 1]
        if abs(variance - previous) <= 2e-3 * variance:
            break
    return variance


def upper_band(z: np.ndarray, t: np.ndarray) -> UpperBand:
    """Measure the noise in finite samples `z` at times `t`."""
    width = min(WIDTH, max(3, len(z) // 3), len(z))
    count = len(z) - width + 1
    starts = np.arange(0, count, max(-(-count // _MOST_WINDOWS), min(3, 1 + count // 1000)))
    energies = np.empty((len(starts), width))
    polynomial_energies(z, t, starts, energies)
    if width < WIDTH:
        upper = energies[:, max(min(2, width - 1), width - 7) :]
        variance = clipped_variance(upper.sum(axis=1), upper.shape[1])
        return UpperBand(variance, variance, 1.0, 0.0)
    variance, floor = (clipped_variance(energies[:, -count:].sum(axis=1), count) for count in (7, 3))
    low, high = energies[:, 4:8].sum(axis=1), energies[:, 8:].sum(axis=1)
    total = low + high
    # In white noise a window's share of low degrees is independent of its energy, so dropping the
    # energetic windows, which hold the steps, biases nothing.
    quiet = (total > 0) & (total <= clipped_variance(total, 8) * 15.5)
    if not quiet.any():
        return UpperBand(variance, floor, 1.0, 0.0)
    share = float((low[quiet] / total[quiet]).mean())
    independent = quiet.sum() * min(1.0, starts[1] / 8)
    return UpperBand(
        variance, floor, share / max(1 - share, 1e-12), (share - 0.5) * math.sqrt(40 * independent)
    )


def local_variances(z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The upper band's variance in up to 12 blocks along the record."""
    size = min(max(len(z) // 12, 200), 400, len(z))
    starts = np.linspace(0, len(z) - size, min(12, len(z) // size)).astype(int)
    return np.array([upper_band(z[i : i + size], t[i : i + size]).variance for i in starts])


def quantum(z: np.ndarray) -> float:
    """The step of the converter that rounded `z`, or 0 if its values lie on no lattice."""
    levels = np.unique(z[:: -(-len(z) // 50_000)])
    spacings = np.diff(levels)
    # Sensors' gains are not quite linear and text files round, so spacings only need to be near multiples.
    if len(levels) < 2 or len(levels) > min(len(z), 50_000) / 2:
        return 0.0
    step = float(np.median(spacings[spacings < 1.5 * np.quantile(spacings, 0.1)]))
    multiples = spacings[spacings < 5.5 * step] / step
    return step if (np.abs(multiples - np.rint(multiples)) < 0.1).mean() > 0.95 else 0.0


def stretches(values: np.ndarray, total: int, count: int = 8) -> np.ndarray:
    """At most `total` of `values`, in `count` runs spread from the first to the last."""
    if len(values) <= total:
        return values
    starts = np.linspace(0, len(values) - total // count, count).astype(int)
    return np.concatenate([values[start : start + total // count] for start in starts])
