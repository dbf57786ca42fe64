"""Fit the default labeller to a sample: choose the scale, find or be told the phases, and check them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dprox.texture.cells import BANDS, pool, repeat
from dprox.texture.labeller import Candidate
from dprox.texture.masks import population
from dprox.texture.mixture.checks import (
    NO_BACKGROUND,
    contour_length,
    doubts,
    is_distinct,
    is_real,
    lacks_background,
    stroke_doubts,
)
from dprox.texture.mixture.contours import core, fit_pairs
from dprox.texture.mixture.gaussians import Cells, FilterBank, Gaussian, cell_tones, moments
from dprox.texture.mixture.labeller import Mixture
from dprox.texture.mixture.scene import Scene
from dprox.texture.mixture.search import (
    Partition,
    classification_em,
    follow_marks,
    gaps_guess,
    guesses,
    rare_guess,
    tone_guess,
)
from dprox.texture.options import SegmentOptions

# The thresholds below come from the labelled images of benchmarks/quality_textures.py.
SCALES = (16.0, 32.0, 64.0)  # pixels, tried in turn
_FINEST_SCALE = 6.0
# Shares of undecided cells. Cells on a plain background have under 0.2, steel 0.3 to 0.6, and the faint
# fractal textures 0.8.
_CLEAR, _VAGUE = 0.2, 0.6
_ELEMENTS_ACROSS = 18  # a typical region of clear phases, at least
_LAST_ROUNDS = 3  # left to settle, a finer scale would start to outline the elements of a texture
_EQUAL_ENERGY = 0.1  # in log-energy: chance and lighting make as much
_MUCH_LARGER = 1.5  # times the other phase: nearer to even, size would swap the numbers between frames
_UNEQUAL_ENERGY = 1.0  # in log-energy: photon noise alone makes as much between tones in the ratio e


def learn(scene: Scene, options: SegmentOptions) -> tuple[Candidate, np.ndarray]:
    """Learn from the strokes in `scene`, or else look for `options.phases` phases.

    Also returns the labels of its cells, at each pixel.
    """
    scale = options.scale or SCALES[0]
    finest = scene.once(("bank", scale), lambda: FilterBank.fit(scene, scale)).describe(scene)
    if scene.marks is not None:
        numbers = tuple((np.unique(scene.marks[scene.marks > 0]) - 1).tolist())
        split, warnings = _taught(scene, finest, numbers, options), stroke_doubts(scene, finest, numbers)
    elif found := _discovered(scene, finest, options):
        split, warnings = found
        numbers = tuple(range(len(split.looks)))
    else:
        look = Gaussian.of(*moments(finest.at(finest.valid if finest.valid.any() else ~finest.valid)))
        return Candidate(Mixture(finest.bank, (look,))), np.zeros(scene.image.shape, np.uint8)
    bank, phases = split.cells.bank, [split.phase(k) for k in range(len(numbers))]
    labeller = Mixture(bank, split.looks, numbers, *fit_pairs(scene, split.cells, phases))
    return Candidate(labeller, warnings, split.settled), repeat(split.labels, bank.side, scene.image.shape)


def _discovered(scene: Scene, finest: Cells, options: SegmentOptions) -> tuple[Partition, list[str]] | None:
    splits = (_coarse_enough(scene, finest, count, options) for count in range(options.phases, 1, -1))
    if (found := next(filter(None, splits), None)) is None:
        return None
    count = len(found.looks)
    found = found.renumbered(_order(found, finest))
    if lacks_background(found, finest) and (
        gaps := classification_em(finest, gaps_guess(finest), 2, rounds=1)
    ):
        return replace(gaps, settled=True), [NO_BACKGROUND]
    cells = _final_bank(found, options).describe(scene)
    final = replace(
        classification_em(cells, found.labels, count, rounds=_LAST_ROUNDS) or found, settled=found.settled
    )
    return final, doubts(found, final, scene, options.seed)


def _coarse_enough(scene: Scene, finest: Cells, count: int, options: SegmentOptions) -> Partition | None:
    """A real split into `count` phases, at the first scale where most cells can tell their phase."""
    best = None
    for scale in (options.scale,) if options.scale else SCALES:
        cells = finest if scale == finest.bank.scale else replace(finest.bank, scale=scale).describe(scene)
        splits = (split for split in _splits(scene, cells, count, options) if split)
        best = next((split for split in splits if is_real(split, scene, finest)), best)
        if best and best.undecided() < _VAGUE:
            break
    return best


def _splits(scene: Scene, cells: Cells, count: int, options: SegmentOptions) -> Iterator[Partition | None]:
    """Ways to split `cells`, the most credible first."""
    # Between separate tones, the filters would take the steps themselves for a loud phase.
    labels = tone_guess(cell_tones(scene, cells.bank.side), cells.valid, count, options.seed)
    if labels is not None:
        yield classification_em(_tones_alone(cells.bank, options).describe(scene), labels, count)
    settled = filter(
        None, (classification_em(cells, labels, count) for labels in guesses(cells, count, options.seed))
    )
    yield from sorted(
        settled, key=lambda split: (count == 2 and is_distinct(split), split.likelihood()), reverse=True
    )
    if count == 2 and cells.valid.any():
        yield classification_em(cells, rare_guess(cells), count)


def _tones_alone(bank: FilterBank, options: SegmentOptions) -> FilterBank:
    """With no filters, and so the finest scale that its cells allow."""
    scale = bank.scale if options.scale or bank.scale > SCALES[0] else _FINEST_SCALE
    return replace(bank, scale=scale, textured=False)


def _final_bank(split: Partition, options: SegmentOptions) -> FilterBank:
    """Clear phases can afford a finer scale, if their regions are narrow. The others need context."""
    bank = split.cells.bank
    if split.undecided() > _CLEAR:
        return replace(bank, context=True)
    if options.scale or bank.scale > SCALES[0]:
        return bank
    phases = [split.phase(k) for k in range(len(split.looks))]
    # The diameter of a disc is 4·area / perimeter.
    width = min(4 * population(p) / (contour_length(p, split.cells.valid & ~p) + 1) for p in phases)
    return replace(
        bank, scale=float(np.clip(round(width * bank.side / _ELEMENTS_ACROSS), _FINEST_SCALE, bank.scale))
    )


def _order(split: Partition, finest: Cells) -> list[int]:
    """Of two phases, the plainer first, or else the larger. More, by rising regularity.

    Phases that differ in tone alone go from dark to bright, unless one of two is much the larger.
    """
    ratio, count = split.cells.bank.side // finest.bank.side, len(split.looks)
    inner = [repeat(core(core(split.phase(k))), ratio, finest.valid.shape) for k in range(count)]
    means = np.array([finest.at(cells).mean(axis=0) for cells in inner])
    octaves = means[:, : BANDS * finest.bank.octaves].reshape(count, -1, BANDS).mean(axis=2)
    sizes = np.array([population(split.phase(k)) for k in range(count)])
    if not split.cells.bank.textured:  # the coarser octaves see the steps between the tones
        if count == 2 and np.ptp(octaves[:, 0]) > _UNEQUAL_ENERGY:
            key = octaves[:, 0]
        else:
            dominant = count == 2 and sizes.max() > _MUCH_LARGER * sizes.min()
            key = -sizes if dominant else np.array([look.mean[0] for look in split.looks])
    elif count > 2:
        key = octaves[:, -1] - octaves[:, 0]
    elif np.ptp(octaves[:, -1]) > _EQUAL_ENERGY:
        key = octaves[:, -1]
    else:  # the smoother comes last, as gas does
        key = -octaves[:, 0] if np.ptp(octaves[:, 0]) > _EQUAL_ENERGY else -sizes
    return np.argsort(key).tolist()


def _taught(scene: Scene, finest: Cells, numbers: tuple[int, ...], options: SegmentOptions) -> Partition:
    def follow(cells: Cells, rounds: int) -> tuple[Partition, list[float]]:
        """The split, and the share of each phase's strokes that get its label."""
        marks = np.stack([pool((scene.marks == k + 1) & scene.usable, cells.bank.side) for k in numbers])
        split = follow_marks(cells, marks, rounds)
        return split, [plane[split.labels == k].sum() / plane.sum() for k, plane in enumerate(marks)]

    bank = _final_bank(follow(finest, 0)[0], options)
    tries = [follow(bank.describe(scene), _LAST_ROUNDS if bank.context else 0)]
    if tone_guess(cell_tones(scene, finest.bank.side), finest.valid, len(numbers), options.seed) is not None:
        tries.append(follow(_tones_alone(finest.bank, options).describe(scene), 0))
    return max(tries, key=lambda each: sum(each[1]))[0]
