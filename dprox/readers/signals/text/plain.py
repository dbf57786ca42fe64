"""The short way through a small table of bare numbers, for folders that hold thousands of them.

Telling a table's dialect and loading pandas cost far more than its numbers do. This takes only tables that
leave nothing to tell, and gives what the long way would.
"""

import re
from typing import NamedTuple

import numpy as np

from dprox.errors import InputError
from dprox.readers.options import ReadOptions
from dprox.readers.signals.record import Column
from dprox.readers.signals.text.cells import is_number, proven_decimal
from dprox.readers.signals.text.dialect import ALONE, SPACE, split_line
from dprox.readers.signals.text.layout import TableLayout, find_layout
from dprox.readers.signals.text.unasked import unasked_columns
from dprox.readers.signals.text.values import OVERLOADS_FROM, is_day_name

LARGEST_PLAIN = 2**22  # bytes; beyond this, pandas' quicker parser repays the time that it takes to load
_MOST_HEADING_LINES = 40
_PROBE_ROWS = 4  # `find_layout` may take up to two rows of whole numbers for a count above the table.
_BARE = b"0123456789.eE+-naN,;\t \n"
_BARE_ROW = re.compile(r" *[-+.\d][-+.\deE,;\t ]*", re.ASCII)


class PlainTable(NamedTuple):
    """`rows` are the first ones, with the headings."""

    rows: list[list[str]]
    layout: TableLayout
    columns: dict[int, Column]


def plain_table(text: str, options: ReadOptions) -> PlainTable | None:
    """The table in `text`, if every line after its headings has the same count of plain numbers."""
    if options.separator or options.decimal or options.skip_rows:
        return None
    lines = text.removesuffix("\n").split("\n")
    start = next((i for i, line in enumerate(lines[:_MOST_HEADING_LINES]) if _BARE_ROW.fullmatch(line)), None)
    if start is None or len(lines) < start + _PROBE_ROWS:
        return None
    heading, probe = "\n".join(lines[:start]), lines[start : start + _PROBE_ROWS]
    if '"' in heading and any(line.count('"') % 2 for line in lines[:start]):
        return None
    if "sep=" in heading.lower() or text[len(heading) :].encode().translate(None, _BARE):
        return None
    separator = next((mark for mark in ("\t", ";", ",", SPACE) if mark in probe[0].strip()), ALONE)
    # 1,234.5 and 1 234 are also single numbers.
    if separator != ALONE and any(is_number(line.strip()) for line in (*probe, lines[-1])):
        return None
    rows = [split_line(line, separator) for line in (*lines[:start], *probe)]
    if unasked_columns(rows, separator, options)[1]:
        return None
    # 1.234 among whole numbers may have grouped thousands.
    if separator != "," and not proven_decimal(cell for row in rows[start:] for cell in row):
        whole = "." not in text[len(heading) :]
        if not (whole or any(proven_decimal(split_line(line, separator)) for line in lines[start:][:100])):
            return None
    try:
        values = np.loadtxt(lines[start:], delimiter=None if separator == SPACE else separator, ndmin=2).T
        layout = find_layout(rows, separator, whole=False)
    except (ValueError, InputError):
        return None
    count, length = values.shape
    if (layout.start, layout.core, length) != (
        start,
        list(range(count)),
        len(lines) - start,
    ) or count > length:
        return None
    if (np.abs(values) >= OVERLOADS_FROM).any() or any(map(is_day_name, layout.names.values())):
        return None
    columns = {
        j: Column(layout.names.get(j, ""), layout.units.get(j, ""), samples)
        for j, samples in enumerate(np.ascontiguousarray(values))
    }
    return PlainTable(rows, layout, columns)
