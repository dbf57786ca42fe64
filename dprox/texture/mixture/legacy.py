"""The labels of saved models of format 1, which must never change. Such models are no longer fitted.

They know the evidence of `likelihood` alone, and solve for each pair of phases on the grid of pixels.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprox.solvers.grid import solve_grid
from dprox.texture.frames import Frame
from dprox.texture.labeller import Evidence, Verdict, default_tolerance
from dprox.texture.masks import without_lone_pixels
from dprox.texture.mixture.autoregression import Predictor, evidence, predictable
from dprox.validation import real_array

_FAMILIAR = 2.5  # a texture this many times louder or quieter than its predictor expects is another


@dataclass(frozen=True)
class PairRule:
    """How two phases are told apart: the last arguments of `evidence`, and the weight of contours."""

    limit: float
    steering: tuple[float, float]
    level: float
    weight: float
    contrast: float  # between the phases' mean evidence, in units of its noise at one pixel


@dataclass(frozen=True)
class LegacyLabeller:
    """A predictor for each phase, and a rule for each pair in the order of `itertools.combinations`."""

    predictors: tuple[Predictor, ...] = ()
    contests: tuple[PairRule, ...] = ()  # so named in the files
    by: ClassVar[str] = "texture"

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "LegacyLabeller":
        """Kernels do not check bounds, so every shape is checked here."""
        predictors, rules = tuple(map(Predictor.from_dict, data["predictors"])), []
        for entry in data["contests"]:
            first, second = real_array(entry["steering"], "steering").tolist()
            numbers = {name: real_array(entry[name], name).item() for name in entry if name != "steering"}
            rules.append(PairRule(steering=(first, second), **numbers))
        pairs = len(predictors) * (len(predictors) - 1) // 2
        if len(rules) != pairs or any(min(rule.limit, rule.weight) <= 0 for rule in rules):
            raise ValueError("its phases do not fit together")
        return cls(predictors, tuple(rules))

    @property
    def numbers(self) -> tuple[int, ...]:
        """The labels that it gives."""
        return tuple(range(len(self.predictors)))

    def observe(self, frame: Frame) -> Evidence:
        usable = predictable(frame.image, frame.textured)
        errors = [each.standardised_error(frame.image, usable) for each in self.predictors if usable.any()]
        # A mixture of phases is louder than its quietest, and quieter than its loudest.
        familiar = not errors or (min(errors) < _FAMILIAR and max(errors) > 1 / _FAMILIAR)
        return Evidence(frame, functools.partial(self._solve, frame.image, usable), familiar)

    def _solve(
        self, image: np.ndarray, usable: np.ndarray, stiffness: float, tolerance: float | None
    ) -> tuple[np.ndarray, list[Verdict]]:
        count, verdicts = len(self.predictors), []
        labels = np.zeros(image.shape, np.uint8)
        worst = np.full((count, *image.shape), np.inf, np.float32)
        for (a, b), rule in zip(itertools.combinations(range(count), 2), self.contests, strict=True):
            pair = self.predictors[a], self.predictors[b]
            field = evidence(image, pair, rule.limit, rule.steering, rule.level) * usable
            enough = tolerance or default_tolerance(1e-2 * min(rule.contrast**2, 2), image.size)
            solution = solve_grid(field[None], rule.weight * stiffness, tolerance=enough)
            verdicts.append(Verdict(solution.gap, solution.converged))
            np.minimum(worst[a], -solution.x[0], out=worst[a])
            np.minimum(worst[b], solution.x[0], out=worst[b])
        if count == 2:
            labels = without_lone_pixels(worst[1] > 0).view(np.uint8)
        elif count > 2:
            labels = worst.argmax(axis=0).astype(np.uint8)
        return labels, verdicts
