"""The one figure that stands for a store in a notebook."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.plotting import frames, signals
from dprox.plotting.style import BLUE, label_axes, literal, new_figure, with_unit
from dprox.report.backdrop import done_frames
from dprox.report.contents import Contents
from dprox.report.datasets import stored_variable
from dprox.report.trends import Trends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SAMPLES, _MOST_SIDE, _MOST_PANELS = 1 << 21, 1024, 2  # that are drawn


def glance(contents: list[Contents], *, managed: bool) -> "Figure":
    """The main measurement against each condition and option, or else the first input that has results."""
    trends = Trends([each for each in contents if each.status.complete])
    plots: list[tuple[Any, str]] = [
        (trends.draw_condition, name) for name in trends.conditions[:_MOST_PANELS]
    ]
    plots += [(trends.draw_option, name) for name in trends.options[:_MOST_PANELS]]
    if plots and trends.measurements:
        figure = new_figure(1 + 3.5 * len(plots), 3.4, managed=managed)
        for axes, (draw, name) in zip(figure.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
            draw(axes, trends.measurements[0], name)
        return figure
    figure = new_figure(8, 4, managed=managed)
    axes = figure.subplots()
    first = next((each for each in contents if each.status.done), None)
    if first is None:
        label_axes(axes, title="nothing has been computed")
    elif first.is_record:
        _draw_record(axes, first)
    elif first.group.has("labels") or first.group.has("estimate"):
        _draw_frame(axes, first)
    else:
        grid = first.table("grid")
        axes.semilogx(grid.get("lam", []), grid.get("sure", []), ".", color=BLUE)
        label_axes(axes, "λ", "SURE", first.name)
    return figure


def _draw_record(axes: "Axes", contents: Contents) -> None:
    data, fit = (contents.samples(name, 0, _MOST_SAMPLES, 0) for name in ("data", "estimate"))
    times, channels = contents.times(0, len(data)), contents.channels()
    signals.draw_fit(axes, np.arange(len(data)) if times is None else times, data, fit, None)
    quantity = with_unit(str(channels["channel"][0]), str(channels["unit"][0]))
    label_axes(axes, "sample" if times is None else "time (s)", quantity, contents.name)


def _draw_frame(axes: "Axes", contents: Contents) -> None:
    name = "labels" if contents.group.has("labels") else "estimate"
    array = contents.array(name)
    rows = array.metadata.dimension_names.index("y")
    every = slice(None, None, -(-max(array.shape[rows : rows + 2]) // _MOST_SIDE))
    if contents.attrs.get("volume"):  # its middle slice, which reads as masked until it is done
        place = (*[0] * (rows - 1), array.shape[rows - 1] // 2)
    else:
        place = (int(done_frames(contents).argmax()),)
    plane = stored_variable(contents, name).data[(*place, every, every)].compute()
    if name == "labels":
        frames.draw_contours(axes, None, plane, None)
        axes.set_title(literal(contents.name), loc="left", fontsize="medium")
    else:
        frames.draw_image(axes, plane, frames.display_limits(plane), contents.name)
