"""Collect the values of one column, block after block."""

from typing import Any

import numpy as np

from dprox.readers.names import fold
from dprox.readers.options import ReadOptions
from dprox.readers.signals.text import dates
from dprox.readers.signals.text.cells import (
    Kind,
    customary_decimal,
    kind_of,
    proven_decimal,
    split_quantity,
    to_number,
)

_ONES = str.maketrans("023456789", "1" * 9)
OVERLOADS_FROM = 1e37  # SCPI instruments write 9.9e37 for out of range and 9.91e37 for not measured.


def is_day_name(name: str) -> bool:
    """Whether a column of this name may hold dates written as 20240301."""
    return fold(name) in ("date", "datum", "day")


def cell_texts(column: Any) -> np.ndarray:
    """A column of a pandas block as an array of objects, with '' for an empty cell and text for bytes."""
    cells = column.to_numpy() if column.dtype.kind == "S" else column.to_numpy(object, na_value="")
    if len(cells) and isinstance(cells[0], bytes):
        return np.array([cell.decode(errors="replace") for cell in cells.tolist()], object)
    return cells


class NumberColumn:
    """A column of numbers. Blocks go straight into one array, which an empty column never needs."""

    dated = False

    def __init__(self, kind: Kind, decimal: str | None, separator: str, options: ReadOptions) -> None:
        self.kind, self.unit = kind, ""
        self._mark, self._usual_mark, self._separator = options.decimal, decimal, separator
        self._array: np.ndarray | None = None
        self._count = 0

    def quickly(self, column: Any) -> np.ndarray | None:
        """The values of a block that has nothing odd in this column."""
        return column.to_numpy(float) if column.dtype.kind in "fiu" else None

    def carefully(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of tidy `cells`, and which of them are not values at all."""
        if self.kind == Kind.QUANTITY:
            pairs = [split_quantity(cell) for cell in cells]
            self.unit = self.unit or next((unit for _, unit in pairs if unit), "")
            cells = np.where([unit == self.unit for _, unit in pairs], [number for number, _ in pairs], cells)
        if not self._mark and (marked := [cell for cell in cells if "." in cell or "," in cell][:1000]):
            self._mark = proven_decimal(marked) or self._usual_mark
            self._mark = self._mark or customary_decimal(list(cells), self._separator)
        if self._mark != "," and "_" not in "".join(cells):
            try:
                return np.where(cells == "", "nan", cells).astype(float), np.zeros(len(cells), bool)
            except ValueError:
                pass
        numbers = [to_number(cell, self._mark or ".") for cell in cells]
        return np.array(numbers, float), np.array([number is None for number in numbers], bool)

    def append(self, values: np.ndarray, expected: int) -> None:
        """Add a block. `expected` is a guess at the rows of the whole table."""
        start, self._count = self._count, self._count + len(values)
        if self._array is None and values.dtype != object and np.isnan(values).all():
            return
        if self._array is None or len(self._array) < self._count:
            # Pages that are never written cost nothing, so room to spare is cheaper than a copy.
            array = np.empty(int(1.5 * max(expected, self._count)), values.dtype)
            array[:start] = np.nan if self._array is None else self._array[:start]
            self._array = array
        self._array[start : self._count] = values

    def whole(self) -> np.ndarray | None:
        """Every value, or None if there is none."""
        return None if self._array is None else self._array[: self._count]


class LabelColumn(NumberColumn):
    """A column of names. Each becomes its position among the `labels`."""

    def __init__(self, kind: Kind, decimal: str | None, separator: str, options: ReadOptions) -> None:
        super().__init__(kind, decimal, separator, options)
        self.labels: dict[str, int] = {}

    def quickly(self, column: Any) -> None:
        return None

    def carefully(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = self.labels
        codes = [labels.setdefault(cell, len(labels)) if cell else np.nan for cell in cells]
        return np.array(codes, float), np.zeros(len(cells), bool)


class DateColumn(NumberColumn):
    """A column of dates. Those with the year first and a clock time become seconds at once.

    The others stay text, since it takes the whole column to tell the order of day and month.
    """

    dated = True
    _origin: str | None = None

    def quickly(self, column: Any) -> np.ndarray | None:
        if self._origin is None:
            first = next(filter(None, cell_texts(column[:1000])), "").strip()
            self._origin = first if dates.YEAR_FIRST.match(first) else ""
        if not self._origin:
            return None
        if isinstance(column.iloc[0], bytes):
            cells = np.concatenate([[self._origin.encode()], np.asarray(column, bytes)])
            if (moments := dates.iso_nanoseconds(cells)) is not None:
                return (moments[1:] - moments[0]) / 1e9
        seconds = dates.iso_seconds(np.insert(cell_texts(column), 0, self._origin))
        return None if seconds is None else seconds[1:]

    def carefully(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Cells that are spelled alike but for their digits need one look between them.
        shapes = [cell.translate(_ONES) for cell in cells]
        kinds = {shape: kind_of(cell) for shape, cell in dict(zip(shapes, cells, strict=True)).items()}
        found = np.array([kinds[shape] for shape in shapes], object)
        cells = np.where(found == Kind.DATE, cells, "")
        faults = (found != Kind.DATE) & (found != Kind.BLANK) & (found != Kind.MISSING)
        return dates.to_seconds([self._origin, *cells], "ymd")[0][1:] if self._origin else cells, faults
