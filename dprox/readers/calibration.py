"""What a file says of the time between its frames and the size of its pixels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.readers.names import fold

# Files round the two sides separately, to as few as four digits.
_SAME_WITHIN = 1e-3
_METRES = {
    spelling: metres
    for metres, spellings in {
        1e-12: "pm picometer",
        1e-10: "å angstrom",
        1e-9: "nm nanometer",
        1e-6: "μm um micron microns micrometer",
        1e-3: "mm millimeter",
        1e-2: "cm centimeter",
        1.0: "m meter",
    }.items()
    for spelling in spellings.split()
}


@dataclass(frozen=True)
class Calibration:
    """`pixel_size` is a pixel's width, in `pixel_unit`. `pixel_height` is None where pixels are square."""

    fps: float | None = None
    pixel_size: float | None = None
    pixel_height: float | None = None
    pixel_unit: str = ""

    @classmethod
    def stated(
        cls, *, fps: Any = None, step: Any = None, width: Any = None, height: Any = None, unit: str = ""
    ) -> "Calibration":
        """From a file's own fields, of which only positive numbers count. `step` is in seconds."""
        fps, step, width, height = map(_positive, (fps, step, width, height))
        if not width or _same(width, height):
            height = None
        return cls(fps or (step and 1 / step), width, height, unit if width else "")

    @classmethod
    def in_metres(cls, *, step: Any = None, width: Any = None, height: Any = None) -> "Calibration":
        """As `stated`, for a microscope that gives the sides in metres. They become micrometres."""
        width, height = (1e6 * (_positive(side) or 0) for side in (width, height))
        return cls.stated(step=step, width=width, height=height, unit="µm")

    def same_rate(self, other: "Calibration") -> bool:
        return _same(self.fps, other.fps)

    def same_pixels(self, other: "Calibration") -> bool:
        sides = _same(self.pixel_size, other.pixel_size) and _same(self.pixel_height, other.pixel_height)
        return sides and self.pixel_unit == other.pixel_unit


def converted(length: float, unit: str, wanted: str) -> float:
    """`length` in the `wanted` unit, or 0 if the two units differ and one is unknown."""
    if unit == wanted:
        return length
    return length * _METRES.get(fold(unit), 0) / _METRES.get(fold(wanted), math.inf)


def spacing_warnings(steps: np.ndarray, rounding: float = 0.0) -> tuple[str, ...]:
    """A warning if the seconds between frames differ by over half their mean, as where one was dropped."""
    if len(steps) < 2 or np.ptp(steps) <= abs(steps.mean()) / 2 + 2 * rounding:
        return ()
    return (
        f"its frames are unevenly spaced in time, from {steps.min():.3g} to {steps.max():.3g} s apart, "
        "so no one frame rate is right",
    )


def aspect_warnings(ratio: Any) -> tuple[str, ...]:
    """A warning if a file gives no size for its pixels, but a width over height that is not 1."""
    if not (ratio := _positive(ratio)) or _same(ratio, 1):
        return ()
    return (
        f"its pixels are stated to be {ratio:.4g} times as wide as high, but have no size, so they are "
        "taken as square; to measure lengths or shapes, resample it first",
    )


def _positive(value: Any) -> float | None:
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def _same(one: float | None, other: float | None) -> bool:
    return math.isclose(one or 0, other or 0, rel_tol=_SAME_WITHIN)
