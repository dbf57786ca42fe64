"""Video, through PyAV. A read continues from the last one, or seeks to the key frame before it."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.frames.stack import Stack
from dprox.readers.guard import damaged, require
from dprox.readers.options import ReadOptions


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
    """`marks` has a row per frame: its time stamp, and the stamp at which to seek its key frame.

    Where stamps cannot be trusted (`stamped` is False), a frame's mark is its number instead.
    """

    def __init__(self, path: str, marks: np.ndarray, stamped: bool, pixel_format: str) -> None:
        self.path, self.marks, self.stamped, self.pixel_format = path, marks, stamped, pixel_format
        self._lock = threading.Lock()
        self._decoder: Iterator[tuple[int, Any]] | None = None
        self._last = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _VideoPlanes, (self.path, self.marks, self.stamped, self.pixel_format)

    def __len__(self) -> int:
        return len(self.marks)

    def take(self, part: slice) -> "_VideoPlanes":
        return _VideoPlanes(self.path, self.marks[part], self.stamped, self.pixel_format)

    def paths(self) -> Sequence[str]:
        return [self.path]

    def read(self, position: int) -> np.ndarray:
        wanted, key = self.marks[position].tolist()
        with self._lock:
            decoder, self._decoder = self._decoder, None
            frame = None
            if decoder and key - 1 <= self._last < wanted:
                frame = _advance(decoder, wanted)
            # Some containers seek past the key frame asked for; the start of the file always works.
            for start in (key, None) if self.stamped else (None,):
                if frame is None:
                    decoder = _decode(self.path, start, self.stamped)
                    frame = _advance(decoder, wanted)
            if frame is None or frame.is_corrupt:
                raise damaged("this frame does not decode")
            self._decoder, self._last = decoder, wanted
            return np.array(frame.to_ndarray(format=self.pixel_format))


def _advance(decoder: Iterator[tuple[int, Any]], wanted: int) -> Any:
    mark, frame = next((pair for pair in decoder if pair[0] >= wanted), (None, None))
    return frame if mark == wanted else None


def _decode(path: str, start: int | None, stamped: bool) -> Iterator[tuple[int, Any]]:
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
        packets = [
            (packet.pts, packet.is_keyframe, packet.is_discard, packet.is_corrupt)
            for packet in container.demux(stream)
            if packet.size
        ]
        if not packets or stream.format is None:
            raise damaged("it holds no frame")
        stamps = [packet[0] for packet in packets]
        stamped = None not in stamps and len(set(stamps)) == len(stamps)
        # AVI has no presentation stamps, which matters once the codec reorders frames.
        stamped &= not (container.format.name == "avi" and stream.codec_context.has_b_frames)
        if not stamped:
            stamps = list(range(len(packets)))
        shown = np.sort([stamp for stamp, packet in zip(stamps, packets, strict=True) if not packet[2]])
        keys = np.sort(
            [min(stamps)] + [s for s, packet in zip(stamps, packets, strict=True) if packet[1] and stamped]
        )
        fps = float(stream.average_rate or stream.guessed_rate or 0) or None
        _check_complete(container, packets, shown * float(stream.time_base) if stamped else None, fps)
        layout = stream.format
        bits = max(component.bits for component in layout.components)
        grey = len(layout.components) <= 2 and not layout.has_palette
        colour = not grey and bool(
            layout.is_rgb or layout.has_palette or options.colour == "keep" or options.channel
        )
        if colour:
            pixel_format = "rgb24" if bits <= 8 else "rgb48le"
        else:
            pixel_format = "gray" if bits <= 8 else f"gray{bits if bits in (9, 10, 12, 14) else 16}le"
        steps = np.diff(shown)
        uneven = len(steps) and steps.max() > 1.5 * np.median(steps) + 1e-3 / stream.time_base * (
            steps.min() > 1
        )
        marks = np.column_stack([shown, keys[np.searchsorted(keys, shown, side="right") - 1]])
        return Stack(
            _VideoPlanes(path, marks, stamped, pixel_format),
            (stream.height, stream.width),
            np.dtype("uint8" if bits <= 8 else "uint16"),
            colour=colour,
            fps=fps,
            warnings=("its frames are unevenly spaced in time, so the frame rate is only a mean",)
            if uneven
            else (),
            notes=(
                f"{stream.codec_context.name}, {layout.name}" + ("" if colour or grey else ", read as luma"),
            ),
        )


def _check_complete(
    container: Any, packets: list[Any], seconds: np.ndarray | None, fps: float | None
) -> None:
    """Compare what was found with the frame count in the header, or else with its duration."""
    stream = container.streams.video[0]
    if packets[-1][3]:
        raise damaged("it ends inside a frame")
    span = seconds[-1] - seconds[0] + 1 / fps if seconds is not None and fps else None
    if stream.frames > len(packets):
        # AVI counts dropped frames too, and they leave gaps in the stamps.
        if container.format.name != "avi" or not (span and fps) or span * fps < stream.frames - 0.5:
            raise damaged(f"its header claims {stream.frames} frames and {len(packets)} are there")
    elif not stream.frames and span and fps and seconds is not None and len(container.streams) == 1:
        claimed = (container.duration or 0) / 1e6
        last_step = float(np.diff(seconds).max(initial=1 / fps))
        if claimed > max(span, seconds[-1] + 1 / fps) + 1.5 * last_step:
            raise damaged(f"its header claims {claimed:.3g} s and {span:.3g} s are there")
