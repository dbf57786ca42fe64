"""Drops over their record, and the distributions of their sizes and waiting times."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.plotting.display import _Display
from dprox.plotting.signals import MOST_CHANNELS, draw_fit
from dprox.plotting.style import BLUE, ORANGE, add_legend, label_axes, log_axis, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDE = 30  # values that span this factor get logarithmic axes


def draw_distribution(axes: "Axes", values: np.ndarray, label: str, counted: str, title: str) -> None:
    """A histogram of `values`. Over a wide range its bins are logarithmic, and so is its count."""
    values = values[np.isfinite(values)]
    bins: Any = int(np.clip(2 * np.sqrt(len(values)), 8, 40))
    if wide := bool(len(values) and values.max() > _WIDE * values.min() > 0):
        bins = np.geomspace(values.min() / 1.01, values.max() * 1.01, bins // 2 + 2)
    elif len(values) and np.ptp(values) <= 1e-6 * abs(values[0]):
        bins = values[0] + (abs(values[0]) or 1) * np.linspace(-0.1, 0.1, 10)
    axes.hist(values, bins, color=BLUE)
    axes.locator_params(axis="y", integer=True)
    axes.locator_params(axis="x", nbins=5)
    if wide:
        log_axis(axes.xaxis)
    label_axes(axes, label, counted, title)


def draw_drops(axes: "Axes", x: np.ndarray, z: np.ndarray, fit: np.ndarray, drops: Mapping[str, Any]) -> None:
    """One channel's data and fit, with each drop drawn from its peak to its trough."""
    draw_fit(axes, x, z, fit, None)
    ends = np.column_stack([drops["start"], drops["end"], drops["end"]])
    heights = fit[ends] + [0, 0, np.nan]
    style: dict[str, Any] = {"color": ORANGE, "marker": "o", "markersize": 3, "linewidth": 1.4, "zorder": 5}
    axes.plot(x[ends].ravel(), heights.ravel(), label=f"{len(ends):,} drops", rasterized=True, **style)


class DropsDisplay(_Display):
    """For a result with `z`, `estimate`, `times` and `table`."""

    _facts = ("count", "sigma")

    def plot(self, *, names: Sequence[str] | None = None) -> "Figure":
        """A pyplot figure of each channel's drops, above histograms of all sizes and waiting times."""
        return self._figure(names, managed=True)

    def _figure(self: Any, names: Any = None, *, managed: bool) -> "Figure":
        data, fit, table = np.atleast_2d(self.z)[:MOST_CHANNELS], np.atleast_2d(self.estimate), self.table
        x, unit = (np.arange(data.shape[1]), "sample") if self.times is None else (self.times, "time")
        names = names or ([f"channel {k}" for k in range(len(data))] if len(data) > 1 else ["signal"])
        figure = new_figure(10, 3.2 + 2.4 * len(data), managed=managed)
        upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[0.6 + 2.4 * len(data), 2.6])[:, 0]
        for k, axes in enumerate(upper.subplots(len(data), sharex=True, squeeze=False)[:, 0]):
            draw_drops(axes, x, data[k], fit[k], {c: table[c][table["channel"] == k] for c in table})
            label_axes(axes, unit if k == len(data) - 1 else "", names[k])
            add_legend(axes, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        left, right = lower.subplots(1, 2)
        draw_distribution(left, table["size"], "size", "drops", "Sizes")
        wait = "waiting time (samples)" if self.times is None else "waiting time"
        draw_distribution(right, table["waiting_time"], wait, "drops", "Waiting times")
        return figure
