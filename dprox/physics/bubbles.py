"""Gas fraction, interface length and bubble sizes from a frame of labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.kernels.contours import region_sums
from dprox.validation import integer, number

_MASKED = 255


class _Unless(int):
    """A default that can be told from the same number given on purpose."""


_MODELS_GAS = _Unless(1)


@dataclass(frozen=True)
class BubbleMeasures:
    """One frame's measurements. Lengths are in the unit of `pixel_size`, areas in its square.

    `bubbles` has one row per bubble, in the columns `area`, `perimeter`, `centroid_y`, `centroid_x`
    (from the centre of the first pixel), `equivalent_diameter` and `touches_border` (the frame's edge
    or a masked pixel, so part of the bubble may be unseen).
    """

    gas_fraction: float
    interface_length: float
    bubble_count: int
    bubbles: dict[str, np.ndarray]


def measure(labels: Any, *, pixel_size: float = 1.0, gas: int = _MODELS_GAS) -> BubbleMeasures:
    """Measure the 4-connected regions labelled `gas` in a segmentation, or in its (y, x) labels.

    Pixels labelled 255 are left out: the gas fraction is that of the rest (NaN if none is left), and
    neither they nor the frame's edge count as interface. A perimeter includes the bubble's holes.

    Args:
        labels: a result of `segment_texture`, or its labels.
        pixel_size: the side of a pixel, in the unit that lengths are wanted in.
        gas: the label to measure. Left out, it is the `gas` of a result's model, and 1 for plain labels.

    Returns:
        `gas_fraction`, `interface_length`, `bubble_count`, and the table `bubbles`.

    Example:
        >>> import numpy as np
        >>> from dprox.physics.bubbles import measure
        >>> disc = np.hypot(*np.ogrid[-20:20, -20:20]) < 10
        >>> found = measure(disc, pixel_size=0.5)
        >>> found.bubble_count, round(found.interface_length)
        (1, 31)
    """
    from scipy import ndimage

    if gas is _MODELS_GAS and hasattr(labels, "model"):
        gas = labels.model.gas
    array = np.asarray(getattr(labels, "labels", labels))
    if array.ndim != 2 or array.dtype.kind not in "biu":
        raise InputError(f"labels must be one frame of whole numbers, not {array.dtype} of {array.shape}")
    scale = number(pixel_size, "pixel_size", positive=True)
    outside = np.ascontiguousarray(np.pad(array == _MASKED, 1, constant_values=True))
    regions = np.empty(outside.shape, np.int32)
    count = ndimage.label(np.pad(array == integer(gas, "gas"), 1), output=regions)
    sums = np.zeros((count + 1, 5))
    region_sums(regions, outside, _outline_filter(), sums)
    area, sum_y, sum_x, perimeter, outside_edges = sums[1:].T
    seen = outside.size - np.count_nonzero(outside)
    return BubbleMeasures(
        gas_fraction=float(area.sum() / seen) if seen else float("nan"),
        interface_length=float(perimeter.sum() * scale),
        bubble_count=int(count),
        bubbles={
            "area": area * scale**2,
            "perimeter": perimeter * scale,
            "centroid_y": (sum_y / area - 1) * scale,
            "centroid_x": (sum_x / area - 1) * scale,
            "equivalent_diameter": np.sqrt(4 * area / np.pi) * scale,
            "touches_border": outside_edges > 0,
        },
    )


def _outline_filter() -> np.ndarray:
    """2G − G∗G for a Gaussian G: it removes the pixel staircase and, unlike G, does not shrink curves."""
    gaussian = np.exp(-0.5 * (np.arange(-7, 8) / 3) ** 2)
    gaussian /= gaussian.sum()
    return 2 * np.pad(gaussian, 7) - np.convolve(gaussian, gaussian)
