"""A stored `tuning` table, as the search that it records."""

import numpy as np

from dprox.store import Table
from dprox.tuning.trace import Evaluation, Tuning

_NOT_PARAMETERS = ("channel", "frame", "method", "sure", "gap", "converged", "chosen")


def stored_tuning(table: Table, column: str, value: int) -> Tuning:
    """The rows where `column` holds `value`, or all of them if the table has no such column."""
    if not table:
        return Tuning()
    rows = np.flatnonzero(table[column] == value) if column in table else np.arange(len(table["sure"]))
    names = tuple(name for name in table if name not in _NOT_PARAMETERS)
    points = tuple(
        Evaluation(
            tuple(float(table[name][row]) for name in names),
            float(table["sure"][row]),
            float(table["gap"][row]),
            bool(table["converged"][row]),
        )
        for row in rows
    )
    return Tuning(names, points, int(table["chosen"][rows].argmax()) if points else 0)
