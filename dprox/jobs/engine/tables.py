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


def length_of(table: Table) -> int:
    """The number of rows."""
    return len(next(iter(table.values()), ()))


def concatenated(tables: Sequence[Table]) -> Table:
    """Tables with the same columns, end to end."""
    return {name: np.concatenate([table[name] for table in tables]) for name in (tables or [{}])[0]}


def labelled(table: Table, **labels: Any) -> Table:
    """`table` with leading columns that hold one value each."""
    if not table:
        return {}
    return {name: np.full(length_of(table), value) for name, value in labels.items()} | table


def one_row(values: Mapping[str, Any]) -> Table:
    """A table from scalars. None becomes NaN."""
    return {name: np.array([np.nan if value is None else value]) for name, value in values.items()}


def stack_tables(parts: Sequence[Mapping[str, Table]]) -> dict[str, Table]:
    """Join the tables of the same name, end to end."""
    names = dict.fromkeys(name for part in parts for name, table in part.items() if table)
    return {name: concatenated([part[name] for part in parts if part.get(name)]) for name in names}
