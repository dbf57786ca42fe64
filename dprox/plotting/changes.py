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
_CLOSE_UP = 20  # changes in the close view of a record that has too many to tell apart


def draw_changes(axes: "Axes", x: np.ndarray, z: np.ndarray, estimate: np.ndarray, changes: Columns) -> None:
    """One channel's data and fit, with the interval of each change if there are few."""
    draw_fit(axes, x, z, estimate, None)
    if 0 < len(changes["time"]) <= _MOST_MARKED:
        spans = list(zip(changes["time_low"], changes["time_high"] - changes["time_low"], strict=True))
        style: dict[str, Any] = {"color": ORANGE, "alpha": 0.45, "linewidth": 0.8, "zorder": 0}
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), label="95% interval", **style)


def close_up(samples: np.ndarray) -> slice | None:
    """A stretch about the middle one of the changes at `samples`, if there are too many to see at once."""
    if len(samples) <= _MOST_MARKED:
        return None
    first = (len(samples) - _CLOSE_UP) // 2
    return slice(int(samples[first - 1] + samples[first]) // 2, int(samples[first + _CLOSE_UP]))


def histogram_figure(
    changes: Columns, segments: Columns, size_label: str, dwell_label: str, figure: Any = None
) -> "Figure":
    """The sizes of `changes`, and the durations of `segments`: for each state, if they have one."""
    figure = figure or new_figure(10, 2.8)
    left, right = figure.subplots(1, 2)
    bins = int(np.clip(2 * np.sqrt(len(changes["size"])), 10, 60))
    reach = 1.05 * np.abs(changes["size"]).max(initial=0) or 1.0
    left.hist(changes["size"], 2 * (bins // 2) + 1, range=(-reach, reach), color=BLUE)
    label_axes(left, size_label, "changes", "Sizes")
    durations = segments["duration"]
    # Bins end between multiples of the shortest dwell, which is often one sample, so that none is left empty.
    multiples = np.geomspace(1, durations.max() / durations.min() + 1, bins // 2 + 2)
    edges = (np.unique(np.ceil(multiples)) - 0.5) * durations.min()
    if "state" in segments:
        for state in np.unique(segments["state"]):
            own, colour = durations[segments["state"] == state], _STATE_COLOURS[state % len(_STATE_COLOURS)]
            right.hist(own, edges, histtype="step", color=colour, linewidth=1.4, label=f"state {state}")
        add_legend(
            right,
            ncols=6,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
            columnspacing=0.6,
            handlelength=0.8,
        )
    else:
        right.hist(durations, edges, color=BLUE)
    log_axis(right.xaxis)
    label_axes(right, dwell_label, "segments", "Dwells")
    for axes in (left, right):
        axes.locator_params(axis="y", integer=True)
    return figure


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
        histogram_figure(
            self.table, self.segments, size, "samples" if self.times is None else "duration", lower
        )
        return figure
