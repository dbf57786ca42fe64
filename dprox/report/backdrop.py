"""The input frames that results are shown over. The store does not hold them, so they may be gone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprox.errors import InputError
from dprox.plotting.frames import Limits, display_limits, eight_bit
from dprox.readers import FrameSource
from dprox.report.contents import Contents

_PLAIN = 90  # the grey that stands in for a frame


def sampled_frames(contents: Contents, most: int) -> list[int]:
    """The positions of up to `most` computed frames, evenly spread from the first to the last."""
    done = np.flatnonzero(contents.computed)
    count = min(most, len(done))
    places = np.linspace(0, len(done) - 1, count) if count > 1 else np.array([len(done) // 2])
    return done[np.rint(places).astype(int)].tolist()


def reduced(pixels: np.ndarray, factor: int) -> np.ndarray:
    """A picture's bytes, averaged over squares of `factor`."""
    from PIL import Image

    return np.asarray(Image.fromarray(pixels).reduce(factor))


@dataclass(frozen=True, eq=False)
class Backdrop:
    """A stack's input frames, all on one grey scale."""

    contents: Contents
    frames: FrameSource | None

    @classmethod
    def of(cls, contents: Contents) -> "Backdrop":
        from dprox.jobs.frames.stacks import reopen_frames

        return cls(contents, reopen_frames(contents.group))

    def frame(self, position: int) -> np.ndarray | None:
        """The frame's own values, or None if it cannot be read."""
        try:
            return None if self.frames is None else self.frames.read(position)
        except InputError:
            return None

    @cached_property
    def _limits(self) -> Limits:
        frames = [frame for at in sampled_frames(self.contents, 4) if (frame := self.frame(at)) is not None]
        return display_limits(*frames) if frames else (0.0, 1.0)

    def picture(self, position: int, factor: int = 1) -> np.ndarray:
        """The frame as grey bytes, `factor` times smaller; plain grey if it cannot be read."""
        frame = self.frame(position)
        if frame is None:
            return reduced(np.full(self.contents.array("labels").shape[1:], _PLAIN, np.uint8), factor)
        return reduced(eight_bit(frame, self._limits), factor)
