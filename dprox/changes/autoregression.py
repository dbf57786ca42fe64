"""How well the past of the residuals predicts them, about steps that are sharp or blurred."""

import math
from dataclasses import dataclass

import numpy as np

from dprox.changes.trace import Trace, per_sample
from dprox.kernels.sharp import search_sharp

POLES = 3  # enough to tell noise from steps, if not to describe it in full


@dataclass(frozen=True, eq=False)
class Autoregression:
    """The filter that whitens the noise about some sharp steps."""

    taps: np.ndarray
    variance: float  # of what it leaves
    usable: np.ndarray  # the samples whose past is known: not the first few, nor those after a gap
    length: float  # twice the nats that describe the noise, and the filter

    def search(self, trace: Trace, penalty: float) -> np.ndarray:
        """The bounds of the sharp steps in this noise that gain `penalty`."""
        z = (trace.z - trace.z[0]) / math.sqrt(self.variance)
        last, changes = search_sharp(z, self.usable, self.taps, penalty), [len(z)]
        while changes[-1]:
            changes.append(last[changes[-1] - 1])
        return np.array(changes[::-1])


def fit_autoregression(trace: Trace, bounds: np.ndarray, least: float) -> Autoregression:
    """The filter of least BIC and the steps' sizes, each by least squares in turn."""
    size, residual = len(trace.z), trace.z - trace.staircase(bounds)
    usable = np.append(np.zeros(POLES, bool), trace.t[POLES:] - trace.t[:-POLES] < POLES + 0.75)
    if usable.mean() < 0.5:  # uneven times. Neighbours are as near as they get
        usable[POLES:] = True
    rows = np.flatnonzero(usable)
    ages = np.clip(rows[:, None] - np.append(-POLES, bounds[1:-1]) + 1, 0, POLES + 1)
    for again in (True, True, False):
        past = residual[rows - np.arange(POLES + 1)[:, None]]
        gram = past @ past.T / len(rows) + least * np.eye(POLES + 1)
        # The first column of the inverse of a leading block is the filter, over the variance that it leaves.
        columns = [np.linalg.solve(gram[:k, :k], np.eye(k)[0]) for k in range(1, POLES + 2)]
        lengths = [
            poles * math.log(size) - len(rows) * math.log(each[0]) for poles, each in enumerate(columns)
        ]
        column = columns[int(np.argmin(lengths))]
        taps = column / column[0]
        if not again or len(taps) == 1:
            break
        design = np.cumsum(np.pad(taps, (1, POLES + 1 - len(taps))))[ages]
        normal = design.T @ design + 1e-9 * np.eye(len(bounds) - 1)
        sizes = np.linalg.solve(normal, design.T @ (taps @ past[: len(taps)]))
        residual = residual - per_sample(np.cumsum(sizes), bounds)
    return Autoregression(taps, 1 / column[0], usable, min(lengths))


def surprises(z: np.ndarray, fit: np.ndarray, scale: np.ndarray | float = 1.0) -> np.ndarray:
    """The squares of (z − fit) / scale that neither its past nor the blur of the fit's steps predicts."""
    size, residual = len(z), z - fit
    padded = np.zeros((2, size + 2 * POLES))
    padded[0, POLES:-POLES], padded[1, POLES + 1 : -POLES] = residual, np.diff(fit)
    padded[0, :POLES] = residual[0]
    shifts = [(0, lag) for lag in range(POLES)] + [(1, lag) for lag in range(2 * POLES + 1)]
    columns = np.array([padded[row, lag : lag + size] for row, lag in shifts]) / scale
    gram, load = np.einsum("ji,ki->jk", columns, columns), np.einsum("ji,i->j", columns, residual / scale)
    return np.square(residual / scale - np.einsum("j,ji->i", np.linalg.lstsq(gram, load)[0], columns))
