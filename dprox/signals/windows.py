"""The fit of a signal too long for memory, one window at a time and with no seams.

A window is solved with a context on each side. A knot's influence fades within a few knots, so the
context grows until it holds enough of them and doubling it no longer moves the window's fit. Far
context is condensed (`condense`), and only blocks that may hold a knot are read. So memory stays bounded
even where segments are longer than windows. `seams` then checks the windows against one another.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dprox.errors import InputError
from dprox.signals.condense import BLOCK, SUMMARY, dual_bounds
from dprox.signals.estimators import estimator_for
from dprox.signals.options import FilterOptions
from dprox.signals.outline import Outline
from dprox.solvers.channels import differences, norms
from dprox.solvers.exact import vertices
from dprox.solvers.solution import Solution

_NEAR = 8  # blocks on each side that are read in any case
_KNOTS = 16  # wanted on each side, at first
_BUDGET = 1 << 21  # values of context that may be held
_AGREEMENT = 1e-8  # of the data's range


@dataclass(frozen=True, eq=False)
class LongProblem:
    """Channels that are solved together, seen through callables.

    `read(start, stop)` gives finite samples (channels, stop − start) and their weights, or None.
    `summaries(start, stop)` gives `condense.summarise` of that range; coupled channels do not call it.
    """

    read: Callable[[int, int], tuple[np.ndarray, np.ndarray | None]]
    summaries: Callable[[int, int], np.ndarray]
    size: int
    lam: np.ndarray  # (channels,)
    options: FilterOptions


@dataclass(frozen=True, eq=False)
class WindowFit:
    """The fit around one window, which holds within the window and for some knots beyond."""

    outline: Outline
    objective: float  # the window's share
    gap: float  # of the problem that was solved, context included
    converged: bool
    scale: float  # the range of the data that was seen


def fit_window(problem: LongProblem, start: int, stop: int) -> WindowFit:
    """Fit samples `start:stop`, where `start` is a multiple of `condense.BLOCK`."""
    context, wanted = _Context(problem, start, stop), _KNOTS
    fit = context.solve(wanted)
    while not (context.whole and not context.condensed.any()):
        context.widen(2, 2)
        wanted *= 2
        before, fit = fit, context.solve(wanted)
        if context.full or fit.outline.distance(before.outline, start, stop) <= _AGREEMENT * fit.scale:
            break
    return fit


class _Context:
    """The blocks `low:high` around a window, each either held as samples or condensed."""

    def __init__(self, problem: LongProblem, start: int, stop: int) -> None:
        self.problem, self.start, self.stop = problem, start, stop
        self.order, self.estimator = problem.options.order, estimator_for(len(problem.lam), problem.options)
        self.core, self.count = range(start // BLOCK, -(-stop // BLOCK)), -(-problem.size // BLOCK)
        self.held: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}  # values, weights, times
        self.full = False
        self.low, self.high = (
            max(self.core.start - _NEAR // 2, 0),
            min(self.core.stop + _NEAR // 2, self.count),
        )
        self._hold(np.arange(max(self.core.start - _NEAR, 0), min(self.core.stop + _NEAR, self.count)))
        self.summary = np.zeros(self.high - self.low, SUMMARY)
        self.last: Outline | None = None  # with `signs`, the warm start
        self.signs = np.empty(0, np.int64)

    @property
    def whole(self) -> bool:
        return self.high - self.low == self.count

    @property
    def condensed(self) -> np.ndarray:
        """Which of its blocks have stand-ins."""
        return (self.summary["weights"][:, 0] > 0) & ~np.isin(np.arange(self.low, self.high), list(self.held))

    def widen(self, left: int, right: int) -> None:
        """Multiply the context on each side, as far as the signal and the budget go."""
        low = max(self.core.start - left * (self.core.start - self.low), 0)
        high = min(self.core.stop + right * (self.high - self.core.stop), self.count)
        if len(self.problem.lam) > 1 and not self._hold(np.arange(low, high)):
            return
        sides = [self._summaries(low, self.low), self.summary, self._summaries(self.high, high)]
        self.low, self.high, self.summary = low, high, np.concatenate(sides)

    def solve(self, wanted: int) -> WindowFit:
        """The fit that is exact over `wanted` knots on each side of the window."""
        while True:
            z, weights, times, base = self._gather()
            if not weights.any(axis=1).all() and not (self.whole or self.full):
                self.widen(4, 4)
                continue
            solution = self._minimise(z, weights, times, base)
            knots = times[solution.knots]
            left, right = knots[knots < self.start][::-1], knots[knots >= self.stop]
            short = len(left) < wanted and self.low > 0, len(right) < wanted and self.high < self.count
            if any(short) and not self.full:
                self.widen(4 if short[0] else 1, 4 if short[1] else 1)
                continue
            blocks, doubtful = np.arange(self.low, self.high), self.condensed
            if len(left) >= wanted:
                doubtful &= blocks >= left[wanted - 1] // BLOCK
            if len(right) >= wanted:
                doubtful &= blocks <= right[wanted - 1] // BLOCK
            if doubtful.any():
                lam, data = float(self.problem.lam[0]), (z[0], weights[0], times)
                bounds = dual_bounds(self.summary[doubtful], base[0, 0], data, solution, lam, self.order)
                doubtful[doubtful] = (bounds > lam * (1 + 1e-10)) | np.isin(blocks[doubtful], knots // BLOCK)
            if not doubtful.any() or not self._hold(blocks[doubtful]):
                return self._result(z, weights, times, base, solution)

    def _summaries(self, low: int, high: int) -> np.ndarray:
        if all(block in self.held for block in range(low, high)):
            return np.zeros(high - low, SUMMARY)
        return self.problem.summaries(low * BLOCK, min(high * BLOCK, self.problem.size))

    def _hold(self, blocks: np.ndarray) -> bool:
        """Read these blocks, unless that would exceed the budget."""
        blocks = np.setdiff1d(blocks, list(self.held))
        context = len(self.held) + len(blocks) - len(self.core)
        if context > max(_BUDGET // (BLOCK * len(self.problem.lam)), 2 * _NEAR):
            self.full = True
            return False
        for run in np.split(blocks, np.flatnonzero(np.diff(blocks) > 1) + 1) if len(blocks) else []:
            first, stop = int(run[0]) * BLOCK, min(int(run[-1] + 1) * BLOCK, self.problem.size)
            z, weights = self.problem.read(first, stop)
            parts = (
                z,
                np.ones_like(z) if weights is None else weights,
                np.arange(first, stop, dtype=np.float64),
            )
            for at, block in enumerate(run.tolist()):
                cut = slice(at * BLOCK, (at + 1) * BLOCK)
                self.held[block] = parts[0][:, cut], parts[1][:, cut], parts[2][cut]
        return True

    def _gather(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The observed samples and the stand-ins: values less a base, weights, times, and that base."""
        pieces = [self.held[block] for block in sorted(self.held) if self.low <= block < self.high]
        z, weights, times = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
        base = np.take_along_axis(z, weights.argmax(axis=1)[:, None], axis=1)
        z -= base
        rows = self.summary[self.condensed]
        if len(rows):
            at = np.searchsorted(times, rows["times"][:, 0]).repeat(2)
            z = np.insert(z, at, ((rows["level"] - base[0])[:, None] + rows["values"]).ravel(), axis=1)
            weights = np.insert(weights, at, rows["weights"].ravel(), axis=1)
            times = np.insert(times, at, rows["times"].ravel())
        seen = weights.any(axis=0)
        if not seen.all():
            z, weights, times = z.compress(seen, axis=1), weights.compress(seen, axis=1), times[seen]
        return z, weights, times, base

    def _minimise(self, z: np.ndarray, weights: np.ndarray, times: np.ndarray, base: np.ndarray) -> Solution:
        if not weights.any(axis=1).all():
            raise InputError(f"a channel has nothing but NaN around samples {self.start} to {self.stop}")
        even = len(times) == times[-1] - times[0] + 1 and not self.condensed.any()
        start = None
        if last := self.last:
            start = Solution(last.sample(times) - base, np.searchsorted(times, last.knots), signs=self.signs)
        solution = self.estimator.solve(
            z, self.problem.lam, None if (weights == 1).all() else weights, None if even else times, start
        )
        corners = vertices(solution.knots, len(times), self.order)
        self.last = Outline(times[corners], solution.x[:, corners] + base, self.order)
        self.signs = solution.signs
        return solution

    def _result(
        self, z: np.ndarray, weights: np.ndarray, times: np.ndarray, base: np.ndarray, solution: Solution
    ) -> WindowFit:
        problem, x = self.problem, solution.x
        corners = vertices(solution.knots, len(times), self.order)
        core = slice(*np.searchsorted(times, [self.start, self.stop]))
        kinks = norms(problem.lam[:, None] * differences(x[:, corners], np.diff(times[corners]), self.order))
        own = (core.start <= solution.knots) & (solution.knots < core.stop)
        objective = (weights[:, core] * (z[:, core] - x[:, core]) ** 2).sum() / 2 + kinks[own].sum()
        if problem.options.refit:
            x = self.estimator.refit(z, solution.knots, weights, times)
        outline = Outline(times[corners], x[:, corners] + base, self.order)
        converged = solution.converged and not self.full
        return WindowFit(outline, float(objective), solution.gap, converged, float(np.ptp(z, axis=1).max()))
