"""Video, through PyAV. A read continues from the last one, or seeks to the key frame before it."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.frames.stack import Stack
from dprox.readers.guard import damaged, require
from dprox.readers.options import ReadOptions

Decoder = Iterator[tuple[int, Any]]


def _open(path: str) -> Any:
    # A playlist under a video's name must not make FFmpeg fetch anything.
    container = require("av", "video").open(
        path, options={"protocol_whitelist": "file"}, metadata_errors="replace"
    )
    if not container.streams.video:
        container.close()
        raise InputError("has no video stream; check that it is the right file")
    return container


class _VideoPlanes:
    """`marks` has a row per frame: its time stamp and that of its key frame. Stamps are about `step` apart.

    Where stamps cannot be trusted, `step` is None and a frame's mark is its number.
    """

    def __init__(self, path: str, marks: np.ndarray, step: int | None, pixel_format: str) -> None:
        self.path, self.marks, self.step, self.pixel_format = path, marks, step, pixel_format
        self._lock = threading.Lock()
        self._decoder: Decoder | None = None
        self._last = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _VideoPlanes, (self.path, self.marks, self.step, self.pixel_format)

    def __len__(self) -> int:
        return len(self.marks)

    def take(self, part: slice) -> "_VideoPlanes":
        return _VideoPlanes(self.path, self.marks[part], self.step, self.pixel_format)

    def paths(self) -> Sequence[str]:
        return [self.path]

    def read(self, position: int) -> np.ndarray:
        wanted, key = self.marks[position].tolist()
        with self._lock:
            decoder, self._decoder = self._decoder, None
            if not (decoder and key - 2 * (self.step or 1) <= self._last < wanted):
                decoder = self._seek(key, wanted)
            mark, frame = next((pair for pair in decoder if pair[0] >= wanted), (None, None))
            if mark != wanted or frame is None:
                raise damaged("this frame does not decode")
            self._decoder, self._last = decoder, wanted
            return np.array(frame.to_ndarray(format=self.pixel_format))

    def _seek(self, key: int, wanted: int) -> Decoder:
        """Containers without an index may land past the key frame, so back off until one does not."""
        for start in [key - frames * self.step for frames in (0, 16, 512)] if self.step else []:
            decoder = _decode(self.path, start, stamped=True)
            first = next(decoder, None)
            if first and first[0] <= wanted:
                return itertools.chain([first], decoder)
        return _decode(self.path, None, stamped=self.step is not None)


def _decode(path: str, start: int | None, stamped: bool) -> Decoder:
    """Frames and their marks. Those that build on a damaged one are None, up to the next key frame."""
    av = require("av", "video")
    with _open(path) as container:
        stream = container.streams.video[0]
        stream.codec_context.thread_count = 1
        if start is not None:
            container.seek(start, stream=stream)
        count, spoilt = 0, False
        for packet in container.demux(stream):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                if not stamped:
                    raise
                frames, spoilt = [], True
            for frame in frames:
                spoilt = frame.is_corrupt or (spoilt and not frame.key_frame)
                if not stamped or frame.pts is not None:
                    yield frame.pts if stamped else count, None if spoilt else frame
                count += 1


def video_stack(path: str, options: ReadOptions) -> Stack:
    """Index the frames without decoding them. Video that stores luma and chroma gives its luma by default."""
    with _open(path) as container:
        stream = container.streams.video[0]
        marks, stamped = _index(container)
        steps = np.diff(marks[:, 0]) if len(marks) > 1 else np.ones(1)
        layout = stream.format
        bits = max(component.bits for component in layout.components)
        grey = len(layout.components) <= 2 and not layout.has_palette
        as_rgb = layout.is_rgb or layout.has_palette or options.colour == "keep" or options.channel
        colour = not grey and bool(as_rgb)
        if colour:
            pixel_format = "rgb24" if bits <= 8 else "rgb48le"
        else:
            pixel_format = "gray" if bits <= 8 else f"gray{bits if bits in (9, 10, 12, 14) else 16}le"
        warnings = []
        # Stamps in whole milliseconds are uneven by one, at high frame rates.
        if steps.max() > 1.5 * np.median(steps) + (stream.time_base == Fraction(1, 1000)):
            warnings.append("its frames are unevenly spaced in time, so the frame rate is approximate")
        return Stack(
            _VideoPlanes(path, marks, int(np.median(steps)) if stamped else None, pixel_format),
            (stream.height, stream.width),
            np.dtype("uint8" if bits <= 8 else "uint16"),
            colour=colour,
            calibration=Calibration.stated(fps=stream.average_rate or stream.guessed_rate),
            warnings=tuple(warnings),
            notes=(
                f"{stream.codec_context.name}, {layout.name}{'' if colour or grey else ', read as luma'}",
            ),
        )


class _Packet(NamedTuple):
    stamp: int
    duration: int
    key: bool
    hidden: bool
    corrupt: bool


def _index(container: Any) -> tuple[np.ndarray, bool]:
    """The marks of the frames that are shown, and whether they are time stamps."""
    stream = container.streams.video[0]
    packets = [
        _Packet(packet.pts, packet.duration or 0, packet.is_keyframe, packet.is_discard, packet.is_corrupt)
        for packet in container.demux(stream)
        if packet.size
    ]
    if not packets or stream.format is None:
        raise damaged("it holds no frame")
    stamps = {packet.stamp for packet in packets if packet.stamp is not None}
    _check_complete(container, packets, max(stamps, default=0))
    # AVI has no presentation stamps, which matters once the codec reorders frames.
    reordered = container.format.name == "avi" and stream.codec_context.has_b_frames
    if len(stamps) < len(packets) or reordered:
        return np.column_stack([np.arange(len(packets)), np.zeros(len(packets), int)]), False
    shown = np.sort([packet.stamp for packet in packets if not packet.hidden])
    keys = np.sort([min(stamps), *(packet.stamp for packet in packets if packet.key)])
    return np.column_stack([shown, keys[np.searchsorted(keys, shown, side="right") - 1]]), True


def _check_complete(container: Any, packets: list[_Packet], last_stamp: int) -> None:
    """Compare what was found with the frame count in the header, or else with its duration."""
    stream = container.streams.video[0]
    if packets[-1].corrupt:
        raise damaged("it ends inside a frame")
    # AVI counts dropped frames too, and its stamps count them likewise.
    found = max(len(packets), last_stamp + 1 if container.format.name == "avi" else 0)
    if stream.frames > found:
        raise damaged(f"its header claims {stream.frames} frames and {len(packets)} are there")
    duration = max(packet.duration for packet in packets)
    if "matroska" in container.format.name and len(container.streams) == 1 and duration:
        claimed, end = (container.duration or 0) / 1e6, float((last_stamp + duration) * stream.time_base)
        if claimed > end + float(duration * stream.time_base) / 2 + 2e-3:
            raise damaged(f"its header claims {claimed:.6g} s and {end:.6g} s are there")
