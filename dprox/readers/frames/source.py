"""Frames as the rest of dprox sees them: a handle that is cheap to slice and to send."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.memory import memory_variable
from dprox.readers.calibration import timing_warnings
from dprox.readers.formats import files_under, is_path, stem
from dprox.readers.frames.axes import one_channel
from dprox.readers.frames.files import files_stack, frame_files
from dprox.readers.frames.stack import PlaneList, Planes, Stack, Window, read_window
from dprox.readers.frames.variables import variable_stack
from dprox.readers.guard import MAX_PIXELS, check_limit, check_memory, dimensions, one_line, reading
from dprox.readers.options import Key, ReadOptions
from dprox.validation import announce

_COLOURS = ["red", "green", "blue"]
_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601
_COLOUR_PROBES = 5


@dataclass(frozen=True, eq=False)
class FrameSource:
    """A picklable stack of frames, each `frame_shape` = (y, x) or (y, x, 3), in the file's own values.

    `numbers` are the frames' places in the input. `fps` is the rate of these frames, so a step divides it.
    `pixel_size` is a pixel's width, and `slice_spacing` the distance along z, in `pixel_unit`. What the file
    does not say is None. So is `pixel_height` unless the pixels are not square, and `times` (in seconds since
    the input's first frame) unless they are uneven; `fps` is then the usual rate.

    `is_z_stack` says that the file calls these frames slices. If it has such a volume at each of several
    times, `volume_times` gives them all, in seconds or as NaN.
    """

    name: str
    path: str
    frame_shape: tuple[int, ...]
    dtype: np.dtype
    numbers: range
    fps: float | None
    pixel_size: float | None
    pixel_height: float | None
    pixel_unit: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _planes: Planes = field(repr=False)
    _colour: str | int = field(repr=False)
    """What becomes of colour: 'keep', 'grey' (luma), 'equal' (all three must agree), or one's position."""
    times: np.ndarray | None = field(default=None, repr=False)
    slice_spacing: float | None = None
    is_z_stack: bool = False
    volume_times: tuple[float, ...] = field(default=(), repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.frame_shape)

    @property
    def files(self) -> tuple[str, ...]:
        """The local files that hold the frames, in order."""
        return tuple(file for path in self._planes.paths() for file in files_under(path))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, part: slice) -> "FrameSource":
        if not isinstance(part, slice) or (part.step or 1) < 1:
            raise TypeError("a FrameSource takes forward slices; use .read(i) for one frame")
        return replace(
            self,
            numbers=self.numbers[part],
            fps=self.fps and self.fps / (part.step or 1),
            times=None if self.times is None else self.times[part],
            slice_spacing=self.slice_spacing and self.slice_spacing * (part.step or 1),
            _planes=self._planes.take(part),
        )

    def read(self, position: int) -> np.ndarray:
        """One frame, C-contiguous. If it is damaged, an InputError names it, and the others still read."""
        position = range(len(self))[position]
        with reading(self._label(position)):
            frame = self._reduce_colour(self._planes.read(position))
            if frame.shape != self.frame_shape or frame.dtype.newbyteorder("=") != self.dtype:
                raise InputError(
                    f"is {dimensions(frame.shape)} {frame.dtype}, unlike the {dimensions(self.frame_shape)} "
                    f"{self.dtype} of the stack; leave it out with --frames"
                )
            return np.require(frame, self.dtype, ["C", "W", "O"])

    def read_window(self, position: int, window: Window) -> np.ndarray | None:
        """Some rows and columns of a frame, or None if its format can only be read whole."""
        with reading(self._label(position)):
            part = read_window(self._planes, position, window)
            if part is None:
                return None
            return np.require(self._reduce_colour(part), self.dtype, ["C", "W", "O"])

    def _label(self, position: int) -> str:
        where = self.path or self.name
        if isinstance(self._planes, PlaneList):
            where = self._planes.planes[position].path
        return f"{where}, frame {self.numbers[position]}"

    def _reduce_colour(self, frame: np.ndarray) -> np.ndarray:
        if frame.ndim == 3 and frame.shape[2] < 3:
            frame = frame[..., 0]  # grey and alpha
        if frame.ndim == 2:
            return np.repeat(frame[..., None], 3, axis=2) if self._colour == "keep" else frame
        if self._colour == "keep":
            return frame[..., :3]
        if isinstance(self._colour, int):
            return frame[..., self._colour]
        if _is_grey(frame):
            return frame[..., 0]
        if self._colour == "equal":
            raise InputError(
                "is in colour, unlike the rest of the stack; pass --colour keep or --colour grey"
            )
        luma = sum(weight * frame[..., i].astype(np.float64) for i, weight in enumerate(_LUMA))
        return np.asarray(luma if frame.dtype.kind == "f" else np.rint(luma), dtype=frame.dtype)


def _is_grey(frame: np.ndarray) -> bool:
    if frame.ndim == 2 or frame.shape[2] < 3:
        return True
    return all(
        np.array_equal(frame[..., 0], frame[..., i], equal_nan=frame.dtype.kind == "f") for i in (1, 2)
    )


