"""Flicker: a source's small jumps to and fro about each of its levels, which are noise and not steps."""

import math

import numpy as np

from dprox.changes.trace import Trace, bounded

# What sets flicker apart from steps that merely differ in size. All must hold.
_FEWEST_SMALL, _FEWEST_LARGE = 4, 2
_RARE = 0.4  # the share of all steps that are large, at most
_GAP = 2.0  # the smallest large step, over the largest small one
_SMALLER = 4.0  # the usual large step, over the usual small one
_FAINT = 6.0  # the usual small step, at most, in standard deviations of the noise
_ONWARD = 0.6  # the share of the small steps' travel that may be in one direction


def without_flicker(trace: Trace, bounds: np.ndarray, estimate: np.ndarray) -> np.ndarray | None:
    """Which of the steps at `bounds` remain without flicker, or None if there is none.

    Flicker is frequent, faint, far smaller than the other steps with nothing in between, and leads nowhere.
    Nor is it looked for in white noise of one level: there the model of steps holds, and a faint one is as
    real as any.
    """
    at = bounds[1:-1]
    if len(at) < _FEWEST_SMALL + _FEWEST_LARGE:
        return None
    sizes = estimate[at] - estimate[at - 1]
    ranked = np.sort(np.abs(sizes))[_FEWEST_SMALL - 1 : len(at) - _FEWEST_LARGE + 1]
    split = int((ranked[1:] / np.maximum(ranked[:-1], 1e-300)).argmax())
    large = np.abs(sizes) > ranked[split]
    if ranked[split + 1] <= _GAP * ranked[split] or large.mean() > _RARE or _is_plain(trace, estimate):
        return None
    small, usual = sizes[~large], float(np.median(np.abs(sizes[~large])))
    faint = np.median(np.abs(small) / np.sqrt(trace.variance[at[~large]])) < _FAINT
    levels = bounded(at[large], len(estimate))[:-1]
    roaming = (np.maximum.reduceat(estimate, levels) - np.minimum.reduceat(estimate, levels)).max()
    aimless = abs(small.sum()) < _ONWARD * np.abs(small).sum() and roaming < ranked[split + 1]
    return large if faint and aimless and np.median(np.abs(sizes[large])) > _SMALLER * usual else None


def _is_plain(trace: Trace, estimate: np.ndarray) -> bool:
    """Whether the residuals could be white noise of one level."""
    residual = trace.z - estimate
    correlation = np.einsum("i,i", residual[1:], residual[:-1]) / max(
        np.einsum("i,i", residual, residual), 1e-300
    )
    return bool(np.ptp(trace.variance) == 0 and correlation < 3 / math.sqrt(len(residual)))
