"""The form that every frame format is read into, and the joining of files into one stack."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.guard import listing, reading
from dprox.readers.options import ReadOptions

Window = tuple[slice, slice]  # rows and columns, each with its start and its stop


class Planes(Protocol):
    """Reads frames by position, as (y, x) or (y, x, colour). Picklable."""

    def __len__(self) -> int: ...

    def read(self, position: int) -> np.ndarray: ...

    def take(self, part: slice) -> "Planes":
        """Some of the frames, without the weight of the others."""

    def paths(self) -> Sequence[str]:
        """The files or zarr folders behind the frames, in order."""


class Plane(Protocol):
    """Reads one frame that needs nothing from its neighbours."""

    @property
    def path(self) -> str: ...

    def read(self) -> np.ndarray: ...


@dataclass(frozen=True)
class PlaneList:
    """`Planes` made of separate files or pages."""

    planes: tuple[Plane, ...]

    def __len__(self) -> int:
        return len(self.planes)

    def read(self, position: int) -> np.ndarray:
        return self.planes[position].read()

    def take(self, part: slice) -> "PlaneList":
        return PlaneList(self.planes[part])

    def paths(self) -> Sequence[str]:
        return list(dict.fromkeys(plane.path for plane in self.planes))


def read_window(planes: Planes, position: int, window: Window) -> np.ndarray | None:
    """Part of a frame, from those `Planes` and `Plane`s that have a `read_window`. Else None."""
    if isinstance(planes, PlaneList):
        own = getattr(planes.planes[position], "read_window", None)
        return own and own(window)
    own = getattr(planes, "read_window", None)
    return own and own(position, window)


@dataclass(frozen=True)
class Unreadable:
    """A frame whose file is damaged. It keeps its place in the stack and fails when it is read."""

    path: str
    message: str

    def read(self) -> np.ndarray:
        raise InputError(self.message)


@dataclass(frozen=True)
class _Member:
    path: str
    planes: Planes

    def read(self) -> np.ndarray:
        return self.planes.read(0)

    def read_window(self, window: Window) -> np.ndarray | None:
        return read_window(self.planes, 0, window)


@dataclass(frozen=True)
class Stack:
    """Frames of one `size` (height, width) and type. `size` is None for a file that could not be opened.

    `along` is the letter of the axis that runs over the frames. Where that is not time, and time is another
    axis, `time_points` is its length. The `calibration`'s times are always those of the axis of time.
    """

    planes: Planes
    size: tuple[int, int] | None
    dtype: np.dtype
    colour: bool = False
    calibration: Calibration = field(default_factory=Calibration)
    along: str = "t"
    time_points: int = 1
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def join(parts: Sequence[tuple[str, Stack]], options: ReadOptions) -> Stack:
    """Put named stacks end to end. Those that `--frames` reaches must agree in size and type."""
    if options.size:
        width, height = map(int, re.split("[x×]", options.size))
        if not any(stack.size == (height, width) for _, stack in parts):
            raise InputError(f"has no frames of --size {options.size}, only {_kinds(parts)}")
        parts = [part for part in parts if part[1].size in ((height, width), None)]
    if len(parts) == 1:
        return parts[0][1]
    owners = [number for number, (_, stack) in enumerate(parts) for _ in range(len(stack.planes))]
    reached = [parts[number] for number in dict.fromkeys(owners[options.frame_slice()])]
    sound = [part for part in reached if part[1].size] or [part for part in parts if part[1].size][:1]
    if not sound:
        with reading(f"no file can be opened; {parts[0][0]}"):
            parts[0][1].planes.read(0)
    if name := next((name for name, stack in sound if stack.along in ("c", "s")), None):
        raise InputError(
            f"has several channels in {name}, which would be mixed in with time; choose one with --channel, "
            "or pass --axes tyx if they are frames"
        )
    stacks = [stack for _, stack in sound]
    if len({(stack.size, stack.dtype) for stack in stacks}) > 1:
        sizes_differ = len({stack.size for stack in stacks}) > 1
        flags = "--size WIDTHxHEIGHT, --frames" if sizes_differ else "--frames"
        raise InputError(
            f"holds frames of different sizes or types: {_kinds(sound)}; choose with {flags} or a glob"
        )
    planes: list[Plane] = []
    for _, stack in parts:
        if isinstance(stack.planes, PlaneList):
            planes += stack.planes.planes
        else:
            path = stack.planes.paths()[-1]
            planes += [_Member(path, stack.planes.take(slice(i, i + 1))) for i in range(len(stack.planes))]
    calibration, doubts = _shared_calibration(sound)
    if calibration.fps and any(stack.calibration.times is not None for stack in stacks):
        calibration = replace(calibration, times=_end_to_end([stack for _, stack in parts], calibration))
    return replace(
        stacks[0],
        planes=PlaneList(tuple(planes)),
        colour=any(stack.colour for stack in stacks),
        calibration=calibration,
        warnings=(*dict.fromkeys(warning for stack in stacks for warning in stack.warnings), *doubts),
    )


def _shared_calibration(parts: Sequence[tuple[str, Stack]]) -> tuple[Calibration, list[str]]:
    """The frame rate and pixel size on which the parts that state one agree, and warnings for the rest."""
    warnings = []

    def agreed(attribute: str, same: Callable[[Calibration, Calibration], bool], what: str) -> Calibration:
        stating = [(name, part.calibration) for name, part in parts if getattr(part.calibration, attribute)]
        first, stated = stating[0] if stating else ("", Calibration())
        if other := next((name for name, each in stating if not same(each, stated)), None):
            warnings.append(f"{first} and {other} differ in {what}, so none is used; read them separately")
            return Calibration()
        return stated

    pixels = agreed("pixel_size", Calibration.same_pixels, "pixel size")
    return replace(pixels, fps=agreed("fps", Calibration.same_rate, "frame rate").fps, times=None), warnings


def _end_to_end(stacks: Sequence[Stack], shared: Calibration) -> np.ndarray:
    """The times of joined stacks. Each has its own clock, so one usual step is put between them."""
    steps = [
        np.diff(replace(shared, times=stack.calibration.times).seconds(range(len(stack.planes) + 1)))
        for stack in stacks
    ]
    return np.cumsum(np.concatenate([[0.0], *steps]))[:-1]


def _kinds(parts: Sequence[tuple[str, Stack]]) -> str:
    kinds: dict[str, list[str]] = {}
    for name, stack in parts:
        if stack.size:
            kinds.setdefault(f"{stack.size[1]}x{stack.size[0]} {stack.dtype}", []).extend(
                [name] * len(stack.planes)
            )
    return listing((f"{len(names)} of {kind} (first: {names[0]})" for kind, names in kinds.items()), 6)
