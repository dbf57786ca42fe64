"""Brightness and colour against a smooth background, so that lighting and exposure play no part."""

import numpy as np

from dprox.texture.cells import covered, pool

_DEGREE = 4  # of the polynomial: enough for vignetting, too little to follow a phase's outline
_BLOCKS = 40  # along the longer side, at most
_ROUNDS = 5
_BINS = 64
_LESSER_MODE = 0.1  # of the highest peak of the histogram


def without_lighting(tone: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """`tone` (y, x) less a polynomial whose mean is zero.

    The polynomial is fitted to the slopes between blocks, and robustly: the jump at the outline of a
    darker phase is then an outlier, however large that phase is.
    """
    side = 4 if len(tone) == 1 else max(4, -(-max(tone.shape) // _BLOCKS))
    means, kept = pool(tone, side), covered(usable, side)
    extents = len(means) * side / len(tone), means.shape[1] * side ** (1 + (len(tone) == 1)) / tone.shape[1]
    down, across = (_powers(size, extent) for size, extent in zip(means.shape, extents, strict=True))
    i, j = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)][1:]).T
    terms = np.concatenate([down[i, :, None] * across[j, None, :], means[None]])
    slopes = np.hstack(
        [
            np.diff(terms, axis=1)[:, kept[1:] & kept[:-1]],
            np.diff(terms, axis=2)[:, kept[:, 1:] & kept[:, :-1]],
        ]
    )
    if slopes.shape[1] < 4 * len(i):
        return tone
    design, observed, weights = slopes[:-1], slopes[-1], np.zeros(len(i))
    for _ in range(_ROUNDS):
        misfit = np.abs(observed - np.einsum("k,kn->n", weights, design))
        trusted = design / (1 + (misfit / (2 * np.median(misfit) + 1e-9 * misfit.max() + 1e-100)) ** 2) ** 2
        normal = np.einsum("in,jn->ij", trusted, design) + 1e-6 * np.eye(len(i))
        weights = np.linalg.solve(normal, np.einsum("in,n->i", trusted, observed))
    table = np.zeros((_DEGREE + 1, _DEGREE + 1))
    table[i, j] = weights
    down, across = (_powers(size, 1.0) for size in tone.shape)
    table[0, 0] = -down.mean(axis=1) @ table @ across.mean(axis=1)
    rows = np.einsum("iy,ij->yj", down, table).astype(np.float32)
    return tone - np.einsum("yj,jx->yx", rows, across.astype(np.float32))


def modes(values: np.ndarray) -> tuple[float, ...]:
    """The peaks of the histogram of `values`, the highest first."""
    from scipy import ndimage

    low, high = np.quantile(values.astype(np.float64), [0.02, 0.98])
    if low == high:
        return (float(low),)
    width = (high - low) / _BINS
    bins = np.rint((values[(values >= low) & (values <= high)] - low) / width).astype(np.intp)
    counts = ndimage.gaussian_filter1d(np.bincount(bins, minlength=_BINS + 1) * 1.0, 3, mode="constant")
    peaks = np.flatnonzero(counts == ndimage.maximum_filter1d(counts, 17))
    peaks = peaks[counts[peaks] >= _LESSER_MODE * counts.max()]
    peaks = peaks[np.argsort(-counts[peaks], kind="stable")]
    return tuple(float(np.median(values[np.abs(values - low - peak * width) <= 9 * width])) for peak in peaks)


def shift_to(levels: tuple[float, ...], commonest: float) -> float:
    """What to add to tones that are measured from a frame's `commonest` one, to measure from `levels[0]`.

    Nothing, as a rule: the exposure has drifted. But a frame whose commonest tone is another of the
    `levels` has been taken over by that phase.
    """
    nearest = min(levels, key=lambda level: abs(level - commonest))
    gap = nearest - levels[0]
    return gap if abs(nearest - commonest) < abs(gap) / 4 else 0.0


def _powers(size: int, extent: float) -> np.ndarray:
    """(degree, position): powers of the centres of `size` steps, over `extent` times [−1, 1]."""
    return ((np.arange(size) + 0.5) * (2 * extent / size) - 1) ** np.arange(_DEGREE + 1)[:, None]
