"""Signals with their fits, and what their residuals say about the noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.plotting.style import BLUE, GREY, ORANGE, add_legend, label_axes, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CHANNELS = 8
_BINS = 1500  # about one per pixel
_LAGS = 40


def extremes(values: np.ndarray, bins: int = _BINS) -> np.ndarray:
    """The positions of the least and greatest value in each of about `bins` stretches, and of both ends.

    A line through them covers the same pixels as a line through all values, so no spike is lost.
    A stretch that is all NaN gives a NaN, which leaves a gap.
    """
    size = len(values)
    if size <= 4 * bins:
        return np.arange(size)
    width = -(-size // bins)
    rows = np.pad(values.astype(float), (0, -size % width), constant_values=np.nan).reshape(-1, width)
    missing, starts = np.isnan(rows), np.arange(0, size, width)
    least, greatest = np.where(missing, np.inf, rows).argmin(1), np.where(missing, -np.inf, rows).argmax(1)
    return np.unique(np.concatenate([[0, size - 1], starts + least, starts + greatest]))


def draw_series(axes: "Axes", x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    """Draw a line of any length over increasing `x`. It regains its detail when the view is zoomed."""
    kept = extremes(y)
    (line,) = axes.plot(x[kept], y[kept], **style)

    def redraw(view: "Axes") -> None:
        first, last = np.searchsorted(x, sorted(view.get_xlim()))
        first = max(first - 1, 0)
        shown = first + extremes(y[first : last + 1])
        line.set_data(x[shown], y[shown])

    axes.callbacks.connect("xlim_changed", redraw)
    axes.margins(x=0)


def draw_fit(
    axes: "Axes", x: np.ndarray, z: np.ndarray, estimate: np.ndarray, truth: np.ndarray | None
) -> None:
    """One channel: its data, its fit, and its truth if known."""
    draw_series(axes, x, z, color=GREY, linewidth=0.6, label="data")
    draw_series(axes, x, estimate, color=BLUE, linewidth=1.3, label="fit")
    if truth is not None:
        draw_series(axes, x, truth, color=ORANGE, linewidth=1, linestyle=(0, (3, 2)), label="truth")


def signal_figure(
    z: ArrayLike,
    estimate: ArrayLike,
    *,
    truth: ArrayLike | None = None,
    times: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    time_label: str = "time (s)",
    title: str = "",
    figure: "Figure | None" = None,
) -> "Figure":
    """Each channel's data and fit, above its residual. The first eight channels are drawn.

    Args:
        z, estimate, truth: the data, the fit and the noiseless signal: (samples,) or (channels, samples).
        times: each sample's position along the axis. Without them, samples are counted.
        names: a label for each channel.
        time_label: that of the axis, when `times` are given.
        title: above the first channel.
        figure: where to draw; by default a new figure that pyplot does not know.

    Returns:
        The matplotlib figure. Its lines regain their detail when the view is zoomed.

    Example:
        >>> from dprox import filter_signal, synthetic
        >>> from dprox.plotting import signal_figure
        >>> z = synthetic.add_noise(synthetic.steps(500, seed=0), 0.3, seed=0)
        >>> signal_figure(z, filter_signal(z, order=1).estimate).savefig("fit.png")
    """
    data = np.atleast_2d(np.asarray(z, float))
    fit, true = (_like(data, values, name) for name, values in (("estimate", estimate), ("truth", truth)))
    x = np.arange(data.shape[1]) if times is None else np.asarray(times)
    if x.shape != data.shape[1:]:
        raise InputError(f"times has shape {x.shape}, but there are {data.shape[1]} samples; give one each")
    count = min(len(data), MOST_CHANNELS)
    names = names or ([f"channel {k}" for k in range(count)] if count > 1 else ["signal"])
    figure = figure or new_figure(*signal_size(count))
    panels = figure.subplots(2 * count, sharex=True, height_ratios=[3, 1] * count)
    for k, (upper, lower) in enumerate(panels.reshape(count, 2)):
        draw_fit(upper, x, data[k], fit[k], None if truth is None else true[k])
        draw_series(lower, x, data[k] - fit[k], color=GREY, linewidth=0.6)
        lower.axhline(0, color=BLUE, linewidth=0.8)
        label_axes(upper, y=names[k])
        label_axes(lower, y="residual")
    if count < len(data):
        title = f"{title} (the first {count} of {len(data)} channels)".lstrip()
    label_axes(panels[0], y=names[0], title=title)
    label_axes(panels[-1], "sample" if times is None else time_label, "residual")
    add_legend(panels[0], ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    figure.align_ylabels()
    return figure


def signal_size(channels: int) -> tuple[float, float]:
    """The inches that `signal_figure` needs."""
    return 10, 1.6 + 2.4 * min(channels, MOST_CHANNELS)


def _like(data: np.ndarray, values: ArrayLike | None, name: str) -> np.ndarray:
    array = data if values is None else np.atleast_2d(np.asarray(values, float))
    if array.shape != data.shape or array.ndim != 2:
        raise InputError(f"{name} has shape {array.shape} and the data {data.shape}; they must be the same")
    return array


def spread(values: np.ndarray) -> float:
    """A standard deviation about zero that ignores NaN and a few percent of outliers. Zero if all are."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, 0.9) / 1.645 or sizes.mean()) if sizes.size else 0.0


