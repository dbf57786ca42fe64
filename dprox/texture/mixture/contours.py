"""Place each contour to the pixel, near where the cells put it.

Coarse filters look several pixels away, so a loud phase spreads over a plain one. Here the evidence is that
of `likelihood`, which looks two pixels away, and of each pixel's tone. The cells' labels pull on it just hard
enough to hold each phase together. Between two phases, the set Ω of the second maximises
Σ_Ω evidence − weight·perimeter(Ω),  which is where the total-variation denoising of the evidence is positive
(Chambolle 2005). More phases meet in pairs, and a pixel goes to the phase whose worst margin is best.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.solvers.grid import solve_grid
from dprox.texture.cells import blur, covered, footprint, interpolate, pool, repeat
from dprox.texture.labeller import Verdict
from dprox.texture.masks import population, shrink, some_pixels, without_lone_pixels
from dprox.texture.mixture.autoregression import Predictor, evidence, predictable
from dprox.texture.mixture.gaussians import CLIP, Cells, FilterBank, moments
from dprox.texture.mixture.scene import TONE_SIDE, Scene

_PIXEL_CLIP = 5.0  # nats: more from one pixel would only make its rare errors costlier
_BLOCK = 4  # tone cells along the side of the blocks over which noise is summed
_NARROWEST = 1 / 3  # of the scale: the width of the smallest patch
_EDGE_BLUR = 1 / 4  # of the step between two tones: with it as their deviation, contours lie midway
_TOLERANCE = 1e-2
# The rest come from the images of benchmarks/quality_textures.py, whose scores are level around them.
_BAND = 1.2  # cells: the deviation of the blur that lets a contour move
_UNSEEN = 0.3  # of the pull, from a cell whose label was filled in from its neighbours
_TONE_TRUST = 0.2  # of the tones' nominal share: halos and shading make them err most beside a contour
_SLOW_NOISE = (
    1.2  # times that of single cells, at most; more is a mixture of textures, which is pulled instead
)
_PULL = 0.7  # of the drift in a mixture, and of the weight over the scale in any phase
_OWN_PULL = 0.1  # of the drift: what strong evidence takes off that pull
_MIXTURE_BIAS = (
    0.1  # of the drift: the level gives way to a mixture, whose faint parts are like the other phase
)


@dataclass(frozen=True)
class Microtexture:
    """What a phase looks like from close by."""

    predictor: Predictor
    tones: tuple[float, ...]  # the mean of each channel
    deviations: tuple[float, ...]


@dataclass(frozen=True)
class PairWeights:
    """How the contour between two phases is placed."""

    limit: float  # this and the next are arguments of `evidence`
    steering: tuple[float, float]
    shares: tuple[float, float] = (1.0, 0.0)  # of the texture's evidence, and of the tones'
    level: float = 0.0  # midway between the phases' mean evidence
    pulls: tuple[float, float] = (0.0, 0.0)  # what is added deep inside each phase's cells
    weight: float = 1.0  # of a pixel of contour


def fit_pairs(
    scene: Scene, cells: Cells, phases: Sequence[np.ndarray]
) -> tuple[tuple[Microtexture, ...], tuple[PairWeights, ...]]:
    """From the `cells` of each phase, its grain; and a border for each of their `combinations`."""
    usable = predictable(scene.image, scene.usable)
    inner = [core(core(phase)) for phase in phases]
    cores = [repeat(each, cells.bank.side, usable.shape) & usable for each in inner]
    cores = [each if covered(each, TONE_SIDE).any() else usable for each in cores]
    grains = tuple(_fit_microtexture(scene, each, cells.bank) for each in cores)
    if not cells.bank.textured:
        blurred = _EDGE_BLUR * np.diff(np.sort([grain.tones for grain in grains], axis=0), axis=0).min(axis=0)
        grains = tuple(replace(g, deviations=tuple(np.hypot(g.deviations, blurred).tolist())) for g in grains)
    mixed = [cells.heterogeneity(each) for each in inner]
    pairs = zip(*(itertools.combinations(each, 2) for each in (grains, cores, mixed)), strict=True)
    return grains, tuple(_fit_pair(scene, cells.bank.scale, *pair) for pair in pairs)


def core(phase: np.ndarray) -> np.ndarray:
    """The cells of a phase that touch no other, if that leaves a fair part of it."""
    inner = shrink(phase, 1)
    return inner if population(inner) >= max(population(phase) / 8, 9) else phase


def contour_evidence(
    scene: Scene, grains: Sequence[Microtexture], borders: Sequence[PairWeights]
) -> list[np.ndarray]:
    """For each pair of phases, the evidence for the second on the grid of the tones."""
    seen = covered(predictable(scene.image, scene.usable), TONE_SIDE)
    pairs = zip(itertools.combinations(grains, 2), borders, strict=True)
    return [_evidence(scene, pair, border) * seen for pair, border in pairs]


def place_contours(
    scene: Scene,
    labels: np.ndarray,
    cells: Cells,
    fields: Sequence[np.ndarray],
    borders: Sequence[PairWeights],
    stiffness: float,
    tolerance: float | None,
) -> tuple[np.ndarray, list[Verdict]]:
    """The label (uint8) of each pixel, from the `labels` of `cells` and the `contour_evidence`."""
    count = math.isqrt(2 * len(borders)) + 1
    shape, grid = scene.image.shape, scene.tones.shape[1:]
    worst = np.full((count, *grid), np.inf, np.float32)
    trust = np.where(cells.valid, 1, _UNSEEN).astype(np.float32)
    verdicts = []
    for (a, b), border, field in zip(itertools.combinations(range(count), 2), borders, fields, strict=True):
        inside = blur(((labels == b).astype(np.float32) - (labels == a)) * trust, _BAND)
        inside *= np.abs(inside)  # so that the evidence alone decides near the contour
        inside *= np.where(inside > 0, np.float32(border.pulls[1]), np.float32(border.pulls[0]))
        pull = interpolate(inside, cells.bank.side // TONE_SIDE, grid)
        weight = stiffness * border.weight / footprint(scene.image, TONE_SIDE)[1]
        solution = solve_grid((field + pull)[None], weight, tolerance=tolerance or _TOLERANCE)
        verdicts.append(Verdict(solution.gap, solution.converged))
        np.minimum(worst[a], -solution.x[0], out=worst[a])
        np.minimum(worst[b], solution.x[0], out=worst[b])
    if count == 2:
        # A pixel that touches its region by a corner would count as a bubble of its own.
        return without_lone_pixels(interpolate(worst[1], TONE_SIDE, shape) > 0).view(np.uint8), verdicts
    return np.argmax([interpolate(each, TONE_SIDE, shape) for each in worst], axis=0).astype(
        np.uint8
    ), verdicts


def _fit_microtexture(scene: Scene, where: np.ndarray, bank: FilterBank) -> Microtexture:
    tones = scene.tones.reshape(len(scene.tones), -1)[:, some_pixels(covered(where, TONE_SIDE), 30_000)]
    deviations = np.sqrt(tones.var(axis=1, dtype=np.float64) + bank.floor)
    predictor = Predictor.fit(scene.image, where, bank.floor / 2)
    return Microtexture(
        predictor, tuple(tones.mean(axis=1, dtype=np.float64).tolist()), tuple(deviations.tolist())
    )


def _texture_evidence(scene: Scene, pair: Sequence[Microtexture], border: PairWeights) -> np.ndarray:
    return pool(
        evidence(scene.image, [grain.predictor for grain in pair], border.limit, border.steering), TONE_SIDE
    )


def _tone_evidence(scene: Scene, pair: Sequence[Microtexture]) -> np.ndarray:
    total = np.zeros(scene.tones.shape[1:], np.float32)
    for sign, grain in zip((1, -1), pair, strict=True):
        for tone, mean, deviation in zip(scene.tones, grain.tones, grain.deviations, strict=True):
            total += sign * (np.square((tone - mean) * (math.sqrt(0.5) / deviation)) + math.log(deviation))
    return np.clip(total, -CLIP, CLIP, out=total)


def _evidence(scene: Scene, pair: Sequence[Microtexture], border: PairWeights) -> np.ndarray:
    texture, tone = border.shares
    return (
        texture * _texture_evidence(scene, pair, border) + tone * _tone_evidence(scene, pair) - border.level
    )


def _fit_pair(
    scene: Scene,
    scale: float,
    pair: Sequence[Microtexture],
    cores: Sequence[np.ndarray],
    mixed: Sequence[float],
) -> PairWeights:
    """Set a border from how the evidence behaves inside the two phases, Gaussian or not."""
    raw = evidence(scene.image, [grain.predictor for grain in pair]).ravel()
    # A speck of dust in the quieter phase must not outvote its surroundings.
    samples = (raw[some_pixels(each, 50_000)].astype(np.float64) for each in cores)
    limit = min(max(min(abs(each.mean()) + 3 * each.std() for each in samples), 1e-6), _PIXEL_CLIP)
    errors = (pair[k].predictor.standardised_error(scene.image, cores[1 - k]) for k in range(2))
    border = PairWeights(float(limit), _steering(*errors))

    fields = np.stack([_texture_evidence(scene, pair, border), _tone_evidence(scene, pair)])
    insides = [covered(each, TONE_SIDE) for each in cores]
    means = np.array([fields[:, each].mean(axis=1, dtype=np.float64) for each in insides])
    slow = sum(_slow_covariance(fields, each, mean) for each, mean in zip(insides, means, strict=True)) / 2
    # Each kind of evidence counts by its drift over its variance, as independent ones would.
    shares = np.maximum(means[1] - means[0], 1e-9) / (np.diag(slow) + 1e-6)
    shares[1] *= _TONE_TRUST
    shares /= shares.sum()
    low, high = means @ shares
    level, drift = (low + high) / 2, max(high - low, 1e-9) / 2
    field = np.einsum("k,kyx->yx", np.float32(shares), fields) - np.float32(level)
    single = np.mean([field[each].std(dtype=np.float64) for each in insides])
    noise = TONE_SIDE * min(math.sqrt(shares @ slow @ shares), _SLOW_NOISE * single) + 1e-9
    strongest = shares @ (limit, CLIP) + abs(level)
    if len(field) == 1:
        # A random walk climbs 2·weight against its drift with probability exp(−4·weight·drift / noise²).
        weight = max(3.5 * noise**2 / max(drift, noise / 20), 2 * strongest)
    else:
        # A disc of radius r gains t·noise·r√π − drift·πr² by chance, and pays weight·2πr. No disc with r ≥ 2
        # gains at t = 6.4, which leaves room for every shape in a large frame. Nor may two clipped pixels.
        # And a disc narrower than 4·weight / drift cannot pay for its contour, however sure its pixels are.
        weight = max(1.8 * noise - drift, strongest / 2, drift * scale * _NARROWEST / 4)
    needed = max(weight / scale - _OWN_PULL * drift, 0)  # a pull closes narrow films between bubbles
    first, second = (float(_PULL * (drift * each + needed)) for each in mixed)
    level += _MIXTURE_BIAS * drift * (mixed[0] - mixed[1])
    return replace(
        border, shares=tuple(shares.tolist()), level=float(level), pulls=(first, second), weight=float(weight)
    )


def _slow_covariance(fields: np.ndarray, where: np.ndarray, means: np.ndarray) -> np.ndarray:
    """That of the white noise whose sums over blocks would vary as those of `fields` do, within `where`."""
    sums = np.stack(
        [
            pool((field - np.float32(mean)) * where, _BLOCK).ravel()
            for field, mean in zip(fields, means, strict=True)
        ]
    )
    return moments(sums.T.astype(np.float64))[1] * (sums.shape[1] * _BLOCK**4 / population(where))


def _steering(first: float, second: float) -> tuple[float, float]:
    """Each phase's steered share, from how much the other's texture surprises its predictor.

    Unsteered, the louder texture spreads, by up to a pixel. Fully steered it recedes by half a pixel, since
    its pixels are often quiet by chance and never the reverse. These shares balanced the two on textures of
    many spectra, 2 to 20 times as loud as each other. Textures that are alike need none, and those that
    both surprise each other need it all.
    """
    less, more = sorted((first, second))
    quiet, loud = min(max(1 - 2.0 / max(more, 1.0), less - 1.5, 0.0), 1.0), min(max(more - 1.5, 0.0), 1.0)
    return (quiet, loud) if first >= second else (loud, quiet)
