"""Changes over their data, and histograms of their sizes and of the dwells between them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.plotting.display import _Display
from dprox.plotting.signals import MOST_CHANNELS, draw_fit
from dprox.plotting.style import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    RED,
    SKY,
    add_legend,
    label_axes,
    log_axis,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Columns = Mapping[str, np.ndarray]

_STATE_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY)
_MOST_MARKED = 60  # more intervals than this would hide the data


def draw_changes(axes: "Axes", x: np.ndarray, z: np.ndarray, estimate: np.ndarray, changes: Columns) -> None:
    """One channel's data and fit, with the interval of each change if there are few."""
    draw_fit(axes, x, z, estimate, None)
    if 0 < len(changes["time"]) <= _MOST_MARKED:
        spans = list(zip(changes["time_low"], changes["time_high"] - changes["time_low"], strict=True))
        style: dict[str, Any] = {"color": ORANGE, "alpha": 0.45, "linewidth": 0.8, "zorder": 0}
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), label="95% interval", **style)


def draw_step_sizes(axes: "Axes", sizes: np.ndarray, label: str) -> None:
    """A histogram about zero."""
    reach = 1.05 * np.abs(sizes).max(initial=0) or 1.0
    axes.hist(sizes, 2 * _half_bins(len(sizes)) + 1, range=(-reach, reach), color=BLUE)
    label_axes(axes, label, "changes", "Sizes")
    axes.locator_params(axis="y", integer=True)


def draw_dwells(axes: "Axes", segments: Columns, label: str) -> None:
    """The durations of `segments`: for each state, if they have one."""
    durations = segments["duration"]
    # Bins end between multiples of the shortest dwell, which is often one sample, so that none is left empty.
    multiples = np.geomspace(1, durations.max() / durations.min() + 1, _half_bins(len(durations)) + 2)
    edges = (np.unique(np.ceil(multiples)) - 0.5) * durations.min()
    if "state" in segments:
        for state in np.unique(segments["state"]):
            own, colour = durations[segments["state"] == state], _STATE_COLOURS[state % len(_STATE_COLOURS)]
            axes.hist(own, edges, histtype="step", color=colour, linewidth=1.4, label=f"state {state}")
        add_legend(
            axes,
            ncols=4,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
            columnspacing=0.6,
            handlelength=0.8,
        )
    else:
        axes.hist(durations, edges, color=BLUE)
    log_axis(axes.xaxis)
    label_axes(axes, label, "segments", "Dwells")
    axes.locator_params(axis="y", integer=True)


def _half_bins(count: int) -> int:
    return int(np.clip(np.sqrt(count), 5, 30))


def rows_of(table: Columns, kept: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of `table` that are `kept`."""
    return {name: column[kept] for name, column in table.items()}


class ChangesDisplay(_Display):
    """For a result with `z`, `estimate`, `times`, `table` and `segments`."""

    _facts = ("count", "sigma", "noise", "exact")

    def plot(self, *, names: Sequence[str] | None = None) -> "Figure":
        """A pyplot figure of each channel's data and changes, above histograms of all sizes and dwells."""
        return self._figure(names, managed=True)

    def _figure(self: Any, names: Any = None, *, managed: bool) -> "Figure":
        data, fit = np.atleast_2d(self.z)[:MOST_CHANNELS], np.atleast_2d(self.estimate)
        x = np.arange(data.shape[1]) if self.times is None else self.times
        names = names or ([f"channel {k}" for k in range(len(data))] if len(data) > 1 else ["signal"])
        figure = new_figure(10, 3.2 + 2.4 * len(data), managed=managed)
        upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[0.6 + 2.4 * len(data), 2.6])[:, 0]
        panels = upper.subplots(len(data), sharex=True, squeeze=False)[:, 0]
        for k, axes in enumerate(panels):
            draw_changes(axes, x, data[k], fit[k], rows_of(self.table, self.table["channel"] == k))
            label_axes(
                axes, "" if k < len(data) - 1 else "sample" if self.times is None else "time", names[k]
            )
        add_legend(panels[0], ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        size = "change of slope" if "slope" in self.segments else "step"
        left, right = lower.subplots(1, 2)
        draw_step_sizes(left, self.table["size"], size)
        draw_dwells(right, self.segments, "duration (samples)" if self.times is None else "duration")
        return figure