def draw_residual_histogram(axes: "Axes", residual: np.ndarray, sigma: float, unit: str = "") -> None:
    """The residual's density, on a log scale that shows its tails, beside a Gaussian of deviation `sigma`."""
    values = residual[np.isfinite(residual)]
    reach = 6 * max(spread(values), sigma if sigma > 0 else 0)
    counts, edges = np.histogram(values, 61, (-reach, reach))
    one = 1 / (values.size * (edges[1] - edges[0]))
    axes.stairs(counts * one, edges, fill=True, color=GREY)
    if sigma > 0:
        x = np.linspace(-reach, reach, 200)
        gaussian = np.exp(-0.5 * (x / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        axes.plot(x, gaussian, color=BLUE, label=f"Gaussian, σ = {sigma:.3g}")
    axes.set(yscale="log", ylim=(one / 2, 8 * one * counts.max()), xlim=(-reach, reach))
    axes.minorticks_off()
    axes.locator_params(axis="x", nbins=4)
    outside = 1 - counts.sum() / values.size
    title = f"Residuals ({100 * outside:.2g}% off this scale)" if outside else "Residuals"
    label_axes(
        axes,
        f"data − fit ({unit})" if unit else "data − fit",
        f"density (1/{unit})" if unit else "density",
        title,
    )
    add_legend(axes, loc="upper right")


def autocorrelation(residual: np.ndarray, lags: int = _LAGS) -> np.ndarray:
    """At lags 0 to `lags`, without gaps and outliers: one spike would hide any correlation."""
    kept = np.abs(residual) <= 5 * spread(residual)
    values = np.where(kept, residual - residual[kept].mean(), 0) / spread(residual)
    reach = range(min(lags + 1, len(values)))
    sums = np.array([np.einsum("i,i", values[lag:], values[: len(values) - lag]) for lag in reach])
    return sums / (sums[0] or 1)


def draw_autocorrelation(axes: "Axes", residual: np.ndarray) -> None:
    """The residual's autocorrelation, with the band that holds 95% of that of white noise."""
    values = autocorrelation(residual)[1:]
    lags, band = np.arange(1, len(values) + 1), 1.96 / np.sqrt(np.isfinite(residual).sum())
    axes.axhspan(-band, band, color=BLUE, alpha=0.25, linewidth=0, label="white noise (95%)")
    axes.vlines(lags, 0, values, color="#555555", linewidth=2)
    # A fixed least range, so that a negligible correlation looks negligible.
    axes.set_ylim(min(-0.25, 1.1 * values.min(initial=0)), max(0.5, 1.5 * values.max(initial=0)))
    label_axes(axes, "lag (samples)", "autocorrelation", "Correlation of the residuals")
    add_legend(axes, loc="upper right")
