"""Traces as codes. A sample is known by its bin, and by how noisy its trace is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_BINS = 64  # of equal count, and as many of equal width. Their chances are exact, so few lose little
_CLASSES = 4  # of traces by their noise, if that differs
_SCATTER = 2.0  # the variance of the logarithm of a median absolute difference, times the samples
_LEAST_SPREAD = 0.1  # of the traces' noise: less changes no decision


@dataclass(frozen=True, eq=False)
class Bins:
    """The code of a sample is its class × `count` + its bin. Then come `gap` and `start`."""

    edges: np.ndarray  # between the bins; the outer two have no end
    limits: np.ndarray  # of `_jitter`, between the classes

    @classmethod
    def of(cls, traces: Sequence[np.ndarray]) -> "Bins":
        """The bins that suit a sample of the traces."""
        values = np.sort(np.concatenate(traces))
        values = values[~np.isnan(values)]
        low, high = np.quantile(values, [0.001, 0.999])
        wanted = np.r_[np.quantile(values, np.linspace(0, 1, _BINS)), np.linspace(low, high, _BINS)]
        # An edge lies half-way between two values, which makes the bins' chances exact for rounded data too.
        distinct = np.unique(values)
        above = np.clip(np.searchsorted(distinct, wanted), 1, len(distinct) - 1)
        edges = np.unique((distinct[above - 1] + distinct[above]) / 2)
        jitter, lengths = np.array([[_jitter(each), len(each)] for each in traces]).T
        usable = jitter > 0
        if len(distinct) < _BINS and not usable.any():  # idealised traces, whose values are the levels
            edges = np.sort(np.r_[edges, (distinct + np.diff(distinct).min() * np.c_[[-1e-3, 1e-3]]).ravel()])
        if usable.sum() >= _CLASSES:
            excess = np.var(np.log(jitter[usable])) - 2 * np.mean(_SCATTER / lengths[usable])
            if excess > _LEAST_SPREAD**2:
                return cls(edges, np.unique(np.quantile(jitter, np.arange(1, _CLASSES) / _CLASSES)))
        return cls(edges, np.empty(0))

    @property
    def count(self) -> int:
        return len(self.edges) + 1

    @property
    def classes(self) -> int:
        return len(self.limits) + 1

    @property
    def gap(self) -> int:
        """The code of a missing sample."""
        return self.classes * self.count

    @property
    def start(self) -> int:
        """The code that opens each trace."""
        return self.gap + 1

    def encode(self, traces: Sequence[np.ndarray]) -> np.ndarray:
        """The codes of `traces`, end to end."""
        lengths = np.array([len(each) + 1 for each in traces])
        opening = np.zeros(1)
        values = np.concatenate([part for each in traces for part in (opening, each)])
        codes = self.edges.searchsorted(values)
        if len(self.limits):
            codes += np.repeat(self.limits.searchsorted([_jitter(t) for t in traces]) * self.count, lengths)
        codes[np.isnan(values)] = self.gap
        codes[lengths.cumsum() - lengths] = self.start
        return codes.astype(np.uint16)


def _jitter(trace: np.ndarray) -> float:
    """The median absolute difference between neighbours."""
    moves = np.sort(np.abs(trace[1:] - trace[:-1]))
    count = int(moves.searchsorted(np.inf))  # NaN sorts last
    return float(moves[count // 2]) if count else 0.0
