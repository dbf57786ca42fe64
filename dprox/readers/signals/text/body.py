"""Read the rows of a table: skip what is not data, and report what cannot be."""

import os
import re
from typing import Any, TextIO

import numpy as np

from dprox.errors import InputError
from dprox.readers.guard import damaged
from dprox.readers.options import ReadOptions
from dprox.readers.signals.record import Column
from dprox.readers.signals.text import dates
from dprox.readers.signals.text.cells import Kind, kind_of
from dprox.readers.signals.text.dialect import SPACE, split_line
from dprox.readers.signals.text.layout import TableLayout, is_comment
from dprox.readers.signals.text.rows import blocks, tidy_cells
from dprox.readers.signals.text.values import (
    OVERLOADS_FROM,
    DateColumn,
    LabelColumn,
    NumberColumn,
    is_day_name,
)

_SPARE_COLUMNS = 64
_COLUMNS: dict[Kind, type[NumberColumn]] = {Kind.DATE: DateColumn, Kind.TEXT: LabelColumn}


class BadCell(InputError):
    """A cell of this `column` is not of the kind of the others."""

    column: int


def read_columns(
    stream: TextIO, layout: TableLayout, decimal: str | None, options: ReadOptions
) -> dict[int, Column]:
    """The columns that hold values, by position. `stream` is at line `layout.start`.

    Warnings and notes are added to the layout's.
    """
    from pandas.errors import ParserError

    position = stream.tell()
    sample = stream.read(2**16)
    expected = stream.seek(0, os.SEEK_END) % 2**63 * sample.count("\n") // max(len(sample), 1)
    # A remark far down the file may make a row longer than any in the sample.
    for width in (layout.width, layout.width + _SPARE_COLUMNS):
        stream.seek(position)
        body = _Body(layout, decimal, options, expected)
        try:
            for block in blocks(stream, layout, width, decimal):
                body.add(block)
        except ParserError:
            continue
        return body.columns()
    # pandas stops for one of two reasons, and tells which only in words.
    stream.seek(position)
    for number, line in enumerate(iter(stream.readline, ""), layout.start + 1):
        if len(split_line(line, layout.separator)) > width:
            raise InputError(f"line {number} has more cells than the table; correct it")
    raise damaged("a quotation mark is never closed")


