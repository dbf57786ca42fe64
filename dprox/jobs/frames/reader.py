"""The frames of one unit of work, each with its neighbours in time where the method wants them."""

import threading
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers import FrameSource

Window = tuple[slice, slice]  # rows and columns, each with its start and its stop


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
            return self._fetch(at)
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

    def _fetch(self, position: int) -> np.ndarray:
        return self._frames.read(position)

    def _attempt(self, position: int) -> np.ndarray | InputError:
        try:
            return self._fetch(position)
        except InputError as error:
            return error


class DecodedFrames:
    """The latest frames of a format that can only be read whole, which the threads of a process share."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._frames: dict[int, np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return DecodedFrames, (self._most,)

    def read(self, frames: FrameSource, position: int) -> np.ndarray:
        number = frames.numbers[position]
        with self._lock:
            if number not in self._frames:
                if len(self._frames) == self._most:
                    del self._frames[next(iter(self._frames))]
                self._frames[number] = frames.read(position)
            return self._frames[number]

    def clear(self) -> None:
        self._frames = {}


class WindowReader(FrameReader):
    """A `FrameReader` of one `window` of frame `at`, and of the same window of its neighbours."""

    def __init__(
        self, frames: FrameSource, at: int, window: Window, reach: int | None, decoded: DecodedFrames
    ) -> None:
        super().__init__(frames, range(at, at + 1), reach)
        self.window, self._decoded = window, decoded
        self._cut: list[np.ndarray] = []

    def __getstate__(self) -> dict[str, Any]:
        """An array in memory sends a worker only the window."""
        if self._cut or self._frames.path:
            return self.__dict__
        cut = [self._fetch(position) for position in range(len(self._frames))]
        return self.__dict__ | {"_frames": range(len(cut)), "_cut": cut}

    def _fetch(self, position: int) -> np.ndarray:
        if self._cut:
            return self._cut[position]
        part = self._frames.read_window(position, self.window)
        return self._decoded.read(self._frames, position)[self.window].copy() if part is None else part
