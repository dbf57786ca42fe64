"""A stored table as a sortable list, with units, errors, and digits enough to tell its rows apart."""

from collections.abc import Mapping, Sequence

import numpy as np

from dprox.plotting.facts import distinct, fact_label, fact_value, with_error
from dprox.plotting.style import with_unit
from dprox.report.blocks import Column, Listing
from dprox.store import Table


def listing(
    table: Table,
    columns: Sequence[str] | Mapping[str, str],
    units: Mapping[str, str],
    caption: str,
    *,
    most: int | None = None,
    rank: np.ndarray | None = None,
    places: Mapping[str, np.ndarray] | None = None,
) -> Listing:
    """Some columns of `table`.

    Args:
        columns: their names, or a label for each name. Those that the table lacks are left out. One with
            a neighbour NAME_error reads "value ± error".
        units: by column, as `Contents.units` gives them.
        most, rank: of more rows than `most`, those of highest `rank` are kept, or else the first.
        places: where each row lies. In a plot: `start`, `stop` and perhaps `channel`, in the axis's units
            (seconds if the record has a time base, else samples). In a stepper: `frame`, and perhaps `x`,
            `y` and `size` as fractions of the picture's width.
    """
    labels = columns if isinstance(columns, Mapping) else {name: fact_label(name) for name in columns}
    total = len(next(iter(table.values())))
    rows = np.arange(total)
    if most is not None and total > most:
        rows = rows[:most] if rank is None else np.sort(np.argsort(-rank, kind="stable")[:most])
        which = "first" if rank is None else "largest"
        caption += f" These are the {which} {most:,} of {total:,}; `dprox export` writes them all."
    shown = [
        _column(with_unit(label, units.get(name)), table, name, rows)
        for name, label in labels.items()
        if name in table
    ]
    if places is None:
        return Listing(shown, caption)
    spots = zip(*(np.asarray(values)[rows].tolist() for values in places.values()), strict=True)
    return Listing(shown, caption, [dict(zip(places, spot, strict=True)) for spot in spots])


def _column(label: str, table: Table, name: str, rows: np.ndarray) -> Column:
    values = table[name][rows]
    if values.dtype.kind not in "iuf":
        return Column(label, [fact_value(value) for value in values], numeric=False)
    cells = np.empty(len(values), object)
    # Channels may differ in scale or offset by any amount.
    channels = table["channel"][rows] if "channel" in table else np.zeros(len(values))
    for channel in np.unique(channels):
        cells[channels == channel] = distinct(values[channels == channel])
    if (errors := table.get(f"{name}_error")) is not None:
        known = np.isfinite(values) & np.isfinite(errors[rows]) & (errors[rows] > 0)
        for at in np.flatnonzero(known):
            cells[at] = with_error(values[at], errors[rows[at]])
    return Column(label, cells.tolist())
