"""Grey levels from samples: the thresholds of Otsu (1979), for any number of phases."""

import numpy as np

_BINS = 256


def otsu(values: np.ndarray, phases: int) -> np.ndarray:
    """The rising thresholds that leave the least variance within classes; fewer if `values` have too few.

    Dynamic programming on a histogram finds the global optimum (Fisher 1958).
    """
    low, high = float(values.min()), float(values.max())
    if not low < high:
        return np.empty(0)
    scaled = (values.ravel() - low) * (1 / (high - low))
    bins = np.minimum((scaled * _BINS).astype(np.intp), _BINS - 1)
    counts, sums = np.bincount(bins), np.bincount(bins, scaled)
    counts, sums = (np.concatenate([[0], np.cumsum(each[counts > 0])]) for each in (counts, sums))
    sizes, totals = counts - counts[:, None], sums - sums[:, None]  # of the class of bins [i, j)
    gains = np.where(sizes > 0, totals**2 / np.maximum(sizes, 1), -np.inf)
    best, choices = gains[0], []
    for _ in range(min(phases, len(counts) - 1) - 1):
        table = best[:, None] + gains
        choices.append(table.argmax(axis=0))
        best = table.max(axis=0)
    cuts = [len(counts) - 1]
    for choice in reversed(choices):
        cuts.insert(0, choice[cuts[0]])
    means = np.diff(sums[[0, *cuts]]) / np.diff(counts[[0, *cuts]])
    return low + (high - low) * midpoints(means)


def isodata(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """From `thresholds`, the nearest ones that lie midway between their classes' means (Ridler 1978)."""
    counts, edges = np.histogram(values.astype(np.float64), 16 * _BINS)
    centres = midpoints(edges)
    below, sums = (np.concatenate([[0], np.cumsum(each)]) for each in (counts, counts * centres))
    for _ in range(_BINS):
        cuts = np.concatenate([[0], np.searchsorted(centres, thresholds, "right"), [len(counts)]])
        if not np.diff(below[cuts]).all():
            break
        thresholds, before = midpoints(np.diff(sums[cuts]) / np.diff(below[cuts])), thresholds
        if np.array_equal(thresholds, before):
            break
    return thresholds


def midpoints(levels: np.ndarray) -> np.ndarray:
    """Half-way between each level and the next."""
    return (levels[1:] + levels[:-1]) / 2


def class_means(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The mean of `values` under each of `count` labels; 0 for one that is absent."""
    labels = labels.ravel()
    return np.bincount(labels, values.ravel(), count) / np.maximum(np.bincount(labels, minlength=count), 1)
