"""Series of numbers, packed small for the page's viewer."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

SECONDS = "time (s)"
_TIME_UNITS = ((1.0, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns"))
_MISSING = -(2**31)


def pack(values: np.ndarray, resolution: float = 0.0) -> dict[str, Any]:
    """`values` rounded to multiples of `resolution`, by default a millionth of their range.

    What is deflated are the multiples' differences, as int32 that wrap around, a byte plane at a time.
    That takes about a byte a sample for noise and much less for a fit. `unpack` in numbers.js undoes it.
    """
    known = np.isfinite(values)
    low, high = (float(values[known].min()), float(values[known].max())) if known.any() else (0.0, 0.0)
    step = max(resolution or (high - low) / 2**20, (high - low) / 2**30, abs(low) / 2**48) or 1.0
    multiples = np.where(known, np.rint((values - low) / step), _MISSING).astype("<i4")
    changes = np.diff(multiples, prepend=np.int32(0))
    # Small changes of either sign get zeros in their upper bytes.
    planes = ((changes << 1) ^ (changes >> 31)).astype("<i4").view(np.uint8).reshape(-1, 4).T
    deflated = base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()
    return {"low": low, "step": step, "constant": bool(high - low < step / 2), "bytes": deflated}


def envelope(values: np.ndarray, stride: int) -> np.ndarray:
    """The least and the greatest of each `stride` values, in turn. At a stride of 1, the values."""
    if stride == 1:
        return values
    starts = np.arange(0, len(values), stride)
    return np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()


def axis(positions: np.ndarray, label: str) -> dict[str, Any]:
    """Increasing positions, as an even spacing and what departs from it. Times get a unit that suits."""
    scale = 1.0
    if label == SECONDS:
        reach = np.abs(positions).max()
        scale, unit = next((each for each in _TIME_UNITS if reach * each[0] >= 0.1), _TIME_UNITS[-1])
        label = f"time ({unit})"
    step = float(positions[-1] - positions[0]) / max(len(positions) - 1, 1) or 1.0
    rest = positions - positions[0] - step * np.arange(len(positions))
    resolution = float(np.diff(positions).min(initial=step) or step) / 100
    uneven = pack(rest, resolution) if np.abs(rest).max() > resolution else None
    return {
        "label": label,
        "scale": scale,
        "start": float(positions[0]),
        "step": step,
        "count": len(positions),
        "rest": uneven,
    }


def line(name: str, role: str, *terms: int) -> dict[str, Any]:
    """A line that is the sum of the viewer's arrays numbered `terms`. Its role is "data" or "fit"."""
    return {"name": name, "role": role, "terms": terms}


def panel(
    label: str, height: int, *lines: dict[str, Any], calm: float | None = None, channel: int | None = None
) -> dict[str, Any]:
    """Lines on one vertical axis, `height` pixels tall. Without its outliers it spans ±`calm`.

    Panels of the same `channel` are read out together, under the label of the first.
    """
    return {"label": label, "height": height, "lines": lines, "calm": calm, "channel": channel}


def bands(
    name: str, colour: str, starts: Sequence[float] | np.ndarray, stops: Any, channel: int | None = None
) -> dict[str, Any]:
    """Stretches of the axis to shade, in the panels of one `channel` or in all."""
    spans = np.column_stack([starts, stops]).tolist()
    return {"name": name, "colour": colour, "spans": spans, "channel": channel}
