"""The distribution of bubble sizes."""

from typing import TYPE_CHECKING

import numpy as np

from dprox.plotting.style import BLUE, GREY, add_legend, label_axes, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_sizes(axes: "Axes", diameters: np.ndarray, cut: np.ndarray, unit: str) -> None:
    """Equivalent diameters in logarithmic bins. Those `cut` by a border look too small, and stand apart."""
    bins = int(np.clip(2 * np.sqrt(len(diameters)), 10, 40))
    edges = np.geomspace(diameters.min() / 1.1, diameters.max() * 1.1, bins + 1)
    whole, every = np.histogram(diameters[~cut], edges)[0], np.histogram(diameters, edges)[0]
    median = f", median {np.median(diameters[~cut]):.3g}" if whole.any() else ""
    axes.stairs(whole, edges, fill=True, color=BLUE, label=f"whole: {whole.sum():,}{median}")
    axes.stairs(every, edges, baseline=whole, fill=True, color=GREY, label=f"cut by a border: {cut.sum():,}")
    axes.set_ylim(0, 1.3 * every.max())
    axes.locator_params(axis="y", integer=True)
    log_axis(axes.xaxis)
    label_axes(axes, f"equivalent diameter ({unit})", "bubbles per bin", "Bubble sizes")
    add_legend(axes, loc="upper left")
