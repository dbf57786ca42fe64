"""Gas fraction, interface length and bubble sizes from a frame of labels."""

from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.labelled import takes_labelled
from dprox.objects import BubbleMeasures, find_objects, measure_objects
from dprox.objects.solids import VolumeMeasures
from dprox.texture.volume.segment import measure_in_memory
from dprox.validation import integer, number

__all__ = ["BubbleMeasures", "VolumeMeasures", "measure"]

_MASKED = 255


class _Unless(int):
    """A default that can be told from the same number given on purpose."""


_MODELS_GAS = _Unless(1)


@takes_labelled("image")
def measure(
    labels: Any, *, pixel_size: float = 1.0, gas: int = _MODELS_GAS, slice_spacing: float | None = None
) -> BubbleMeasures:
    """Measure the objects of a segmentation, or the 4-connected regions labelled `gas` in labels.

    Pixels labelled 255 are left out: the gas fraction is that of the rest (NaN if none is left), and
    neither they nor the frame's edge count as interface. A perimeter includes the bubble's holes.

    Args:
        labels: a result of `segment_texture`, or its labels.
        pixel_size: the side of a pixel, in the unit that lengths are wanted in.
        gas: the label to measure. Left out, a result's own objects are measured, and 1 in plain labels.
        slice_spacing: the distance between slices, in that unit. Given, it takes (z, y, x) labels as a
            volume.

    Returns:
        `BubbleMeasures`: `gas_fraction`, `interface_length`, `bubble_count`, and the table `bubbles`. For a
        volume, `VolumeMeasures`: the `summary` and the table `bubbles`.

    Example:
        >>> import numpy as np
        >>> from dprox.physics.bubbles import measure
        >>> disc = np.hypot(*np.ogrid[-20:20, -20:20]) < 10
        >>> found = measure(disc, pixel_size=0.5)
        >>> found.bubble_count, round(found.interface_length)
        (1, 31)
    """
    numbers = None
    if gas is _MODELS_GAS and "model" in getattr(labels, "__dict__", ()):
        numbers = getattr(labels, "objects", None)
        if numbers is None or numbers.ndim == 3:  # reading a frame's model may start its tuning
            gas = labels.model.gas
    array = np.asarray(getattr(labels, "labels", labels))
    scale = number(pixel_size, "pixel_size", positive=True)
    if slice_spacing is None and hasattr(labels, "slice_spacing"):
        slice_spacing = labels.slice_spacing * scale
    if array.ndim not in (2, 2 + (slice_spacing is not None)) or array.dtype.kind not in "biu":
        raise InputError(
            f"labels must be one frame of whole numbers, or a volume with its `slice_spacing`; not "
            f"{array.dtype} of {array.shape}"
        )
    if array.ndim == 3:
        spacing = number(slice_spacing, "slice_spacing", positive=True), scale, scale
        kind = "any" if numbers is None else "given"
        return measure_in_memory(array, integer(gas, "gas"), kind, spacing, numbers)[1]
    if numbers is None:
        numbers = find_objects(array == integer(gas, "gas"), "any").numbers
    return measure_objects(numbers, unseen=array == _MASKED, pixel_size=scale)
