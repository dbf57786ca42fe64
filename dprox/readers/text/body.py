"""Parse the rows of a table. Clean blocks cost what pandas takes; only odd ones are read cell by cell."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from dprox.errors import InputError
from dprox.readers.guard import damaged
from dprox.readers.names import fold
from dprox.readers.options import ReadOptions
from dprox.readers.signals.record import Column
from dprox.readers.text import dates
from dprox.readers.text.cells import (
    Kind,
    customary_decimal,
    kind_of,
    proven_decimal,
    split_quantity,
    tidy,
    to_number,
)
from dprox.readers.text.dialect import SPACE
from dprox.readers.text.layout import Layout, is_comment

_BLOCK_CELLS = 2**19
_SPARE_COLUMNS = 64


def read_columns(
    stream: TextIO, layout: Layout, decimal: str | None, options: ReadOptions
) -> dict[int, Column]:
    """The columns that hold values, by position. `stream` is at line `layout.start`.

    Warnings are added to the layout's.
    """
    from pandas.errors import ParserError

    position = stream.tell()
    for width in (layout.width, layout.width + _SPARE_COLUMNS):
        stream.seek(position)
        body = _Body(layout, decimal, options)
        try:
            for block in _blocks(stream, layout, width, decimal):
                body.add(block)
        except ParserError as error:
            failure = str(error)
            continue
        return body.columns()
    if "EOF inside string" in failure:
        raise damaged("a quotation mark is never closed")
    line = re.search(r"line (\d+)", failure)
    raise InputError(
        f"line {layout.start + int(line[1]) if line else '?'} has more cells than the table; correct it"
    )


def _blocks(stream: TextIO, layout: Layout, width: int, decimal: str | None) -> Iterator[Any]:
    import pandas as pd

    with pd.read_csv(
        stream,
        sep=r"\s+" if layout.separator == SPACE else layout.separator,
        # Where commas do both jobs, numbers are quoted, and pandas must leave them as text.
        decimal="\x1e" if decimal == layout.separator else decimal or ".",
        header=None,
        names=range(width),
        dtype={j: object for j, kind in layout.kinds.items() if kind == Kind.DATE} or None,
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
        chunksize=max(_BLOCK_CELLS // width, 1),
    ) as reader:
        yield from reader


@dataclass
class _Body:
    layout: Layout
    decimal: str | None
    options: ReadOptions
    parts: dict[int, list[np.ndarray]] = field(default_factory=dict)
    marks: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    wordy: set[int] = field(default_factory=set)
    """Columns that were empty at the top and turn out to hold remarks."""
    rows: int = 0
    """Rows seen, including those that are dropped."""
    last_kept: int = -1
    kept: int = 0
    first_kept: int = -1
    stray: tuple[int, str] | None = None
    """The first row that opens with text. It is a footer if no data follow."""

    def line(self, row: int) -> int:
        return self.layout.start + self.rows + int(row) + 1

    def add(self, block: Any) -> None:
        texts = {j: _texts(block[j]) for j in block.columns if block[j].dtype.kind not in "fiu"}
        self._check_quotes(texts)
        skip = self._remarks(texts, len(block))
        values, empty, faults = {}, np.ones(len(block), bool), {}
        for j, kind in self.layout.kinds.items():
            if kind == Kind.DATE:
                values[j], faults[j] = self._dates(texts[j])
            elif j in texts:
                values[j], faults[j] = self._numbers(j, np.where(skip, "", texts[j]))
            else:
                values[j] = block[j].to_numpy(float)
            if kind == Kind.BLANK and j in faults and (faults[j] & ~skip).any():
                self.wordy.add(j)
            if kind != Kind.BLANK or j not in texts:
                empty &= texts[j] == "" if j in texts else np.isnan(values[j])
        faults = {j: rows & ~skip for j, rows in faults.items() if self.layout.kinds[j] != Kind.BLANK}
        keep = ~(empty | skip | self._footer(faults, texts, values, len(block)))
        kept = np.flatnonzero(keep)
        if len(kept):
            self._check_rows(block, texts, values, faults, keep)
            self.first_kept = self.rows + kept[0] if self.first_kept < 0 else self.first_kept
            self.last_kept, self.kept = self.rows + kept[-1], self.kept + len(kept)
        for j, column in values.items():
            self.parts.setdefault(j, []).append(column if len(kept) == len(keep) else column[keep])
        self.rows += len(block)

    def _check_quotes(self, texts: dict[int, np.ndarray]) -> None:
        """A stray quotation mark makes one cell of all the rows up to the next one."""
        swallowed = re.compile(rf"\n\s*[-+]?[\d.,:/ -]*\d[^\n]*{re.escape(self.layout.separator)}")
        for cells in texts.values():
            if "\n" in "".join(cells):
                for row, cell in enumerate(cells):
                    if swallowed.search(cell):
                        raise InputError(
                            f"line {self.line(row)} opens a quotation that runs over later rows; remove the mark"
                        )

    def _remarks(self, texts: dict[int, np.ndarray], count: int) -> np.ndarray:
        """Which rows are comments, or the heading again."""
        skip = np.zeros(count, bool)
        first = self.layout.core[0]
        repeats = {
            row[first]
            for row in self.layout.headings
            if first < len(row) and kind_of(row[first]) == Kind.TEXT
        }
        if 0 in texts:
            skip |= [cell[:1] in "#%/!;" and is_comment(cell) for cell in texts[0]]
        if repeats and first in texts:
            skip |= [cell in repeats for cell in texts[first]]
        return skip

    def _dates(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Rows that are spelled alike but for their digits need one look between them.
        shapes = [cell.translate(_ONES) for cell in cells]
        kinds = {shape: kind_of(cell) for shape, cell in dict(zip(shapes, cells, strict=True)).items()}
        dated = np.array([kinds[shape] == Kind.DATE for shape in shapes], bool)
        gaps = np.array([kinds[shape] in (Kind.BLANK, Kind.MISSING) for shape in shapes], bool)
        return np.where(dated, cells, ""), ~(dated | gaps)

    def _numbers(self, j: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of a column that pandas left as text, and which cells are no numbers."""
        if self.layout.kinds[j] == Kind.QUANTITY:
            pairs = [split_quantity(cell) for cell in cells]
            unit = self.units.setdefault(j, next((unit for _, unit in pairs if unit), ""))
            cells = np.array(
                [pair[0] if pair[1] == unit else cell for pair, cell in zip(pairs, cells, strict=True)],
                object,
            )
        if j not in self.marks:
            some = [cell for cell in cells if "." in cell or "," in cell][:1000]
            mark = self.options.decimal or proven_decimal(some) or self.decimal
            if some and (mark := mark or customary_decimal(list(cells), self.layout.separator)):
                self.marks[j] = mark
        mark = self.marks.get(j, ".")
        if mark == "." and "_" not in "".join(cells):
            try:
                return np.where(cells == "", "nan", cells).astype(float), np.zeros(len(cells), bool)
            except ValueError:
                pass
        numbers = [to_number(cell, mark) for cell in cells]
        return np.array(numbers, float), np.array([number is None for number in numbers], bool)

    def _footer(
        self,
        faults: dict[int, np.ndarray],
        texts: dict[int, np.ndarray],
        values: dict[int, np.ndarray],
        count: int,
    ) -> np.ndarray:
        """Rows that open with text: allowed only after the last row of data."""
        first = self.layout.core[0]
        stray = faults.get(first, np.zeros(count, bool))
        if stray.any() and self.stray is None:
            row = int(stray.argmax())
            self.stray = self.line(row), texts[first][row]
        return stray

    def _check_rows(
        self,
        block: Any,
        texts: dict[int, np.ndarray],
        values: dict[int, np.ndarray],
        faults: dict[int, np.ndarray],
        keep: np.ndarray,
    ) -> None:
        layout = self.layout
        found = [
            (self.line((rows & keep).argmax()), texts[j][(rows & keep).argmax()], j)
            for j, rows in faults.items()
            if (rows & keep).any()
        ]
        if self.stray and self.stray[0] < self.line(np.flatnonzero(keep)[-1]):
            found.append((*self.stray, layout.core[0]))
        if found:
            line, cell, j = min(found)
            unit = f" in {self.units[j]}" if j in self.units else ""
            wanted = "date" if layout.kinds[j] == Kind.DATE else f"number{unit}"
            raise InputError(
                f"line {line}: {cell[:40]!r} is not a {wanted}; correct it or leave the cell empty, "
                "or pass --skip-rows N if the table starts further down"
            )
        for j in block.columns[layout.width :]:
            extra = (
                [kind_of(cell) == Kind.NUMBER for cell in texts[j]]
                if j in texts
                else block[j].notna().to_numpy()
            )
            if (extra := keep & extra).any():
                raise InputError(
                    f"line {self.line(extra.argmax())} has more values than the rows above; correct it"
                )
        last = layout.core[-1]
        if layout.separator == SPACE and (short := keep & block[last].isna().to_numpy()).any():
            raise InputError(
                f"line {self.line(short.argmax())} lacks a value, and spaces do not show which; write NaN in its place"
            )

    def columns(self) -> dict[int, Column]:
        layout = self.layout
        if not self.kept:
            raise InputError("holds no rows of numbers; check --separator and --skip-rows")
        if self.stray:
            layout.warnings.append(
                f"the text from line {self.stray[0]} on ({self.stray[1][:40]!r}) is ignored"
            )
        series = {j: np.concatenate(self.parts.pop(j)) for j in layout.kinds if j not in self.wordy}
        columns = {}
        for j in list(series):
            if j not in series:
                continue
            name, unit, samples = (
                layout.names.get(j, ""),
                self.units.get(j) or layout.units.get(j, ""),
                series[j],
            )
            if fold(name) in ("date", "datum", "day") and _are_compact_dates(samples):
                samples = samples.astype(int).astype(str).astype(object)
            if samples.dtype == object:
                columns[j] = Column(name, "", self._seconds(j, samples, series), dated=True)
            elif not np.isnan(samples[0]) or not np.isnan(samples).all():
                columns[j] = Column(name, unit, samples)
            elif name and j < layout.core[-1]:
                layout.notes.append(f"column {name!r} is empty, and is ignored")
        if (
            len(columns) == 1
            and (blanks := self.last_kept - self.first_kept + 1 - self.kept)
            and blanks < self.kept - 1
        ):
            layout.warnings.append(
                f"{blanks} rows without a value are skipped; if they are gaps in the signal, write NaN in them"
            )
        return columns

    def _seconds(self, j: int, cells: np.ndarray, series: dict[int, np.ndarray]) -> np.ndarray:
        """A column of dates, joined to the clock times beside it if it has none."""
        example = next(filter(None, cells), "")
        beside = series.get(j + 1)
        if beside is not None and beside.dtype == object:
            other = next(filter(None, beside), "")
            if dates.has_clock(example) != dates.has_clock(other) and dates.has_day(example) != dates.has_day(
                other
            ):
                cells = cells + " " + series.pop(j + 1)
                cells[cells == " "] = ""
        if self.options.rate or not example:
            return np.arange(len(cells), dtype=float)
        seconds, warnings = dates.to_seconds(cells.tolist(), self.options.date_order)
        self.layout.warnings += warnings
        return seconds


_UNTIDY = re.compile(r"[^\t -'*-~]|- *\t")
_ONES = str.maketrans("023456789", "1" * 9)


def _texts(series: Any) -> np.ndarray:
    cells = series.to_numpy(object, na_value="")
    if not _UNTIDY.search("\t".join(map(str, cells)) + "\t"):
        return np.array([str(cell).strip() for cell in cells], object)
    return np.array([tidy(str(cell)) for cell in cells], object)


def _are_compact_dates(samples: np.ndarray) -> bool:
    return samples.dtype != object and bool(
        ((samples > 1.9e7) & (samples < 2.1e7) & (samples % 1 == 0)).all()
    )
