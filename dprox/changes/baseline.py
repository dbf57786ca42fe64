"""The baseline under steps: a straight line, a smoothing spline, or a line plus a random walk."""

import math
from dataclasses import dataclass

import numpy as np

from dprox.changes.noise import Colour
from dprox.changes.prices import SIZE
from dprox.changes.trace import Trace, bounded, per_sample, pooled, spans, subdivided, sums
from dprox.kernels.baseline import smooth_between

FINEST = 6.0  # bandwidth. A finer spline follows the steps themselves
RUNG = 3.0  # the ratio of one bandwidth to the next, and of one penalty to the next
_BLOCKS = 4  # a baseline is fitted to means of blocks: so many in a bandwidth, and at least so in a segment
_PULSATIONS = np.pi * np.exp(-(np.arange(36) + 0.5) / 2)  # for an integral over frequency, by their logarithm
_WIDTHS, _SCALES = _PULSATIONS / (2 * np.pi), 2.0 ** np.arange(-3, 12)


@dataclass(frozen=True)
class Drift:
    """A kind of baseline. Its slope makes a random walk, or if it is `rough`, its level does."""

    bandwidth: float = 0.0  # the usual steps over which it moves as much as the noise's mean does. 0: flat
    rough: bool = False

    def __bool__(self) -> bool:
        return self.bandwidth > 0

    def freedom(self, trace: Trace) -> float:
        """The number of parameters that it amounts to, beyond a slope. A long gap uses only a few."""
        if not 0 < self.bandwidth < math.inf:
            return 0.0
        covered = len(trace) + float(np.minimum(trace.gaps, 2 * self.bandwidth).sum())
        return covered / (self.bandwidth * (2 if self.rough else math.sqrt(8)))

    def price(self, trace: Trace, roughness: float, colour: Colour) -> float:
        """Of a baseline of this `roughness`, in noise of this `colour`: its part of the marginal likelihood.

        The log-determinant is Whittle's, and the variance of the walk is the best of a ladder.
        """
        if not (freedom := self.freedom(trace)):
            return math.log(len(trace)) * bool(self)
        gain = np.abs(np.polyval(colour.taps[-1], np.exp(1j * _PULSATIONS))) ** 2 / colour.shares[-1]
        power = (2 * self.bandwidth * np.sin(_PULSATIONS / 2)) ** (-2.0 if self.rough else -4.0)
        determinants = np.log1p(np.outer(_SCALES, gain * power)) @ _WIDTHS
        covered = freedom * self.bandwidth * (2 if self.rough else math.sqrt(8))
        cost = float((roughness / _SCALES + covered * determinants).min())
        return cost + math.log(len(trace)) + SIZE * (1 + self.rough)


FLAT, STRAIGHT = Drift(), Drift(math.inf)


def drifts(trace: Trace, rough: bool) -> list[Drift]:
    """Those that are tried, from the stiffest on."""
    finest = FINEST / RUNG if rough else FINEST
    rungs = math.log(max(len(trace) / (2 * FINEST), 1), RUNG)
    return [Drift(finest * RUNG**rung, rough) for rung in range(int(rungs) + rough, -1, -1) if rungs]


@dataclass(frozen=True, eq=False)
class Spline:
    """Steps and a baseline, fitted together."""

    bounds: np.ndarray
    estimate: np.ndarray
    sizes: np.ndarray
    variances: np.ndarray  # of the sizes, if the weights are those of white noise


def fit_spline(
    trace: Trace, z: np.ndarray, weights: np.ndarray, bounds: np.ndarray, drift: Drift, penalty: float = 0
) -> Spline:
    """The fit to `z` with steps at `bounds`, less those whose χ² is under `penalty`, the weakest first."""
    lengths, longest = spans(bounds), int(min(max(drift.bandwidth / _BLOCKS, 1), len(z)))
    blocks, firsts = subdivided(bounds, np.minimum(lengths, np.maximum(-(-lengths // longest), _BLOCKS)))
    jumps = np.zeros(len(blocks) - 1, bool)
    jumps[firsts[1:-1] - 1] = True
    if trace.gaps.max(initial=0) > longest:  # no block may span a gap that is longer than itself
        finer = np.union1d(blocks, (np.diff(trace.t) > longest + 1).nonzero()[0] + 1)
        blocks, jumps = finer, np.isin(finer[1:], bounds[1:-1])
    means, totals = pooled(z, weights, blocks)
    times = sums(weights * trace.t, blocks) / totals
    walk = len(z) / (float(totals.sum()) * drift.bandwidth**2)
    moves = (0.0, walk) if drift.rough else (walk / drift.bandwidth**2, 0.0)
    for share in (1 / RUNG**2, 1 / RUNG) if penalty else ():
        smooth_between(means, totals, times, jumps, *moves, share * penalty)
    cleared = 1
    while cleared:
        (levels, slopes, sizes, variances), cleared = smooth_between(
            means, totals, times, jumps, *moves, penalty
        )
    estimate = per_sample(levels - slopes * times, blocks) + per_sample(slopes, blocks) * trace.t
    return Spline(
        bounded(blocks[1:][jumps], len(z)), estimate, sizes[jumps], variances[jumps].clip(max=len(z))
    )
