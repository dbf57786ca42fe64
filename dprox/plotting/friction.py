"""Slip events and friction regimes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.plotting.signals import draw_series
from dprox.plotting.style import BLUE, GREEN, ORANGE, RED, add_legend, label_axes, log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGIMES = {"stick-slip": ("o", BLUE), "inertial": ("^", RED), "continuous sliding": ("s", GREEN)}


def draw_regimes(axes: "Axes", stiffness: np.ndarray, velocity: np.ndarray, regimes: Sequence[str]) -> None:
    """Each record's regime over the stiffness (N/m) and the driving velocity (µm/s)."""
    for rank, (regime, (marker, colour)) in enumerate(_REGIMES.items()):
        mine = np.array(regimes) == regime
        if mine.any():
            # Open marks of unequal size, so that repeats which disagree all stay in view.
            style: dict[str, Any] = {
                "markersize": 9 + 2 * rank,
                "markeredgecolor": colour,
                "markeredgewidth": 1.6,
            }
            label = f"{regime} ({mine.sum()})"
            axes.plot(
                velocity[mine], stiffness[mine], marker, markerfacecolor=(colour, 0.25), label=label, **style
            )
    axes.set(xlim=(velocity.min() / 2, velocity.max() * 2), ylim=(stiffness.min() / 2, stiffness.max() * 2))
    for axis, values in ((axes.xaxis, np.unique(velocity)), (axes.yaxis, np.unique(stiffness))):
        log_axis(axis)
        if (np.diff(np.log(values)) > np.log(values[-1] / values[0]) / 8).all():
            axis.set_ticks(values)  # the few settings that were used, since their labels fit
    label_axes(axes, "driving velocity V (µm/s)", "stiffness k (N/m)", "Regime diagram")
    add_legend(
        axes, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, columnspacing=0.6, handletextpad=0.2
    )


def draw_events(panels: Sequence["Axes"], events: Mapping[str, np.ndarray]) -> None:
    """Three views of slip events: `start` and `stop` in s, `force_drop` in F/mg, `peak_velocity` in µm/s."""
    drops, waits = events["force_drop"], events["start"][1:] - events["stop"][:-1]
    bins = int(np.clip(2 * np.sqrt(len(drops)), 8, 40))
    panels[0].hist(drops, bins, color=BLUE)
    label_axes(panels[0], "force drop (m·g)", "events", f"{len(drops):,} slip events")
    panels[1].plot(drops, events["peak_velocity"], "o", color=BLUE, markersize=3, alpha=0.6, rasterized=True)
    label_axes(panels[1], "force drop (m·g)", "peak velocity (µm/s)")
    times = {"in stick": (waits, BLUE), "in motion": (events["stop"] - events["start"], ORANGE)}
    every = np.concatenate([values[values > 0] for values, _ in times.values()])
    if every.size:
        edges = np.geomspace(every.min() / 1.2, every.max() * 1.2, min(bins, 20) + 5)
        for name, (values, colour) in times.items():
            panels[2].stairs(
                np.histogram(values, edges)[0], edges, fill=True, color=colour, alpha=0.7, label=name
            )
        log_axis(panels[2].xaxis)
    label_axes(panels[2], "duration (s)", "intervals")
    add_legend(panels[2], ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    for panel in (panels[0], panels[2]):
        panel.locator_params(axis="y", integer=True)
    for panel in panels[:2]:
        panel.locator_params(axis="x", nbins=5)


def draw_motion(
    axes: "Axes", times: np.ndarray, velocity: np.ndarray, events: Mapping[str, np.ndarray]
) -> None:
    """The slider's velocity (µm/s) over time (s), with its slip events shaded."""
    draw_series(axes, times, velocity, color=BLUE, linewidth=0.8)
    spans = list(zip(events["start"], events["stop"] - events["start"], strict=True))
    shade: dict[str, Any] = {
        "color": ORANGE,
        "alpha": 0.25,
        "linewidth": 0,
        "label": f"{len(spans)} slip events",
    }
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **shade)
    label_axes(axes, "time (s)", "slider velocity (µm/s)")
    add_legend(axes, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
