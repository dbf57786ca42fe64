"""Read a video's frames by number. A read continues from the last one, or from a key frame before it."""

import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.guard import damaged, require

Decoder = Iterator[tuple[int, Any]]
"""Frames in the order shown, each with its mark. Those that build on a damaged one are None."""


def open_video(path: str) -> Any:
    """A PyAV container that has a video stream."""
    av = require("av", "video")
    # Titles come in any encoding. From version 19, PyAV allows for that, and has no such setting.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    # A playlist under a video's name must not make FFmpeg fetch anything. Given as `options`, this crashes
    # PyAV 15 on containers that find their streams late.
    container = av.open(path, container_options={"protocol_whitelist": "file"}, **lenient)
    if not container.streams.video:
        container.close()
        raise InputError("has no video stream; check that it is the right file")
    container.streams.video[0].codec_context.thread_count = 1
    return container


def _decoded(packets: Iterator[Any], *, skip_faults: bool) -> Iterator[tuple[Any, bool]]:
    """Each frame, and whether it is spoilt, as all are from a fault up to the next key frame."""
    av = require("av", "video")
    spoilt = False
    for packet in packets:
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if not skip_faults:
                raise
            frames, spoilt = [], True
        for frame in frames:
            spoilt = frame.is_corrupt or (spoilt and not frame.key_frame)
            yield frame, spoilt


@dataclass(frozen=True)
class ByStamp:
    """A frame's mark is its time stamp. Stamps are about `step` apart."""

    step: int

    def decoder(self, path: str, key: int, wanted: int) -> Decoder:
        """Containers without an index may land past the key frame, so back off until one does not."""
        for frames in (0, 16, 512):
            decoder = self._from(path, key - frames * self.step)
            first = next(decoder, None)
            if first and first[0] <= wanted:
                return itertools.chain([first], decoder)
        return self._from(path, None)

    def _from(self, path: str, start: int | None) -> Decoder:
        with open_video(path) as container:
            stream = container.streams.video[0]
            packets, earliest = container.demux(stream), -math.inf
            if start is not None:
                container.seek(start, stream=stream)
                # Some decoders make up the frames that build on what lies before the first key frame.
                key = next((packet for packet in packets if packet.is_keyframe), None)
                if key is None or key.pts is None:
                    return
                packets, earliest = itertools.chain([key], packets), key.pts
            for frame, spoilt in _decoded(packets, skip_faults=True):
                if frame.pts is not None and frame.pts >= earliest:
                    yield frame.pts, None if spoilt else frame


@dataclass(frozen=True)
class ByCount:
    """Where stamps cannot be trusted, a frame's mark is its place in the order shown, and nothing is sought.

    `anchors` are packets whose frames, and all later ones, are shown after those of all earlier packets. So
    the first of them to be shown has the anchor's number, and decoding can start at the anchor before.
    """

    anchors: frozenset[int] = frozenset()
    step = 1

    def decoder(self, path: str, key: int, wanted: int) -> Decoder:
        due = sorted((anchor for anchor in self.anchors if anchor > key), reverse=True)
        count = None if key else 0
        with open_video(path) as container:
            for frame, spoilt in _decoded(self._packets(container, key), skip_faults=False):
                while due and frame.pts is not None and frame.pts >= due[-1]:
                    count = due.pop()
                if count is not None:
                    yield count, None if spoilt else frame
                    count += 1

    def _packets(self, container: Any, first: int) -> Iterator[Any]:
        numbers = itertools.count()
        for packet in container.demux(container.streams.video[0]):
            if packet.size and self.anchors:
                packet.pts = next(numbers)  # The decoder hands it on to the packet's frame.
                if packet.pts < first:
                    continue
            yield packet


class VideoPlanes:
    """`marks` has a row per frame: its own mark, and that from which to decode it."""

    def __init__(self, path: str, marks: np.ndarray, finder: ByStamp | ByCount, pixel_format: str) -> None:
        self.path, self.marks, self.finder, self.pixel_format = path, marks, finder, pixel_format
        self._lock = threading.Lock()
        self._decoder: Decoder | None = None
        self._last = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return VideoPlanes, (self.path, self.marks, self.finder, self.pixel_format)

    def __len__(self) -> int:
        return len(self.marks)

    def take(self, part: slice) -> "VideoPlanes":
        return VideoPlanes(self.path, self.marks[part], self.finder, self.pixel_format)

    def paths(self) -> Sequence[str]:
        return [self.path]

    def read(self, position: int) -> np.ndarray:
        wanted, key = self.marks[position].tolist()
        with self._lock:
            decoder, self._decoder = self._decoder, None
            if not (decoder and key - 2 * self.finder.step <= self._last < wanted):
                decoder = self.finder.decoder(self.path, key, wanted)
            mark, frame = next((pair for pair in decoder if pair[0] >= wanted), (None, None))
            if mark != wanted or frame is None:
                raise damaged("this frame does not decode")
            self._decoder, self._last = decoder, wanted
            return np.array(frame.to_ndarray(format=self.pixel_format))
