"""The risk of the exact one-channel fit, and the search that suits its jagged SURE."""

from dataclasses import replace
from typing import Any

import numpy as np

from dprox.solvers.basis import Basis
from dprox.solvers.exact import solve_exact
from dprox.solvers.solution import Solution
from dprox.tuning.covariance import Covariance
from dprox.tuning.objective import Evaluator, Objective, Point
from dprox.tuning.risk import Risk, Stein
from dprox.tuning.search import conclude
from dprox.tuning.trace import Tuning

_PITCH = 0.16  # between the points of the smoothed grid, in log λ
_RADIUS = 7
_BELL = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / 3.4) ** 2)


class ExactRisk:
    """SURE of `solve_exact` on `z` (samples,), over the samples whose weight is not zero. A `Term`.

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

    def __call__(self, params: tuple[float, ...], *, gradient: bool, start: Any) -> Risk:
        lam, stein = params[0], self.stein
        fit, basis = self._solve(stein.z, lam, start)
        error = None if self.truth is None else stein.error(fit.x, self.truth)
        state = Solution(np.empty(0), fit.knots, signs=fit.signs)  # the knots say it all, and travel light
        if not gradient:
            sure = stein.sure(fit.x, basis.dof(self.autocovariance))
            return Risk(sure, None, fit.gap, fit.converged, error, state)
        moved, moved_basis = self._solve(stein.perturbed, lam, state)
        slope = stein.sugar(
            fit.x, basis.derivative(fit.signs)[None], moved_basis.derivative(moved.signs)[None]
        )
        gap, converged = max(fit.gap, moved.gap), fit.converged and moved.converged
        return Risk(stein.monte_carlo(fit.x, moved.x), lam * slope, gap, converged, error, state)

    def _solve(self, z: np.ndarray, lam: float, start: Any) -> tuple[Solution, Basis]:
        fit = solve_exact(z, lam, self.order, weights=self.weights, times=self.times, start=start)
        return fit, Basis(fit.knots, len(z), self.order, self.weights, self.times)


def smoothed_search(objective: Objective, near: Tuning, power: float, client: Any) -> Tuning:
    """Minimise SURE averaged over about a factor 1.7 of λ each way, from the result of a plain search.

    SURE drops by twice the noise's `power` wherever a knot vanishes. With few knots those teeth are as
    tall as the valley is deep, and the lowest can be far from the best λ. So the grid also goes on
    upward until SURE has clearly risen.
    """
    lowest, highest = (objective.log_bounds()[:, 0] - np.log(near.params[0])) / _PITCH
    evaluator = Evaluator(objective.terms, client)
    seen: dict[int, Point] = {}
    low, high = -5, 5
    while True:
        wanted = [step for step in range(high + _RADIUS, low - _RADIUS - 1, -1) if step not in seen]
        chain = [(near.params[0] * float(np.exp(_PITCH * step)),) for step in wanted]
        seen.update(zip(wanted, evaluator.chains([chain]), strict=True))
        raw = [seen[step].sure for step in range(low - _RADIUS, high + _RADIUS + 1)]
        smooth = np.convolve(raw, _BELL / _BELL.sum(), "valid")
        best = low + int(np.argmax(smooth <= smooth.min() + 1e-12 * abs(smooth.min())))
        if smooth[-1] < smooth.min() + 12 * power and high < highest:
            high += _RADIUS
        elif best == low > lowest:
            low -= _RADIUS
        else:
            break
    points = [
        replace(seen[step], evaluation=replace(seen[step].evaluation, sure=float(sure)))
        for step, sure in zip(range(low, high + 1), smooth, strict=True)
    ]
    return conclude(objective, points, "smoothed grid")
