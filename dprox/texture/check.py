"""The check of the chosen labels against the frames and the strokes. Texture adds doubts of its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from dprox.texture.frames import Frame
from dprox.texture.labeller import Labeller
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
