"""The distribution of bubble sizes."""

from typing import TYPE_CHECKING

import numpy as np

from dprox.objects.sizes import size_distribution
from dprox.plotting.style import BLUE, GREY, ORANGE, RED, add_legend, label_axes, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_sizes(axes: "Axes", diameters: np.ndarray, cut: np.ndarray, unit: str) -> None:
    """Equivalent diameters in logarithmic bins. Those `cut` by a border look too small, and stand apart."""
    bins = int(np.clip(2 * np.sqrt(len(diameters)), 10, 40))
    edges = np.geomspace(diameters.min() / 1.1, diameters.max() * 1.1, bins + 1)
    whole, every = np.histogram(diameters[~cut], edges)[0], np.histogram(diameters, edges)[0]
    axes.stairs(whole, edges, fill=True, color=BLUE, label=f"whole: {whole.sum():,}")
    axes.stairs(every, edges, baseline=whole, fill=True, color=GREY, label=f"cut by a border: {cut.sum():,}")
    if whole.any():
        *percentiles, sauter = size_distribution(diameters, cut).values()
        named = ", ".join(f"{value:.3g}" for value in percentiles)
        axes.vlines(percentiles, 0, 1.05 * every.max(), ORANGE, label=f"D10, D50, D90: {named}")
        axes.vlines(sauter, 0, 1.05 * every.max(), RED, "dashed", label=f"Sauter mean: {sauter:.3g}")
    axes.set_ylim(0, 1.6 * every.max())
    axes.locator_params(axis="y", integer=True)
    log_axis(axes.xaxis)
    label_axes(axes, f"equivalent diameter ({unit})", "bubbles per bin", "Bubble sizes")
    add_legend(axes, loc="upper left")
