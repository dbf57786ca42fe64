"""Tables with a trace in each row, which `--axes ct` turns into ones with a trace in each column."""

import csv
import io
import itertools
from typing import TextIO

from dprox.readers.options import ReadOptions
from dprox.readers.signals.text.cells import VALUES, Kind, kind_of
from dprox.readers.signals.text.dialect import find_separator, split_line
from dprox.readers.signals.text.layout import NoTable, is_comment

_PROBE_CHARACTERS = 400
_PROBE_CELLS = 20


def transposed(stream: TextIO, options: ReadOptions) -> str:
    """The table, turned, with tabs between its cells. Labels that open the rows become its heading.

    Titles and settings above it stay above, as comments. Short traces are padded with empty cells.
    """
    lines = [line for line in itertools.islice(stream, options.skip_rows or 0, None) if not line.isspace()]
    separator = find_separator([line[:_PROBE_CHARACTERS] for line in lines] or [""], options)
    rows = [row for line in lines if any(row := split_line(line, separator))]
    first = next((i for i, row in enumerate(rows) if _is_trace(row)), None)
    if first is None:
        raise NoTable("holds no row of numbers; check --axes, --separator and --skip-rows")
    # Rows of a few values above much longer ones are settings or counts.
    while first + 1 < len(rows) and sum(map(bool, rows[first])) < 4 < len(rows[first + 1]) / 4:
        first += 1
    text = io.StringIO()
    text.writelines(f"# {' '.join(row)[:_PROBE_CHARACTERS]}\n" for row in rows[:first])
    traces = [row for row in rows[first:] if not is_comment(row[0])]
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        itertools.zip_longest(*traces, fillvalue="")
    )
    return text.getvalue()


def _is_trace(row: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in row[:_PROBE_CELLS] if cell]
    values = sum(kind in (*VALUES, Kind.MISSING) for kind in kinds)
    return not is_comment(row[0]) and 2 * values > len(kinds)
