"""Visits to another level that last one sample and reach only part of the way.

A camera averages over its exposure, so a visit that straddles two frames shows in neither in full. A search
that asks as much of it as of any two steps misses it, and the dwells on either side are joined into one.
"""

from statistics import NormalDist

import numpy as np

from dprox.changes.trace import Trace, spans

_FEWEST = 3  # segments of one or two samples, to show that such visits happen
_FALSE_SHARE = 0.1  # of those, the number of false visits that noise may be expected to add


def brief_visits(trace: Trace, bounds: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The samples inside segments that go over half a usual step towards other levels, and stand out.

    The more brief segments were found, the less a sample needs to stand out.
    """
    brief, at = np.count_nonzero(spans(bounds) <= 2), bounds[1:-1]
    if brief < _FEWEST or len(trace.correlation) > 1:
        return at[:0]
    residual, half = trace.z - estimate, np.median(np.abs(estimate[at] - estimate[at - 1])) / 2
    inside = np.ones(len(residual), bool)
    inside[bounds[:-1]] = inside[bounds[1:] - 1] = False
    # Samples beside an edge hold part of it, so the noise is measured without them.
    scores = np.abs(residual) / np.sqrt(trace.variance)
    scores /= np.sqrt(np.square(scores[inside]).mean()) if inside.any() and scores[inside].any() else 1.0
    needed = -NormalDist().inv_cdf(_FALSE_SHARE * brief / len(residual))
    reached = estimate + half * np.sign(residual)
    among = (estimate.min() < reached) & (reached < estimate.max())
    visits = np.flatnonzero(inside & among & (scores > needed) & (np.abs(residual) > half))
    return visits[np.diff(visits, prepend=-2) > 1]
