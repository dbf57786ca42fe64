"""Pixels that say nothing of the scene: hot or dead ones, and gaps."""

import math

import numpy as np

from dprox.images.variance import VarianceFunction
from dprox.kernels.peaks import COLUMN, FLANK, PEAK, ROW, find_peaks

MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_HOT = 6.0  # standard deviations; Gaussian noise does that in all four directions in under 1e-8 of pixels
_SHARPNESS = 4.0  # a peak over its flanks; a Gaussian point 2 pixels wide at half height gives 2
_MOST_HOT = 0.1  # of the pixels
_DEPTH = 2  # pixels into a gap; the solver carries a slope further only very slowly
_SMOOTHINGS = 4  # of the guess in a gap, at each resolution


def without_hot_pixels(plane: np.ndarray, level: VarianceFunction) -> tuple[np.ndarray, int]:
    """`plane` with each hot or dead pixel at its neighbours' median, and their number.

    Two that touch could be a small object. They count only if chance would bring so many lone ones together.
    """
    if not min(level.variances):
        return plane, 0
    found = np.empty((math.ceil(_MOST_HOT * plane.size), 5))
    found = found[: find_peaks(plane, _HOT * math.sqrt(min(level.variances)), _SHARPNESS, found)]
    rows, columns = found[:, [ROW, COLUMN]].astype(int).T
    # Half way up the peak, since photon noise has a long tail in the dark.
    brightness = plane[rows, columns] - np.minimum(found[:, PEAK] / 2, found[:, PEAK])
    tall = np.abs(found[:, PEAK]) > _HOT * np.sqrt(level(brightness))
    tall[tall] = np.abs(found[tall, PEAK]) > _HOT * _roughness(_windows(plane, rows[tall], columns[tall], 3))
    # The largest of four flanks is about one σ from noise alone.
    flank = found[:, FLANK] - np.sqrt(level(plane[rows, columns] - found[:, PEAK]))
    lone = tall & (np.abs(found[:, PEAK]) > _SHARPNESS * flank)
    if not lone.any():
        return plane, 0
    places = rows * plane.shape[1] + columns
    steps = np.array([-1, 1, -plane.shape[1], plane.shape[1]])
    paired = tall & ~lone & np.isin(places[:, None] + steps, places[tall]).any(axis=1)
    expected = 2 * lone.sum() ** 2 / plane.size  # pairs
    hot = lone | paired if paired.sum() / 2 <= expected + 4 * math.sqrt(expected) else lone
    rows, columns = rows[hot], columns[hot]
    around = np.delete(_windows(plane, rows, columns, 1).reshape(-1, 9), 4, axis=1)
    mended = plane.copy()
    mended[rows, columns] = np.median(around, axis=1)
    return mended, int(hot.sum())


def _windows(plane: np.ndarray, rows: np.ndarray, columns: np.ndarray, reach: int) -> np.ndarray:
    """The squares around some pixels, with the borders mirrored."""
    y, x = (
        np.abs(size - 1 - np.abs(size - 1 - np.abs(at[:, None] + np.arange(-reach, reach + 1)))) % size
        for at, size in zip((rows, columns), plane.shape, strict=True)
    )
    return plane[y[:, :, None], x[:, None, :]]


def _roughness(windows: np.ndarray) -> np.ndarray:
    """The σ of the white noise that would be as rough. A texture has lone specks of its own."""
    bends = np.abs([np.diff(windows, 2, axis=2), np.diff(windows.swapaxes(1, 2), 2, axis=2)]).swapaxes(0, 1)
    return np.median(bends, axis=(1, 2, 3)) / (MEDIAN_DEVIATION * 6**0.5) if len(windows) else np.zeros(0)


def bridged(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """`fields` (C, H, W) with a smooth guess for each NaN, and where those were, if anywhere."""
    gaps = np.isnan(fields)
    if not gaps.any():
        return fields, None
    return np.array([_guess(plane) for plane in fields], fields.dtype), gaps


def shallow(gaps: np.ndarray) -> np.ndarray:
    """Those of `gaps` (C, H, W) that the solver fills. Deeper ones keep their guess as if it were data."""
    from scipy import ndimage

    return gaps & ~ndimage.minimum_filter(gaps, 2 * _DEPTH + 1, axes=(1, 2))


def _guess(plane: np.ndarray) -> np.ndarray:
    """Nearly harmonic in the gaps: from a grid half as fine, then smoothed."""
    gaps = np.isnan(plane)
    known = np.where(gaps, 0, plane)
    if not gaps.any() or gaps.all():
        return known
    height, width = plane.shape
    sums, counts = (
        np.pad(each, [(0, height % 2), (0, width % 2)]).reshape(-1, 2, (width + 1) // 2, 2).sum(axis=(1, 3))
        for each in (known.astype(np.float64), ~gaps)
    )
    coarse = _guess(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
    guess = coarse.repeat(2, axis=0).repeat(2, axis=1)[:height, :width]
    for _ in range(_SMOOTHINGS):
        wide = np.pad(np.where(gaps, guess, known), 1, "edge")
        guess = (wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]) / 4
    return np.where(gaps, guess, known)