def frame_source(source: Any, options: ReadOptions | None = None) -> FrameSource:
    """Open a file, folder, glob, list of files, zarr URL or array. Only headers are read, as a rule."""
    options = options or ReadOptions()
    if isinstance(source, FrameSource):
        return source[options.frame_slice()]
    listed = isinstance(source, list | tuple) and len(source) > 0 and all(map(is_path, source))
    if listed and len(source) == 1:
        source, listed = source[0], False
    if listed:
        files = [os.path.abspath(file) for file in source]
        path = os.path.commonpath([os.path.dirname(file) for file in files])
        with reading(path):
            return _source(files_stack(files, options), path, options)
    if is_path(source):
        path = os.fspath(source)
        with reading(path):
            return _source(files_stack(frame_files(path), options), path, options)
    with reading("the stack"):
        variable, path = memory_variable(source)
        return _source(variable_stack([variable], path, options), path, options)


def _source(stack: Stack, path: str, options: ReadOptions) -> FrameSource:
    assert stack.size
    check_limit(stack.size[0] * stack.size[1], MAX_PIXELS, "pixels in a frame")
    check_memory(stack.size, stack.dtype.itemsize * (4 if stack.colour else 1))
    part, count = options.frame_slice(), len(stack.planes)
    if not range(count)[part]:
        raise InputError(f"--frames {options.frames} selects none of its {count} frames; count them from 0")
    colour: str | int = "equal"
    if stack.colour and options.channel:
        initials = {name[0]: name for name in _COLOURS}
        keys = [initials.get(str(key).lower(), key) for key in options.given("channel")]
        colour = one_channel(replace(options, channel=keys), _COLOURS)
    elif stack.colour:
        colour = options.colour or ("keep" if _shows_colour(stack.planes.take(part)) else "equal")
    name = stem(path) if path else "frames"
    calibration, in_time = stack.calibration, stack.along == "t"
    times = calibration.seconds(range(count)) if in_time and calibration.times is not None else None
    warnings = stack.warnings + timing_warnings(None if times is None else times[part], range(count)[part])
    volumes = range(stack.time_points if stack.along == "z" and stack.time_points > 1 else 0)
    source = FrameSource(
        name,
        path,
        (*stack.size, 3) if colour == "keep" else stack.size,
        stack.dtype.newbyteorder("="),
        range(count),
        calibration.fps if in_time else None,
        calibration.pixel_size,
        calibration.pixel_height,
        calibration.pixel_unit,
        tuple(one_line(f"{name}: {warning}") for warning in warnings),
        stack.notes,
        stack.planes,
        colour,
        times,
        calibration.slice_spacing,
        stack.along == "z",
        tuple(
            calibration.seconds(volumes).tolist() if calibration.fps and volumes else [np.nan] * len(volumes)
        ),
    )
    return source[part]


def _shows_colour(planes: Planes) -> bool:
    """Whether frames stored as RGB have any colour, judged on a few spread over the stack."""
    for position in np.unique(np.linspace(0, len(planes) - 1, _COLOUR_PROBES).astype(int)).tolist():
        try:
            with reading("a frame"):
                if not _is_grey(planes.read(position)):
                    return True
        except InputError:
            continue  # It fails alone, when it is asked for.
    return False


def open_frames(
    path: Any,
    *,
    frames: str | slice | None = None,
    channel: Key | None = None,
    variable: Key | None = None,
    select: str | Sequence[str] | None = None,
    axes: str | None = None,
    size: str | None = None,
    colour: str | None = None,
) -> Any:
    """Open pictures, a movie or a stored array. A frame is read only when it is computed.

    The keywords settle what a file leaves ambiguous, and an InputError says when one is needed. Names are
    text, and positions count from 0.

    Args:
        path: A file, folder, glob, list of files or zarr URL. docs/inputs.md lists the formats.
        frames: The frames to keep, as a slice or as "START:STOP:STEP".
        channel: The one channel to read, by name or position, or "red", "green" or "blue".
        variable: The array, series or scene to read from a file that holds several.
        select: The position on each further axis, such as "z=0" or ["z=0", "c=1"].
        axes: One letter per axis of the stored array, such as "yxt"; s stands for colour.
        size: Among frames of mixed sizes, those to keep, as "WIDTHxHEIGHT".
        colour: "keep" the colour axis, or reduce it to "grey" (luma).

    Returns:
        A dask array (frame, y, x) of the file's own type and values, a frame to a chunk. Colour pictures add
        an axis of 3.

    Example:
        >>> import dprox, numpy as np
        >>> np.save("movie.npy", np.ones((20, 48, 64), np.uint16))
        >>> frames = dprox.open_frames("movie.npy", frames="0:10:2")
        >>> frames.shape, int(frames[0].sum().compute())
        ((5, 48, 64), 3072)
    """
    import dask.array as da

    options = ReadOptions(
        frames=frames, channel=channel, variable=variable, select=select, axes=axes, size=size, colour=colour
    )
    source = frame_source(path, options)
    announce(source.warnings)
    if len(source) == 1:
        source.read(0)  # A lone damaged picture is a bad file, not a bad frame.
    return da.from_array(
        _Indexable(source),
        chunks=(1, *source.frame_shape),
        name=False,
        fancy=False,
        meta=np.empty((0,) * len(source.shape), source.dtype),
    )


class _Indexable:
    """What dask needs of an array."""

    def __init__(self, source: FrameSource) -> None:
        self.source, self.shape, self.dtype, self.ndim = source, source.shape, source.dtype, len(source.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        positions = range(len(self.source))[index[0]]
        if isinstance(positions, int):
            return self.source.read(positions)[index[1:]]
        block = np.empty((len(positions), *self.source.frame_shape), self.dtype)
        for row, position in enumerate(positions):
            block[row] = self.source.read(position)
        return block[(slice(None), *index[1:])]
