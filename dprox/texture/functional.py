"""The estimators of regularity h and power v (the paper's table 2), and their risk.

With z_j the log-leaders, Joint and Coupled minimise  ½ Σ_j ‖j·h + v − z_j‖²  plus  λ(α·TV(h) + TV(v))  or
λ Σ sqrt(α²|∇h|² + |∇v|²).  ROF is total variation on the regression's h.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.images.risk import GridRisk
from dprox.solvers.grid import GridSolution, solve_grid
from dprox.texture.labeller import Verdict, default_tolerance
from dprox.texture.leaders import design, regress
from dprox.texture.masks import BLOCK, block_means
from dprox.texture.options import SegmentOptions
from dprox.texture.threshold import iterated_thresholds
from dprox.tuning.covariance import Covariance
from dprox.tuning.risk import Risk, Term
from dprox.tuning.search import Objective

# The risk of h alone often falls for ever as α grows at a fixed λα, which would leave v unsmoothed.
_LARGEST_ALPHA = 16.0


def estimate_fields(
    leaders: np.ndarray, options: SegmentOptions, lam: float, alpha: float | None
) -> tuple[np.ndarray, np.ndarray, list[Verdict]]:
    """h and v. Where only h is smoothed, v is the best fit given that h."""
    fields = regress(leaders, options.octave_range)
    if options.method == "regression":
        return fields[0], fields[1], []
    tolerance = options.tolerance or default_tolerance(_enough(fields, options, lam, alpha), fields[0].size)
    solution = _solve(fields, options, lam, alpha, tolerance)
    h, middle = solution.x[0], sum(options.octave_range) / 2
    v = fields[1] + (fields[0] - h) * middle if alpha is None else solution.x[1]
    return h, v, [Verdict(solution.gap, solution.converged)]


def _solve(
    fields: np.ndarray, options: SegmentOptions, lam: float, alpha: float | None, tolerance: float
) -> GridSolution:
    if alpha is None:
        return solve_grid(fields[:1], lam, tolerance=tolerance)
    matrix, coupled = design(options.octave_range), options.method == "coupled"
    return solve_grid(
        fields, (lam * alpha, lam), metric=matrix.T @ matrix, coupled=coupled, tolerance=tolerance
    )


def _enough(fields: np.ndarray, options: SegmentOptions, lam: float, alpha: float | None) -> float:
    """A gap at which thresholds on h leave labels within 0.3% of their limit. The constants are measured."""
    if not options.refine and len(fields[0]) > 1:
        from scipy import ndimage

        # Errors in h move few labels unless a plateau lies near a threshold. A coarse solve will tell.
        blocks, _ = block_means(fields, np.ones(fields.shape[1:], bool))
        h = _solve(blocks, options, lam / BLOCK, alpha, 1e-2).x[0]
        thresholds = iterated_thresholds(h, options.phases)
        near = (np.abs(h[..., None] - thresholds) < 0.05).any(axis=-1)
        if thresholds.size and np.mean(near & (ndimage.morphological_gradient(h, 3) < 0.1)) < 0.007:
            return 4e-2
    # The gap overstates the error more as the weight on h grows. Log-leaders, and so λ, have no units.
    return 8e-3 * min(lam * (alpha or 2.0) / 60, 2) ** 1.3


def leader_covariance(
    leaders: np.ndarray, regions: Sequence[np.ndarray], options: SegmentOptions
) -> Covariance:
    """The stationary covariance of log-`leaders` about their mean in each of `regions`.

    Between octaves i and j it is cut at the lag 2^(i−1) + 2^(j−1). With one region, the whole image, this
    is the paper's covariance, which counts the contrast between phases as noise.
    """
    residual = np.zeros_like(leaders)
    for region in filter(np.any, regions):
        values = leaders[:, region]
        residual[:, region] = values - values.mean(axis=1, keepdims=True, dtype=np.float64)
    halves = 2 ** (design(options.octave_range)[:, 0] - 1)
    return Covariance.estimate(residual, np.add.outer(halves, halves), np.logical_or.reduce(regions))


def build_objective(
    pieces: Sequence[tuple[np.ndarray, np.ndarray]],
    covariance: Covariance,
    options: SegmentOptions,
    truth: np.ndarray | None = None,
) -> Objective:
    """The risk of h, summed over `pieces`: log-leaders, and the pixels of them that count."""
    matrix = design(options.octave_range)
    scalar = covariance.project(np.linalg.pinv(matrix)[:1])
    shared: dict[str, Any] = {"design": matrix, "coupled": options.method == "coupled"}
    if options.parameters == ("lam",):
        pieces = [(regress(leaders, options.octave_range)[:1], counted) for leaders, counted in pieces]
        covariance = scalar if options.method == "rof-s" else Covariance.white(scalar.sigmas, 2)
        shared = {}
    # Joint's h flattens abruptly as α grows, and there a loose solve gives SUGAR the wrong sign.
    shared["tolerance"] = options.tolerance or (3e-4 if options.method == "joint" else 3e-3)
    terms = [
        GridRisk(z, covariance, seed=(options.seed, index), weights=counted, truth=truth, **shared)
        for index, (z, counted) in enumerate(pieces)
    ]
    # The best λ follows the noise that is left after averaging many pixels.
    slow = np.sqrt(max(covariance.lags.sum() / len(covariance.lags), covariance.variance.max()))
    lam, count = float(slow) * (1 if len(pieces[0][1]) > 1 else 10), len(options.parameters)
    # Start on the side of too little smoothing: where h is flat, SURE has no slope.
    start, bounds = (lam / 1.5, 2.0), ((lam / 300, lam * 100), (1 / _LARGEST_ALPHA, _LARGEST_ALPHA))
    return Objective(terms, options.parameters, start[:count], bounds[:count], span=10.0)


def cap_lam(objective: Objective) -> Objective:
    """Joint's or Coupled's `objective` on images, with λ stopped at 1.5 times the slow noise.

    Beyond that so few regions are left that SURE has next to no slope. Following it there erases small
    bubbles and slows every solve.
    """
    assert objective.bounds
    (least, _), alphas = objective.bounds
    return replace(objective, bounds=((least, 1.5 * 1.5 * objective.start[0]), alphas))


def hold_given(objective: Objective, options: SegmentOptions) -> Objective:
    """`objective` over the parameters that `options` leave open."""
    given = tuple(getattr(options, name) for name in objective.names)
    if not any(value is not None for value in given):
        return objective
    free = given.index(None)
    return replace(
        objective,
        terms=[_Held(term, given) for term in objective.terms],
        names=objective.names[free : free + 1],
        start=objective.start[free : free + 1],
        bounds=objective.bounds and objective.bounds[free : free + 1],
    )


@dataclass(frozen=True)
class _Held:
    """A term as a function of the one parameter that is None in `given`."""

    term: Term
    given: tuple[float | None, ...]

    def __call__(self, params: tuple[float, ...], *, gradient: bool, start: Any) -> Risk:
        risk = self.term(
            tuple(params[0] if p is None else p for p in self.given), gradient=gradient, start=start
        )
        return (
            risk if risk.gradient is None else replace(risk, gradient=risk.gradient[[self.given.index(None)]])
        )
