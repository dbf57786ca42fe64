"""Frames from an array in a file or in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.memory import InMemory
from dprox.readers.arrays.variable import Index, Variable, choose
from dprox.readers.calibration import Calibration
from dprox.readers.frames.axes import Axes, frame_axes
from dprox.readers.frames.stack import Stack
from dprox.readers.guard import listing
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
    fps = variable.number("fps", "frame_rate", "framerate") if axes.in_time else None
    return Stack(
        ArrayPlanes(path, variable.fetch, axes, range(count), depth),
        (shape[0], shape[1]),
        variable.dtype,
        colour=len(shape) == 3,
        calibration=Calibration.stated(
            fps=fps,
            width=variable.number("pixel_size"),
            height=variable.number("pixel_height"),
            unit=str(variable.attrs.get("pixel_unit") or ""),
        ),
        over_channels=axes.over_channels,
        warnings=axes.warnings + variable.audit(),
        notes=(f"variable {variable.name}: {axes.note}" if variable.name else axes.note,),
    )
