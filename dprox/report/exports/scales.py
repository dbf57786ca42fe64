"""A stack's times and lengths, in the one rate and one unit that image formats hold."""

import math
from dataclasses import dataclass

import numpy as np

from dprox.readers.calibration import converted
from dprox.report.contents import Contents

_EVEN_WITHIN = 0.01  # of a step, as the readers have it
_METRIC = ("m", "mm", "µm", "nm", "pm")
# TIFF holds pixels per unit as a ratio of 32-bit integers. Within these sides, it keeps nine digits.
_SIDES = 1e-9, 1e9


@dataclass(frozen=True)
class Clock:
    """In seconds if the frames have times, else in the input's frames."""

    start: float
    step: float
    timed: bool
    warnings: list[str]  # if frames are not where `start` and `step` put them

    @classmethod
    def of(cls, contents: Contents) -> "Clock":
        timed = contents.group.has("time")
        if not timed and not contents.group.has("frame"):
            return cls(0.0, 1.0, False, [])
        times = contents.read("time" if timed else "frame", ...).astype(float)
        if len(times) < 2:
            return cls(float(times[0]), 1 / (contents.attrs.get("fps") or 1), timed, [])
        step = float(f"{np.quantile(np.diff(times), 0.5, method='lower'):.12g}")
        off = np.abs(times - times[0] - step * np.arange(len(times))).max()
        warning = (
            f"the frames of {contents.name} are unevenly spaced in time, and this format holds one rate: at "
            f"{abs(step):.4g} s a frame, some are {off:.3g} s off. The table of frames has their times"
        )
        return cls(float(times[0]), step, timed, [warning] if off > _EVEN_WITHIN * abs(step) else [])


def handy_unit(side: float, unit: str) -> tuple[str, float]:
    """A unit in which TIFF can hold a pixel's `side`, and how many of it make one `unit`."""
    if _SIDES[0] <= side <= _SIDES[1]:
        return unit, 1.0
    for other in _METRIC:
        if 0.1 <= converted(side, unit, other) < 100:
            return other, converted(1.0, unit, other)
    power = 3 * math.floor(math.log10(side) / 3)
    return f"1e{power} {unit}", 10.0**-power
