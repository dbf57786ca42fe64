"""Minor steps, which may be the way a baseline moves: a dye's flicker, or the uneven pace of a load."""

import numpy as np

from dprox.changes import prices
from dprox.changes.baseline import RUNG
from dprox.changes.drifting import with_best_baseline
from dprox.changes.model import Fit
from dprox.changes.outliers import BRIEF
from dprox.changes.trace import bounded


def faint(fit: Fit) -> np.ndarray:
    """The steps that one sample would not show, if they are a class apart, far below the others."""
    heights = np.abs(fit.sizes)
    ranked = np.sort(heights)
    for split in (ranked[1:] > RUNG**0.5 * ranked[:-1]).nonzero()[0][::-1]:
        small = heights <= ranked[split]
        usual, variance = np.median(heights[small]), np.median(fit.variance[fit.model.bounds[1:-1][small]])
        visible = np.sqrt(prices.next_price(0, len(fit.variance)) * variance)
        if usual < visible:
            return small & (np.median(heights[~small]) > max((RUNG + 1) * usual, visible))
    return heights < 0


def _lurches(fit: Fit) -> np.ndarray:
    """The steps that only take the baseline a few samples further, if most do; and those like them."""
    if not fit.model.drift or fit.model.count < BRIEF:
        return fit.sizes != fit.sizes
    at, baseline = fit.model.bounds[1:-1], np.asarray(fit.baseline)
    ahead = baseline.take(at + BRIEF, mode="clip") - baseline.take(at - BRIEF, mode="clip")
    along = (fit.sizes * ahead > 0) & (np.abs(fit.sizes) < np.abs(ahead))
    tallest = np.abs(fit.sizes[along]).max() if 2 * np.count_nonzero(along) > len(at) else 0
    return (fit.sizes * ahead > 0) & (np.abs(fit.sizes) <= tallest)


def without_minor_steps(fit: Fit) -> Fit:
    """`fit`, or without its minor steps if they cannot pay their price twice.

    In white noise of one variance on a flat baseline, steps are likelier: they pay once more in all.
    In other noise, they are flicker whatever they gain if they are most of the steps, and lead nowhere.
    """
    for minor in (_lurches, faint):
        model, small = fit.model, minor(fit)
        if count := np.count_nonzero(small):
            plain = fit.colour.faint and fit.even and not model.drift
            bounds = bounded(model.bounds[1:-1][~small], len(model.trace))
            rival = with_best_baseline(fit.but(bounds=bounds, states=None).but())
            sizes, price = fit.sizes[small], prices.next_price(0, len(model.trace))
            aimless = 2 * count > len(small) > 4 and RUNG * abs(sizes.sum()) < 2 * np.abs(sizes).sum()
            if rival.score < fit.score + price * (1 if plain else np.inf if aimless else count):
                fit = rival
    return fit
