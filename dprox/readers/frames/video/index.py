"""List a video's frames without decoding them, and see that they are all there."""

import itertools
import os
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dprox.readers.calibration import Calibration, aspect_warnings
from dprox.readers.frames.stack import Stack
from dprox.readers.frames.video.decoding import ByCount, ByStamp, VideoPlanes, open_video
from dprox.readers.guard import damaged
from dprox.readers.options import ReadOptions

_MPEG_1_AND_2 = ("mpeg1video", "mpeg2video")
_FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG


def video_stack(path: str, options: ReadOptions) -> Stack:
    """The frames. Video that stores luma and chroma gives its luma by default."""
    with open_video(path) as container:
        stream = container.streams.video[0]
        marks, finder, stamps = _index(container, path)
        codec = stream.codec_context
        layout = codec.format
        bits = max(component.bits for component in layout.components)
        grey = len(layout.components) <= 2 and not layout.has_palette
        as_rgb = layout.is_rgb or layout.has_palette or options.colour == "keep" or options.channel
        colour = not grey and bool(as_rgb)
        if colour:
            pixel_format = "rgb24" if bits <= 8 else "rgb48le"
        else:
            pixel_format = "gray" if bits <= 8 else f"gray{bits if bits in (9, 10, 12, 14) else 16}le"
        warnings = aspect_warnings(stream.sample_aspect_ratio or codec.sample_aspect_ratio)
        note = f"{codec.name}, {layout.name}{'' if colour or grey else ', read as luma'}"
        if layout.name.startswith("yuv") and codec.color_range != _FULL_RANGE:
            note += ", stretched from limited to full range"
        return Stack(
            VideoPlanes(path, marks, finder, pixel_format),
            (codec.height, codec.width),
            np.dtype("uint8" if bits <= 8 else "uint16"),
            colour=colour,
            calibration=_calibration(container, stamps, counted=isinstance(finder, ByCount)),
            warnings=warnings,
            notes=(note,),
        )


def _calibration(container: Any, stamps: np.ndarray, *, counted: bool) -> Calibration:
    """The times at which the frames were taken, given the `stamps` at which they are shown."""
    stream = container.streams.video[0]
    fps, tick = stream.average_rate or stream.guessed_rate, float(stream.time_base or 0)
    if counted and stream.codec_context.name in _MPEG_1_AND_2:
        fps = stream.codec_context.framerate or fps  # The others are estimated from the stamps.
    times = stamps * tick
    # Stamps that count frames are exact. Matroska's milliseconds are rounded, however fast the film.
    if len(stamps) > 1 and np.median(np.diff(stamps)) == 1 and stream.time_base != Fraction(1, 1000):
        tick = 0.0
    shown = Calibration.stated(fps=fps, times=times, tick=tick)
    # A phone stores slow motion and time lapses at the speed of playback, and notes the rate of capture.
    captured = Calibration.stated(fps=container.metadata.get("com.android.capture.fps")).fps
    if not (captured and shown.fps) or 2 / 3 < (speed := shown.fps / captured) < 3 / 2:
        return shown
    return Calibration.stated(fps=captured, times=times * speed, tick=tick * speed)


class _Packet(NamedTuple):
    stamp: int
    duration: int
    key: bool
    hidden: bool
    corrupt: bool


def _index(container: Any, path: str) -> tuple[np.ndarray, ByStamp | ByCount, np.ndarray]:
    """The marks of the frames that are shown, how to find a frame by its mark, and their stamps if known."""
    stream = container.streams.video[0]
    packets = [
        _Packet(packet.pts, packet.duration or 0, packet.is_keyframe, packet.is_discard, packet.is_corrupt)
        for packet in container.demux(stream)
        if packet.size
    ]
    if not packets or stream.codec_context.format is None:
        raise damaged("it holds no frame")
    stamps = {packet.stamp for packet in packets if packet.stamp is not None}
    _check_complete(container, path, packets, max(stamps, default=0))
    kind, mpeg = container.format.name, stream.codec_context.name in _MPEG_1_AND_2
    # AVI has no presentation stamps, which matters once the codec reorders frames. MPEG's own streams stamp
    # blocks, not frames: FFmpeg guesses the rest, and guesses differently after a seek.
    guessed = (kind == "avi" and stream.codec_context.has_b_frames) or kind in ("mpeg", "mpegvideo")
    if len(stamps) < len(packets) or guessed or (mpeg and kind == "mpegts"):
        marks, finder = _counted(path, packets, anchored=mpeg)
        # In order, AVI's and a transport stream's stamps still tell where frames are missing.
        timed = len(stamps) == len(packets) and kind in ("avi", "mpegts")
        return marks, finder, np.sort(list(stamps))[marks[:, 0]] if timed else np.empty(0)
    shown = np.sort([packet.stamp for packet in packets if not packet.hidden])
    keys = np.sort([min(stamps), *(packet.stamp for packet in packets if packet.key)])
    marks = np.column_stack([shown, keys[np.searchsorted(keys, shown, side="right") - 1]])
    return marks, ByStamp(int(np.median(np.diff(shown))) if len(shown) > 1 else 1), shown


def _counted(path: str, packets: list[_Packet], *, anchored: bool) -> tuple[np.ndarray, ByCount]:
    """Marks that count the frames. If `anchored`, the codec's key frames are anchors (see `ByCount`)."""
    anchors = [number for number, packet in enumerate(packets) if packet.key][1:]
    count = sum(not packet.hidden for packet in packets)
    if not (anchored and anchors) or count < len(packets):
        return np.column_stack([np.arange(count), np.zeros(count, int)]), ByCount()
    finder = ByCount(frozenset(anchors))
    # A stream that was cut from a longer one may open with frames that cannot be shown.
    opening = itertools.takewhile(lambda pair: pair[0] < anchors[0], finder.decoder(path, 0, 0))
    shown = np.array([*(mark for mark, _ in opening), *range(anchors[0], count)])
    starts = np.array([0, 0, *anchors])
    return np.column_stack([shown, starts[np.searchsorted(anchors, shown, side="right")]]), finder


def _boxes_are_whole(path: str) -> bool:
    """Whether a MOV or MP4 ends where the last of its outermost boxes says."""
    position, size = 0, os.path.getsize(path)
    with open(path, "rb") as file:
        while position + 8 <= size:
            file.seek(position)
            header = file.read(16)
            length = int.from_bytes(header[:4])
            if length == 1:
                length = int.from_bytes(header[8:])
            if length < 8:
                return False
            position += length
    return position <= size


def _check_complete(container: Any, path: str, packets: list[_Packet], last_stamp: int) -> None:
    """Compare what was found with the frame count in the header, or else with its duration."""
    stream = container.streams.video[0]
    if packets[-1].corrupt:
        raise damaged("it ends inside a frame")
    # AVI counts dropped frames too, and its stamps count them likewise.
    found = max(len(packets), last_stamp + 1 if container.format.name == "avi" else 0)
    # An edit list trims a MOV or MP4 without changing the count in its header.
    if stream.frames > found and not ("mov" in container.format.name and _boxes_are_whole(path)):
        raise damaged(f"its header claims {stream.frames} frames and {len(packets)} are there")
    duration = max(packet.duration for packet in packets)
    if "matroska" in container.format.name and len(container.streams) == 1 and duration:
        claimed, end = (container.duration or 0) / 1e6, float((last_stamp + duration) * stream.time_base)
        if claimed > end + float(duration * stream.time_base) / 2 + 2e-3:
            raise damaged(f"its header claims {claimed:.6g} s and {end:.6g} s are there")
