"""Blocks of a long signal, condensed to one or two weighted samples without loss.

While a block holds no knot, the fit is one level or one line there. The objective then sees only the
block's first moments, so stand-in samples with the same moments give the same fit.
"""

import numpy as np

from dprox.kernels.joint import pinned_dual
from dprox.solvers.solution import Solution

BLOCK = 4096

SUMMARY = np.dtype(
    [
        ("times", "f8", 2),  # of the stand-ins; the first is that of the first observed sample
        ("weights", "f8", 2),  # 0 for a stand-in that is not needed
        ("level", "f8"),  # the first observed value; the others count from it, which keeps their precision
        ("values", "f8", 2),  # the block's regression at `times`
        ("last", "f8"),  # the time of the last observed sample
        ("wiggle", "f8"),  # how far the residuals of that regression move the dual within the block
    ]
)


def summarise(z: np.ndarray, weights: np.ndarray | None, start: int, order: int) -> np.ndarray:
    """A `SUMMARY` per block of the finite samples `z` (samples,), which begin at sample `start`."""
    z, w = (
        np.pad(values, (0, -len(z) % BLOCK)).reshape(-1, BLOCK)
        for values in (z, np.ones(len(z)) if weights is None else weights)
    )
    index, rows = np.arange(BLOCK, dtype=np.float64), np.arange(len(z))
    first, last = (w > 0).argmax(axis=1), BLOCK - 1 - (w[:, ::-1] > 0).argmax(axis=1)
    mass, level = w.sum(axis=1), z[rows, first]
    shares = w / np.where(mass > 0, mass, 1)[:, None]
    z = z - level[:, None]
    mean, centre = (shares * z).sum(axis=1), (shares * index).sum(axis=1)
    elapsed = index - centre[:, None]
    sloped = (mass > 0) & (last > first) & (order == 2)
    spread, lead = np.where(sloped, [(shares * elapsed**2).sum(axis=1), centre - first], 1)
    slope = sloped * (shares * elapsed * z).sum(axis=1) / spread
    dual = w * (z - mean[:, None] - slope[:, None] * elapsed)
    for _ in range(order):
        dual = dual.cumsum(axis=1)
    # Two points that keep the mean and the variance of the times, and stay within the block.
    second, share = np.minimum(centre + spread / lead, last), sloped * lead**2 / (lead**2 + spread)
    summary, origin = np.empty(len(z), SUMMARY), start + BLOCK * rows
    summary["times"] = origin[:, None] + np.stack([first, second], axis=1)
    summary["weights"] = mass[:, None] * np.stack([1 - share, share], axis=1)
    summary["values"] = mean[:, None] + slope[:, None] * (summary["times"] - (origin + centre)[:, None])
    summary["level"], summary["wiggle"] = level, np.abs(dual).max(axis=1)
    summary["last"] = origin + last
    return summary


def dual_bounds(
    summary: np.ndarray,
    base: float,
    data: tuple[np.ndarray, np.ndarray, np.ndarray],
    fit: Solution,
    lam: float,
    order: int,
) -> np.ndarray:
    """For each condensed block, a bound on the dual that its real samples would give.

    `fit` (1, samples) solves `data`: the values less `base`, weights and times, stand-ins included.
    A block whose bound is within λ meets the optimality conditions, and need not be read.
    """
    z, weights, times = data
    if len(z) <= order:
        return summary["wiggle"]
    edges = np.concatenate([[0], fit.knots, [len(z) + 1 - order]])
    pins = lam * np.pad(fit.signs, 1).astype(np.float64)
    spacing = times if order == 2 else np.empty(0)
    dual = np.abs(pinned_dual(weights * (z - fit.x), order, spacing, edges, pins[None])[0])
    first, last = summary["times"][:, 0], summary["last"]
    if order == 1:
        at = np.searchsorted(times, first)
        return np.maximum(dual[at], dual[at + 1]) + summary["wiggle"]
    # Interpolating the modulus can only overstate it.
    ends = np.maximum(np.interp(first, times, dual), np.interp(last, times, dual))
    x_first, x_second = (np.interp(column, times, fit.x[0]) for column in summary["times"].T)
    misfits = (summary["level"] - base)[:, None] + summary["values"] - np.stack([x_first, x_second], axis=1)
    stretch = (last - first) / np.maximum(summary["times"][:, 1] - first, 1)
    at_last = misfits[:, 0] + (misfits[:, 1] - misfits[:, 0]) * stretch
    sag = (
        np.maximum(np.abs(misfits[:, 0]), np.abs(at_last))
        * summary["weights"].sum(axis=1)
        * (last - first)
        / 4
    )
    return ends + summary["wiggle"] + sag
