"""The model of `by="labels"`: the frames are finished labels, and are taken as they are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dprox.errors import InputError
from dprox.objects import renumber
from dprox.texture.frames import MASKED, Frame
from dprox.texture.labeller import Candidate, Evidence
from dprox.texture.options import MOST_PHASES, SegmentOptions


@dataclass(frozen=True)
class Given:
    """The `values` of the phases, rising; or none, if every value but 0 is an object of its own."""

    values: tuple[int, ...] = ()
    by: ClassVar[str] = "labels"

    @property
    def numbers(self) -> tuple[int, ...]:
        """Small values are their own labels. Others, such as 0 and 255, are numbered in turn."""
        if not self.values:
            return (0, 1)
        return self.values if self.values[-1] < MOST_PHASES else tuple(range(len(self.values)))

    def observe(self, frame: Frame) -> Evidence:
        if not self.values:
            labels = (frame.image > 0).view(np.uint8)
            return Evidence(frame, lambda *_: (labels, []), objects=renumber(frame.image).numbers)
        if self.values[-1] < MOST_PHASES:  # as in dprox's own labels
            frame = replace(frame, labelled=frame.used & (frame.image != MASKED))
        labels, known = np.zeros(frame.image.shape, np.uint8), ~frame.labelled
        for value, number in zip(self.values, self.numbers, strict=True):
            where = frame.image == value
            labels[where] = number
            known |= where
        if not known.all():
            raise InputError(
                f"a frame has the label {frame.image[~known][0]}, and the frames that were sampled have only "
                f'{list(self.values)}; if these number objects, use objects="numbered", and else tune="frame"'
            )
        return Evidence(frame, lambda *_: (labels, []))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Given":
        values = tuple(map(int, data["values"]))
        if list(values) != sorted(set(values)) or len(values) > MOST_PHASES or min(values, default=0) < 0:
            raise ValueError("its labels are not distinct and rising")
        return cls(values)


def fit_given(frames: Sequence[Frame], options: SegmentOptions) -> Candidate:
    """Numbered objects if there are too many values for phases, or if each but 0 is in one piece."""
    from scipy import ndimage

    present = [np.unique(frame.image[frame.used]).tolist() for frame in frames]
    values = sorted(set().union(*present))
    if (
        len(values) > 2
        and values[-1] == MASKED
        and values[-2] < MOST_PHASES
        and options.objects != "numbered"
    ):
        return Candidate(Given(tuple(values[:-1])))
    if options.objects == "numbered" or len(values) > MOST_PHASES:
        return Candidate(Given())
    if len(values) == 1:
        values = [0, values[0] or 1]
    if len(values) > options.phases and values[0] == 0 and options.objects == "auto":
        corners = np.ones((3, 3))
        whole = [
            ndimage.label(frame.image == value, corners)[1] == 1
            for frame, own in zip(frames, present, strict=True)
            for value in filter(None, own)
        ]
        if 2 * sum(whole) > len(whole):
            return Candidate(Given())
    return Candidate(Given(tuple(values)))
