"""Frames from an array in a file or in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.memory import InMemory
from dprox.readers.arrays.variable import Index, Variable, axis_letter, choose
from dprox.readers.calibration import Calibration
from dprox.readers.frames.axes import Axes, frame_axes
from dprox.readers.frames.stack import Stack, Window
from dprox.readers.guard import listing
from dprox.readers.names import seconds_in
from dprox.readers.options import ReadOptions

_SLAB_BYTES = 2**27
_NARROWEST = 5  # pixels; narrower arrays beside a stack are tables


@dataclass(frozen=True, eq=False)
class ArrayPlanes:
    """`Planes` along one axis. Frames that share chunks are decoded together, up to `depth` at a time."""

    path: str
    fetch: Callable[[Index], np.ndarray]
    axes: Axes
    numbers: range
    depth: int
    slab: dict[range, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.numbers)

    def read(self, position: int) -> np.ndarray:
        number, step = self.numbers[position], self.numbers.step
        if self.axes.frame is None or self.depth <= step:
            return self.fetch(self.axes.index(number)).transpose(self.axes.order)
        before = min(position, number % self.depth // step)
        after = (self.depth - 1 - number % self.depth) // step
        together = self.numbers[position - before : position + after + 1]
        slab = self.slab.get(together)
        if slab is None:
            self.slab.clear()
            slab = self.slab[together] = self.fetch(self.axes.index(_as_slice(together)))
        axis = sum(other < self.axes.frame for other in self.axes.picture)
        return slab.take(before, axis=axis).transpose(self.axes.order)

    def read_window(self, position: int, window: Window) -> np.ndarray:
        index = list(self.axes.index(self.numbers[position]))
        index[self.axes.picture[0]], index[self.axes.picture[1]] = window
        return self.fetch(tuple(index)).transpose(self.axes.order)

    def take(self, part: slice) -> "ArrayPlanes":
        return replace(self, numbers=self.numbers[part])

    def paths(self) -> Sequence[str]:
        return [self.path]

    def __reduce__(self) -> tuple[Any, ...]:
        fetch, numbers = self.fetch, self.numbers
        if isinstance(fetch, InMemory) and self.axes.frame is not None:
            fetch = fetch.cut((slice(None),) * self.axes.frame + (_as_slice(numbers),))
            numbers = range(len(numbers))
        return ArrayPlanes, (self.path, fetch, self.axes, numbers, self.depth)


def _as_slice(numbers: range) -> slice:
    return slice(numbers.start, numbers.stop, numbers.step)


def variable_stack(variables: Sequence[Variable], path: str, options: ReadOptions) -> Stack:
    """The one stack among `variables`, or the one that `--variable` names."""
    if options.variable:
        found = [variable for key in options.given("variable") for variable in choose(variables, key)]
    elif len(variables) == 1:
        found = list(variables)
    else:
        found = [
            variable
            for variable in variables
            if variable.dtype.kind in "biufc"
            and sum(length >= _NARROWEST for length in variable.shape) >= 2
            and not variable.attrs.get("reduced")
        ]
    if not found:
        raise InputError(
            f"holds no frames, only: {listing(variables) or 'nothing'}; name an array with --variable"
        )
    if len(found) > 1:
        raise InputError(f"holds several variables: {listing(found, 30)}; choose one with --variable NAME")
    (variable,) = found
    axes = frame_axes(variable, options)
    shape = [variable.shape[axis] for axis in axes.picture]
    count = depth = 1
    if axes.frame is not None:
        count = variable.shape[axes.frame]
        if variable.chunks:
            depth = variable.chunks[axes.frame]
            most = max(_SLAB_BYTES // (math.prod(shape) * variable.dtype.itemsize), 1)
            depth = min(depth, most)
    return Stack(
        ArrayPlanes(path, variable.fetch, axes, range(count), depth),
        (shape[0], shape[1]),
        variable.dtype,
        colour=len(shape) == 3,
        calibration=_calibration(variable, _coordinates(variable, variables, options)),
        along=axes.along,
        time_points=axes.time_points,
        warnings=axes.warnings + variable.audit(),
        notes=(f"variable {variable.name}: {axes.note}" if variable.name else axes.note,),
    )


def _coordinates(
    variable: Variable, variables: Sequence[Variable], options: ReadOptions
) -> dict[str, tuple[np.ndarray, str]]:
    """By letter, the positions along the axes and their unit, from arrays beside it that are named so."""
    letters = variable.axis_letters(options) or "tyx"[-len(variable.shape) :]
    lengths = dict(zip(letters, variable.shape, strict=True)) if len(letters) == len(variable.shape) else {}
    return {
        axis_letter(other.leaf): (other.fetch((slice(None),)), other.attrs["units"])
        for other in variables
        if other.group == variable.group
        and other.shape == (lengths.get(axis_letter(other.leaf)),)
        and other.dtype.kind in "iuf"
        and isinstance(other.attrs.get("units"), str)
    } | dict(variable.coordinates)


def _calibration(variable: Variable, coordinates: dict[str, tuple[np.ndarray, str]]) -> Calibration:
    """From its coordinates where those have units, and else from its attributes."""
    values, unit = coordinates.get("t", (np.empty(0), ""))
    times = values * (seconds_in(unit.partition(" since ")[0]) or math.nan)
    timing: dict[str, Any] = {"fps": variable.number("fps", "frame_rate", "framerate"), "times": times}
    steps = {
        letter: (float(f"{np.ptp(values.astype(float)) / (len(values) - 1):.12g}"), unit)
        for letter, (values, unit) in coordinates.items()
        if len(values) > 1 and unit not in ("", "px", "pixel", "pixels")
    }
    unit = str(variable.attrs.get("pixel_unit") or "")
    (width, unit), (height, height_unit), (depth, depth_unit) = (
        steps.get(letter, (variable.number(name), unit))
        for letter, name in (("x", "pixel_size"), ("y", "pixel_height"), ("z", "slice_spacing"))
    )
    return Calibration.stated(
        width=width if unit != "px" else None,
        height=height,
        depth=depth,
        unit=unit,
        height_unit=height_unit,
        depth_unit=depth_unit,
        **timing,
    )
