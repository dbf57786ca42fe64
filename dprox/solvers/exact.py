"""Exact solvers for one channel:

    minimise over x:  ½ Σ w_i (x_i − z_i)² + λ ‖Dx‖₁

D takes the jumps at order 1, and the changes of slope at order 2.
"""

from dataclasses import replace

import numpy as np

from dprox.kernels import polyline, staircase
from dprox.kernels.sampling import or_default
from dprox.solvers.active_set import find_vertices, signed_knots
from dprox.solvers.basis import Basis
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
    z, w, t, lam = or_default(z), or_default(weights), or_default(times), float(lam)
    if isinstance(start, Solution):
        start = start.knots, start.signs
    if w.all():
        return _solve_observed(z, w, t, lam, order, start)
    # The dual is linear across a gap, so it cannot peak there: the observed samples decide everything.
    seen = np.flatnonzero(w)
    t = t if len(t) else np.arange(len(z), dtype=np.float64)
    if start is not None:
        start = np.searchsorted(seen, start[0]), start[1]
    inner = _solve_observed(z[seen], w[seen], t[seen], lam, order, start)
    corners = vertices(inner.knots, len(seen), order)
    x = evaluate(t[seen[corners]], inner.x[corners], order, t)
    x[seen] = inner.x
    return replace(inner, x=x, knots=seen[inner.knots])


def lam_max(
    z: np.ndarray, order: int, *, weights: np.ndarray | None = None, times: np.ndarray | None = None
) -> float:
    """The smallest λ that leaves no knot."""
    if (len(z) if weights is None else np.count_nonzero(weights)) <= order:
        return 0.0
    residual = z - Basis(np.empty(0, np.int64), len(z), order, weights, times).refit(z)
    if weights is not None:
        residual = np.where(weights > 0, weights * residual, 0)
    dual = np.cumsum(residual)[:-1]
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


def relative_gap(lam: float, sums: tuple[float, float, float, float, float]) -> tuple[float, float]:
    """The objective and its relative duality gap, from the sums of `polyline.certify`.

    For any u within ±λ the gap is ½ Σ (r − Dᵀu)²/w + Σ (λ|Dx| − u·Dx), with r = w·(z − x). Rounding
    may leave u slightly outside. Clipping it and scaling it both give a valid bound: keep the better.
    """
    squares, variation, highest, mismatch, clipped = sums
    objective = squares / 2 + lam * variation
    shrink = 1 - lam / highest if highest > lam else 0.0
    scaled = (shrink * squares**0.5 + mismatch**0.5) ** 2 / 2 + shrink * lam * variation
    return objective, min(scaled, clipped / 2) / objective if objective else 0.0


def _solve_observed(
    z: np.ndarray,
    w: np.ndarray,
    t: np.ndarray,
    lam: float,
    order: int,
    start: tuple[np.ndarray, np.ndarray] | None,
) -> Solution:
    if lam == 0 or len(z) <= order:
        change = np.diff(z) if order == 1 else np.diff(np.diff(z) / (np.diff(t) if len(t) else 1))
        at = np.flatnonzero(change)
        return Solution(z.copy(), at + 1, signs=np.sign(change[at]).astype(np.int64))
    x = np.empty(len(z))
    if order == 1:
        steps = np.empty(len(z), np.int64)
        count, finished = staircase.scan_steps(z, w, lam, steps)
        if not finished:
            count = staircase.pull_string(z, w, lam, steps, count)
        count, sums = staircase.certify_steps(z, w, lam, steps[:count], x)
        knots = steps[:count]
    else:
        trend = _dominant_line(z, t)
        z = z if trend is None else z - trend
        table = find_vertices(z, w, t, lam, None if start is None else _trial_knots(*start, len(z)))
        sums, knots = polyline.certify(table, z, w, t, lam, x), signed_knots(table)
        x = x if trend is None else x + trend
    objective, gap = relative_gap(lam, sums)
    return Solution(x, np.abs(knots), objective, gap, gap <= TOLERANCE, np.sign(knots))


def _trial_knots(knots: np.ndarray, signs: np.ndarray, size: int) -> np.ndarray:
    usable = (np.diff(knots, prepend=0) > 0) & (knots < size - 1)
    return (knots * signs)[usable].astype(np.int64)


def _dominant_line(z: np.ndarray, t: np.ndarray) -> np.ndarray | None:
    """The chord of a signal that is all but straight. Its slope's rounding would swamp the knots."""
    probes = np.linspace(0, len(z) - 1, 9).astype(np.int64)
    elapsed = t[probes] - t[0] if len(t) else probes
    slope = (z[-1] - z[0]) / elapsed[-1]
    if np.abs(z[probes] - z[0] - slope * elapsed).max() >= 1e-4 * abs(z[-1] - z[0]):
        return None
    return z[0] + slope * (t - t[0] if len(t) else np.arange(len(z)))
