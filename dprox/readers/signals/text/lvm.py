"""LabVIEW measurement files: a file header, then segments that each may have a header of their own."""

import io
import os
import re
from dataclasses import dataclass, replace

import numpy as np

from dprox.errors import InputError
from dprox.readers.guard import check_memory, damaged
from dprox.readers.options import ReadOptions
from dprox.readers.signals.columns import table_records
from dprox.readers.signals.record import Clock, Column, Record
from dprox.readers.signals.text import dates
from dprox.readers.signals.text.body import read_columns
from dprox.readers.signals.text.cells import Kind, proven_decimal, to_number
from dprox.readers.signals.text.delimited import check_ending, with_encoding, without_padding
from dprox.readers.signals.text.dialect import split_line
from dprox.readers.signals.text.encoding import open_text
from dprox.readers.signals.text.layout import TableLayout
from dprox.readers.signals.timebase import simplest_rate

_SPECIAL = re.compile(
    r"^\*\*\*Start_Special\*\*\*.*?^\*\*\*End_Special\*\*\*[^\n]*", re.MULTILINE | re.DOTALL
)
_HEADING = re.compile(r"^X_Value\W[^\n]*\n?", re.MULTILINE | re.IGNORECASE)
_KEYWORD = re.compile(r"^(?!nan\b|inf\b)[a-z*]", re.MULTILINE | re.IGNORECASE)
_TIME = "time"


@dataclass
class _Segment:
    """`header` maps a keyword to its line's cells, which stand above the columns that they describe."""

    header: dict[str, list[str]]
    columns: dict[int, Column]
    warnings: list[str]

    def text(self, keyword: str, column: int) -> str:
        cells = self.header.get(keyword, [])
        return cells[column] if column < len(cells) else ""

    def number(self, keyword: str, column: int) -> float:
        cell = self.text(keyword, column).replace(",", ".")
        return (to_number(cell, ".") or 0.0) if cell else 0.0

    @property
    def first(self) -> int:
        return min(j for j, column in self.columns.items() if column.name != _TIME or j)

    @property
    def length(self) -> int:
        return len(self.columns[self.first].samples)


def lvm_records(path: str, options: ReadOptions) -> list[Record]:
    """Segments that continue one another are one record. The header's count of samples is not trusted."""
    check_memory([os.path.getsize(path)], 4)
    with open_text(path, options) as stream:
        text = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), stream.read())
    runs: list[list[_Segment]] = []
    for segment in _segments(text, options):
        if runs and _continues(runs[-1][-1], segment):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    records = []
    for number, run in enumerate(runs):
        for record in _run_records(run, options):
            label = "/".join(filter(None, (f"segment{number}" if len(runs) > 1 else "", record.label)))
            records.append(
                with_encoding(replace(without_padding(record), label=label), stream.encoding, options)
            )
    return records


def _segments(text: str, options: ReadOptions) -> list[_Segment]:
    headings = list(_HEADING.finditer(text))
    if not headings:
        raise damaged("its header is not followed by a line of channel names")
    separator = options.separator or headings[0][0][len("X_Value")]
    segments, end, line = [], 0, 0
    for heading in headings:
        above = [split_line(row, separator) for row in text[end : heading.start()].split("\n")]
        header = {row[0].lower(): row for row in above if row}
        keyword = _KEYWORD.search(text, heading.end())
        line += text.count("\n", end, heading.end())
        end = keyword.start() if keyword else len(text)
        body = text[heading.end() : end]
        names = [
            re.sub(r"\\([0-9A-F]{2})", lambda code: chr(int(code[1], 16)), name)
            for name in split_line(heading[0], separator)
        ]
        if body.strip(f"{separator}\n "):
            segments.append(_segment(header, names, body, TableLayout(separator, line, 0, {}, []), options))
        line += body.count("\n")
    if text[end:].strip() and not re.search(r"X_Value", text[end:], re.IGNORECASE) and segments:
        raise InputError(
            f"line {line + 1} is neither a row of numbers nor a whole header; correct it, "
            "or export the file again"
        )
    return segments


