"""The check of the chosen labels against the frames and the strokes. Texture adds doubts of its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from dprox.texture.annotations import without_annotations
from dprox.texture.frames import Frame
from dprox.texture.labeller import Labeller
from dprox.texture.lighting import blurred, gradients
from dprox.texture.masks import interior, population
from dprox.texture.options import SegmentOptions
from dprox.texture.tone import Tones

_FAITHFUL = 0.7  # of the strokes of a phase: fewer keep their label only if marks contradict each other
CLEAR = 2.3  # score: a texture that is cut by its tones seldom reaches it
_WHOLE = 0.75  # of a region's edges are in the frame, not the background: a crescent has half, an object all
_CELLS = 5  # holes in a region: a backlit bubble has one or two, and a foam many
_STILL = 0.25  # of a phase
_STRAY = 0.4  # of the area of all phases but the commonest; blurred noise and halos stay under it


def doubts(
    labeller: Labeller,
    frames: Sequence[Frame],
    labels: Sequence[np.ndarray],
    kept: Mapping[int, float] | None,
    clarity: float,
    options: SegmentOptions,
) -> list[str]:
    """Warnings, each with a remedy.

    `kept` is the share of each label's strokes that get it, if there are any. `clarity` is tone's score.
    """
    if kept is not None:
        return [
            f"only {share:.0%} of the strokes of label {number} get that label, so the painted phases cannot "
            "be told apart and labels are doubtful; check for stray marks, mark more, or try another `scale`"
            for number, share in kept.items()
            if share < _FAITHFUL
        ]
    count = len(labeller.numbers)
    if count == 1:
        return ["the data hold only one phase, so every label is 0; if there are two, mark them with strokes"]
    warnings = [f"the data hold only {count} phases, not {options.phases}"] * (count < options.phases)
    if isinstance(labeller, Tones) and clarity < CLEAR:
        warnings.append(
            "the tones overlap, so one texture may have been split and labels are doubtful; look at them, "
            'and if they are wrong try by="texture", or mark the phases with strokes'
        )
    elif isinstance(labeller, Tones) and _stray(labeller, frames, labels) > _STRAY:
        warnings.append(
            f"much of the frame has none of the {count} tones, so labels are doubtful; try "
            f"phases={count + 1}, or give a `reference` if the lighting is uneven"
        )
    return warnings


def _stray(model: Tones, frames: Sequence[Frame], labels: Sequence[np.ndarray]) -> float:
    """What is left over: pixels away from contours but near a threshold, or beyond the plain level."""
    stray, sizes, levels = 0, np.zeros(model.numbers[-1] + 1), np.array(model.levels)
    for frame, own in zip(frames, labels, strict=True):
        used = without_annotations(frame)[0].used
        tones = blurred(model.flattened(frame))[interior(own, 2) & used]
        for threshold, step in zip(model.thresholds, np.diff(levels), strict=True):
            stray += population(np.abs(tones - np.float32(threshold)) < step / 6)
        if len(levels) == 2:
            stray += population(
                (tones - np.float32(levels[model.plain])) * (2 * model.plain - 1) > 0.75 * model.step
            )
        sizes += [population((own == k) & used) for k in range(len(sizes))]
    return float(stray / max(sizes.sum() - sizes.max(), 1))


def are_objects(frames: Sequence[Frame], changes: Sequence[Frame], moving: Sequence[np.ndarray]) -> bool:
    """Whether what moves is whole objects: not the crescents that slow ones leave, nor a foam's walls."""
    shared, total, cells = 0.0, 0.0, 0
    for frame, change, own in zip(frames, changes, moving, strict=True):
        pixels = np.flatnonzero(~interior(own, 1) & frame.used)
        there, changed = (gradients(blurred(each.image), pixels) for each in (frame, change))
        shared, total = shared + np.sum(there * changed), total + np.sum(changed**2)
        cells += _is_network(own)
    return bool(shared > _WHOLE * total and 2 * cells <= len(frames))


def has_still_parts(labels: Sequence[np.ndarray], moving: Sequence[np.ndarray]) -> bool:
    """Whether much of the rarer of two phases lies in regions that mostly stay, while other regions move."""
    from scipy import ndimage

    areas = np.zeros(2)
    for own, change in zip(labels, moving, strict=True):
        rare = (own > 0) ^ (2 * population(own) > own.size)
        if _is_network(rare):
            return False
        regions, count = ndimage.label(rare)
        sizes, moved = (np.bincount(regions[where], minlength=count + 1) for where in (rare, rare & change))
        areas += np.bincount(2 * moved < sizes, sizes, 2)
    return bool(areas[1] > _STILL * areas.sum() and areas[0] > 0)


def _is_network(mask: np.ndarray) -> bool:
    """Whether its largest region encloses many cells."""
    from scipy import ndimage

    regions = ndimage.label(mask)[0]
    largest = regions == np.bincount(regions[mask], minlength=2).argmax()
    holes = np.bincount(ndimage.label(~largest)[0][~largest])
    return bool(np.sort(holes)[:-_CELLS].sum() > population(largest) / 4)
