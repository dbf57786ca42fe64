"""Where a stack lies in napari's world: the names, scales and units of its axes."""

from typing import Any, NamedTuple

import numpy as np

from dprox.readers import FrameSource
from dprox.report.contents import Contents

_LENGTHS = {"m", "cm", "mm", "µm", "μm", "um", "nm", "pm", "Å", "km", "inch"}  # that napari knows
_EVEN = 0.01  # of a step, by which times may depart from an even spacing


class Axis(NamedTuple):
    """`unit` is as dprox has it. "px" counts pixels or frames."""

    name: str
    step: float
    unit: str
    start: float = 0.0


def stored_axes(contents: Contents) -> list[Axis]:
    """Those of an input's labels or fit."""
    attrs, times = contents.attrs, contents.array("time")[:] if contents.group.has("time") else None
    size, unit = attrs["pixel_size"], attrs["pixel_unit"]
    first = _time_axis(contents.array("frame")[:], times)
    plane = [Axis("y", attrs.get("pixel_height", size), unit), Axis("x", size, unit)]
    if attrs.get("volume"):
        return [first, Axis("z", attrs["slice_spacing"], unit), *plane][-contents.array("labels").ndim :]
    return [first, *plane]


def source_axes(frames: FrameSource) -> list[Axis]:
    """Those that a file gives its frames."""
    size, unit = frames.pixel_size or 1.0, (frames.pixel_unit or "unit") if frames.pixel_size else "px"
    plane = [Axis("y", frames.pixel_height or size, unit), Axis("x", size, unit)]
    if frames.is_z_stack:
        return [Axis("z", frames.slice_spacing or size, unit), *plane]
    numbers, times = np.array(frames.numbers), frames.times
    if times is None and frames.fps:
        times = numbers / (frames.fps * frames.numbers.step)
    return [_time_axis(numbers, times), *plane]


def _time_axis(numbers: np.ndarray, times: np.ndarray | None) -> Axis:
    """In seconds if the frames are evenly spaced in time. Otherwise it counts them."""
    if times is not None and len(times) > 1:
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        if np.abs(times - even).max() < _EVEN * step:
            return Axis("time", float(step), "s", float(times[0]))
    return Axis("frame", float(numbers[:2][-1] - numbers[0]) or 1.0, "px", float(numbers[0]))


def layer_arguments(axes: list[Axis]) -> dict[str, Any]:
    """As napari takes them. A unit that it would refuse keeps its scale, and is shown as pixels."""
    names, steps, units, starts = zip(*axes, strict=True)
    known = tuple(unit if unit in {*_LENGTHS, "s"} else "pixel" for unit in units)
    return {"axis_labels": names, "scale": steps, "translate": starts, "units": known}


def scale_options(axes: list[Axis]) -> dict[str, Any]:
    """The options of `dprox segment` that give a plain file of labels these axes."""
    first, width = axes[0], axes[-1]
    options: dict[str, Any] = {}
    if (width.step, width.unit) != (1, "px"):
        options = {"pixel_size": width.step, "pixel_unit": width.unit}
    if first.name == "z":
        return options | {"volume": True, "slice_spacing": first.step}
    return options | ({"fps": float(f"{1 / first.step:.12g}")} if first.name == "time" else {})