def _segment(
    header: dict[str, list[str]], names: list[str], body: str, layout: TableLayout, options: ReadOptions
) -> _Segment:
    rows = [split_line(line, layout.separator) for line in body[:20000].split("\n")[:50] if line.strip()]
    stamps = {j for j, name in enumerate(names) if name.lower() == "x_value"}
    values = [j for j, name in enumerate(names) if name and name.lower() != "comment"]
    layout.width = max(len(names), *map(len, rows))
    layout.kinds = dict.fromkeys(values, Kind.NUMBER)
    layout.core = [j for j in values if j < len(rows[0]) and rows[0][j]] or values
    layout.names = {j: _TIME if j in stamps else names[j] for j in values}
    layout.units = dict(enumerate(header.get("y_unit_label", []))) | dict.fromkeys(stamps, "s")
    check_ending(body[-20000:].split("\n")[-8:], layout)
    decimal = options.decimal or proven_decimal(row[j] for row in rows for j in values if j < len(row))
    decimal = decimal or (
        "," if layout.separator != "," and "," in "".join(rows[0][: values[-1] + 1]) else "."
    )
    columns = read_columns(io.StringIO(body), layout, decimal, options)
    if not set(columns) - stamps:
        raise InputError("has a segment with times and no values; export it again")
    return _Segment(header, columns, layout.warnings)


def _rises_into(before: _Segment, after: _Segment) -> float | None:
    """The step from one segment's last time to the next one's first, if both have times and it is forward."""
    if 0 not in before.columns or 0 not in after.columns:
        return None
    step = float(after.columns[0].samples[:1][0] - before.columns[0].samples[-1:][0])
    return step if step > 0 else None


def _continues(before: _Segment, after: _Segment) -> bool:
    if [(j, column.name) for j, column in before.columns.items()] != [
        (j, column.name) for j, column in after.columns.items()
    ]:
        return False
    j = before.first
    step = before.number("delta_x", j)
    # Software clocks stamp each block with some jitter.
    slack = max(2 * step, 0.05 * before.length * step)
    if (gap := _rises_into(before, after)) is not None:
        return before.length == 1 or gap <= step + slack
    elapsed = after.number("x0", j) - before.number("x0", j)
    moments = [f"{segment.text('date', j)} {segment.text('time', j)}".strip() for segment in (before, after)]
    if not elapsed and all(map(dates.is_date, moments)):
        elapsed = float(dates.to_seconds(moments, None)[0][1])
    return elapsed > 0 and abs(elapsed - before.length * step) <= slack


def _run_records(run: list[_Segment], options: ReadOptions) -> list[Record]:
    head = run[0]
    columns = {
        j: replace(column, samples=np.concatenate([one.columns[j].samples for one in run]))
        for j, column in head.columns.items()
    }
    warnings = [warning for segment in run for warning in segment.warnings]
    dimension = head.text("x_dimension", head.first)
    timed = dimension.lower() in ("", _TIME)
    if not timed:
        warnings.append(f"its abscissa is {dimension}, not time, and is ignored")
    if not timed or (len(run) > 1 and _rises_into(run[0], run[1]) is None):
        columns = {j: column for j, column in columns.items() if (column.name, column.unit) != (_TIME, "s")}
    # With no time column, only the header tells which channels share a rate.
    groups: dict[float, list[Column]] = {}
    stamped = 0 in columns
    for j, column in columns.items():
        groups.setdefault(head.number("delta_x", head.first if stamped else j), []).append(column)
    records = []
    for step, members in groups.items():
        clock = Clock(simplest_rate(step), head.number("x0", head.first)) if step > 0 and timed else None
        for record in table_records(
            members, options if stamped or options.time else replace(options, time="none"), clock
        ):
            label = members[0].name if len(groups) > 1 else record.label
            records.append(replace(record, label=label, warnings=(*warnings, *record.warnings)))
    return records
