"""Brief excursions from a level: which of them are outliers, and which are events."""

from dataclasses import replace

import numpy as np

from dprox.changes import prices
from dprox.changes.model import Fit, Model
from dprox.changes.trace import Trace, bounded, means_of, near, per_sample, runs_of, spans

BRIEF = 8  # samples. A longer excursion is a pair of steps, whatever its kind
SPIKE = 2  # samples. So many outliers come together by chance
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


def roughness(z: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    """The variance of white noise whose differences are as large as most of those of `z`, times `weights`."""
    squares = np.square(np.diff(z, prepend=z[0])) * weights
    return float(np.partition(squares, len(z) // 2)[len(z) // 2]) / (2 * _MEDIAN_SQUARE)


def spikes(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """A first guess of the outliers, by Hampel's test: whether each sample is one, and the running median."""
    z, size, width = trace.z, len(trace), 4 * BRIEF
    if size < 2 * BRIEF:
        return np.zeros(size, bool), z
    padded = np.concatenate([z[4:2:-1], z, z[-4:-6:-1]])
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    median = z.clip(np.minimum(low, high), np.maximum(low, high))
    changes = np.square(padded[2:-2] - b)
    local = np.sort(np.resize(changes, (-(-size // width), width)))[:, width // 2] / (2 * _MEDIAN_SQUARE)
    local = np.maximum(local, np.maximum(np.append(local[1:], 0), np.append(0, local[:-1])))
    limit = prices.next_price(0, size) * np.maximum(local, trace.least)
    return np.square(z - median) > limit.repeat(width)[:size], median


def _events(widths: np.ndarray, rising: np.ndarray, ordinary: int) -> np.ndarray:
    """Which excursions of these `widths` are events, where so many `ordinary` segments are a little longer.

    Spikes are outliers. So are longer runs, unless they all go one way, as blockades do, or are as many as
    the ordinary segments lead one to expect. Then they are events, and so are spikes that are as few.
    """
    long, short = widths > SPIKE, (widths > 0) & (widths <= SPIKE)
    runs, ups, spikes = (np.count_nonzero(each) for each in (long, long & rising, short))
    if runs <= 2 * ordinary and 2 * spikes <= ordinary:
        return long | short
    if runs * BRIEF <= spikes or (min(ups, runs - ups) > runs // BRIEF and runs > 2 * ordinary):
        return long & False
    side = rising == (2 * ups > runs)
    return long | (short & side & (np.count_nonzero(short & side) <= 2 * (runs + ordinary - 1)))


def _recur(values: np.ndarray, margins: np.ndarray, levels: np.ndarray) -> bool:
    """Whether far more `values` lie within their `margins` of the sorted `levels` than do further out."""
    if not len(levels):
        return False
    shifted = np.array([values, values + 2 * margins])
    nearest = levels[((levels[1:] + levels[:-1]) / 2).searchsorted(shifted)]
    on, beyond = np.count_nonzero(np.abs(shifted - nearest) < np.abs(margins), axis=1)
    return bool(on - beyond > len(values) * 3 / 4)


def reviewed(fit: Fit) -> Model:
    """The model of `fit`, with the outliers that its brief segments and its residuals show."""
    model, size = fit.again, len(fit.variance)
    bounds, z = model.bounds, model.trace.z - fit.baseline
    former = runs_of(model.kept)
    limit = prices.next_price(len(former) // 2, size) * fit.variance
    miss = fit.residual.copy()
    lengths = np.add.reduceat(model.kept, bounds[:-1], dtype=np.int64)
    brief, lasting = lengths <= BRIEF, (lengths > BRIEF).nonzero()[0]
    if model.trace.options.order == 2 or 2 * lengths[lasting].sum() < size:
        brief[:] = False
    elif model.count:
        # A sample beside a step, or in a brief segment, is off by as much as it lies beyond both neighbours.
        level = fit.estimate - fit.baseline
        at = (near(bounds, model.reach + 1) | per_sample(brief, bounds)).nonzero()[0]
        ends = [bounds[lasting].searchsorted(at + shift, "right") - 1 for shift in (-model.reach - 1, BRIEF)]
        sides = level[bounds[lasting[np.maximum(ends, 0)]]]
        miss[at] = z[at] - z[at].clip(sides.min(axis=0), sides.max(axis=0))
        if model.reach > 1:  # within an edge, by as much as it departs from the edge and from its neighbours
            alone = spikes(replace(model.trace, z=fit.residual))[0] & ~per_sample(brief, bounds)
            miss[alone] = fit.residual[alone]
        offsets = means_of(miss, bounds)
        after = lasting.searchsorted(np.arange(len(brief)))
        leap = np.diff(level[bounds[lasting.take([after - 1, after], mode="clip")]], axis=0)[0]
        # A lone sample between two levels holds a part of each. A longer segment must lead back.
        brief &= (lengths <= 1) | (np.abs(offsets) > np.abs(leap) * (lengths > SPIKE))
    else:
        brief[:] = False
    off = (np.square(miss) > limit) | per_sample(brief, bounds)
    if len(former) > 2:  # the further samples of a run are cheap
        in_run = ~model.kept & per_sample(spans(former) > SPIKE, former)
        off |= in_run & (np.square(miss) > prices.SIZE * fit.variance)
    if not off.any():
        return model if model.kept.all() else replace(model, kept=~off)
    runs = runs_of(off * np.where(miss > 0, 1, -1))
    widths, rising, out = spans(runs), miss[runs[:-1]] > 0, off[runs[:-1]]
    out &= widths <= 2 * BRIEF
    if model.trace.options.order == 1:
        tall = np.concatenate([[False], np.square(fit.sizes) > limit[bounds[1:-1]], [False]])
        ordinary = np.count_nonzero((lengths > BRIEF) & (lengths <= 2 * BRIEF) & tall[1:] & tall[:-1])
        passing = (widths == 1) & (miss[runs[:-1]] == 0)
        real = _events(widths * (out & ~passing), rising, int(ordinary))
        peaks, margins = means_of(z, runs), np.sqrt(limit[runs[:-1]] / 2) * np.where(rising, 1, -1)
        levels, long = np.sort((fit.estimate - fit.baseline)[bounds[lasting]]), out & (widths > SPIKE)
        for among in (long, out & ~passing)[: 1 + (np.count_nonzero(out) > BRIEF)]:
            real |= _recur(peaks[among], margins[among], levels)
        out &= passing | ~real
    kept = ~per_sample(out, runs)
    held = np.add.reduceat(kept, bounds[:-1], dtype=np.int64) > 0
    if model.trace.options.order == 1 and not held.all():
        bounds = bounded(bounds[:-1][held][1:], size)
    return (
        model if np.array_equal(kept, model.kept) else replace(model, kept=kept, bounds=bounds, exact=False)
    )
