"""A sweep's rows, gathered into labelled surfaces and their optima."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dprox.jobs.engine.tables import labelled, one_row, stack_tables
from dprox.store import Group, Table

FIELDS = ("sure", "error", "gap", "converged")


def named(params: Sequence[float]) -> dict[str, Any]:
    """λ and α. A method that has no α shares its tables with those that do."""
    return {"lam": params[0], "alpha": params[1] if len(params) > 1 else None}


def optimum_row(search: str, params: Sequence[float], sure: float) -> Table:
    """One row of the `optima` table."""
    return one_row({"search": search, **named(params), "sure": sure})


def write_surfaces(group: Group, tables: dict[str, Table], frames: list[int]) -> None:
    """Store each method's surface, and the grid's optima after those of BFGS."""
    optima, doubts = [tables.get("optima", {})], []
    for method, axes in group.attrs["axes"].items():
        surface = _surface(tables.get("grid", {}), method, frames, axes)
        _write_surface(group, method, surface, frames, axes)
        for frame, sure, converged in zip(frames, surface["sure"], surface["converged"], strict=True):
            if not converged.any():
                continue
            index = np.unravel_index(np.where(converged, sure, np.inf).argmin(), sure.shape)
            best = [values[at] for values, at in zip(axes, reversed(index), strict=True)]
            optima.append(labelled(optimum_row("grid", best, sure[index]), method=method, frame=frame))
            if any(len(axis) > 1 and at in (axis[0], axis[-1]) for axis, at in zip(axes, best, strict=True)):
                doubts.append(f"the {method} grid has its minimum on an edge; widen --lam or --alpha")
    if table := stack_tables([{"optima": rows} for rows in optima]).get("optima"):
        group.write_table("optima", len(table["sure"]), [table])
    group.update(warnings=list(dict.fromkeys(doubts)))


def grid_optima(optima: Table) -> dict[str, float]:
    """Each method's best parameters on the grid, from the `optima` of one frame."""
    rows = np.flatnonzero(optima.get("search", np.empty(0, str)) == "grid")
    return {
        f"{optima['method'][row]} {name}": optima[name][row]
        for row in rows
        for name in ("lam", "alpha")
        if np.isfinite(optima[name][row])
    }


def _coordinates(frames: list[int], axes: list[list[float]]) -> dict[str, np.ndarray]:
    lam, *alpha = map(np.array, axes)
    return {"frame": np.array(frames), **({"alpha": alpha[0]} if alpha else {}), "lam": lam}


def _surface(grid: Table, method: str, frames: list[int], axes: list[list[float]]) -> dict[str, np.ndarray]:
    """A method's rows of the grid, as arrays over (frame, alpha, lam). Failed lines stay NaN."""
    shape = (len(frames), *map(len, reversed(axes)))
    surface = {
        name: np.zeros(shape, bool) if name == "converged" else np.full(shape, np.nan) for name in FIELDS
    }
    if grid:
        mine = grid["method"] == method
        along = _coordinates(frames, axes).items()
        index = tuple(np.searchsorted(values, grid[name][mine]) for name, values in along)
        for name, values in surface.items():
            values[index] = grid[name][mine]
    return {name: values for name, values in surface.items() if name != "error" or np.isfinite(values).any()}


def _write_surface(
    group: Group, method: str, surface: dict[str, np.ndarray], frames: list[int], axes: list[list[float]]
) -> None:
    coordinates = _coordinates(frames, axes)
    subgroup = Group(group.path / method)
    subgroup.update()
    for name, positions in coordinates.items():
        subgroup.write_array(name, [name], positions)
    for name, values in surface.items():
        subgroup.write_array(name, list(coordinates), values)
