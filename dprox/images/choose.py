"""SURE's choices for one part of a frame: its λ, its order, and how far its neighbours in time count."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dprox.images.blend import BANDWIDTHS, WHITE_SHARE, blurred_share
from dprox.images.camera import Frame
from dprox.images.model import Part, Problem
from dprox.images.options import DenoiseOptions
from dprox.images.risk import centred, first_guess
from dprox.solvers.grid import solve_alike
from dprox.tuning.covariance import Covariance
from dprox.tuning.objective import Evaluator
from dprox.tuning.risk import Risk, Stein
from dprox.tuning.search import Objective, Tuning, conclude, tune

# By order. A looser solve is too rough, which raises λ; these cost under 0.02 dB.
_TOLERANCE, _STEP, _RESOLUTION = {1: 1e-3, 2: 3e-3}, {1: 1.25, 2: 1.45}, {1: 1.06, 2: 1.15}
# In sizes of the noise. Beyond it next to no noise is left, and solves grow slow.
_LARGEST_LAM = {1: 8.0, 2: 4.0}
# Neighbours must lower SURE by more than chance does. Two estimates whose errors are a sixth of the noise
# differ in SURE by about this many times σ²·√pixels.
_SCATTER = 0.5
_SLOPE_STEP = 0.05  # in log λ, for the finite difference that BFGS gets


class Trial:
    """One part of a tile, and the same with SURE's probe added. Only the frame's own noise needs probing."""

    def __init__(self, frames: Sequence[Frame], covariance: Covariance, seed: tuple[int, ...]) -> None:
        centre = frames[0].fields.mean(axis=(1, 2), keepdims=True, dtype=np.float64)
        self.frame, *self.neighbours = (
            replace(each, fields=centred(each.fields, covariance, centre)) for each in frames
        )
        known = None if self.frame.gaps is None else ~self.frame.gaps
        self.stein = Stein(self.frame.fields, covariance, None, seed, known, self.frame.probe_scale)
        self._problems: dict[float, list[Problem]] = {}

    def risk(self, part: Part, params: tuple[float, ...], *, gradient: bool, start: Any) -> Risk:
        """Given a `part`, this is a term of a tuning objective over λ."""
        if part.bandwidth not in self._problems:
            frames = self.frame, replace(self.frame, fields=self.stein.perturbed)
            self._problems[part.bandwidth] = [part.problem(each, self.neighbours) for each in frames]
        data, weights, gaps = zip(*self._problems[part.bandwidth], strict=True)
        problem = data, params[0], None, True, _TOLERANCE[part.order]
        pair = solve_alike(*problem, starts=start, order=part.order, weights=weights, gaps=gaps[0])
        sure, slope = self.stein.monte_carlo(pair[0].x, pair[1].x), None
        if gradient:
            nearby = params[0] * np.exp([-_SLOPE_STEP, _SLOPE_STEP])
            slope = np.diff([self.risk(part, (lam,), gradient=False, start=None).sure for lam in nearby])
            slope /= 2 * _SLOPE_STEP
        return Risk(sure, slope, pair[0].gap, pair[0].converged, state=pair)


def choose_part(
    trials: Sequence[Trial], start: int, options: DenoiseOptions, client: Any, least: Part | None
) -> tuple[Part, Tuning]:
    """The part of least SURE whose first component is `start`, and the search that found its λ.

    With `least`, it has that part's order and at least its λ.
    """
    covariance = trials[0].stein.covariance
    sigma = float(np.sqrt(np.mean(covariance.sigmas**2)))
    size, guess = first_guess([trial.stein.z for trial in trials], covariance)
    stop, share = start + len(covariance.lags), blurred_share(covariance.lags)

    def search(part: Part) -> tuple[Part, Tuning]:
        terms, order = [partial(trial.risk, part) for trial in trials], part.order
        lowest = min(size, guess) / 1e3 if least is None else least.lam
        bounds = [(lowest, max(size * _LARGEST_LAM[order], lowest))]
        objective = Objective(
            terms, ("lam",), (part.lam,), bounds, span=4.0, step=_STEP[order], resolution=_RESOLUTION[order]
        )
        if options.lam is None:
            tuning = tune(objective, options.search, client)
        else:
            points = Evaluator(terms, client).chains([[(options.lam,)]])
            tuning = conclude(objective, points, "none")
        # At an end of the range there is nothing to smooth, or nothing to keep. Neither is in doubt.
        inside = bounds[0][0] * 1.001 < tuning.best.lam < bounds[0][1] / 1.001
        warnings = tuning.warnings if inside else ()
        return replace(part, lam=tuning.best.lam), replace(tuning, state=None, warnings=warnings)

    def as_second_order(part: Part) -> Part:
        # Fitted to the best λ of both orders on photographs and micrographs.
        return replace(part, order=2, lam=0.7 * part.lam * (part.lam / sigma) ** 0.6)

    def risk(found: tuple[Part, Tuning]) -> float:
        return found[1].best.sure

    part = Part(start, stop, guess, 1, sigma, 0.0, share)
    if least is not None:
        part = replace(part, lam=least.lam, order=least.order)
    elif options.orders == (2,):
        part = as_second_order(part)
    best = latest = search(part)
    values = sum(trial.stein.z.size for trial in trials)
    bar = risk(best) - _SCATTER * sigma**2 * math.sqrt(values * share / WHITE_SHARE)
    for bandwidth in BANDWIDTHS if trials[0].neighbours else ():
        latest = search(replace(latest[0], bandwidth=bandwidth))
        if risk(latest) < bar:
            best, bar = latest, risk(latest)
    if len(options.orders) > 1 and least is None:
        best = min(best, search(as_second_order(best[0])), key=risk)
    # The rival of all smoothing is to leave the data alone, whose risk is the noise's.
    free = options.lam is None and least is None and not best[0].bandwidth
    alone = free and risk(best) >= sum(trial.stein.trace for trial in trials)
    return (replace(best[0], lam=0.0), best[1]) if alone else best
