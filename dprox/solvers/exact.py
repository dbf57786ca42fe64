"""Exact solvers for one channel:

    minimise over x:  ½ Σ w_i (x_i − z_i)² + λ ‖Dx‖₁

D takes the jumps at order 1, and the changes of slope at order 2.
"""

from typing import NamedTuple

import numpy as np

from dprox.kernels import staircase
from dprox.kernels.sampling import DEFAULT, or_default
from dprox.solvers.active_set import Sums, find_knots
from dprox.solvers.solution import Solution

TOLERANCE = 1e-8


def solve_exact(
    z: np.ndarray,
    lam: float,
    order: int,
    *,
    weights: np.ndarray | None = None,
    times: np.ndarray | None = None,
    start: Solution | tuple[np.ndarray, np.ndarray] | None = None,
) -> Solution:
    """Minimise for `z` (samples,), with `lam` in its units.

    A sample of weight zero is ignored, even if NaN, and bridged by the last level or by a line.
    `times` rise strictly, in units of the typical step; order 1 does not depend on them. `start` is a
    solution, or its (knots, signs), for nearby data or λ; order 1 is direct and needs none.
    """
    if isinstance(start, Solution):
        start = start.knots, start.signs
    problem = ExactProblem(z, order, weights, times)
    return problem.solution(problem.fit(float(lam), None if start is None else problem.trial_knots(*start)))


class ObservedFit(NamedTuple):
    """A fit on the observed samples alone, less their trend."""

    x: np.ndarray
    knots: np.ndarray  # sign × observed sample
    squares: float  # the weighted sum of squared residuals
    objective: float
    gap: float


