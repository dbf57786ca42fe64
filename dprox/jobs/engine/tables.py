"""Results as columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dprox.store import Table
from dprox.tuning.trace import Tuning


def tuning_table(tuning: Tuning) -> Table:
    """One row per evaluated point. Empty when nothing was tuned."""
    if not tuning:
        return {}
    params = np.array([point.params for point in tuning])
    return {
        **dict(zip(tuning.names, params.T, strict=True)),
        "sure": np.array([point.sure for point in tuning], float),
        "gap": np.array([point.gap for point in tuning], float),
        "converged": np.array([point.converged for point in tuning]),
        "chosen": np.arange(len(tuning)) == tuning.chosen,
    }


def labelled(table: Table, **labels: Any) -> Table:
    """`table` with leading columns that hold one value each."""
    if not table:
        return {}
    length = len(next(iter(table.values())))
    return {name: np.full(length, value) for name, value in labels.items()} | table


def one_row(values: Mapping[str, Any]) -> Table:
    """A table from scalars. None becomes NaN."""
    return {name: np.array([np.nan if value is None else value]) for name, value in values.items()}


def stack_tables(parts: Sequence[Mapping[str, Table]]) -> dict[str, Table]:
    """Join the tables of the same name, end to end."""
    joined: dict[str, Table] = {}
    for name in dict.fromkeys(name for part in parts for name, table in part.items() if table):
        pieces = [part[name] for part in parts if part.get(name)]
        joined[name] = {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0]}
    return joined
