"""Decide which axes of an array are frames, rows, columns and colour."""

from dataclasses import dataclass

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Variable, fixed_positions
from dprox.readers.guard import MAX_FRAMES, check_limit, dimensions
from dprox.readers.names import find
from dprox.readers.options import ReadOptions


@dataclass(frozen=True)
class Axes:
    """Axis numbers. `picture` is (y, x) or (y, x, colour); `fixed` gives the position on every other axis."""

    frame: int | None
    picture: tuple[int, ...]
    fixed: dict[int, int]
    along: str  # the letter of the frames' axis
    time_points: int  # the length of the axis of time, if it is fixed
    note: str
    warnings: tuple[str, ...]

    def index(self, frames: int | slice) -> tuple[int | slice, ...]:
        """The index of these frames in the array."""
        count = len(self.picture) + len(self.fixed) + (self.frame is not None)
        return tuple(
            frames if axis == self.frame else self.fixed.get(axis, slice(None)) for axis in range(count)
        )

    @property
    def order(self) -> tuple[int, ...]:
        """The transposition that turns one indexed frame into (y, x[, colour])."""
        return tuple(np.argsort(np.argsort(self.picture)).tolist())


def frame_axes(variable: Variable, options: ReadOptions, *, colour: bool = True) -> Axes:
    """Use the axes' names where there are any, else the convention of the file's format.

    Without `colour`, the samples of a pixel (axis s) are channels like any other.
    """
    variable.check_numbers()
    shape, warnings = variable.shape, []
    if len(shape) < 2:
        raise InputError(
            f"holds one series of {shape[0]} values, not frames; use filter (read_signal in Python)"
        )
    letters = variable.axis_letters(options)
    if options.axes and not {"y", "x"} <= set(options.axes):
        raise InputError("--axes must include y and x, as in tyx; s stands for colour")
    if not letters or not {"y", "x"} <= set(letters):
        letters = _conventional(shape, variable.matlab)
        if variable.matlab and len(variable.extents) > 2:
            warnings.append(
                f"the axes are taken as {''.join(letters)}, as is usual in MATLAB; if not, pass --axes"
            )
    if "s" not in letters and letters[-1] == "c" and shape[-1] in (3, 4) and "c" not in options.positions():
        letters[-1] = "s"
    fixed = fixed_positions(letters, shape, options)
    picture = [letters.index("y"), letters.index("x")]
    if colour and "s" in letters and (axis := letters.index("s")) not in fixed and shape[axis] in (2, 3, 4):
        picture.append(axis)  # `--channel` then chooses a colour.
    elif options.channel and {"c", "s"} & set(letters):
        axis = letters.index("c" if "c" in letters else "s")
        names = variable.attrs.get("names")
        if not isinstance(names, list) or len(names) != shape[axis]:
            names = list(range(shape[axis]))
        fixed[axis] = one_channel(options, list(map(str, names)))
    elif options.channel:
        one_channel(options, ["grey"])
    rest = [axis for axis in range(len(shape)) if axis not in picture and axis not in fixed]
    long = [axis for axis in rest if shape[axis] > 1]
    layout = f"axes {', '.join(letters)} = {dimensions(shape)}"
    if len(long) > 1:
        kept = next((axis for axis in long if letters[axis] == "t"), max(long, key=lambda axis: shape[axis]))
        example = " ".join(f"--select {letters[axis]}=0" for axis in long if axis != kept)
        raise InputError(f"has {layout}, and only one can run over frames; fix the others, as in {example}")
    frame = long[0] if long else None
    along = "t" if frame is None else letters[frame]
    if frame is not None:
        check_limit(shape[frame], MAX_FRAMES, "frames")
        if along in ("c", "s"):
            warnings.append(
                f"its {shape[frame]} channels are read as frames; to read one, "
                f"pass --select {letters[frame]}=0"
            )
    fixed |= {axis: 0 for axis in rest if axis != frame}
    time_points = next((shape[axis] for axis in fixed if letters[axis] == "t"), 1)
    return Axes(frame, tuple(picture), fixed, along, time_points, layout, tuple(warnings))


def one_channel(options: ReadOptions, names: list[str]) -> int:
    """The position of the channel chosen among `names`."""
    key, *others = options.given("channel")
    if others:
        raise InputError("frames are read one --channel at a time; give only one")
    return find(key, names, "channel")


def _conventional(shape: tuple[int, ...], matlab: bool) -> list[str]:
    if matlab:
        picture = "yxs" if (len(shape) > 2 and shape[2] == 3) or (len(shape) > 3 and shape[2] == 1) else "yx"
    else:
        picture = (
            "yxs" if (len(shape) > 2 and shape[-1] in (3, 4)) or (len(shape) > 3 and shape[-1] == 1) else "yx"
        )
    extra = len(shape) - len(picture)
    others = ["t"] if extra == 1 else [str(axis + matlab * len(picture)) for axis in range(extra)]
    return [*picture, *others] if matlab else [*others, *picture]
