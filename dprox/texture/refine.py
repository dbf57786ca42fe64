"""Labels of greatest likelihood and shortest contours, for phases that are known.

Between two phases, the set Ω of the second maximises  Σ_Ω evidence − weight·perimeter(Ω).  That is where
the total-variation denoising of the evidence is positive (Chambolle 2005), so one convex solve finds it.
More phases meet in pairs, and a pixel goes to the phase whose worst contest is best.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.solvers.grid import solve_grid
from dprox.texture.likelihood import Predictor, evidence, support
from dprox.texture.masks import block_means, shrink, without_lone_pixels
from dprox.texture.stopping import Verdict, default_tolerance

_CERTAIN = 5.0  # nats: more from one pixel would only make its rare errors costlier


@dataclass(frozen=True)
class Contest:
    """How two phases are told apart: the last arguments of `evidence`, and the weight of contours."""

    limit: float
    steering: tuple[float, float]
    level: float
    weight: float
    contrast: float  # between the phases' mean evidence, in units of its noise at one pixel


@dataclass(frozen=True)
class Phases:
    """A predictor for each phase, and a contest for each pair in the order of `itertools.combinations`."""

    predictors: tuple[Predictor, ...] = ()
    contests: tuple[Contest, ...] = ()

    @classmethod
    def fit(cls, image: np.ndarray, cores: Sequence[np.ndarray]) -> "Phases":
        """Learn from the pixels well inside each phase."""
        predictors = tuple(Predictor.fit(image, core) for core in cores)
        pairs = zip(itertools.combinations(predictors, 2), itertools.combinations(cores, 2), strict=True)
        return cls(predictors, tuple(_calibrate(image, *pair) for pair in pairs))

    def label(
        self, image: np.ndarray, usable: np.ndarray, stiffness: float = 1.0, tolerance: float | None = None
    ) -> tuple[np.ndarray, list[Verdict]]:
        """Labels (uint8) from the evidence of the `usable` pixels. `stiffness` multiplies the weights."""
        count, verdicts = len(self.predictors), []
        if count < 2:
            return np.zeros(image.shape, np.uint8), []
        worst = np.full((count if count > 2 else 0, *image.shape), np.inf, np.float32)
        for (a, b), contest in zip(itertools.combinations(range(count), 2), self.contests, strict=True):
            settings = contest.limit, contest.steering, contest.level
            field = evidence(image, (self.predictors[a], self.predictors[b]), *settings, usable)
            enough = tolerance or default_tolerance(1e-2 * min(contest.contrast**2, 2), image.size)
            solution = solve_grid(field[None], contest.weight * stiffness, tolerance=enough)
            verdicts.append(Verdict(solution.gap, solution.converged))
            if count == 2:
                # A pixel that touches its region by a corner would count as a bubble of its own.
                return without_lone_pixels(solution.x[0] > 0).view(np.uint8), verdicts
            np.minimum(worst[a], -solution.x[0], out=worst[a])
            np.minimum(worst[b], solution.x[0], out=worst[b])
        return worst.argmax(axis=0).astype(np.uint8), verdicts


def predictable(image: np.ndarray, textured: np.ndarray) -> np.ndarray:
    """The pixels whose four quadrants lie on textured pixels of the image."""
    return shrink(textured, support(image), rim=True)


def _calibrate(image: np.ndarray, predictors: Sequence[Predictor], cores: Sequence[np.ndarray]) -> Contest:
    """Set a contest from how the evidence behaves inside the two phases, Gaussian or not."""
    raw = evidence(image, predictors)
    # A speck of dust in the quieter phase must not outvote its surroundings.
    limit = min(abs(mean) + 3 * deviation for mean, deviation in (_moments(raw, core) for core in cores))
    limit = min(max(limit, 1e-6), _CERTAIN)
    steering = _steering(*(predictors[k].surprise(image, cores[1 - k]) for k in range(2)))
    field = evidence(image, predictors, limit, steering)
    (low, _), (high, _) = (_moments(field, core) for core in cores)
    noise = (_slow_noise(field - low, cores[0]) + _slow_noise(field - high, cores[1])) / 2 + 1e-9
    level, drift = (low + high) / 2, max(high - low, 1e-9) / 2
    contest = Contest(limit, steering, level, 0.0, 2 * drift / noise)
    if len(image) == 1:
        # A random walk climbs 2·weight against its drift with probability exp(−4·weight·drift / noise²).
        return replace(contest, weight=max(3.5 * noise**2 / drift, 2 * (limit + abs(level))))
    # A disc of radius r gains t·noise·r√π − drift·πr² by chance, and pays weight·2πr. No disc with r ≥ 2
    # gains at t = 6.4, which leaves room for every shape in a large frame. Nor may two clipped pixels.
    return replace(contest, weight=max(1.8 * noise - drift, (limit + abs(level)) / 2))


def _steering(first: float, second: float) -> tuple[float, float]:
    """Each phase's steered share, from how much the other's texture surprises its predictor.

    Unsteered, the louder texture spreads, by up to a pixel. Fully steered it recedes by half a pixel, since
    its pixels are often quiet by chance and never the reverse. These shares balanced the two on textures of
    many spectra, 2 to 20 times as loud as each other. Textures that are alike need none, and those that
    both surprise each other need it all.
    """
    less, more = sorted((first, second))
    quiet, loud = min(max(1 - 2.2 / max(more, 1.0), less - 1.5, 0.0), 1.0), min(max(more - 1.5, 0.0), 1.0)
    return (quiet, loud) if first >= second else (loud, quiet)


def _moments(field: np.ndarray, where: np.ndarray) -> tuple[float, float]:
    values = field[where]
    return float(values.mean(dtype=np.float64)), float(values.std(dtype=np.float64))


def _slow_noise(residual: np.ndarray, where: np.ndarray) -> float:
    """The deviation of the white noise whose sums over blocks would vary as much as those of `residual`.

    Overlapping predictions explain up to 1.5 times the deviation at one pixel. More is not noise but
    uneven lighting or missed bubbles, and a heavier contour would only miss more of them.
    """
    means, cover = block_means(residual[None], where)
    counts = cover * (np.count_nonzero(where) / cover.sum(dtype=np.float64))
    variance = ((means[0] * counts) ** 2).sum(dtype=np.float64) / counts.sum(dtype=np.float64)
    return min(math.sqrt(variance), 1.5 * _moments(residual, where)[1])
