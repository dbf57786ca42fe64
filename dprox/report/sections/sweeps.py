"""A sweep: SURE curves and surfaces, with the optima of the grid and of BFGS."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dprox.errors import InputError
from dprox.plotting.style import literal, new_figure, panels, squared
from dprox.plotting.tuning import draw_curve, draw_surface
from dprox.report.blocks import Allowance, Answer, Block, Chart, Note
from dprox.report.contents import Contents, open_results
from dprox.report.listing import listing
from dprox.report.words import GREY_LEVELS, value_unit
from dprox.store import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_TITLES = {"tv": "TV", "rof-id": "ROF-Id", "rof-s": "ROF-S", "joint": "Joint", "coupled": "Coupled"}
_TITLES |= {"constant": "piecewise constant", "linear": "piecewise linear"}
_JOBS = {"constant": "filter INPUT --order 1", "linear": "filter INPUT --order 2", "tv": "denoise INPUT"}
_MEANING = (
    "λ weighs smoothness against fit: a small one follows the noise, and a large one flattens the structure. "
    "SURE estimates the fit's squared error from the data alone, so take the λ where it is least."
)
_TEXTURES = (
    " α weighs the contours of the regularity h against those of the power v. "
    "Both have no unit, and change the labels only with `--no-refine`."
)


@dataclass(frozen=True)
class _Panel:
    """One method on one frame. `shown` is "sure", or "error" for the surface of the true error."""

    title: str
    axes: list[list[float]]
    grid: Table
    optima: Table
    shown: str
    unit: str

    def _spread(self, column: str, missing: float | bool) -> np.ndarray:
        """A column over (alpha, lam), or over lam."""
        names = ("lam", "alpha")[: len(self.axes)]
        index = [np.searchsorted(axis, self.grid[name]) for name, axis in zip(names, self.axes, strict=True)]
        values = np.full([len(axis) for axis in reversed(self.axes)], missing)
        values[tuple(reversed(index))] = self.grid[column]
        return values

    def draw(self, axes: "Axes") -> None:
        values, converged = self._spread(self.shown, np.nan), self._spread("converged", False)
        error, lam = self._spread("error", np.nan), np.array(self.axes[0])
        known, flat = np.isfinite(error).any(), len(self.axes) == 1
        found = zip(
            *(self.optima.get(c, ()) for c in ("search", "lam", "sure" if flat else "alpha")), strict=True
        )
        optima = {"BFGS" if search == "bfgs" else "grid": (x, y) for search, x, y in found}
        if flat:
            draw_curve(
                axes, lam, values, converged, unit=self.unit, error=error if known else None, optima=optima
            )
        else:
            alpha = np.array(self.axes[1])
            if self.shown == "error":
                row, column = np.unravel_index(np.nanargmin(error), error.shape)
                optima["least true error"] = lam[column], alpha[row]
            quantity = "true error" if self.shown == "error" else "SURE"
            draw_surface(axes, lam, alpha, values, converged, optima, quantity)
        axes.set_title(literal(self.title, 48), loc="left", fontsize="medium")


def _panels(contents: Contents, *, named: bool) -> Iterator[_Panel]:
    grid, optima = contents.table("grid"), contents.table("optima")
    frames = np.unique(grid.get("frame", []))
    for frame in frames:
        for method, axes in contents.attrs["axes"].items():
            rows, best = (_rows(table, method, frame) for table in (grid, optima))
            if not np.isfinite(rows["sure"]).any():
                continue
            words = [_TITLES.get(method, method), f"frame {frame}" * (len(frames) > 1), contents.name * named]
            title = ", ".join(filter(None, words))
            yield _Panel(title, axes, rows, best, "sure", _unit(contents, method))
            if len(axes) > 1 and np.isfinite(rows["error"]).any():
                yield _Panel(f"{title}: true error", axes, rows, best, "error", "")


def _unit(contents: Contents, method: str) -> str:
    """That of λ. Textures are fitted to logarithms, which have none."""
    if method not in _JOBS:
        return ""
    return GREY_LEVELS if method == "tv" else value_unit(contents)


def _rows(table: Table, method: str, frame: int) -> Table:
    if not table:
        return {}
    mine = (table["method"] == method) & (table["frame"] == frame)
    return {column: values[mine] for column, values in table.items()}


def _figure(plots: list[_Panel]) -> "Figure":
    columns = len(plots) if len(plots) < 3 else 2 if len(plots) in (3, 4) else 3
    rows = -(-len(plots) // columns)
    figure = new_figure(5 * columns, 4.1 * rows)
    # Subfigures, since a surface's colour bar and legend should not squeeze the curve next to it.
    cells = figure.subfigures(rows, columns, squeeze=False).ravel()
    for cell, panel in zip(cells, plots, strict=False):
        panel.draw(cell.subplots())
    return figure


def sweep_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Which λ to take, then each method's curve or surface, on as many frames as there is room for."""
    optima, methods = contents.table("optima"), list(contents.attrs["axes"])
    yield Note(_MEANING + _TEXTURES * any(method not in _JOBS for method in methods))
    if optima and contents.status.complete:
        yield from _advice(contents, optima)
        unit = _unit(contents, methods[0]) if len({_unit(contents, each) for each in methods}) == 1 else ""
        columns = {
            "method": "method",
            "frame": "frame",
            "search": "search",
            "lam": "λ",
            "alpha": "α",
            "sure": "SURE",
        }
        idle = {"frame": not np.ptp(optima["frame"]), "alpha": np.isnan(optima["alpha"]).all()}
        columns = {name: label for name, label in columns.items() if not idle.get(name)}
        caption = "The best point of the grid, and that which BFGS found between its points."
        yield listing(optima, columns, {"lam": unit, "sure": squared(unit)}, caption, most=allowance.rows)
    plots = list(_panels(contents, named=False))
    if drawn := panels(min(len(plots), allowance.charts), 5, 4.1):
        for plot, axes in zip(plots, drawn, strict=False):
            plot.draw(axes)
        yield Chart.of(
            drawn, "SURE over the grid. A cross marks the grid's minimum, and a star that found by BFGS."
        )
    if len(drawn) < len(plots):
        yield Note(
            f"These are the first {len(drawn)} of {len(plots)} plots. `dprox export` writes every value."
        )


