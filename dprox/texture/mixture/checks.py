"""Whether the phases of a split are real, and whether its labels can be trusted.

The thresholds come from the images of benchmarks/quality_textures.py, and from fractal textures of one phase.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.texture.cells import blur, pool, repeat
from dprox.texture.masks import population, shrink
from dprox.texture.mixture.autoregression import predictable, separation
from dprox.texture.mixture.gaussians import Cells, Gaussian, moments
from dprox.texture.mixture.scene import Scene
from dprox.texture.mixture.search import REDUNDANT, Partition, classification_em, guesses

_ABRUPT = 0.62  # interfaces measure 0.7 to 1.1, and strong vignetting up to 0.6
_RAMP = 0.65  # the jump 1.5 cells from a contour over that at 4: 0.5 to 0.6 in a spot of light, 1 at a step
_OBVIOUS = 4.0  # in deviations of one cell: the extremes of one texture reach 3.3
_SHARP = 0.75  # the abruptness that an obvious split needs as well, if it does not pay
_PAYS = 0.12  # nats for a pixel of contour: chance gains 0.02, and the faintest true textures 0.29
_CHANCE = 25.0  # nats that a second predictor gains on any data
_CUT = 40  # pixels of contour that a cut in a signal is worth
_RIM = 3  # cells: how wide the filters make a contour
_NEARBY = 3  # cells: the deviation of a neighbourhood
_DISTINCT = 3.3  # in deviations of a neighbourhood's mean: cutting a bell curve in two gives 2.7
_LUCK = 5.0  # over the root of their number: what a few neighbourhoods can add by chance
_FEWEST = 1.5  # neighbourhoods of a phase: with so many features, any two smaller patches look distinct
_SIGNIFICANT = 3.0  # one of 20 features passes it by chance in 5% of trials
_STABLE = 0.1  # of the cells: the most whose label may change with the scale
_AMPLE = 1 / 3  # of the cells: a smaller mixture may well be a background, as the network in steel is
_NEARLY_ALL = 5 / 6  # of the cells

_REMEDY = "look at them, and if they are wrong mark the phases with strokes, or give a scale"
NO_BACKGROUND = (
    "one patchy texture seems to fill the frame, so it is label 1 and its plainest gaps are label 0; "
    f"labels are doubtful: {_REMEDY}"
)


@dataclass(frozen=True)
class _Contrast:
    """How two phases differ along the mixture of features that best tells them apart (Fisher's)."""

    field: np.ndarray  # that mixture, in deviations of one cell
    phases: tuple[np.ndarray, np.ndarray]
    distance: float  # between the phases' means

    @classmethod
    def of(cls, cells: Cells, first: np.ndarray, second: np.ndarray) -> "_Contrast":
        low, high = (Gaussian.of(*moments(cells.at(phase))) for phase in (first, second))
        step = np.subtract(high.mean, low.mean)
        direction = np.linalg.solve(np.add(low.covariance, high.covariance) / 2, step)
        distance = math.sqrt(direction @ step) + 1e-9
        field = np.einsum("d,ydx->yx", (direction / distance).astype(np.float32), cells.features)
        return cls(field, (first, second), distance)

    def abruptness(self) -> float:
        """The jump across their contours over their distance: 1 at interfaces, less in uneven lighting."""
        jump = self._jump(1, 3 if len(self.field) > 1 else 8)
        return 1.0 if jump is None else jump / self.distance

    def is_ramp(self) -> bool:
        """Whether their difference goes on growing away from their contours."""
        near, far = self._jump(1, 2), self._jump(3, 5)
        return near is not None and far is not None and near < _RAMP * far

    def _jump(self, least: int, most: int) -> float | None:
        """The difference between their cells that lie over `least`, and at most `most`, from a contour."""
        means = []
        for own, other in (self.phases, self.phases[::-1]):
            away = ~other | shrink(~own, 1)
            band = own & shrink(away, least) & ~shrink(away, most)
            if not band.any():  # they never touch, or one is too narrow to be lighting
                return None
            means.append(self.field[band].mean(dtype=np.float64))
        return float(means[1] - means[0])

    def is_distinct(self) -> bool:
        """Whether their distance is large against how much each varies from one neighbourhood to another."""
        variances = []
        for phase in self.phases:
            weights = phase.astype(np.float32)
            variances.append(
                (blur(self.field * weights, _NEARBY)[phase] / blur(weights, _NEARBY)[phase]).var(
                    dtype=np.float64
                )
            )
        neighbourhoods = min(map(population, self.phases)) / (4 * math.pi * _NEARBY**2)
        if neighbourhoods < _FEWEST and self.distance < _OBVIOUS:
            return False
        return self.distance > (_DISTINCT + _LUCK / math.sqrt(neighbourhoods)) * math.sqrt(np.mean(variances))


def contour_length(first: np.ndarray, second: np.ndarray) -> float:
    """Between two sets of cells, in cells. A staircase is 4/π times as long as its curve."""
    pairs = (first, second), (second, first)
    return math.pi / 4 * sum(population(a[1:] & b[:-1]) + population(a[:, 1:] & b[:, :-1]) for a, b in pairs)


def is_real(split: Partition, scene: Scene, finest: Cells) -> bool:
    """Whether every two phases differ by more than lighting or chance would make them."""
    side, shape = split.cells.bank.side, scene.image.shape
    if len(split.looks) > 2 and any(_is_rim(split, k) for k in range(len(split.looks))):
        return False
    for phases in itertools.combinations(map(split.phase, range(len(split.looks))), 2):
        found = close = _Contrast.of(split.cells, *phases)
        if side > finest.bank.side:
            fine = (repeat(p, side // finest.bank.side, finest.valid.shape) for p in phases)
            close = _Contrast.of(finest, *fine)
        abruptness = close.abruptness()
        if abruptness < _ABRUPT:
            return False
        if not split.cells.bank.textured or (found.distance > _OBVIOUS and abruptness > _SHARP):
            continue
        usable = predictable(scene.image, scene.usable)
        gain = separation(
            scene.image, [repeat(p, side, shape) & usable for p in phases], finest.bank.floor / 2
        )
        if gain < _CHANCE + _PAYS * contour_length(*phases) * (side if shape[0] > 1 else _CUT):
            return False
    return True


def _is_rim(split: Partition, label: int) -> bool:
    """Whether a phase is only the cells that straddle the contour between two others."""
    near = sum(~shrink(split.labels != k, _RIM) for k in range(len(split.looks)) if k != label)
    return population(split.phase(label) & (near > 1)) > population(split.phase(label)) / 2


def is_distinct(split: Partition) -> bool:
    """Whether no two phases shade into each other."""
    return all(contrast.is_distinct() for contrast in _contrasts(split))


def stroke_doubts(scene: Scene, finest: Cells, numbers: Sequence[int]) -> list[str]:
    """A warning for each two painted phases whose cells differ in no feature, by Welch's t-test."""
    assert scene.marks is not None
    painted = {k: finest.at(pool(scene.marks == k + 1, finest.bank.side) > 0) for k in numbers}
    errors = {k: cells.var(axis=0) * REDUNDANT / len(cells) + 1e-9 for k, cells in painted.items()}
    return [
        f"the strokes of labels {a} and {b} look alike, so those phases cannot be told apart and labels are "
        "doubtful; mark more of each, or give both one label"
        for a, b in itertools.combinations(numbers, 2)
        if np.max(np.abs(painted[a].mean(axis=0) - painted[b].mean(axis=0)) / np.sqrt(errors[a] + errors[b]))
        < _SIGNIFICANT
    ]


def _is_obvious(split: Partition) -> bool:
    """Whether there are two phases, which single cells tell apart: no coarser view could know better."""
    return len(split.looks) == 2 and next(_contrasts(split)).distance > _OBVIOUS


def _contrasts(split: Partition) -> Iterator[_Contrast]:
    pairs = itertools.combinations(map(split.phase, range(len(split.looks))), 2)
    return (_Contrast.of(split.cells, *phases) for phases in pairs)


def lacks_background(split: Partition, finest: Cells) -> bool:
    """Whether two phases are only parts of one patchy texture, such as a confluent layer of cells."""
    plainer = repeat(split.phase(0), split.cells.bank.side // finest.bank.side, finest.valid.shape)
    return (
        len(split.looks) == 2
        and split.cells.bank.textured
        and population(split.phase(0)) > _AMPLE * population(split.cells.valid)
        and finest.heterogeneity(plainer) == 1
        and not (split.settled and is_distinct(split))
    )


def doubts(found: Partition, final: Partition, scene: Scene, seed: int) -> list[str]:
    """Warnings, each with a remedy, on a split as it was `found` and as it is at its `final` scale."""
    warnings = []
    if not found.settled:
        warnings.append(f"the search for the phases did not settle, so labels are doubtful; {_REMEDY}")
    if not is_distinct(found):
        warnings.append(
            "two phases shade into each other, so one texture may have been split and labels are doubtful; "
            + _REMEDY
        )
    elif len(found.looks) == 2 and next(_contrasts(found)).is_ramp():
        warnings.append(
            "the phases change gradually, as uneven lighting does, so labels are doubtful; divide by a "
            "reference frame, or mark the phases with strokes"
        )
    elif _is_all_the_rest(final):
        warnings.append(
            f"label 1 is a mixture of all but the plainest parts, and may hold several phases; {_REMEDY}"
        )
    elif not _is_obvious(found) and _instability(found, scene, seed) > _STABLE:
        warnings.append(f"labels are doubtful, as they change with the scale; {_REMEDY}")
    return warnings


def _is_all_the_rest(split: Partition) -> bool:
    """Whether a small plain phase stands so far apart that it hides any differences within the other."""
    rest = split.phase(1)
    return (
        len(split.looks) == 2
        and not split.cells.bank.context
        and population(rest) > _NEARLY_ALL * population(split.cells.valid)
        and split.cells.heterogeneity(rest) > 0
    )


def _instability(split: Partition, scene: Scene, seed: int) -> float:
    """The share of the cells that a fresh search at twice the scale labels otherwise, contours aside."""
    count, bank = len(split.looks), split.cells.bank
    cells = replace(bank, scale=2 * bank.scale).describe(scene)
    inner = np.any([shrink(split.labels == k, 2) for k in range(count)], axis=0) & split.cells.valid
    least = 1.0
    for labels in itertools.islice(guesses(cells, count, seed), 1 if count == 2 else 2):
        other = classification_em(cells, labels, count)
        theirs = (
            repeat(other.labels, cells.bank.side // bank.side, inner.shape) if other else 0 * split.labels
        )
        table = np.bincount((split.labels * count + theirs)[inner], minlength=count**2).reshape(count, count)
        matched = min(table.max(axis=0).sum(), table.max(axis=1).sum())
        least = min(least, float(table.sum() - matched) / population(split.cells.valid))
        if least <= _STABLE:
            break
    return least
