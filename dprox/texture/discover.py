"""Find the phases of a sample: first labels from the leaders, then fit and relabel in turn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dprox.texture.likelihood import Predictor, evidence, support
from dprox.texture.masks import block_means, from_blocks, population, shrink
from dprox.texture.refine import Phases, predictable
from dprox.texture.sample import Tile
from dprox.texture.threshold import iterated_thresholds

_LEAST = 40  # pixels well inside a phase: one bubble of radius 8 has about fifty
_ROUNDS = 8
_TOLERANCE = 5e-3
_STIFFNESS = 0.8  # a missed bubble blurs what is learnt, and more are then missed; a false speck does no harm
_OBVIOUS = 1.2  # a contrast that uneven lighting does not reach
_ABRUPT = 0.65  # interfaces measure about 1, and strong vignetting up to 0.5


@dataclass(frozen=True, eq=False)
class _Split:
    """Two phases within a region, and how many nats better than one they explain it."""

    second: np.ndarray
    gain: float


def discover(sample: Tile, count: int) -> list[np.ndarray]:
    """The pixels well inside each phase, for as many phases, up to `count`, as the sample holds."""
    image = sample.image
    usable = predictable(image, sample.trusted)
    if population(usable) < _LEAST:
        return []
    labels = np.zeros(image.shape, np.uint8)
    cores = [usable]
    while len(cores) < count:
        splits = [(split, core) for core in cores if (split := _best_split(sample, core))]
        if not splits:
            break
        split, core = max(splits, key=lambda entry: entry[0].gain)
        labels[core & split.second] = len(cores)
        known = np.logical_or.reduce(cores)
        settled = _settle(image, usable, np.where(known, labels, count), len(cores) + 1, [])
        if settled is None:
            break
        labels, cores, _ = settled
    return cores


def _best_split(sample: Tile, region: np.ndarray) -> _Split | None:
    image, splits = sample.image, []
    seen: list[np.ndarray] = []
    whole = Predictor.fit(image, region)
    for start in _first_labels(sample.leaders, region & sample.trusted):
        settled = _settle(image, region, start, 2, seen)
        if settled is None:
            continue
        labels, cores, phases = settled
        seen.append(labels)
        gain = _gain(image, region, labels, whole, phases)
        obvious = phases.contests[0].contrast > _OBVIOUS
        if gain > 0 and (obvious or _abruptness(image, region, labels, cores, phases) > _ABRUPT):
            splits.append(_Split(labels == 1, gain))
    return max(splits, key=lambda split: split.gain, default=None)


def _first_labels(leaders: np.ndarray, region: np.ndarray) -> Iterator[np.ndarray]:
    """Guesses from the smoothed leaders: faint wide phases, sharp ones, then a rare one at either extreme."""
    from scipy import ndimage

    means, cover = block_means(leaders, region)
    kept = cover > 0
    if population(kept) < 8:
        return
    steps = np.diff(means, axis=2)[:, kept[:, 1:] & kept[:, :-1]].astype(np.float64)
    noise = np.einsum("in,jn->ij", steps, steps) + 1e-9 * (1 + np.square(steps).sum()) * np.eye(len(means))
    whitened = np.einsum("ij,jyx->iyx", np.linalg.inv(np.linalg.cholesky(noise)), means)
    for blocks in (1.5, 0.5):
        width = blocks * (8 if len(region) == 1 else 1)
        smooth = ndimage.gaussian_filter(whitened * cover, (0, width, width))
        smooth /= ndimage.gaussian_filter(cover, width) + 1e-9
        centred = smooth[:, kept] - smooth[:, kept].mean(axis=1, keepdims=True)
        # The direction in which the sample varies most beyond its noise, as Fisher's would.
        direction = np.linalg.eigh(np.einsum("in,jn->ij", centred, centred))[1][:, -1]
        score = np.einsum("i,iyx->yx", direction * np.sign(direction.sum()), smooth)
        for threshold in iterated_thresholds(score[kept], 2):
            yield from_blocks(score > threshold, region.shape).view(np.uint8)
    rare = min(max(0.02, 6 / population(kept)), 0.25)
    for threshold in np.quantile(score[kept], [1 - rare, rare]):
        yield from_blocks(score > threshold, region.shape).view(np.uint8)


def _settle(
    image: np.ndarray, usable: np.ndarray, labels: np.ndarray, count: int, seen: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray], Phases] | None:
    """Fit and relabel until little moves. None if a phase dies out, or the labels were already `seen`."""
    phases, moved = None, math.inf
    for remaining in range(_ROUNDS, -1, -1):
        cores = [shrink(labels == k, support(image) + 1) & usable for k in range(count)]
        smallest = min(population(core) for core in cores)
        if smallest < _LEAST or any(_distance(labels, other, usable) < 0.2 * smallest for other in seen):
            return None
        if phases and (moved < 0.02 * smallest or not remaining):
            return labels, cores, phases
        phases = Phases.fit(image, cores)
        before, (labels, _) = labels, phases.label(image, usable, _STIFFNESS, _TOLERANCE)
        moved = population((labels != before) & usable)
    return None


def _distance(labels: np.ndarray, other: np.ndarray, usable: np.ndarray) -> int:
    """How many pixels two splits put differently, whichever way each is numbered."""
    different = population((labels != other) & usable)
    return min(different, population(usable) - different)


def _gain(
    image: np.ndarray, region: np.ndarray, labels: np.ndarray, whole: Predictor, phases: Phases
) -> float:
    """The log-likelihood of a split over that of one texture, less the cost of its contours and weights."""
    parts = [region & (labels == k) for k in range(2)]
    likelihood = sum(
        float(evidence(image, (whole, predictor), limit=5.0)[part].sum(dtype=np.float64))
        for predictor, part in zip(phases.predictors, parts, strict=True)
    )
    edges = sum(
        population(a[1:] & b[:-1]) + population(a[:, 1:] & b[:, :-1]) for a, b in (parts, parts[::-1])
    )
    # The second term covers the error of predictors that are fitted on a part of the pixels.
    chance = 45 + 3e-4 * population(region)
    return likelihood - _STIFFNESS * phases.contests[0].weight * edges * math.pi / 4 - chance


def _abruptness(
    image: np.ndarray, region: np.ndarray, labels: np.ndarray, cores: list[np.ndarray], phases: Phases
) -> float:
    """The contrast across contours over that between phases: 1 at interfaces, less in uneven lighting."""
    field = evidence(image, phases.predictors, phases.contests[0].limit)
    inner, outer = (4, 14) if len(image) > 1 else (64, 224)
    near = []
    for k in range(2):
        away = ~(shrink(region, 1) & (labels != k))
        band = shrink(away, inner) & ~shrink(away, outer) & cores[k]
        if population(band) < _LEAST:
            return 0.0
        near.append(field[band].mean(dtype=np.float64))
    low, high = (field[core].mean(dtype=np.float64) for core in cores)
    return float((near[1] - near[0]) / (high - low)) if high > low else 0.0
