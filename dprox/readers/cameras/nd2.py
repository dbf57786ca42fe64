"""Nikon's ND2, through the nd2 library."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.cameras.raw import check_size
from dprox.readers.cameras.series import KeptOpen, Position, Series, colour_axis
from dprox.readers.guard import damaged, require, without_warnings

_OPENING = b"\xda\xce\xbe\n"  # Legacy files open as JPEG 2000 does.
_INDEX_MARK = b"ND2 CHUNK MAP SIGNATURE 0000001!"  # The index's offset follows, and ends the file.
_TIME_PROBES = 129  # The library takes a millisecond to give one frame's time,
_MOST_TIMED = 300_000  # and first makes a dictionary for every frame planned: some 60 MB for so many.


def _open(path: str) -> Any:
    library = require("nd2", "nd2")
    _check_ending(path)
    return library.ND2File(path)


@dataclass(frozen=True)
class _Pictures:
    """The file stores all channels together, as `shape` = (c, y, x[, s]), at each step of its `loops`."""

    file: KeptOpen
    loops: tuple[int, ...]
    shape: tuple[int, ...]

    def __call__(self, position: Position) -> np.ndarray:
        *steps, channel = position
        return self.file.use(self._read, int(np.ravel_multi_index(steps, self.loops)), channel)

    def _read(self, file: Any, number: int, channel: int) -> np.ndarray:
        frame = file.read_frame(number)
        # Stored frames are read-only views. For one that is missing, the library makes zeros.
        if not file.is_legacy and frame.flags.writeable and not frame.any():
            raise damaged("this frame is not in the file")
        picture = frame.reshape(self.shape)[channel]
        # Colour is stored blue first, and the library leaves it so. Legacy files hold JPEG 2000 pictures.
        blue_first = picture.shape[2:] in ((3,), (4,)) and not file.is_legacy
        return (picture[..., 2::-1] if blue_first else picture).copy()


def nd2_series(path: str) -> list[Series]:
    """The file's one series. Stage positions are its axis p."""
    with _open(path) as file:
        stated, sizes = file.attributes, file.sizes
        stored = stated.sequenceCount
        shape = {"c": sizes.get("C", 1), "y": stated.heightPx, "x": stated.widthPx}
        shape |= colour_axis(sizes.get("S", 1))
        if file.is_legacy:
            require("imagecodecs", "nd2")
        elif stated.compressionType != "lossless":
            check_size(path, stored * math.prod(shape.values()) * file.dtype.itemsize)
        row = stated.widthPx * stated.componentCount * file.dtype.itemsize
        if "s" in shape and shape["c"] > 1 and stated.widthBytes not in (None, row):
            raise InputError(  # The library would mix their colours.
                "has several colour channels in padded rows, which is not read; export it as OME-TIFF"
            )
        loops = {axis.lower(): length for axis, length in sizes.items() if axis not in "CYXS"}
        loops, doubts = _as_stored(loops or {"t": stored}, stored)
        planned = (loop.parameters.periodMs / 1e3 for loop in file.experiment if loop.type == "TimeLoop")
        channels = file.metadata.channels or []
        width = height = depth = None
        if channels and channels[0].volume.axesCalibrated[0]:
            width, height, depth = file.voxel_size()
        calibration = Calibration.stated(
            step=next(planned, None),
            times=_times(file, loops),
            width=width,
            height=height,
            depth="z" in loops and depth,
            unit="µm",
        )
        return [
            Series(
                loops | shape,
                file.dtype,
                _Pictures(KeptOpen(_open, path), tuple(loops.values()), tuple(shape.values())),
                calibration,
                channels=tuple(channel.channel.name for channel in channels),
                warnings=doubts,
            )
        ]


def _check_ending(path: str) -> None:
    """The library's words for a file that was cut short are a dump of its last bytes."""
    with open(path, "rb") as file:
        modern = file.read(len(_OPENING)) == _OPENING
        file.seek(max(os.path.getsize(path) - len(_INDEX_MARK) - 8, 0))
        if modern and not file.read().startswith(_INDEX_MARK):
            raise damaged("the index at its end is not there")


def _as_stored(loops: dict[str, int], stored: int) -> tuple[dict[str, int], tuple[str, ...]]:
    """The loops describe what was planned. An acquisition that was stopped keeps its finished rounds."""
    planned = math.prod(loops.values())
    if stored < 1:
        raise damaged("it holds no frame")
    if stored == planned:
        return loops, ()
    if stored > planned:
        return loops, (f"it holds {stored} frames, and its loops account for only the first {planned}",)
    finished = {}
    for axis, length in loops.items():
        planned //= length
        finished[axis] = min(max(stored // planned, 1), length)
    return finished, (
        f"it holds {stored} of the {math.prod(loops.values())} frames planned, as when an acquisition "
        f"is stopped; {math.prod(finished.values())} are read",
    )


def _times(file: Any, loops: dict[str, int]) -> np.ndarray:
    """The seconds at which the time points were taken. Stretches at the usual pace are interpolated."""
    count = loops.get("t", 1)
    if count < 2 or math.prod(loop.count for loop in file.experiment) > _MOST_TIMED:
        return np.empty(0)
    stride = math.prod(list(loops.values())[list(loops).index("t") + 1 :])
    known: dict[int, float] = {}
    wanted = np.linspace(0, count - 1, min(count, _TIME_PROBES)).astype(int)
    # Legacy files, and some others, have no list of times.
    with suppress(AttributeError, IndexError), without_warnings():
        while True:
            for at in wanted.tolist():
                known[at] = file.frame_metadata(at * stride).channels[0].time.relativeTimeMs / 1e3
            points, times = np.array(sorted(known.items())).T
            lengths, steps = np.diff(points), np.diff(times)
            usual = np.median(steps / lengths)
            uneven = (lengths > 1) & (np.abs(steps - usual * lengths) > usual / 2)
            if not len(wanted := (points[:-1] + lengths // 2)[uneven].astype(int)):
                return np.interp(np.arange(count), points, times)
    return np.empty(0)
