"""The two ways to fit a group of channels, behind one interface. `estimator_for` chooses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.signals.group import ChannelGroup
from dprox.signals.multichannel import ChannelRisk, solve_channels
from dprox.signals.options import FilterOptions
from dprox.signals.risk import ExactRisk, smoothed_search
from dprox.solvers.basis import Basis
from dprox.solvers.exact import lam_max, solve_exact
from dprox.solvers.solution import Solution
from dprox.threads import limit_threads, thread_count
from dprox.tuning.covariance import Covariance
from dprox.tuning.risk import Term
from dprox.tuning.search import Objective, Tuning, tune

# SURE is as precise as it has knots. With few it needs smoothing, and with many a sample of windows will do.
_FEW_KNOTS, _MANY_KNOTS = 300, 1500
_WINDOWS, _WINDOW = 16, 8192
_WORTH_THREADS = 8192  # samples: a shorter solve ends about as soon as a helper thread wakes

Array = np.ndarray


@dataclass(frozen=True)
class Estimator(ABC):
    """A solver, with its risk and the search that suits it. Data and weights are (channels, samples)."""

    options: FilterOptions

    @abstractmethod
    def solve(
        self, z: Array, lam: Array, weights: Array | None, times: Array | None, start: Solution | None = None
    ) -> Solution:
        """Minimise at `lam` (channels,). `start` is a solution nearby."""

    @abstractmethod
    def objective(self, group: ChannelGroup, truth: Array | None = None) -> Objective:
        """What tuning `group` minimises. A `truth` goes with a lone window."""

    @abstractmethod
    def _risk(
        self, z: Array, covariance: Covariance, weights: Array | None, truth: Array | None, **others: Any
    ) -> Term:
        """The risk of `solve` on one window. The `others` are its `times` and `seed`."""

    def tune(self, group: ChannelGroup, client: Any) -> Tuning:
        """The search for λ."""
        return tune(self.objective(group), self.options.search, client)

    def warm_start(self, state: Any, weights: Array | None) -> Solution | None:
        """The `start` that the state of a risk on data with these `weights` gives."""
        return state

    def noiseless_lam(self, z: Array) -> float:
        """The λ of one channel (samples,) that has no noise."""
        return 0.0

    def refit(self, z: Array, knots: Array, weights: Array | None, times: Array | None) -> Array:
        """The least-squares fit with these knots, which λ has not shrunk."""
        rows = zip(z, [None] * len(z) if weights is None else weights, strict=True)
        return np.array([Basis(knots, len(row), self.options.order, w, times).refit(row) for row, w in rows])

    def _terms(self, group: ChannelGroup, truth: Array | None) -> list[Term]:
        covariance = group.covariance()
        terms = [
            self._risk(z, covariance, weights, truth, times=group.times, seed=seed)
            for z, weights, seed in group.tuning_windows()
        ]
        if not terms:
            raise InputError("no window holds enough samples that are not NaN to tune on; give lam")
        return terms


def estimator_for(channels: int, options: FilterOptions) -> Estimator:
    """The estimator of so many `channels` solved together."""
    exact = channels == 1 and options.kernel is None and options.solver == "auto"
    return ExactEstimator(options) if exact else IterativeEstimator(options)


class ExactEstimator(Estimator):
    """One channel with no kernel, by `solvers.exact`."""

    def solve(
        self, z: Array, lam: Array, weights: Array | None, times: Array | None, start: Solution | None = None
    ) -> Solution:
        fit = solve_exact(z[0], lam[0], self.options.order, weights=_row(weights), times=times, start=start)
        return replace(fit, x=fit.x[None])

    def objective(self, group: ChannelGroup, truth: Array | None = None) -> Objective:
        terms, order, noise = self._terms(group, truth), self.options.order, group.noises[0]
        scale = max(noise.power, noise.autocovariance[0]) ** 0.5 or 1.0
        top = max(lam_max(w.z, order, weights=w.weights, times=group.times) for w in group.cleaned[0])
        typical, span, step = (4, 30.0, 2.0) if order == 1 else (50, 100.0, 2.5)
        start = min(typical * scale, max(top / 2, scale / 10))
        # Past `top` SURE is flat. Leave room there, so that "no knot" is not taken for an edge.
        bounds = [(start * 1e-5, 16 * max(top, start))]
        return Objective(terms, ("lam",), (start,), bounds, span, step, resolution=1.1)

    def _risk(
        self, z: Array, covariance: Covariance, weights: Array | None, truth: Array | None, **others: Any
    ) -> Term:
        return ExactRisk(
            z[0], covariance, self.options.order, weights=_row(weights), truth=_row(truth), **others
        )

    def tune(self, group: ChannelGroup, client: Any) -> Tuning:
        with limit_threads(1 if len(group.cleaned[0][0].z) < _WORTH_THREADS else thread_count()):
            return self._search(group, client)

    def _search(self, group: ChannelGroup, client: Any) -> Tuning:
        if self.options.search != "auto" or self.options.noise == "paper":
            return super().tune(group, client)
        if sample := _sampled(group):
            tuning = super().tune(sample, client)
            if _knots(tuning) >= _MANY_KNOTS:
                return tuning
        objective = self.objective(group)
        tuning = tune(objective, "auto", client)
        if _knots(tuning) >= _FEW_KNOTS:
            return tuning
        return smoothed_search(objective, tuning, group.noises[0].power, client)

    def warm_start(self, state: Any, weights: Array | None) -> Solution | None:
        if state is None:
            return None
        knots = np.abs(state) if weights is None else np.flatnonzero(weights > 0)[np.abs(state)]
        return Solution(np.empty(0), knots, signs=np.sign(state))

    def noiseless_lam(self, z: Array) -> float:
        """No smoothing, but that rounding must not put a vertex at every sample."""
        if self.options.order == 1:
            return 0.0
        return float(min(1e6 * np.spacing(np.abs(z).max()), 1e-8 * np.ptp(z)))


class IterativeEstimator(Estimator):
    """Coupled channels, a kernel or the paper's iteration, by `multichannel`."""

    def solve(
        self, z: Array, lam: Array, weights: Array | None, times: Array | None, start: Solution | None = None
    ) -> Solution:
        order, kernel, solver = self.options.order, self.options.kernel, self.options.solver
        return solve_channels(
            z, lam, order, weights=weights, times=times, kernel=kernel, solver=solver, start=start
        )

    def objective(self, group: ChannelGroup, truth: Array | None = None) -> Objective:
        terms, slots = self._terms(group, truth), range(len(group.numbers))
        # These solvers are far slower, so each channel's exact optimum is a cheap start.
        exact = replace(group, options=replace(self.options, kernel=None, solver="auto", search="auto"))
        starts = np.array([choose_lam(exact.only([slot]), None)[0][0] for slot in slots])
        starts = np.where(starts > 0, starts, starts.max() or 1.0)
        names = tuple(f"lam{number}" for number in group.numbers)
        if len(slots) == 1 or self.options.coupling == "shared":
            names, starts = ("lam",), np.exp(np.log(starts).mean(keepdims=True))
        bounds = [(start / 300, start * 300) for start in starts.tolist()]
        return Objective(terms, names, tuple(starts.tolist()), bounds, span=10, resolution=1.1)

    def _risk(
        self, z: Array, covariance: Covariance, weights: Array | None, truth: Array | None, **others: Any
    ) -> Term:
        order, kernel, solver = self.options.order, self.options.kernel, self.options.solver
        return ChannelRisk(
            z, covariance, order, weights=weights, truth=truth, kernel=kernel, solver=solver, **others
        )


