"""Frames from a camera's or a microscope's own format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Variable
from dprox.readers.cameras.series import Series
from dprox.readers.frames.axes import Axes, frame_axes
from dprox.readers.frames.stack import Stack
from dprox.readers.guard import dimensions, listing
from dprox.readers.names import find
from dprox.readers.options import ReadOptions


@dataclass(frozen=True)
class _SeriesPlanes:
    """`Planes` along one axis of a series."""

    series: Series
    axes: Axes
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    def read(self, position: int) -> np.ndarray:
        index = self.axes.index(self.numbers[position])
        leading = list(self.series.sizes).index("y")
        at = tuple(part for part in index[:leading] if isinstance(part, int))
        return self.series.picture(at)[index[leading:]].transpose(self.axes.order)

    def take(self, part: slice) -> "_SeriesPlanes":
        return replace(self, numbers=self.numbers[part])

    def paths(self) -> Sequence[str]:
        return self.series.files


def camera_stack(found: Sequence[Series], path: str, options: ReadOptions) -> Stack:
    """The first series that was `found`, or the one that `--variable` names."""
    series = _chosen(found, options)
    letters, shape = tuple(series.sizes), tuple(series.sizes.values())
    attrs = {"names": list(series.channels)}
    axes = frame_axes(Variable("", shape, series.dtype, np.asarray, axes=letters, attrs=attrs), options)
    if min(axes.picture) < letters.index("y"):
        raise InputError(f"has axes {''.join(letters)}, so --axes cannot take y, x or s from the first ones")
    count = 1 if axes.frame is None else shape[axes.frame]
    return Stack(
        _SeriesPlanes(replace(series, files=series.files or (path,)), axes, range(count)),
        (shape[axes.picture[0]], shape[axes.picture[1]]),
        series.dtype,
        colour=len(axes.picture) == 3,
        calibration=series.calibration,
        along=axes.along,
        time_points=axes.time_points,
        warnings=series.warnings + axes.warnings,
        notes=(axes.note, *series.notes),
    )


def _chosen(found: Sequence[Series], options: ReadOptions) -> Series:
    if not found:
        raise InputError("holds no picture; check that it is the right file")
    names = [series.name or str(number) for number, series in enumerate(found)]
    if len(options.given("variable")) > 1:
        raise InputError("is read one series at a time; give --variable once")
    if options.variable:
        return found[find(options.given("variable")[0], names, "variable")]
    if len(found) > 1:
        shapes = (dimensions(list(series.sizes.values())) for series in found)
        each = listing(f"{name} ({shape})" for name, shape in zip(names, shapes, strict=True))
        warning = f"only the first of its series is read: {each}; choose with --variable NAME"
        return replace(found[0], warnings=(warning, *found[0].warnings))
    return found[0]