class ExactProblem:
    """The arguments of `solve_exact`, prepared once for any number of λ.

    The dual is linear across a gap, so it cannot peak there: the observed samples decide everything.
    """

    def __init__(
        self, z: np.ndarray, order: int, weights: np.ndarray | None = None, times: np.ndarray | None = None
    ) -> None:
        z, w, t = or_default(z), or_default(weights), or_default(times)
        self.order, self.seen, self.every_time = order, None, t
        if not w.all():
            self.seen, self.every_time = np.flatnonzero(w > 0), t if len(t) else np.arange(float(len(z)))
            w = DEFAULT if np.count_nonzero(w == 1) == len(self.seen) else w[self.seen]
            z, t = z[self.seen], self.every_time[self.seen]
        self.z, self.w, self.t = z, w, t
        self.trend = _dominant_line(z, t) if order == 2 < len(z) else None
        self.centred = z if self.trend is None else z - self.trend

    def trial_knots(self, knots: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The knots and signs of another solution, as `fit` can start from them."""
        if self.seen is not None:
            knots = np.searchsorted(self.seen, knots)
        usable = (knots > 0) & (knots < len(self.z) - 1)
        usable[1:] &= knots[1:] > knots[:-1]
        return (knots * signs)[usable].astype(np.int64)

    def fit(self, lam: float, start: np.ndarray | None) -> ObservedFit:
        """Minimise. `start` holds `trial_knots`, or the knots of an earlier fit."""
        z, w, t = self.centred, self.w, self.t
        if lam == 0 or len(z) <= self.order:
            change = np.diff(self.z)
            change = change if self.order == 1 else np.diff(change / (np.diff(t) if len(t) else 1))
            at = np.flatnonzero(change)
            return ObservedFit(z, (at + 1) * np.sign(change[at]).astype(np.int64), 0.0, 0.0, 0.0)
        x = np.empty(len(z))
        if self.order == 1:
            steps = np.empty(len(z), np.int64)
            count, finished = staircase.scan_steps(z, w, lam, steps)
            if not finished:
                count = staircase.pull_string(z, w, lam, steps, count)
            count, sums = staircase.certify_steps(z, w, lam, steps[:count], x)
            knots = steps[:count]
        else:
            knots, sums = find_knots(z, w, t, lam, start, x)
        return ObservedFit(x, knots.copy(), sums[0], *relative_gap(lam, sums))

    def solution(self, fit: ObservedFit) -> Solution:
        """`fit` at every sample."""
        x, knots = fit.x, np.abs(fit.knots)
        if x is self.centred:  # nothing was smoothed
            x = self.z.copy()
        elif self.trend is not None:
            x = x + self.trend
        if self.seen is not None:
            observed, corners = x, vertices(knots, len(x), self.order)
            x, holes = np.empty(len(self.every_time)), np.ones(len(self.every_time), bool)
            x[self.seen], holes[self.seen], knots = observed, False, self.seen[knots]
            x[holes] = evaluate(self.t[corners], observed[corners], self.order, self.every_time[holes])
        return Solution(x, knots, fit.objective, fit.gap, fit.gap <= TOLERANCE, np.sign(fit.knots))


def lam_max(
    z: np.ndarray, order: int, *, weights: np.ndarray | None = None, times: np.ndarray | None = None
) -> float:
    """The smallest λ that leaves no knot."""
    w = np.ones(len(z)) if weights is None else weights
    if np.count_nonzero(w) <= order:
        return 0.0
    shares, residual = w / w.sum(), np.where(w > 0, z - z[w.argmax()], 0)
    residual -= (shares * residual).sum()
    if order == 2:
        elapsed = np.arange(float(len(z))) if times is None else times - times[0]
        elapsed -= (shares * elapsed).sum()
        shares *= elapsed
        residual -= elapsed * ((shares * residual).sum() / (shares * elapsed).sum())
    dual = np.cumsum(w * residual)[:-1]
    if order == 2:
        dual = np.cumsum(dual if times is None else dual * np.diff(times))
    return float(np.abs(dual).max())


def vertices(knots: np.ndarray, size: int, order: int) -> np.ndarray:
    """The samples whose values define a fit: the first, the knots, and at order 2 the last."""
    return np.concatenate([[0], knots, [size - 1][: min(order, size) - 1]]).astype(np.int64)


def evaluate(at: np.ndarray, values: np.ndarray, order: int, times: np.ndarray) -> np.ndarray:
    """The fit whose `vertices` have these times and values, at any `times`. Its end pieces run on."""
    if order == 1 or len(at) == 1:
        return values[np.searchsorted(at[1:], times, "right")]
    x = np.interp(times, at, values)
    for outside, end, inner in ((times < at[0], 0, 1), (times > at[-1], -1, -2)):
        x[outside] += (times[outside] - at[end]) * (values[inner] - values[end]) / (at[inner] - at[end])
    return x


def relative_gap(lam: float, sums: Sums) -> tuple[float, float]:
    """The objective and its relative duality gap, from the sums of `polyline.certify`.

    For any u within ±λ the gap is ½ Σ (r − Dᵀu)²/w + Σ (λ|Dx| − u·Dx), with r = w·(z − x). Rounding
    may leave u slightly outside. Clipping it and scaling it both give a valid bound: keep the better.
    """
    squares, variation, highest, mismatch, clipped = sums
    objective = squares / 2 + lam * variation
    shrink = 1 - lam / highest if highest > lam else 0.0
    scaled = (shrink * squares**0.5 + mismatch**0.5) ** 2 / 2 + shrink * lam * variation
    return objective, min(scaled, clipped / 2) / objective if objective else 0.0


def _dominant_line(z: np.ndarray, t: np.ndarray) -> np.ndarray | None:
    """The chord of a signal that is all but straight. Its slope's rounding would swamp the knots."""
    probes = np.arange(9) * (len(z) - 1) // 8
    elapsed = t[probes] - t[0] if len(t) else probes
    slope = (z[-1] - z[0]) / elapsed[-1]
    if np.abs(z[probes] - z[0] - slope * elapsed).max() >= 1e-4 * abs(z[-1] - z[0]):
        return None
    return z[0] + slope * (t - t[0] if len(t) else np.arange(len(z)))