class _Body:
    def __init__(self, layout: TableLayout, decimal: str | None, options: ReadOptions, expected: int) -> None:
        self.layout, self.options, self.expected = layout, options, expected
        self.values = {
            j: _COLUMNS.get(kind, NumberColumn)(kind, decimal, layout.separator, options)
            for j, kind in layout.kinds.items()
        }
        self.wordy: set[int] = set()  # columns that were empty at the top and turn out to hold remarks
        self.seen = self.kept = self.last_line = self.holes = 0
        self.stray: tuple[int, str] | None = None  # the first row that opens with text: a footer, or a fault

    def line(self, row: Any) -> int:
        """The line number of a row of the current block."""
        return self.layout.start + self.seen + int(row) + 1

    def add(self, block: Any) -> None:
        self._check_quotes(block)
        values = {
            j: quick for j, each in self.values.items() if (quick := each.quickly(block[j])) is not None
        }
        texts = {j: tidy_cells(block[j]) for j in self.values if j not in values}
        skip = self._remarks(block, texts)
        empty, faults = np.ones(len(block), bool), {}
        for j, column in self.values.items():
            if j in texts:
                values[j], bad = column.carefully(np.where(skip, "", texts[j]))
                if column.kind != Kind.BLANK:
                    faults[j] = bad
                    empty &= texts[j] == ""
                    continue
                if bad.any():
                    self.wordy.add(j)
            empty &= np.isnan(values[j])
        first = self.layout.core[0]
        if first in faults and faults[first].any():
            row = faults[first].argmax()
            self.stray = self.stray or (self.line(row), texts[first][row])
            skip |= faults[first]
        keep = ~(empty | skip)
        if len(kept := np.flatnonzero(keep)):
            self._check_cells(texts, {j: bad & keep for j, bad in faults.items()}, self.line(kept[-1]))
            self._check_lengths(block, keep)
            self.holes += self.line(kept[-1]) - (self.last_line or self.line(kept[0]) - 1) - len(kept)
            self.last_line, self.kept = self.line(kept[-1]), self.kept + len(kept)
        for j, column in self.values.items():
            column.append(values[j] if len(kept) == len(keep) else values[j][keep], self.expected)
        self.seen += len(block)

    def _check_quotes(self, block: Any) -> None:
        """A stray quotation mark makes one cell of all the rows up to the next one."""
        swallowed = re.compile(rf"\n\s*[-+]?[\d.,:/ -]*\d[^\n]*{re.escape(self.layout.separator)}")
        for j in block.columns:
            if j not in self.layout.core and block[j].dtype.kind == "O":
                for cell in block[j].dropna().unique():
                    if swallowed.search(str(cell)):
                        line = self.line((block[j] == cell).argmax())
                        raise InputError(f"line {line} opens a quotation that runs over later rows; close it")

    def _remarks(self, block: Any, texts: dict[int, np.ndarray]) -> np.ndarray:
        """Which rows are comments, or a heading again."""
        skip = np.zeros(len(block), bool)
        if 0 in texts or (0 not in self.values and block[0].dtype.kind == "O"):
            openings = texts[0] if 0 in texts else tidy_cells(block[0])
            skip |= [cell[:1] in "#%/!;" and is_comment(cell) for cell in openings]
        if (first := self.layout.core[0]) in texts:
            above = {row[first] for row in self.layout.headings if first < len(row)}
            repeats = {cell for cell in above if kind_of(cell) == Kind.TEXT}
            skip |= [cell in repeats for cell in texts[first]]
        return skip

    def _check_cells(
        self, texts: dict[int, np.ndarray], faults: dict[int, np.ndarray], last_line: int
    ) -> None:
        found = [
            (self.line(bad.argmax()), texts[j][bad.argmax()], j) for j, bad in faults.items() if bad.any()
        ]
        if self.stray and self.stray[0] < last_line:
            found.append((*self.stray, self.layout.core[0]))
        if found:
            line, cell, j = min(found)
            column = self.values[j]
            wanted = "date" if column.dated else f"number in {column.unit}" if column.unit else "number"
            named = self.layout.names.get(j) and not column.dated and len(self.layout.core) > 1
            fault = BadCell(
                f"line {line}: {cell[:40]!r} is not a {wanted}; correct it or write NaN, "
                + ("name the other columns with --channel, " if named else "")
                + "or pass --skip-rows N if the table starts further down"
            )
            fault.column = j
            raise fault

    def _check_lengths(self, block: Any, keep: np.ndarray) -> None:
        for j in block.columns[self.layout.width :]:
            for row, cell in block[j][keep].dropna().items():
                if kind_of(str(cell).strip()) == Kind.NUMBER:
                    line = self.line(row - block.index[0])
                    raise InputError(f"line {line} has more values than the rows above; correct it")
        if self.layout.separator == SPACE and (short := keep & block[self.layout.core[-1]].isna()).any():
            line = self.line(short.argmax())
            raise InputError(f"line {line} lacks a value, and spaces do not show which; write NaN for it")

    def columns(self) -> dict[int, Column]:
        layout = self.layout
        if not self.kept:
            raise InputError("holds no rows of numbers; check --separator and --skip-rows")
        if self.stray:
            layout.warnings.append(
                f"the text from line {self.stray[0]} on ({self.stray[1][:40]!r}) is ignored"
            )
        series = {}
        for j, column in self.values.items():
            title = repr(layout.names.get(j) or j)
            if (samples := column.whole()) is None:
                layout.notes += (
                    [f"column {title} is empty"] if j < layout.core[-1] and layout.names.get(j) else []
                )
            elif j in self.wordy:
                layout.warnings.append(f"column {title} mixes numbers and text, and is ignored")
            else:
                series[j] = samples
                if not column.dated and (overloads := _clear_overloads(samples)):
                    layout.warnings.append(
                        f"{overloads} values of column {title} are 9.9e37 or Inf, an overload, and are gaps"
                    )
        columns = {}
        while series:
            j = min(series)
            name, samples, dated = layout.names.get(j, ""), series.pop(j), self.values[j].dated
            if not dated and is_day_name(name) and _are_compact_dates(samples):
                samples, dated = samples.astype(int).astype(str).astype(object), True
            if samples.dtype == object:
                if j + 1 in series and _complete_each_other(samples, series[j + 1]):
                    samples = samples + " " + series.pop(j + 1)
                    samples[samples == " "] = ""
                samples = self._seconds(samples)
            unit = "" if dated else self.values[j].unit or layout.units.get(j, "")
            columns[j] = Column(name, unit, samples, dated, tuple(getattr(self.values[j], "labels", ())))
        # A blank after every row is a fault of line ends, and hides no gap.
        if len(columns) == 1 and 0 < self.holes != self.kept - 1:
            layout.warnings.append(
                f"{self.holes} rows without a value are skipped; if they are gaps, write NaN"
            )
        return columns

    def _seconds(self, cells: np.ndarray) -> np.ndarray:
        if self.options.rate or not any(cells):
            return np.arange(len(cells), dtype=float)
        seconds, warnings = dates.to_seconds(cells.tolist(), self.options.date_order)
        self.layout.warnings += warnings
        return seconds


def _clear_overloads(samples: np.ndarray) -> int:
    """Replace by NaN what instruments write for out of range and for not measured."""
    if samples.min() > -OVERLOADS_FROM and samples.max() < OVERLOADS_FROM:
        return 0
    huge = np.flatnonzero(np.abs(samples) >= OVERLOADS_FROM)  # a column with any NaN comes this far too
    # Not by equality: pandas 2 can misread the last bit.
    marks = huge[np.isclose(np.abs(samples[huge, None]), (9.9e37, 9.91e37, np.inf), rtol=1e-12).any(axis=1)]
    samples[marks] = np.nan
    return len(marks)


def _are_compact_dates(samples: np.ndarray) -> bool:
    return bool(((samples > 1.9e7) & (samples < 2.1e7) & (samples % 1 == 0)).all())


def _complete_each_other(left: np.ndarray, right: np.ndarray) -> bool:
    """Whether one column holds the days and the other the clock times."""
    if right.dtype != object:
        return False
    one, other = (next(filter(None, cells), "") for cells in (left, right))
    return dates.has_clock(one) != dates.has_clock(other) and dates.has_day(one) != dates.has_day(other)
