"""CSV, TSV and other delimited text."""

import io
import os
from dataclasses import replace
from typing import TextIO

import numpy as np

from dprox.errors import InputError
from dprox.readers.guard import check_memory, damaged
from dprox.readers.names import find, role
from dprox.readers.options import ReadOptions
from dprox.readers.signals.columns import table_records
from dprox.readers.signals.record import Column, Record
from dprox.readers.signals.text.body import BadCell, read_columns
from dprox.readers.signals.text.cells import (
    VALUES,
    Kind,
    customary_decimal,
    kind_of,
    proven_decimal,
    split_quantity,
    tidy,
)
from dprox.readers.signals.text.dialect import ALONE, find_separator, join_quoted, split_line
from dprox.readers.signals.text.encoding import LEGACY, open_text
from dprox.readers.signals.text.layout import NoTable, TableLayout, find_layout
from dprox.readers.signals.text.plain import LARGEST_PLAIN, plain_table
from dprox.readers.signals.text.settings import stated_clock
from dprox.readers.signals.text.transposed import transposed
from dprox.readers.signals.text.unasked import unasked_columns

_SAMPLE_LINES = 1500
_SAMPLE_CHARACTERS = 2**20
_TAIL_LINES = 8
_SEPARATOR_NAMES = {"\t": "tabs", " ": "spaces", ALONE: "nothing (one column)"}


def text_records(path: str, options: ReadOptions) -> list[Record]:
    """The records of a text file."""
    size = os.path.getsize(path)
    check_memory([size], 1)
    with open_text(path, options) as stream:
        text = stream.read() if size <= LARGEST_PLAIN and options.axes != "ct" else ""
        if table := plain_table(text, options):
            tail = text.rsplit("\n", _TAIL_LINES)[-_TAIL_LINES:]
            check_ending(tail, table.layout)
            records = _records(table.rows, table.layout, table.columns, ".", tail, options)
        else:
            stream.seek(0)
            records = stream_records(stream, options, last_lines(path, stream.encoding))
        return [with_encoding(record, stream.encoding, options) for record in records]