def choose_lam(group: ChannelGroup, client: Any) -> tuple[tuple[float, ...], Tuning]:
    """The λ of each channel of `group`, and the search that chose them."""
    lam, count = group.options.lam, len(group.numbers)
    if lam is not None:
        return tuple(lam[n] if isinstance(lam, tuple) else lam for n in group.numbers), Tuning()
    estimator = estimator_for(count, group.options)
    if not any(noise.sigma for noise in group.noises):
        return tuple(estimator.noiseless_lam(windows[0].z) for windows in group.cleaned), Tuning()
    tuning = estimator.tune(group, client)
    return tuning.params * (count // len(tuning.params)), tuning


def _row(values: Array | None) -> Array | None:
    return None if values is None else values[0]


def _knots(tuning: Tuning) -> int:
    return sum(len(state) for state in tuning.state or ())


def _sampled(group: ChannelGroup) -> ChannelGroup | None:
    """Windows spread over a long channel, or None if it is short, uneven or largely gaps."""
    whole, *others = group.cleaned[0]
    if others or group.times is not None or len(whole.z) <= 2 * _WINDOWS * _WINDOW:
        return None
    starts = np.linspace(0, len(whole.z) - _WINDOW, _WINDOWS).astype(int)
    windows = [whole.window(start, start + _WINDOW) for start in starts]
    filled = all(window.weights is None or window.weights.mean() > 0.5 for window in windows)
    return replace(group, cleaned=[windows]) if filled else None
