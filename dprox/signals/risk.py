"""The risk of the exact one-channel fit, and the search that suits its jagged SURE."""

from typing import Any

import numpy as np

from dprox.solvers.basis import Basis
from dprox.solvers.exact import TOLERANCE, ExactProblem, solve_exact
from dprox.solvers.solution import Solution
from dprox.tuning.covariance import Covariance
from dprox.tuning.objective import Evaluator, Objective, Point
from dprox.tuning.risk import Risk, Stein
from dprox.tuning.search import conclude
from dprox.tuning.trace import Evaluation, Tuning

_PITCH = 0.16  # between the points of the smoothed grid, in log λ
_RADIUS, _WIDTH = 7, 3.4  # points: of the bell that averages SURE, and its standard deviation
_FIRST = 5  # points on each side of a plain search's result, which is seldom off by more than this factor 2
_RISEN = 12  # times the noise's power: six teeth of SURE
_BELL = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / _WIDTH) ** 2)


class ExactRisk:
    """SURE of `solve_exact` on `z` (samples,), over the samples whose weight is not zero. A `Term`.

    Its state is the knots of an `ObservedFit`.

    Its degrees of freedom are exact. They jump at each knot, though, so a search that asks for a gradient
    gets the paper's finite-difference SURE, which is continuous, and its exact derivative SUGAR.
    """

    def __init__(
        self,
        z: np.ndarray,
        covariance: Covariance,
        order: int,
        *,
        weights: np.ndarray | None = None,
        times: np.ndarray | None = None,
        seed: Any = 0,
        truth: np.ndarray | None = None,
    ) -> None:
        self.stein = Stein(z, covariance, seed=seed, weights=weights)
        self.order, self.weights, self.times, self.truth = order, weights, times, truth
        self.autocovariance = np.array(covariance.lags[0, 0, covariance.lags.shape[-1] // 2 :])
        self.problem = ExactProblem(z, order, weights, times)
        # Then the solver's own sums give SURE: every knot takes one degree of freedom.
        self.counts_knots = len(self.autocovariance) == 1 and truth is None and (self.problem.w == 1).all()

    def __call__(self, params: tuple[float, ...], *, gradient: bool, start: Any) -> Risk:
        lam, stein, problem = params[0], self.stein, self.problem
        found = problem.fit(lam, start)
        state = found.knots
        if self.counts_knots and not gradient:
            dof = self.autocovariance.item(0) * (len(found.knots) + min(self.order, len(problem.z)))
            return Risk(
                found.squares + 2 * dof - stein.trace, None, found.gap, found.gap <= TOLERANCE, None, state
            )
        fit = problem.solution(found)
        error = None if self.truth is None else stein.error(fit.x, self.truth)
        if not gradient:
            sure = stein.sure(fit.x, self._basis(fit).dof(self.autocovariance))
            return Risk(sure, None, fit.gap, fit.converged, error, state)
        moved = solve_exact(
            stein.perturbed, lam, self.order, weights=self.weights, times=self.times, start=fit
        )
        slope = stein.sugar(fit.x, *(self._basis(each).derivative(each.signs)[None] for each in (fit, moved)))
        gap, converged = max(fit.gap, moved.gap), fit.converged and moved.converged
        return Risk(stein.monte_carlo(fit.x, moved.x), lam * slope, gap, converged, error, state)

    def _basis(self, fit: Solution) -> Basis:
        return Basis(fit.knots, len(fit.x), self.order, self.weights, self.times)


def smoothed_search(objective: Objective, near: Tuning, power: float, client: Any) -> Tuning:
    """Minimise SURE averaged over about a factor 1.7 of λ each way, from the result of a plain search.

    SURE drops by twice the noise's `power` wherever a knot vanishes. With few knots those teeth are as
    tall as the valley is deep, and the lowest can be far from the best λ. So the grid also goes on
    upward until SURE has clearly risen, and downward while it is above the risk of the data themselves:
    a line through a flight of stairs is a valley too.
    """
    lowest, highest = (objective.log_bounds()[:, 0] - np.log(near.params[0])) / _PITCH
    evaluator = Evaluator(objective.terms, client)
    seen: dict[int, Point] = {}
    unfiltered = sum(term.stein.trace for term in objective.terms if isinstance(term, ExactRisk))
    low, high = -_FIRST, _FIRST
    while True:
        wanted = [step for step in range(high + _RADIUS, low - _RADIUS - 1, -1) if step not in seen]
        chain = [(near.params[0] * float(np.exp(_PITCH * step)),) for step in wanted]
        seen.update(zip(wanted, evaluator.chains([chain]), strict=True))
        raw = [seen[step].sure for step in range(low - _RADIUS, high + _RADIUS + 1)]
        smooth = np.convolve(raw, _BELL / _BELL.sum(), "valid")
        best = low + int(np.argmax(smooth <= smooth.min() + 1e-12 * abs(smooth.min())))
        if smooth[-1] < smooth.min() + _RISEN * power and high < highest:
            high += _RADIUS
        elif (best == low or smooth.min() > unfiltered) and low > lowest:
            low -= _RADIUS
        else:
            break
    points = []
    for step, sure in zip(range(low, high + 1), smooth.tolist(), strict=True):
        point, exact = seen[step], seen[step].evaluation
        smoothed = Evaluation(exact.params, sure, exact.gap, exact.converged, exact.error)
        points.append(Point(smoothed, point.gradient, point.states))
    return conclude(objective, points, "smoothed grid")
