"""The steps of least squared error plus price, on a baseline that is flat, sloping or wandering."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dprox.changes.trace import Trace, bounded, next_price, per_sample, price, spans, subdivided, sums
from dprox.kernels.jumps import follow_level, search_jumps
from dprox.kernels.sampling import DEFAULT as STILL

# A wander's variance per sample, over the noise's. At the fastest, a level is forgotten in two samples.
_FASTEST_WANDER, _WANDER_RATIO = 0.25, 5.0
# What a slope and a wander must gain, in χ². They keep the suite's stairs and teeth from passing for drift.
_PER_SLOPE, _PER_WANDER = 9.0, 12.0
# Noisy stairs are nearly a ramp. So a slope is credited only this much for each step that it does without.
_PER_STAIR = 5.0
_SLOPE_ROUNDS = 8  # most records settle in two
# Blocks to a segment when the drift is chosen: enough to tell a slope from a level, then, once the false
# steps are gone, to follow the baseline along the true segments.
_DRIFT_BLOCKS = 12, 100
# A polynomial of this degree follows a decay over four time constants within 2%. It is fitted in rounds.
_CURVE_DEGREE, _CURVE_POINTS, _CURVE_ROUNDS = 4, 4000, 3


@dataclass(frozen=True)
class Drift:
    """A baseline: a straight line plus a random walk."""

    slope: float = 0.0  # per usual step
    wander: float = 0.0  # the walk's variance per usual step, over the noise's long-run variance

    def __bool__(self) -> bool:
        return bool(self.slope or self.wander)

    @property
    def price(self) -> float:
        """What it must take from χ²."""
        return _PER_SLOPE * bool(self.slope) + _PER_WANDER * bool(self.wander)

    def moves(self, t: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The variance of the walk's move to each time, where single samples have these `weights`."""
        return self.wander * np.diff(t, prepend=t[0]) / weights if self.wander else STILL

    def describe(self) -> list[str]:
        """The finding, in plain words."""
        return [f"a baseline that {'wanders' if self.wander else 'slopes'}"] if self else []


@dataclass(frozen=True, eq=False)
class Steps:
    """What a search found in a trace."""

    trace: Trace
    bounds: np.ndarray
    exact: bool  # whether they are certain to be the best for the penalty, the noise and the drift
    drift: Drift = Drift()

    @property
    def count(self) -> int:
        return len(self.bounds) - 2

    @cached_property
    def estimate(self) -> np.ndarray:
        """The fit at each sample."""
        return follow(self.trace, self.drift, self.bounds, self.trace.weights)[0]

    @property
    def drift_cost(self) -> float:
        """Twice the nats that describe the baseline."""
        trace, drift, weights = self.trace, self.drift, self.trace.weights
        if not drift:
            return 0.0
        level, moves = trace.z - drift.slope * trace.t, drift.moves(trace.t, weights)
        cost, determinant = follow_level(level, weights, moves, self.bounds)[2:]
        misfit = (weights * (trace.z - self.estimate) ** 2).sum() + np.log(sums(weights, self.bounds)).sum()
        return cost + determinant - float(misfit) + drift.price


