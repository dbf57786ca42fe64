"""The frames of one unit of work, each with its neighbours in time where the method wants them."""

from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers import FrameSource


class FrameReader:
    """Reads the frames `span` of a stack. It holds only that range and its margins, so it travels light."""

    def __init__(self, frames: FrameSource, span: range, reach: int | None = None) -> None:
        self.span, self.reach = span, reach
        self.numbers = frames.numbers[span.start : span.stop]
        self._before = min(reach or 0, span.start)
        self._frames = frames[span.start - self._before : span.stop + (reach or 0)]
        self._held: dict[int, np.ndarray | InputError] = {}

    def read(self, at: int) -> Any:
        """Frame `at` of the span. With a `reach`, it and its readable neighbours, nearest first."""
        if self.reach is None:
            return self._frames.read(at)
        centre = self._before + at
        window = range(max(centre - self.reach, 0), min(centre + self.reach + 1, len(self._frames)))
        # In rising order and once each, since a video cannot step back.
        held = {each: self._held[each] if each in self._held else self._attempt(each) for each in window}
        self._held = held
        if isinstance(error := held[centre], InputError):
            raise error
        nearest = (held[each] for each in sorted(window, key=lambda each: abs(each - centre)))
        return [frame for frame in nearest if not isinstance(frame, InputError)]

    def release(self) -> None:
        """Forget the frames read so far."""
        self._held = {}

    def _attempt(self, position: int) -> np.ndarray | InputError:
        try:
            return self._frames.read(position)
        except InputError as error:
            return error
