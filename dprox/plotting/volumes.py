"""Drawings of a volume: three orthogonal sections, and the phases' fractions along z."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dprox.plotting.frames import draw_contours
from dprox.plotting.style import add_legend, label_axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_sections(
    panels: Sequence["Axes"],
    volume: np.ndarray | None,
    labels: np.ndarray,
    truth: np.ndarray | None,
    *,
    aspect: float,
) -> None:
    """The middle section across z, y and x. `aspect` is the slices' spacing in pixels."""
    for axis, axes in enumerate(panels):
        at = labels.shape[axis] // 2
        draw_contours(
            axes,
            None if volume is None else volume.take(at, axis),
            labels.take(at, axis),
            None if truth is None else truth.take(at, axis),
        )
        axes.set_aspect(aspect if axis else 1)
        down, across = (name for name in "zyx" if name != "zyx"[axis])
        label_axes(axes, across, down, f"{'zyx'[axis]} = {at}")


def draw_profile(axes: "Axes", z: np.ndarray, fractions: Mapping[str, np.ndarray], unit: str) -> None:
    """Each phase's share of each slice."""
    for name, values in fractions.items():
        axes.plot(z, values, label=literal(name))
    axes.set_ylim(bottom=0)
    label_axes(axes, f"z ({unit})", "fraction of the slice", "Profile along z")
    add_legend(axes)
