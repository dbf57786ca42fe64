"""A sweep: SURE curves and surfaces, with the optima of the grid and of BFGS."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dprox.errors import InputError
from dprox.plotting.style import literal, new_figure
from dprox.plotting.tuning import draw_curve, draw_surface
from dprox.report.blocks import Allowance, Block, Chart, Note
from dprox.report.contents import Contents, open_results
from dprox.store import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_TITLES = {"tv": "TV", "rof-id": "ROF-Id", "rof-s": "ROF-S", "joint": "Joint", "coupled": "Coupled"}
_TITLES |= {"constant": "piecewise constant", "linear": "piecewise linear"}


@dataclass(frozen=True)
class _Panel:
    """One method on one frame. `shown` is "sure", or "error" for the surface of the true error."""

    title: str
    axes: list[list[float]]
    grid: Table
    optima: Table
    shown: str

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
            draw_curve(axes, lam, values, converged, error=error if known else None, optima=optima)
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
            yield _Panel(title, axes, rows, best, "sure")
            if len(axes) > 1 and np.isfinite(rows["error"]).any():
                yield _Panel(f"{title}: true error", axes, rows, best, "error")


def _rows(table: Table, method: str, frame: int) -> Table:
    if not table:
        return {}
    mine = (table["method"] == method) & (table["frame"] == frame)
    return {column: values[mine] for column, values in table.items()}


def _figure(panels: list[_Panel]) -> "Figure":
    columns = len(panels) if len(panels) < 3 else 2 if len(panels) in (3, 4) else 3
    rows = -(-len(panels) // columns)
    figure = new_figure(5 * columns, 4.1 * rows)
    # Subfigures, since a surface's colour bar and legend should not squeeze the curve next to it.
    cells = figure.subfigures(rows, columns, squeeze=False).ravel()
    for cell, panel in zip(cells, panels, strict=False):
        panel.draw(cell.subplots())
    return figure


def sweep_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Each method's curve or surface, on as many frames as there is room for."""
    panels = list(_panels(contents, named=False))
    shown = panels[: allowance.charts]
    for start in range(0, len(shown), 4):
        caption = "SURE over the grid. A cross marks the grid's minimum, and a star that found by BFGS."
        yield Chart.of(_figure(shown[start : start + 4]), caption)
    if len(shown) < len(panels):
        yield Note(
            f"These are the first {len(shown)} of {len(panels)} plots. `dprox export` writes every value."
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
    panels = [panel for each in inputs for panel in _panels(each, named=len(inputs) > 1)]
    if not panels:
        raise InputError(f"no point of the grid in {store} has been computed; run the sweep again")
    figure = _figure(panels[:_MOST_PANELS])
    remarks = ["incomplete sweep"] * (not status.complete)
    remarks += [f"the first {_MOST_PANELS} of {len(panels)} plots"] * (len(panels) > _MOST_PANELS)
    if remarks:
        figure.suptitle("; ".join(remarks))
    return figure