def _advice(contents: Contents, optima: Table) -> Iterator[Block]:
    """For each method, the point of least SURE; of several frames, that with the median λ."""
    choices, commands = [], []
    for method in dict.fromkeys(optima["method"].tolist()):
        frames = [_rows(optima, method, frame) for frame in np.unique(optima["frame"])]
        best = sorted(
            (t["lam"][t["sure"].argmin()], t["alpha"][t["sure"].argmin()]) for t in frames if len(t["sure"])
        )
        lam, alpha = best[len(best) // 2]
        choice = f"λ = {lam:.3g} {_unit(contents, method)}".strip() + f" and α = {alpha:.3g}" * bool(
            np.isfinite(alpha)
        )
        choices.append(f"{choice} for {_TITLES.get(method, method)}")
        job = _JOBS.get(method, f"segment INPUT --method {method}")
        job += f" --lam {lam:.3g}" + f" --alpha {alpha:.3g}" * bool(np.isfinite(alpha))
        commands.append(f"dprox {job} -o OUT.zarr")
    yield Answer(f"Take {'; '.join(choices)}.")
    yield Note(
        "Without `--lam`, a job finds its own. To fix it for runs that will be compared:",
        "\n".join(commands),
    )


def sweep_figure(store: str | os.PathLike) -> "Figure":
    """A sweep's curves and surfaces (the first twelve), with the optima of the grid and of BFGS marked.

    Args:
        store: the output of `run_sweep` or `dprox sweep`, finished or not.

    Returns:
        A matplotlib figure that pyplot does not know; save it with `savefig`.

    Example:
        >>> from dprox import run_sweep, synthetic
        >>> from dprox.report import sweep_figure
        >>> z = synthetic.add_noise(synthetic.steps(500, seed=0), 0.3, seed=0)
        >>> _ = run_sweep(z, "curve.zarr", method="constant", bfgs=False)
        >>> sweep_figure("curve.zarr").savefig("curve.png")
    """
    status, inputs = open_results(store)
    if status.job != "sweep":
        raise InputError(f"{store} holds a {status.job} run, not a sweep; use `dprox report` on it")
    plots = [plot for each in inputs for plot in _panels(each, named=len(inputs) > 1)]
    if not plots:
        raise InputError(f"no point of the grid in {store} has been computed; run the sweep again")
    figure = _figure(plots[:_MOST_PANELS])
    remarks = ["incomplete sweep"] * (not status.complete)
    remarks += [f"the first {_MOST_PANELS} of {len(plots)} plots"] * (len(plots) > _MOST_PANELS)
    if remarks:
        figure.suptitle("; ".join(remarks))
    return figure
