"""SURE over the parameters: the points that a search evaluated, and the grids of a sweep."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.plotting.style import (
    ORANGE,
    RED,
    SKY,
    add_legend,
    label_axes,
    log_axis,
    squared,
    symbol,
    with_unit,
)
from dprox.tuning.trace import Tuning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize

# The paper's marks: + for the grid's minimum, and a light blue star for that of BFGS.
_MARKS: dict[str, dict[str, Any]] = {
    "grid": {"marker": "P", "markersize": 10, "color": "black", "markeredgecolor": "white"},
    "BFGS": {"marker": "*", "markersize": 17, "color": SKY, "markeredgecolor": "black"},
    "chosen": {"marker": "*", "markersize": 15, "color": RED, "markeredgecolor": "white"},
    "least true error": {"marker": "o", "markersize": 11, "color": "none", "markeredgecolor": ORANGE},
}


def _mark(axes: "Axes", name: str, x: float, y: float, label: str | None = None) -> None:
    width = 2 if name == "least true error" else 0.7
    style: dict[str, Any] = _MARKS[name] | {"markeredgewidth": width, "zorder": 5 if name == "grid" else 4}
    axes.plot(x, y, linestyle="none", label=label or name, **style)


def _mark_unconverged(axes: "Axes", x: np.ndarray, y: np.ndarray, converged: np.ndarray) -> None:
    if not converged.all():
        axes.plot(x[~converged], y[~converged], "x", color=RED, label="not converged", zorder=3)


def draw_tuning(axes: "Axes", tuning: Tuning, unit: str = "") -> None:
    """A search: SURE against one parameter, as colour over two, or in order of evaluation for more.

    `unit` is that of the data, and so of λ.
    """
    params, sure = np.array([point.params for point in tuning]), np.array([point.sure for point in tuning])
    converged = np.array([point.converged for point in tuning], bool)
    names = [with_unit(symbol(name), unit if name.startswith("lam") else "") for name in tuning.names]
    if len(names) == 1:
        order = np.argsort(params[:, 0])
        draw_curve(axes, params[order, 0], sure[order], converged[order])
        _mark(axes, "chosen", tuning.best.lam, tuning.best.sure, f"chosen: {tuning.best.lam:.3g}")
    elif len(names) == 2:
        x, y = params.T
        excess, norm = _excess(sure)
        if len(np.unique(x)) * len(np.unique(y)) > 3 * len(x):  # a path, not a grid
            axes.plot(x, y, color="#bbbbbb", linewidth=0.8, zorder=1)
        dots = axes.scatter(x, y, c=excess, norm=norm, s=45, edgecolors="#555555", linewidths=0.4, zorder=2)
        _add_scale(axes, dots, sure, "SURE")
        _mark_unconverged(axes, x, y, converged)
        first, second = tuning.params
        _mark(axes, "chosen", first, second, f"chosen: {first:.3g}, {second:.3g}")
        log_axis(axes.xaxis)
        log_axis(axes.yaxis)
    else:
        steps = np.arange(1, len(sure) + 1)
        axes.plot(steps, sure, "o-", color="black", markersize=3, linewidth=1)
        _mark_unconverged(axes, steps, sure, converged)
        _mark(axes, "chosen", tuning.chosen + 1, tuning.best.sure)
        axes.locator_params(axis="x", integer=True)
    labels = (
        names
        if len(names) == 2
        else [names[0] if len(names) == 1 else "evaluation", with_unit("SURE", squared(unit))]
    )
    label_axes(axes, labels[0], labels[1], f"SURE at {len(sure)} points")
    add_legend(axes)


def draw_curve(
    axes: "Axes",
    lam: np.ndarray,
    sure: np.ndarray,
    converged: np.ndarray,
    *,
    unit: str = "",
    error: np.ndarray | None = None,
    optima: Mapping[str, tuple[float, float]] | None = None,
) -> None:
    """SURE, and the true error, over increasing `lam`. `optima` maps "grid" and "BFGS" to (λ, SURE)."""
    axes.plot(
        lam, sure, "o-", color="black", markersize=3, linewidth=1, label=None if error is None else "SURE"
    )
    if error is not None:
        axes.plot(lam, error, "--", color=ORANGE, label="true error")
    _mark_unconverged(axes, lam, sure, converged | np.isnan(sure))
    for search, (best, value) in (optima or {}).items():
        _mark(axes, search, best, value, f"{search}: {best:.3g}")
    log_axis(axes.xaxis)
    _resolve_minimum(axes, [sure] if error is None else [sure, error])
    label_axes(
        axes, with_unit("λ", unit), with_unit("SURE" if error is None else "squared error", squared(unit))
    )
    add_legend(axes)


def _resolve_minimum(axes: "Axes", curves: list[np.ndarray]) -> None:
    """Cut off ends that would flatten the minimum. On a log scale, SURE's offset would make it a cusp."""
    known = [values[np.isfinite(values)] for values in curves if np.isfinite(values).any()]
    axes.yaxis.set_major_formatter("{x:.7g}")  # an offset or a factor would collide with the title
    if known:
        low = min(values.min() for values in known)
        high = low + 4 * (max(np.quantile(values, 0.6) for values in known) - low)
        if low < high < max(values.max() for values in known):
            axes.set_ylim(low - 0.06 * (high - low), high)


def draw_surface(
    axes: "Axes",
    lam: np.ndarray,
    alpha: np.ndarray,
    values: np.ndarray,
    converged: np.ndarray,
    optima: Mapping[str, tuple[float, float]],
    quantity: str = "SURE",
) -> None:
    """`values` (alpha, lam) as colour. `optima` maps "grid", "BFGS" and "least true error" to (λ, α)."""
    excess, norm = _excess(values)
    cells = axes.pcolormesh(_edges(lam), _edges(alpha), excess, norm=norm, rasterized=True)
    _add_scale(axes, cells, values, quantity)
    x, y = np.meshgrid(lam, alpha)
    _mark_unconverged(axes, x, y, converged | np.isnan(values))
    for name, point in optima.items():
        _mark(axes, name, *point, "{}: {:.3g}, {:.3g}".format(name, *point))
    log_axis(axes.xaxis)
    log_axis(axes.yaxis)
    label_axes(axes, "λ (no unit)", "α (no unit)")
    add_legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, columnspacing=0.8)


def _excess(values: np.ndarray) -> tuple[np.ndarray, "Normalize"]:
    """Heights above the minimum, on a colour scale whose two decades show the floor of the valley."""
    from matplotlib.colors import LogNorm

    finite = np.where(np.isfinite(values), values, np.nan)
    excess = finite - np.nanmin(finite)
    top = np.nanmax(excess) or 1.0
    return np.maximum(excess, top / 100), LogNorm(top / 100, top)


def _add_scale(axes: "Axes", drawn: Any, values: np.ndarray, quantity: str) -> None:
    from matplotlib.ticker import LogLocator

    label = f"{quantity} above its minimum, {np.nanmin(values):.4g}"
    ticks = LogLocator(subs=(1, 3))
    axes.figure.colorbar(drawn, ax=axes, label=label, ticks=ticks, format="{x:g}").minorticks_off()


def _edges(centres: np.ndarray) -> np.ndarray:
    """The borders of cells around increasing positive values, midway in the logarithm."""
    logs = np.log(centres)
    halves = np.diff(logs) / 2 if len(logs) > 1 else np.array([0.5])
    return np.exp([logs[0] - halves[0], *(logs[:-1] + halves), logs[-1] + halves[-1]])
