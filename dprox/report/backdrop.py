"""The input frames that results are shown over. The store does not hold them, so they may be gone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from dprox.errors import InputError
from dprox.images.samples import LARGE_FRAME
from dprox.plotting.frames import Limits, display_limits, eight_bit
from dprox.readers import FrameSource
from dprox.report.contents import Contents

_PLAIN = 90  # the grey that stands in for a frame
_LIMITS_FROM = 4, 2000  # frames that set the grey scale, and the pixels along their longer side


def items_per_frame(contents: Contents) -> int:
    """More than one if the frames are split into tiles."""
    return int(contents.attrs.get("tiles", {}).get("per_frame", 1))


def done_frames(contents: Contents) -> np.ndarray:
    """For each frame, whether all of it has been computed."""
    return np.asarray(contents.computed.reshape(-1, items_per_frame(contents)).all(axis=1))


def sampled_frames(contents: Contents, most: int) -> list[int]:
    """The positions of up to `most` computed frames, evenly spread from the first to the last."""
    done = np.flatnonzero(done_frames(contents))
    count = min(most, len(done))
    places = np.linspace(0, len(done) - 1, count) if count != 1 else np.array([len(done) // 2])
    return done[np.rint(places).astype(int)].tolist()


def reduced_plane(contents: Contents, name: str, position: int, factor: int) -> np.ndarray:
    """One frame of a stored array, `factor` times smaller. Integers are labels, and are not averaged."""
    array = contents.array(name)
    return _reduced(
        lambda rows: contents.read(name, (position, rows)), array.shape[1:], factor, array.dtype.kind == "f"
    )


def _reduced(
    read: Callable[[slice], np.ndarray], shape: tuple[int, ...], factor: int, mean: bool
) -> np.ndarray:
    """Whole squares of `factor`, read in strips so that a large frame is never held."""
    height, width = (size // factor * factor for size in shape[:2])
    step, strips = max(LARGE_FRAME // (width * factor), 1) * factor, []
    for top in range(0, height, step):
        strip = read(slice(top, min(top + step, height)))[:, :width]
        if mean and factor > 1:
            strips.append(
                strip.reshape(-1, factor, width // factor, factor, *strip.shape[2:]).mean(axis=(1, 3))
            )
        else:
            strips.append(strip[factor // 2 :: factor, factor // 2 :: factor].copy())
    return np.concatenate(strips)


@dataclass(frozen=True, eq=False)
class Backdrop:
    """A stack's input frames, all on one grey scale."""

    contents: Contents
    frames: FrameSource | None

    @classmethod
    def of(cls, contents: Contents) -> "Backdrop":
        from dprox.jobs.frames.stacks import reopen_frames

        return cls(contents, reopen_frames(contents.group))

    def frame(self, position: int, factor: int = 1) -> np.ndarray | None:
        """The frame's own values, `factor` times smaller, or None if it cannot be read."""
        if (frames := self.frames) is None:
            return None
        whole = cache(partial(frames.read, position))

        def read(rows: slice) -> np.ndarray:
            part = frames.read_window(position, (rows, slice(0, frames.shape[2])))
            return whole()[rows] if part is None else part

        try:
            return _reduced(read, frames.shape[1:], factor, True)
        except InputError:
            return None

    @cached_property
    def limits(self) -> Limits:
        """The values shown as black and as white."""
        count, side = _LIMITS_FROM
        shape = self.frames.shape[1:3] if self.frames else (1,)
        factor = min(-(-max(shape) // side), *shape)
        frames = (self.frame(at, factor) for at in sampled_frames(self.contents, count))
        found = [frame for frame in frames if frame is not None]
        return display_limits(*found) if found else (0.0, 1.0)

    def picture(self, position: int, factor: int = 1) -> np.ndarray:
        """The frame as grey bytes, `factor` times smaller; plain grey if it cannot be read."""
        frame = self.frame(position, factor)
        if frame is None:
            return np.full(
                [size // factor for size in self.contents.array("labels").shape[1:]], _PLAIN, np.uint8
            )
        return eight_bit(frame, self.limits)