def search_flat(trace: Trace) -> Steps:
    """The best steps on a flat baseline.

    The price is concave in the number of steps, so its minimum is that of some fixed penalty. Which one is
    read off the candidates that a low penalty leaves, and the search with it then runs on all samples.
    """
    size = len(trace.z)
    means, weights = trace.pooled(search_drifting(trace, Drift(), next_price(size // 2, size)).bounds)
    costs = {}
    for count in (0, len(means) - 1):
        while count not in costs:
            bounds = bounded(search_jumps(means, weights, STILL, next_price(count, size))[0], len(means))
            costs[count] = follow_level(means, weights, STILL, bounds)[2] + price(len(bounds) - 2, size)
            count = len(bounds) - 2
    return search_drifting(trace, Drift(), next_price(min(costs, key=costs.__getitem__), size))


def search_drifting(trace: Trace, drift: Drift, penalty: float) -> Steps:
    """As `search_flat`, with a known kind of drift and a fixed `penalty` for each step."""
    level = trace.z - drift.slope * trace.t if drift.slope else trace.z
    changes, exact = search_jumps(level, trace.weights, drift.moves(trace.t, trace.weights), penalty)
    return Steps(trace, bounded(changes, len(level)), exact, drift)


def search_among(trace: Trace, bounds: np.ndarray, penalty: float) -> np.ndarray:
    """The best of the steps at `bounds`, on a flat baseline."""
    return bounds[bounded(search_jumps(*trace.pooled(bounds), STILL, penalty)[0], len(bounds) - 1)]


def with_drift(steps: Steps) -> Steps:
    """The steps on the baseline that best explains those found on a flat one."""
    trace, size = steps.trace, len(steps.trace.z)
    for blocks in _DRIFT_BLOCKS if steps.count else ():
        drift, count = choose_drift(trace, steps.bounds, next_price(steps.count, size), blocks)
        if not drift and not steps.drift:
            break
        steps = search_drifting(trace, drift, next_price(count, size))
    for _ in range(_CURVE_ROUNDS if steps.drift.wander else 0):
        # A walk moves as freely everywhere, so where a curve is steepest it lags, and false steps catch up.
        straightened = replace(trace, z=trace.z - _curve(steps))
        found = search_drifting(straightened, replace(steps.drift, slope=0.0), next_price(steps.count, size))
        if found.count >= steps.count:
            break
        steps = replace(steps, bounds=found.bounds, exact=found.exact)
    return steps


def _curve(steps: Steps) -> np.ndarray:
    """The polynomial whose slope is nearest to that of the baseline between the steps."""
    t, size = steps.trace.t, len(steps.trace.z)
    starts = np.arange(0, size - 1, 1 + size // _CURVE_POINTS)
    starts = starts[~np.isin(starts + 1, steps.bounds)]
    if len(starts) <= 2 * _CURVE_DEGREE:
        return steps.drift.slope * t
    slopes = (steps.estimate[starts + 1] - steps.estimate[starts]) / (t[starts + 1] - t[starts])
    return np.polynomial.Legendre.fit(t[starts], slopes, _CURVE_DEGREE - 1, full=True)[0].integ()(t)


def follow(
    trace: Trace, drift: Drift, bounds: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The fit with these steps, and its variance at both ends of each segment."""
    line = drift.slope * trace.t
    levels, variances, _, _ = follow_level(
        trace.z - line, weights, drift.moves(trace.t, trace.weights), bounds
    )
    return levels + line, variances


@dataclass(frozen=True, eq=False)
class _Account:
    """The best steps under one drift."""

    drift: Drift
    bounds: np.ndarray
    misfit: float  # −2·log(likelihood), up to a constant

    def cost(self, penalty: float) -> float:
        return self.misfit + penalty * (len(self.bounds) - 2) + self.drift.price


@dataclass(frozen=True, eq=False)
class _Blocks:
    """A trace in blocks, on which many drifts can be tried for little."""

    trace: Trace
    lengths: np.ndarray

    def account(self, drift: Drift, penalty: float) -> _Account:
        z, weights = self.trace.z - drift.slope * self.trace.t, self.trace.weights
        moves = drift.moves(self.trace.t, weights / self.lengths)
        bounds = bounded(search_jumps(z, weights, moves, penalty)[0], len(z))
        misfit, determinant = follow_level(z, weights, moves, bounds)[2:]
        return _Account(drift, bounds, misfit + determinant - float(np.log(sums(weights, bounds)).sum()))

    def sloping(self, bounds: np.ndarray, penalty: float) -> _Account:
        """The slope between the steps at `bounds` and the steps on that slope, in turn."""
        for _ in range(_SLOPE_ROUNDS):
            account = self.account(Drift(common_slope(self.trace, bounds)[0]), penalty)
            if len(account.bounds) == len(bounds):
                break
            bounds = account.bounds
        return account


def choose_drift(trace: Trace, bounds: np.ndarray, penalty: float, blocks: int) -> tuple[Drift, int]:
    """The drift that best explains a trace whose steps on a flat baseline are `bounds`.

    Also returns how many steps it leaves, each of which costs `penalty`.
    """
    edges = subdivided(bounds, np.minimum(spans(bounds), blocks))
    (means, weights), lengths = trace.pooled(edges), spans(edges)
    coarse = _Blocks(Trace(means, sums(trace.t, edges) / lengths, 1 / weights, np.ones(1)), lengths)
    best = coarse.account(Drift(), penalty)
    # False steps hide some of the slope and true ones add to it, so it is approached with all, and with none.
    starts = [best.bounds, best.bounds[[0, -1]]] if len(best.bounds) > 2 else [best.bounds]
    sloping = min((coarse.sloping(each, penalty) for each in starts), key=lambda each: each.cost(penalty))
    if sloping.cost(_PER_STAIR) < best.cost(_PER_STAIR) and sloping.cost(penalty) < best.cost(penalty):
        best = sloping
    straight, wander = best.drift, _FASTEST_WANDER / trace.memory**2
    # A walk faster than the blocks cannot be seen in them, and one slower than the segments does no harm.
    wander = min(wander, 25 / float(lengths.mean()) ** 2)
    while wander * float(spans(bounds).max()) ** 2 > 2:
        account = coarse.account(replace(straight, wander=wander), penalty)
        best, wander = min(best, account, key=lambda each: each.cost(penalty)), wander / _WANDER_RATIO
    return best.drift, len(best.bounds) - 2


def common_slope(trace: Trace, bounds: np.ndarray) -> tuple[float, float]:
    """The least-squares slope that all segments share, and its variance."""
    weights = trace.weights
    lever = trace.t - per_sample(sums(weights * trace.t, bounds) / sums(weights, bounds), bounds)
    spread = float((weights * lever**2).sum())
    if len(bounds) > len(trace.z) or not spread:
        return 0.0, math.inf
    return float((weights * lever * (trace.z - trace.staircase(bounds))).sum()) / spread, 1 / spread
