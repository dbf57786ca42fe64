"""The one tuner: choose a search, run it, and say what deserves doubt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dprox.tuning.bfgs import bfgs_search
from dprox.tuning.grid import bracket_search, grid_search, lowest
from dprox.tuning.objective import Evaluator, Objective, Point
from dprox.tuning.trace import Tuning
from dprox.validation import choice

__all__ = ["SEARCHES", "Objective", "Tuning", "conclude", "tune"]

SEARCHES = ("auto", "grid", "bfgs")


def tune(objective: Objective, search: str = "auto", client: Any = None) -> Tuning:
    """Minimise `objective`, on a dask `client` if one is given.

    "auto" brackets a single parameter, which needs no derivative, and runs BFGS on several.
    """
    choice(search, "search", SEARCHES)
    evaluator = Evaluator(objective.terms, client)
    if search == "grid":
        return conclude(objective, grid_search(objective, evaluator), "grid")
    if search == "auto" and len(objective.start) == 1:
        return conclude(objective, bracket_search(objective, evaluator), "bracket")
    points, settled = bfgs_search(objective, evaluator)
    doubts = [] if settled else [f"BFGS had not settled after {len(points)} evaluations; try search='grid'"]
    return conclude(objective, points, "bfgs", doubts)


def conclude(objective: Objective, points: list[Point], search: str, doubts: Sequence[str] = ()) -> Tuning:
    """Choose the converged point of least SURE."""
    converged = [point for point in points if point.evaluation.converged]
    best, overall = lowest(converged or points), lowest(points)
    messages = list(doubts)
    if not converged:
        messages.append(f"no solve of the search converged (gap {best.evaluation.gap:.1e} at the one chosen)")
    elif overall.sure < best.sure:
        where = ", ".join(
            f"{name} = {value:.4g}"
            for name, value in zip(objective.names, overall.evaluation.params, strict=True)
        )
        messages.append(f"SURE was lower at {where}, which was passed over since its solve did not converge")
    on_edge = np.abs(objective.log_bounds() - best.log).min(axis=0) < 1e-6
    messages += [
        f"the best {name} ({value:.4g}) lies on the edge of the range searched"
        for name, value, edge in zip(objective.names, best.evaluation.params, on_edge, strict=True)
        if edge
    ]
    evaluations = tuple(point.evaluation for point in points)
    state = best.states if any(state is not None for state in best.states) else None
    return Tuning(objective.names, evaluations, points.index(best), search, tuple(messages), state)
