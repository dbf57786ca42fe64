"""Frames as pictures: grey levels, the outlines of labels, and figures of both."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.plotting.signals import draw_series
from dprox.plotting.style import BLUE, GREY, ORANGE, PINK, SKY, add_legend, label_axes, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MASKED = 255
Limits = tuple[float, float]

_OUTLINE, _TRUTH = "#ffc400", "#00c8ff"
# By label, repeating after the last. Label 0 is the background, and has no outline of its own.
PHASE_COLOURS = np.array(
    [(255, 213, 0), (0, 229, 255), (255, 92, 205), (118, 255, 3), (255, 109, 0)], np.uint8
)
_TINT, _MASK_COLOUR = 36, (70, 90, 160, 130)


def display_limits(*frames: np.ndarray) -> Limits:
    """The values to show as black and as white. A few hot or dead pixels do not set them."""
    values = np.concatenate([np.ravel(frame)[:: frame.size // 200_000 | 1] for frame in frames]).astype(float)
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.002, 0.998])
    if low == high:
        low, high = values.min(), values.max()
    return (float(low), float(high)) if low < high else (float(low) - 0.5, float(low) + 0.5)


def eight_bit(frame: np.ndarray, limits: Limits) -> np.ndarray:
    """A (y, x) or (y, x, channel) frame as grey or RGB bytes. Channels other than three are averaged."""
    if frame.ndim == 3 and frame.shape[2] != 3:
        frame = frame.mean(axis=2)
    scaled = (frame - np.float64(limits[0])) * (255 / (limits[1] - limits[0]))
    return np.rint(np.clip(np.nan_to_num(scaled, copy=False), 0, 255)).astype(np.uint8)


def outline_layer(labels: np.ndarray, width: int = 1) -> np.ndarray:
    """RGBA bytes to lay over a frame: each phase above 0 tinted and outlined, and masked pixels veiled.

    An outline is the `width` outermost pixels of the higher label. A mask's edge is no interface.
    """
    edge = np.zeros(labels.shape, bool)
    for step in range(1, width + 1):
        for view, marks in ((labels, edge), (labels.T, edge.T)):
            marks[step:] |= view[step:] > view[:-step]
            marks[:-step] |= view[:-step] > view[step:]
    palette = np.zeros((256, 4), np.uint8)
    palette[1:, :3], palette[1:, 3] = np.resize(PHASE_COLOURS, (255, 3)), _TINT
    palette[MASKED] = _MASK_COLOUR
    layer = palette[labels]
    layer[..., 3][edge & (labels != MASKED)] = 255
    return layer


def draw_image(axes: "Axes", frame: np.ndarray, limits: Limits, title: str) -> None:
    """A frame in grey or in colour, with row 0 at the top."""
    axes.imshow(eight_bit(frame, limits), cmap="gray", vmin=0, vmax=255)
    label_axes(axes, "x (px)", "y (px)", title)


def draw_map(axes: "Axes", field: np.ndarray, limits: Limits, title: str, colours: str = "viridis") -> None:
    """A scalar field with its colour bar."""
    image = axes.imshow(field, cmap=colours, vmin=limits[0], vmax=limits[1])
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    label_axes(axes, "x (px)", title=title)


def draw_contours(
    axes: "Axes", frame: np.ndarray | None, labels: np.ndarray, truth: np.ndarray | None
) -> None:
    """The interfaces of `labels`, and of `truth`, over a frame; or over the labels, if there is no frame."""
    for name, array in (("the frame", frame), ("truth", truth)):
        if array is not None and array.shape[:2] != labels.shape:
            raise InputError(f"{name} has shape {array.shape} and the labels {labels.shape}; they must match")
    if frame is None:
        frame = np.where(labels == MASKED, 0, labels)
        draw_image(axes, frame, (-1.0, float(frame.max()) + 2), "")
    else:
        draw_image(axes, frame, display_limits(frame), "")
    if (labels == MASKED).any():
        axes.imshow(outline_layer(np.where(labels == MASKED, labels, 0)))
    for name, array, colour, dashes in (("found", labels, _OUTLINE, "-"), ("truth", truth, _TRUTH, "--")):
        if array is None:
            continue
        known = np.ma.masked_equal(array.astype(np.int16), MASKED)
        levels = np.unique(known.compressed())[1:]
        for level in levels:
            axes.contour(1.0 * (known >= level), [0.5], colors=colour, linewidths=1.4, linestyles=dashes)
        if truth is not None:
            axes.plot([], [], color=colour, linestyle=dashes, label=name)
    add_legend(axes, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def frame_size(shape: tuple[int, ...], panels: int = 1) -> tuple[float, float]:
    """The inches for that many frames side by side."""
    width = 7.0 if panels == 1 else 3.6
    height = float(np.clip(width * shape[0] / shape[1], 1.5, 7))
    return panels * (float(np.clip(height * shape[1] / shape[0], 2.5, width)) + 0.8), height + 0.9


def frame_figure(
    frame: ArrayLike, labels: ArrayLike, *, truth: ArrayLike | None = None, title: str = ""
) -> "Figure":
    """A frame under the contours of its (y, x) `labels`, and of the true labels if given.

    Pixels labelled 255 are veiled. Pyplot does not know the figure: save it with `.savefig`.

    Args:
        frame: grey (y, x) or colour (y, x, 3).
        labels: such as those of `segment_texture`.
        truth: labels to compare with, drawn dashed.
        title: the text above the frame.

    Returns:
        A matplotlib figure.

    Example:
        >>> from dprox.plotting import frame_figure
        >>> from dprox.synthetic import BubbleStack
        >>> stack = BubbleStack(1, 128, 160, radii=(12, 30))
        >>> frame_figure(stack.frame(0), stack.labels(0), title="bubbles").savefig("bubbles.png")
    """
    found = np.asarray(labels).astype(np.uint8)
    figure = new_figure(*frame_size(found.shape))
    axes = figure.subplots()
    draw_contours(axes, np.asarray(frame), found, None if truth is None else np.asarray(truth))
    label_axes(axes, "x (px)", "y (px)", title)
    return figure


def draw_phases(
    axes: "Axes", signal: np.ndarray | None, labels: np.ndarray, truth: np.ndarray | None
) -> None:
    """A 1-D texture over bands that show its labels, with a dashed line at each true change."""
    from matplotlib.colors import ListedColormap

    draw_series(axes, np.arange(len(labels)), labels if signal is None else signal, color="k", linewidth=0.5)
    colours = ListedColormap(["white", ORANGE, SKY, PINK, GREY])
    extent = (-0.5, len(labels) - 0.5, *axes.get_ylim())
    bands = np.where(labels == MASKED, 4, np.where(labels, (labels - 1) % 3 + 1, 0))[None]
    axes.imshow(
        bands, colours, vmin=0, vmax=4, alpha=0.4, aspect="auto", extent=extent, interpolation="nearest"
    )
    if truth is not None:
        changes = np.flatnonzero(truth[1:] != truth[:-1]) + 0.5
        axes.vlines(changes, *extent[2:], color=BLUE, linestyle="--", linewidth=1)
    label_axes(axes, "sample", "label" if signal is None else "signal")
