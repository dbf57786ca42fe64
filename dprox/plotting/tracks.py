"""Tracks over a frame, their velocities, the rates of merging and splitting, and where the gas passes."""

import colorsys
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dprox.plotting.style import BLUE, ORANGE, add_legend, label_axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Columns = Mapping[str, np.ndarray]

# Steps of the golden ratio round the hues keep tracks with near numbers far apart in colour.
_PALETTE = np.array([colorsys.hsv_to_rgb(k * 0.618034 % 1, 0.9 - 0.2 * (k % 3), 1) for k in range(233)])
_TINT = 90
_MOST_POINTS = 5000
_RATE_BINS, _EVENTS_PER_BIN = 40, 20


def track_colours(tracks: np.ndarray) -> np.ndarray:
    """RGB bytes, the same for a track in every picture."""
    return np.rint(255 * _PALETTE[tracks % len(_PALETTE)]).astype(np.uint8)


def tint_by_track(layer: np.ndarray, regions: np.ndarray, tracks: np.ndarray) -> None:
    """Recolour an `outline_layer`, whose region k (from 1) in `regions` is on `tracks[k − 1]`."""
    inside = regions > 0
    layer[inside, :3] = track_colours(tracks)[regions[inside] - 1]
    layer[inside, 3] = np.maximum(layer[inside, 3], _TINT)


def draw_tracks(
    axes: "Axes", picture: np.ndarray, shape: tuple[int, int], paths: Columns, title: str
) -> None:
    """Paths (`track_id`, `y`, `x`, sorted by track and time) over a `picture` of a frame of that `shape`."""
    from matplotlib.collections import LineCollection

    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    axes.imshow(picture, cmap="gray", vmin=0, vmax=400, extent=extent)  # dimmed, for the colours to stand out
    tracks, starts, counts = np.unique(paths["track_id"], return_index=True, return_counts=True)
    points, colours = np.column_stack([paths["x"], paths["y"]]), track_colours(tracks) / 255
    lines = np.split(points, starts[1:])
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.1, rasterized=True), autolim=False)
    x, y = points[starts + counts - 1].T
    axes.scatter(x, y, s=9, c=colours, linewidths=0, rasterized=True)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    label_axes(axes, "x (px)", "y (px)", title)


def draw_gas_share(axes: "Axes", share: np.ndarray, shape: tuple[int, int]) -> None:
    """The share of the time that each pixel is gas, perhaps thinned from frames of that `shape`."""
    most = np.max(share, initial=0.01, where=np.isfinite(share))
    image = axes.imshow(
        share, "magma", vmin=0, vmax=most, extent=(-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    label_axes(axes, "x (px)", title="Share of the time in gas")


def draw_velocities(axes: "Axes", tracks: Columns, length: str, speed: str) -> None:
    """Each track's mean velocity, upwards and to the right, against its size."""
    shown = slice(None, None, len(tracks["mean_diameter"]) // _MOST_POINTS + 1)
    size = tracks["mean_diameter"][shown]
    for name, values, colour in (
        ("rightwards", tracks["velocity_x"], ORANGE),
        ("upwards", -tracks["velocity_y"], BLUE),
    ):
        axes.scatter(
            size, values[shown], s=10, c=colour, alpha=0.6, linewidths=0, label=name, rasterized=True
        )
    axes.axhline(0, color="k", linewidth=0.5)
    label_axes(axes, f"mean diameter ({length})", f"mean velocity ({speed})", "Velocity against size")
    add_legend(axes)


def draw_rates(axes: "Axes", times: np.ndarray, events: Mapping[str, np.ndarray], unit: str) -> None:
    """Events per unit of time. `events` holds, by kind, the positions among `times` of their children."""
    steps = len(times) - 1
    bins = min(max(max(map(len, events.values())) // _EVENTS_PER_BIN, 4), _RATE_BINS, steps)
    edges = np.linspace(0, steps, bins + 1).round().astype(int)
    for (kind, positions), colour in zip(events.items(), (BLUE, ORANGE), strict=True):
        rates = np.histogram(positions, edges + 0.5)[0] / np.abs(np.diff(times[edges]))
        mean = len(positions) / abs(times[-1] - times[0])
        label = literal(f"{kind}s: {len(positions):,}, or {mean:,.4g} per {unit}")
        axes.stairs(rates, times[edges], baseline=None, color=colour, linewidth=1.6, label=label)
    axes.set_ylim(0, 1.35 * max(axes.get_ylim()[1], 1e-9))
    label_axes(axes, "time (s)" if unit == "s" else "frame", f"events per {unit}", "Merging and splitting")
    add_legend(axes, loc="upper left")
