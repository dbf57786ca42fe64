"""Leica's LIF. The liffile library finds each image's description and its block of pixels.

Pictures are cut from the block by the description's strides, since channels may alternate within a picture
and rows may be padded, which the library handles only when it loads an image whole.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dprox.readers.calibration import Calibration
from dprox.readers.cameras.raw import check_size, read_bytes
from dprox.readers.cameras.series import Position, Series
from dprox.readers.guard import damaged, require
from dprox.readers.names import seconds_in

# By DimID: space, time, emission wavelength, angle, two kinds of slice, excitation wavelength, tile, loop.
_LETTERS = dict(enumerate("xyztwanqeml", 1))
_RED_GREEN_BLUE = ["1", "2", "3"]  # ChannelTag
_STAMP_SECONDS = 1e-3


class _Axis(NamedTuple):
    """`stride` is in bytes. `step` is from one position to the next, in `unit`."""

    stride: int
    letter: str
    length: int
    step: float
    unit: str


@dataclass(frozen=True)
class _Pictures:
    """`starts` has the byte at which each channel starts or, if they are `colours`, each colour."""

    path: str
    starts: tuple[int, ...]
    colours: bool
    axes: tuple[_Axis, ...]
    dtype: np.dtype

    def __call__(self, position: Position) -> np.ndarray:
        *outer, rows, columns = self.axes
        offset = sum(at * axis.stride for at, axis in zip(position, outer, strict=False))
        shape, strides = (rows.length, columns.length), (rows.stride, columns.stride)
        span = _span((rows, columns), self.dtype)
        planes: list[np.ndarray] = [
            np.ndarray(shape, self.dtype, read_bytes(self.path, start + offset, span), strides=strides)
            for start in (self.starts if self.colours else [self.starts[position[-1]]])
        ]
        return np.stack(planes, axis=-1) if self.colours else planes[0]


def _span(axes: tuple[_Axis, ...], dtype: np.dtype) -> int:
    return sum((axis.length - 1) * axis.stride for axis in axes) + dtype.itemsize


def lif_series(path: str) -> list[Series]:
    """The file's images, but for lone lines and raw lifetime data."""
    with require("liffile", "lif").LifFile(path) as file:
        check_size(path, max((block.offset + block.size for block in file.memory_blocks.values()), default=0))
        listed = {memory.get("MemoryBlockID") for memory in file.xml_element.iter("Memory") if _holds(memory)}
        if lost := listed - set(file.memory_blocks):
            raise damaged(f"{len(lost)} of its {len(listed)} blocks of data are not there")
        found = (_series(path, image) for image in file.images if not image.is_flim)
        return [series for series in found if series]


def _holds(memory: Any) -> bool:
    return int(memory.get("Size", 0)) > 0


def _axis(element: Any) -> _Axis:
    length, number = int(element.get("NumberOfElements")), int(element.get("DimID"))
    step = abs(float(element.get("Length", 0))) / max(length - 1, 1)
    return _Axis(
        int(element.get("BytesInc")), _LETTERS.get(number, f"d{number}"), length, step, element.get("Unit")
    )


def _times(image: Any, outer: list[_Axis]) -> np.ndarray:
    """The seconds at which the time points began. There is a stamp for each picture, in the order stored."""
    letters = [axis.letter for axis in outer]
    try:
        loops = [axis.length for axis in outer[: letters.index("t") + 1]]
        stamps = image.timestamps.reshape(*loops, -1)[(0,) * (len(loops) - 1)][:, 0]
    except (AttributeError, IndexError, ValueError):  # no time axis, or stamps that do not fit it
        return np.empty(0)
    return (stamps - stamps[0]) / np.timedelta64(1, "s")


def _series(path: str, image: Any) -> Series | None:
    description = image.xml_element.find("Data/Image/ImageDescription")
    every = map(_axis, description.iterfind("Dimensions/DimensionDescription"))
    axes = tuple(sorted((axis for axis in every if axis.length > 1), reverse=True))
    if len(axes) < 2 or not image.memory_block.size:
        return None
    *outer, rows, columns = axes
    channels = description.findall("Channels/ChannelDescription")
    colours = sorted(channel.get("ChannelTag") for channel in channels) == _RED_GREEN_BLUE
    if colours:
        channels.sort(key=lambda channel: channel.get("ChannelTag"))
    starts = [int(channel.get("BytesInc")) for channel in channels]
    if (claimed := max(starts) + _span(axes, image.dtype)) > image.memory_block.size or columns.stride < 1:
        raise damaged(f"{image.name} claims {claimed:,} bytes and has {image.memory_block.size:,}")
    # The rows of a vertical section run along z. They are called y here, and y takes their letter.
    sizes = {rows.letter if axis.letter == "y" else axis.letter: axis.length for axis in outer}
    sizes |= {} if colours else {"c": len(channels)}
    sizes |= {"y": rows.length, "x": columns.length} | ({"s": 3} if colours else {})
    step = next((axis.step * (seconds_in(axis.unit) or 0) for axis in outer if axis.letter == "t"), None)
    in_space = rows.unit == columns.unit == "m"
    depth = next((axis.step for axis in outer if axis.letter in "yz" and axis.unit == "m"), None)
    calibration = Calibration.in_metres(
        step=step,
        times=_times(image, outer),
        tick=_STAMP_SECONDS,
        width=in_space and columns.step,
        height=rows.step,
        depth=depth,
    )
    return Series(
        sizes,
        image.dtype,
        _Pictures(path, tuple(image.memory_block.offset + at for at in starts), colours, axes, image.dtype),
        calibration,
        name=image.path,
        notes=(f"its rows run along the microscope's {rows.letter}",) * (rows.letter != "y"),
    )
