"""What a file says of the times of its frames and the size of its pixels, and the rules for believing it.

Every reader hands its file's fields to `Calibration.stated`. Measured times beat planned ones. A playback
speed is no frame rate, so no reader passes one. Each length is converted once, to the unit of the width.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dprox.readers.names import fold

# Files round each number separately, to as few as four digits.
_SAME_WITHIN = 1e-3
# Of a step. Times this near an even grid are even: the rest changes no velocity by more than 2%.
_EVEN_WITHIN = 0.01
_LENGTHS = {
    spelling: (symbol, metres)
    for symbol, metres, name in [
        ("pm", 1e-12, "picometer"),
        ("Å", 1e-10, "angstrom ångström"),
        ("nm", 1e-9, "nanometer"),
        ("µm", 1e-6, "micrometer um micron"),
        ("mm", 1e-3, "millimeter"),
        ("cm", 1e-2, "centimeter"),
        ("inch", 0.0254, "in"),
        ("m", 1.0, "meter"),
    ]
    for word in name.split()
    for spelling in (fold(symbol), word, word.replace("meter", "metre"))
}


@dataclass(frozen=True)
class Calibration:
    """Lengths are in `pixel_unit`. `pixel_size` is a pixel's width, and `pixel_height` None if it is square.

    `times` are the frames' seconds since the first, only where they are uneven. `fps` is then the usual rate.
    """

    fps: float | None = None
    pixel_size: float | None = None
    pixel_height: float | None = None
    pixel_unit: str = ""
    slice_spacing: float | None = None
    times: np.ndarray | None = field(default=None, compare=False)

    @classmethod
    def stated(
        cls,
        *,
        fps: Any = None,
        step: Any = None,
        times: Any = (),
        tick: float = 0.0,
        width: Any = None,
        height: Any = None,
        depth: Any = None,
        unit: str = "",
        height_unit: str | None = None,
        depth_unit: str | None = None,
    ) -> "Calibration":
        """From a file's own fields, of which only positive numbers count.

        `fps`, or `step` in seconds, is what was planned. `times` are the seconds at which the frames were
        taken, by a clock that counts in `tick`s.
        """
        fps, step, width = map(_positive, (fps, step, width))
        height, depth = (
            _positive(converted(_positive(side) or 0, own or unit, unit)) if width else None
            for side, own in ((height, height_unit), (depth, depth_unit))
        )
        fps, times = _timing(fps or (step and 1 / step), np.asarray(times, float), tick)
        symbol = _length(unit)[0] if width else ""
        return cls(fps, width, None if _same(width, height) else height, symbol, depth, times)

    @classmethod
    def in_metres(cls, *, width: Any, height: Any, depth: Any = None, **timing: Any) -> "Calibration":
        """As `stated`, for a microscope that gives the sides in metres. They become micrometres."""
        width, height, depth = (1e6 * (_positive(side) or 0) for side in (width, height, depth))
        return cls.stated(width=width, height=height, depth=depth, unit="µm", **timing)

    def timed_as(self, other: "Calibration") -> "Calibration":
        """These pixels, with the other's times."""
        return replace(self, fps=other.fps, times=other.times)

    def seconds(self, positions: Sequence[int]) -> np.ndarray:
        """The times of these frames. Past the last that was measured, the usual rate goes on."""
        assert self.fps
        at, known = np.asarray(positions), np.zeros(1) if self.times is None else self.times
        last = np.minimum(at, len(known) - 1)
        return known[last] + (at - last) / self.fps

    def of_frames(self, positions: Sequence[int]) -> "Calibration":
        """That of a stack of just these frames."""
        if not self.fps or (self.times is None and positions == range(len(positions))):
            return self
        return self.timed_as(Calibration.stated(fps=self.fps, times=self.seconds(positions)))

    def same_rate(self, other: "Calibration") -> bool:
        return _same(self.fps, other.fps)

    def same_pixels(self, other: "Calibration") -> bool:
        return all(
            _same(own, converted(theirs or 0, other.pixel_unit, self.pixel_unit))
            for own, theirs in ((self.pixel_size, other.pixel_size), (self.pixel_height, other.pixel_height))
        )


def _timing(planned: float | None, times: np.ndarray, tick: float) -> tuple[float | None, np.ndarray | None]:
    """The usual frame rate, and the times unless it gives them."""
    steps = np.diff(times) if np.isfinite(times).all() else np.empty(0)
    # Programs with no clock write zeros. Only a clock coarser than the frames may repeat a time.
    if not len(steps) or steps.min() < 0 or steps.sum() <= 0 or (not tick and steps.min() == 0):
        return planned, None
    times, median = times - times[0], np.quantile(steps, 0.5, method="lower")
    usual = steps[np.abs(steps - median) <= median / 2 + tick * (1 + _SAME_WITHIN)]
    if not (step := float(usual.mean())):
        return planned, None
    even = np.abs(times - step * np.arange(len(times))).max() <= _EVEN_WITHIN * step + tick
    # Where the clock bears the plan out, the plan has more digits.
    borne_out = planned and abs(step - 1 / planned) <= _SAME_WITHIN * step + tick / len(usual)
    return planned if borne_out else float(f"{1 / step:.12g}"), None if even else times


def timing_warnings(times: np.ndarray | None, numbers: range) -> tuple[str, ...]:
    """A warning if a step differs from the usual one by over half, as where a frame was dropped."""
    if times is None or len(times) < 3:
        return ()
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    excess = np.abs(steps - usual)
    if not (count := np.count_nonzero(excess > usual / 2)):
        return ()
    worst = int(excess.argmax())
    others = f", and {count - 1} more steps differ" if count > 1 else ""
    return (
        f"its frames are unevenly spaced in time: most are {usual:.3g} s apart, but {steps[worst]:.3g} s "
        f"pass after frame {numbers[worst]}{others}; each frame keeps its own time, unless --fps is given",
    )


def _length(unit: str) -> tuple[str, float]:
    """A unit's symbol and its metres. One that is not known keeps its spelling, and has 0."""
    word = fold(unit)
    return _LENGTHS.get(word) or _LENGTHS.get(word.removesuffix("s") if len(word) > 3 else "") or (unit, 0.0)


def converted(length: float, unit: str, wanted: str) -> float:
    """`length` in the `wanted` unit, or 0 if the two units differ and one is unknown."""
    (symbol, metres), (other, other_metres) = _length(unit), _length(wanted)
    if symbol == other:
        return length
    return other_metres and float(f"{length * metres / other_metres:.15g}")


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
