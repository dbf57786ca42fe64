"""What a file says of the time between its frames and the size of its pixels."""

import math
from dataclasses import dataclass
from typing import Any

# Files round the two sides separately, to as few as four digits.
_SAME_WITHIN = 1e-3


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

    def same_rate(self, other: "Calibration") -> bool:
        return _same(self.fps, other.fps)

    def same_pixels(self, other: "Calibration") -> bool:
        sides = _same(self.pixel_size, other.pixel_size) and _same(self.pixel_height, other.pixel_height)
        return sides and self.pixel_unit == other.pixel_unit


def _positive(value: Any) -> float | None:
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def _same(one: float | None, other: float | None) -> bool:
    return math.isclose(one or 0, other or 0, rel_tol=_SAME_WITHIN)
