"""The knots of a piecewise linear fit, by an active-set method that always terminates.

Given knots and their signs, the fit is a tridiagonal solve. A round adds the peaks of the dual that
leave ±λ, then moves toward the new fit and drops the knots that flatten on the way.

Lawson and Hanson's method drops one knot per solve, and lowers the objective in every round. A knot's
influence fades within a few vertices, so knots more than `reach` apart are dropped together here.
Whenever a set of knots comes back, or the rounds drag on, `reach` grows. Once it spans the signal the
method is Lawson and Hanson's, where only rounding can bring a set back: that ends the search.
"""

from typing import Any

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.polyline import VERTEX, certify, drop, insert, measure, scan, solve
from dprox.kernels.sampling import DEFAULT, weight_at

_FACTOR = 16  # samples per sample of the coarser signal that gives a cold start
_COARSEST = 128  # runs: a shorter signal is solved from nothing faster than it is averaged
_FEW = 64  # peaks
_REACH = 4  # vertices
# By how much of λ the dual may overshoot. Later rounds mostly chase rounding, so after `_STRICT_ROUNDS` it
# relaxes to what the tolerance on the gap still allows.
_STRICT, _LOOSE, _STRICT_ROUNDS = 4e-15, 1e-9, 40
_PATIENCE = 100  # rounds at one reach


Sums = tuple[float, float, float, float, float]  # those of `polyline.certify`


def find_knots(
    z: np.ndarray, weights: np.ndarray, times: np.ndarray, lam: float, start: np.ndarray | None, x: np.ndarray
) -> tuple[np.ndarray, Sums]:
    """The optimal knots, as sign × sample, and the certificate of the fit, which is written to `x`.

    `start` lists trial knots in the same way, in order. An empty `x` asks only for a rough start.
    """
    if start is None:
        start = _coarse_start(z, weights, times, lam)
    knots = np.empty(len(z), np.int64)
    knots[: len(start)] = start
    count, sums = exchange_knots(z, weights, times, lam, knots, len(start), x)
    return knots[:count], sums


@kernel
def exchange_knots(
    z: np.ndarray, w: np.ndarray, t: np.ndarray, lam: float, peaks: np.ndarray, found: int, x: np.ndarray
) -> tuple[int, Sums]:
    """From the `found` trial knots in `peaks` to the final ones there. Returns their number."""
    table, wrong, steps = np.zeros(2, VERTEX), np.empty(0, np.int64), np.empty(0)
    for end in range(2):
        row = table[end]
        row.at = end * (len(z) - 1)
        row.weight = weight_at(w, row.at)
    visited = np.empty(_PATIENCE + 1, np.int64)  # hashes of the sets of knots
    # Plain literals would have numba compile each callee a second time, for that very value.
    count: Any = np.int64(2)
    reach: Any = np.int64(_REACH)
    rounds = 0
    while True:
        if count + found > len(table):
            room, old = min(2 * (count + found), len(z)), table
            table, wrong, steps = np.empty(room, VERTEX), np.empty(room, np.int64), np.empty(room)
            for j in range(count):
                table[j] = old[j]
        insert(table, count, peaks[:found], w)
        count += found
        while True:
            measure(table[:count], z, w, t)
            found = solve(table[:count], lam, wrong)
            if found == 0:
                break
            count = drop(table[:count], wrong[:found], steps, reach)
        digest = 0
        for j in range(count):
            table[j].kink = table[j].target
            digest = digest * 1_000_003 + 2 * table[j].at + (table[j].sign > 0)
        stalled = rounds == _PATIENCE
        for earlier in range(rounds):
            stalled |= visited[earlier] == digest
        if stalled:
            if reach >= len(z):
                break
            reach, rounds = 8 * reach, 0
        visited[rounds] = digest
        rounds += 1
        slack = _LOOSE if reach > _REACH or rounds > _STRICT_ROUNDS else _STRICT
        found = scan(table[:count], z, w, t, lam, slack, peaks)
        # A few peaks may be the edges of long runs of knots, which creep: they must settle while it is cheap.
        if found == 0 or (len(x) == 0 and _FEW < found < count / 4):
            break
    for j in range(1, count - 1):
        peaks[j - 1] = table[j].at if table[j].sign > 0 else -table[j].at
    return count - 2, certify(table[: count if len(x) else 0], z, w, t, lam, x)


def _coarse_start(z: np.ndarray, weights: np.ndarray, times: np.ndarray, lam: float) -> np.ndarray:
    """The knots of the signal averaged over runs of samples."""
    runs = len(z) // _FACTOR
    if runs < _COARSEST:
        return np.empty(0, np.int64)

    def in_runs(values: np.ndarray) -> np.ndarray:
        return values[: runs * _FACTOR].reshape(runs, _FACTOR)

    if len(weights) or len(times):
        w = in_runs(weights if len(weights) else np.ones(len(z)))
        t = in_runs(times if len(times) else np.arange(float(len(z))))
        masses = np.einsum("ij->i", w)
        sums, centres = np.einsum("ij,ij->i", w, in_runs(z)), np.einsum("ij,ij->i", w, t) / masses
    else:
        masses = np.full(runs, float(_FACTOR))
        sums, centres = np.einsum("ij->i", in_runs(z)), np.arange((_FACTOR - 1) / 2, runs * _FACTOR, _FACTOR)
    knots = find_knots(sums / masses, masses, centres, lam, None, DEFAULT)[0]
    return knots * _FACTOR + np.sign(knots) * (_FACTOR // 2)