def last_lines(path: str, encoding: str) -> list[str]:
    """The end of a file, split at its line ends: the last item is '' if the file ends with one."""
    with open(path, "rb") as file:
        opening = file.read(4)
        # Four bytes keep a byte-order mark, and UTF-16 and UTF-32 in step.
        file.seek(max(4, (os.path.getsize(path) - 2**17) // 4 * 4))
        text = (opening + file.read()).decode(encoding, errors="replace")
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")[-_TAIL_LINES:]


def with_encoding(record: Record, encoding: str, options: ReadOptions) -> Record:
    """Note the encoding, and warn if a guess at it shows in the names."""
    labels = [text for channel in record.channels for text in (channel.name, channel.unit)]
    odd = [text for text in labels if not text.translate(dict.fromkeys(map(ord, "°µ²³"))).isascii()]
    warnings = record.warnings
    if odd and encoding == LEGACY and not options.encoding:
        warnings += (f"the file is not UTF-8; if {odd[0]!r} is misspelt, pass its --encoding",)
    return replace(record, warnings=warnings, notes=(f"encoding {encoding}", *record.notes))


def stream_records(stream: TextIO, options: ReadOptions, tail: list[str]) -> list[Record]:
    """The records of the table in `stream`, whose last lines are `tail`."""
    if options.axes != "ct":
        return _records_down_the_rows(stream, options, tail)
    text = transposed(stream, options)
    try:
        records = _records_down_the_rows(
            io.StringIO(text), replace(options, separator="\t", skip_rows=0), [""]
        )
    except InputError as error:
        raise InputError(f"with its rows turned into columns, {error}") from None
    return [replace(record, notes=("a trace in each row", *record.notes[1:])) for record in records]


def _records_down_the_rows(stream: TextIO, options: ReadOptions, tail: list[str]) -> list[Record]:
    lines, whole = _first_lines(stream, options.skip_rows or 0)
    if not any(map(tidy, lines)):
        raise NoTable(
            "holds only empty lines"
            + (" after --skip-rows" if options.skip_rows else "")
            + "; check the file"
        )
    separator = find_separator(lines, options)
    rows = [split_line(line, separator) for line in lines]
    unasked, ignored = unasked_columns(rows, separator, options)
    while True:
        layout = find_layout(rows, separator, whole=whole, ignored=ignored)
        _keep_labels(layout, options)
        length, width = sum(map(any, rows[layout.start :])), len(layout.core)
        if whole and width > max(16, 4 * length) and not options.axes:
            raise InputError(
                f"is {length} × {width}; pass --axes ct if each row is a trace, or else --axes tc"
            )
        check_ending(tail, layout)
        decimal = options.decimal or _decimal(rows[layout.start :], layout)
        stream.seek(0)
        for _ in range(layout.start):
            stream.readline()
        try:
            return _records(
                rows, layout, read_columns(stream, layout, decimal, options), decimal, tail, options
            )
        except BadCell as fault:
            if fault.column not in unasked - ignored:
                raise
            ignored.add(fault.column)


def _keep_labels(layout: TableLayout, options: ReadOptions) -> None:
    """Read the column to group by, although it holds text."""
    if not isinstance(options.group, str) or options.group.isdecimal() or not layout.names:
        return
    j, name = list(layout.names.items())[find(options.group, list(layout.names.values()), "column")]
    if j not in layout.kinds:
        layout.kinds = dict(sorted((layout.kinds | {j: Kind.TEXT}).items()))
        for remarks in (layout.notes, layout.warnings):
            remarks[:] = [text for text in remarks if not text.startswith(f"column {name!r} ")]


def _records(
    rows: list[list[str]],
    layout: TableLayout,
    columns: dict[int, Column],
    decimal: str | None,
    tail: list[str],
    options: ReadOptions,
) -> list[Record]:
    """From the `columns` of a table, and its first `rows`, which may state a time base."""
    separator = layout.separator
    _check_sparse(columns, layout)
    beside = [
        [cell for j, cell in enumerate(row) if j not in layout.kinds] for row in rows[layout.start :][:100]
    ]
    clock = stated_clock(rows[: layout.start] + beside, separator)
    name = _SEPARATOR_NAMES.get(separator, repr(separator))
    note = f"rows from line {layout.start + 1}, separated by {name}, decimal mark {decimal or '.'!r}"
    if (
        len(columns) == 1
        and role(layout.names.get(min(columns), "?")) == "time"
        and layout.warnings
        and not options.time
    ):
        raise InputError(f"has no channel, as {layout.warnings[0]}; write the values as plain numbers")
    records = table_records(list(columns.values()), options, clock)
    if _ends_empty(tail, layout):
        records = [without_padding(record) for record in records]
    return [
        replace(
            record, warnings=(*layout.warnings, *record.warnings), notes=(note, *layout.notes, *record.notes)
        )
        for record in records
    ]


def _first_lines(stream: TextIO, skipped: int) -> tuple[list[str], bool]:
    """Enough lines to tell the layout, with the skipped ones blank, and whether they are all there is."""
    lines: list[str] = []
    while len(lines) < skipped and stream.readline():
        lines.append("")
    size = filled = 0
    while filled < _SAMPLE_LINES and (size < _SAMPLE_CHARACTERS or filled < 30):
        if not (line := stream.readline(8 * _SAMPLE_CHARACTERS)):
            return join_quoted(lines), True
        lines.append(line)
        size, filled = size + len(line), filled + (not line.isspace())
    return join_quoted(lines), False


def _decimal(rows: list[list[str]], layout: TableLayout) -> str | None:
    columns = [
        [split_quantity(row[j])[0] if kind == Kind.QUANTITY else row[j] for row in rows if j < len(row)]
        for j, kind in layout.kinds.items()
    ]
    proven = proven_decimal(cell for cells in columns for cell in cells)
    return proven or next(
        filter(None, (customary_decimal(cells, layout.separator) for cells in columns)), None
    )


def check_ending(tail: list[str], layout: TableLayout) -> None:
    """Refuse a file that stops inside a row. One that stops inside a number can only be suspected."""
    if not tail[-1]:
        return
    *before, last = (split_line(line, layout.separator) for line in tail)
    before = [
        row for row in before[1:] if len(row) > layout.core[-1] and kind_of(row[layout.core[0]]) in VALUES
    ]
    if not (last and before) or (
        len(last) > layout.core[0]
        and kind_of(last[layout.core[0]]) == Kind.TEXT
        and not last[layout.core[0]][0].isdigit()
    ):
        return
    j = layout.core[-1]
    if len(last) <= j or (len(last) == j + 1 and last[j] in ("-", "+")):
        raise damaged(f"it ends inside the row {tail[-1][:40]!r}, which you can also delete")
    lengths = {len(row[j].lstrip("+-").replace(",", ".").partition(".")[2]) for row in before}
    if (
        len(last) == j + 1
        and len(before) > 3
        and len(lengths) == 1
        and len(last[j].replace(",", ".").partition(".")[2]) < lengths.pop()
    ):
        layout.warnings.append(
            f"the last value, {last[j]!r}, is shorter than those above; the file may be cut short"
        )


def _check_sparse(columns: dict[int, Column], layout: TableLayout) -> None:
    """An unnamed column after the table with a few values means that some rows are out of step."""
    for j, column in columns.items():
        if j > layout.core[-1] and not column.name and not column.dated:
            filled = np.flatnonzero(~np.isnan(column.samples[:]))
            # A shorter series fills the first rows.
            if filled[-1] >= len(filled) or len(filled) == 1:
                raise InputError(
                    f"row {filled[0] + 1} of the data has more values than most; correct it, "
                    "or give that column a name"
                )


def _ends_empty(tail: list[str], layout: TableLayout) -> bool:
    """Whether the last row has no mark of a missing value, which would be a gap rather than padding."""
    last = next((line for line in reversed(tail) if tidy(line)), "")
    return Kind.MISSING not in map(kind_of, split_line(last, layout.separator))


def without_padding(record: Record) -> Record:
    """Drop the last rows if they have a time and no value."""
    if not all(np.isnan(channel.samples[-1:])[0] for channel in record.channels):
        return record
    filled = np.flatnonzero(np.any([~np.isnan(channel.samples[:]) for channel in record.channels], axis=0))
    stop = filled[-1] + 1 if len(filled) else 0
    channels = tuple(replace(channel, samples=channel.samples[:stop]) for channel in record.channels)
    stamps = record.clock.stamps
    return replace(
        record,
        channels=channels,
        clock=replace(record.clock, stamps=None if stamps is None else stamps[:stop]),
    )
