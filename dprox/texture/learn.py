"""Fit the default labeller to a sample: choose the scale, find or be told the phases, and check them."""

from dataclasses import dataclass, replace

import numpy as np

from dprox.texture.cells import BANDS, pool, repeat
from dprox.texture.checks import contour_length, doubts, is_real
from dprox.texture.contours import core, fit_borders
from dprox.texture.discover import Split, follow_marks, guesses, settle
from dprox.texture.labeller import Labeller
from dprox.texture.looks import Bank, Cells, Look, moments
from dprox.texture.masks import population
from dprox.texture.options import SegmentOptions
from dprox.texture.scene import Scene

# The thresholds below come from the labelled images of benchmarks/quality_textures.py.
SCALES = (16.0, 32.0, 64.0)  # pixels, tried in turn
_FINEST_SCALE = 6.0
# Shares of undecided cells. Cells on a plain background have under 0.2, steel 0.3 to 0.6, and the faint
# fractal textures 0.8.
_CLEAR, _VAGUE = 0.2, 0.6
_ELEMENTS_ACROSS = 18  # a typical region of clear phases, at least
_LAST_ROUNDS = 3  # left to settle, a finer scale would start to outline the elements of a texture
_FAITHFUL = 0.7  # of the strokes of a phase: fewer keep their label only if marks contradict each other
_EQUALLY_LOUD = 0.1  # in log-energy: chance and lighting make as much


@dataclass(frozen=True, eq=False)
class Learnt:
    """A labeller, the labels that it gives the sample's cells (at each pixel), and warnings."""

    labeller: Labeller
    labels: np.ndarray
    warnings: list[str]
    settled: bool = True


def learn(scene: Scene, options: SegmentOptions) -> Learnt:
    """Learn from the strokes in `scene`, or else look for `options.phases` phases."""
    finest = Bank.fit(scene, options.scale or SCALES[0]).describe(scene)
    if scene.marks is not None:
        numbers = tuple(np.flatnonzero(np.bincount(scene.marks.ravel())[1:]).tolist())
        split, warnings = _taught(scene, finest, numbers, options)
    elif found := _discovered(scene, finest, options):
        split, warnings = found
        numbers = tuple(range(len(split.looks)))
    else:
        look = Look.of(*moments(finest.at(finest.valid if finest.valid.any() else ~finest.valid)))
        warning = (
            "the data hold only one phase, so every label is 0; if there are two, mark them with strokes"
        )
        return Learnt(Labeller(finest.bank, (look,)), np.zeros(scene.image.shape, np.uint8), [warning])
    bank, phases = split.cells.bank, [split.phase(k) for k in range(len(numbers))]
    labeller = Labeller(bank, split.looks, numbers, *fit_borders(scene, split.cells, phases))
    return Learnt(labeller, repeat(split.labels, bank.side, scene.image.shape), warnings, split.settled)


def _discovered(scene: Scene, finest: Cells, options: SegmentOptions) -> tuple[Split, list[str]] | None:
    splits = (_coarse_enough(scene, finest, count, options) for count in range(options.phases, 1, -1))
    if (found := next(filter(None, splits), None)) is None:
        return None
    count = len(found.looks)
    warnings = [f"the data hold only {count} phases, not {options.phases}"] * (count < options.phases)
    found = found.renumbered(_order(found, finest))
    warnings += doubts(found, scene, options.seed)
    cells = _final_bank(found, options).describe(scene)
    final = settle(cells, found.labels, count, rounds=_LAST_ROUNDS) or found
    return replace(final, settled=found.settled), warnings


def _coarse_enough(scene: Scene, finest: Cells, count: int, options: SegmentOptions) -> Split | None:
    """A real split into `count` phases, at the first scale where most cells can tell their phase."""
    best = None
    for scale in (options.scale,) if options.scale else SCALES:
        cells = finest if scale == finest.bank.scale else replace(finest.bank, scale=scale).describe(scene)
        splits = (settle(cells, labels, count) for labels in guesses(cells, count, options.seed))
        real = (split for split in splits if split and is_real(split, scene, finest))
        # With two phases the likeliest split is often the plainest part against all the rest.
        best = (next(real, None) if count == 2 else max(real, key=Split.likelihood, default=None)) or best
        if best and best.undecided() < _VAGUE:
            break
    return best


def _final_bank(split: Split, options: SegmentOptions) -> Bank:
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


def _order(split: Split, finest: Cells) -> list[int]:
    """Of two phases, the plainer first, or the larger if they are as loud. More, by rising regularity."""
    ratio, count = split.cells.bank.side // finest.bank.side, len(split.looks)
    inner = [repeat(core(core(split.phase(k))), ratio, finest.valid.shape) for k in range(count)]
    means = np.array([finest.at(cells).mean(axis=0) for cells in inner])
    octaves = means[:, : BANDS * finest.bank.octaves].reshape(count, -1, BANDS).mean(axis=2)
    if count > 2:
        return np.argsort(octaves[:, -1] - octaves[:, 0]).tolist()
    if np.ptp(octaves[:, -1]) > _EQUALLY_LOUD:
        return np.argsort(octaves[:, -1]).tolist()
    if np.ptp(octaves[:, 0]) > _EQUALLY_LOUD:  # the smoother comes last, as gas does
        return np.argsort(-octaves[:, 0]).tolist()
    return np.argsort([-population(split.phase(k)) for k in range(count)]).tolist()


def _taught(
    scene: Scene, finest: Cells, numbers: tuple[int, ...], options: SegmentOptions
) -> tuple[Split, list[str]]:
    def follow(cells: Cells, rounds: int) -> tuple[Split, np.ndarray]:
        marks = np.stack([pool((scene.marks == k + 1) & scene.usable, cells.bank.side) for k in numbers])
        return follow_marks(cells, marks, rounds), marks

    bank = _final_bank(follow(finest, 0)[0], options)
    split, marks = follow(bank.describe(scene), _LAST_ROUNDS if bank.context else 0)
    kept = [plane[split.labels == k].sum() / plane.sum() for k, plane in enumerate(marks)]
    warnings = [
        f"only {share:.0%} of the strokes of label {number} get that label, so labels are doubtful; "
        "check for stray marks, mark more of each phase, or try another scale"
        for number, share in zip(numbers, kept, strict=True)
        if share < _FAITHFUL
    ]
    return split, warnings
