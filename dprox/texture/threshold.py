"""Iterated thresholding (the paper's algorithm 5), for any number of phases."""

import numpy as np

_BINS = 1 << 14


def iterated_thresholds(values: np.ndarray, phases: int) -> np.ndarray:
    """Rising thresholds, each midway between the means of the classes on its two sides.

    The means start evenly spaced from the minimum to the maximum. The iteration runs on a fine histogram.
    Values that are all but equal get no threshold.
    """
    if not values.size:
        return np.empty(0)
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-5 * max(abs(low), abs(high)):
        return np.empty(0)
    width = (high - low) / (_BINS - 1)
    counts = np.bincount(((values.ravel() - low) * (1 / width) + 0.5).astype(np.intp), minlength=_BINS)
    centres = low + width * np.arange(_BINS)
    below, moments = (np.concatenate([[0], np.cumsum(terms)]) for terms in (counts, counts * centres))
    means = np.linspace(low, high, phases)
    # Each round lowers the variance within classes, so a partition cannot come back.
    for _ in range(_BINS):
        thresholds = (means[1:] + means[:-1]) / 2
        cuts = np.concatenate([[0], np.searchsorted(centres, thresholds, "right"), [_BINS]])
        sizes = np.diff(below[cuts])
        means, before = np.where(sizes > 0, np.diff(moments[cuts]) / np.maximum(sizes, 1), means), means
        if np.array_equal(means, before):
            break
    return thresholds


def classify(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """How many of `thresholds` each value exceeds (uint8)."""
    labels = np.zeros(values.shape, np.uint8)
    for threshold in thresholds.tolist():
        labels += values > threshold
    return labels
