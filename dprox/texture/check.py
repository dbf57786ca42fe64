"""The check of the chosen labels against the frames and the strokes. Texture adds doubts of its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from dprox.texture.frames import Frame
from dprox.texture.labeller import Labeller
from dprox.texture.lighting import blurred, gradients
from dprox.texture.masks import interior
from dprox.texture.options import SegmentOptions

_FAITHFUL = 0.7  # of the strokes of a phase: fewer keep their label only if marks contradict each other


def doubts(
    labeller: Labeller,
    frames: Sequence[Frame],
    labels: Sequence[np.ndarray],
    kept: Mapping[int, float] | None,
    options: SegmentOptions,
) -> list[str]:
    """Warnings, each with a remedy. `kept` is the share of each label's strokes that get it, if any."""
    if kept is not None:
        return [
            f"only {share:.0%} of the strokes of label {number} get that label, so labels are doubtful; "
            "check for stray marks, mark more of each phase, or try another scale"
            for number, share in kept.items()
            if share < _FAITHFUL
        ]
    count = len(labeller.numbers)
    if count == 1:
        return ["the data hold only one phase, so every label is 0; if there are two, mark them with strokes"]
    return [f"the data hold only {count} phases, not {options.phases}"] * (count < options.phases)


def is_one_phase(labeller: Labeller, frames: Sequence[Frame], labels: Sequence[np.ndarray]) -> bool:
    return False


def wholeness(frames: Sequence[Frame], changes: Sequence[Frame], labels: Sequence[np.ndarray]) -> float:
    """The share of the moving regions' edges that are in the frames, rather than in their background."""
    shared, total = 0.0, 1e-300
    for frame, change, own in zip(frames, changes, labels, strict=True):
        pixels = np.flatnonzero(~interior(own, 1) & frame.used)
        there, changed = (gradients(blurred(each.image), pixels) for each in (frame, change))
        shared, total = shared + np.sum(there * changed), total + np.sum(changed**2)
    return float(shared / total)
