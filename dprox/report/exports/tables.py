"""Tables and signals as CSV or Parquet. A table gathers all inputs, and a signal has a file of its own."""

import csv
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dprox.jobs.engine.tables import one_row
from dprox.plotting.style import with_unit
from dprox.report.contents import Contents
from dprox.report.exports.product import Product
from dprox.report.words import summary_units
from dprox.store import Table

_MAIN = ("frames", "grid")
_BOOKKEEPING = "lines"
_VALUES = 1 << 21  # held at a time
_CSV_ROWS = 1 << 15  # turned into Python objects at a time


@dataclass(frozen=True)
class Rows:
    """A table to be read once. A piece may lack some of the columns."""

    columns: dict[str, np.dtype]
    pieces: Iterable[Table]


def products(inputs: list[Contents], writer: Callable[[Path, Rows], None]) -> Iterator[Product]:
    """The signals, the stored tables, a summary with a row per input, and the units of their columns."""

    def product(kind: str, group: str | None, rows: Callable[[], Rows]) -> Product:
        return Product(kind, group, lambda path: writer(path, rows()))

    for each in inputs:
        if each.is_record:
            yield product("signal", each.status.name, functools.partial(_signal, each))
    names = dict.fromkeys(name for each in inputs for name in table_names(each))
    for name in sorted(names, key=lambda name: name not in _MAIN):
        yield product(name, None, functools.partial(_gathered, inputs, name))
    yield product("summary", None, lambda: _held([_summary(each) for each in inputs]))
    if any(map(_units, inputs)):
        yield product("units", None, lambda: _held([units for each in inputs if (units := _units(each))]))


def table_names(contents: Contents) -> list[str]:
    """The tables that hold results, not the job's own bookkeeping."""
    return [name for name in contents.table_names() if name != _BOOKKEEPING]


def _columns(samples: Iterable[Table]) -> dict[str, np.dtype]:
    columns: dict[str, np.dtype] = {}
    for name, values in (item for sample in samples for item in sample.items()):
        dtype = np.dtype(str) if values.dtype.kind in "UTO" else values.dtype
        columns[name] = np.result_type(columns.get(name, dtype), dtype)
    return columns


def _held(pieces: list[Table]) -> Rows:
    return Rows(_columns(pieces), pieces)


def _gathered(inputs: list[Contents], name: str) -> Rows:
    firsts = (next(each.identified(name), {}) for each in inputs)
    return Rows(_columns(firsts), itertools.chain.from_iterable(each.identified(name) for each in inputs))


def _summary(contents: Contents) -> Table:
    return one_row(contents.summary_row())


def _units(contents: Contents) -> Table:
    units = {table: contents.units(table) for table in table_names(contents)} | {
        "summary": summary_units(contents)
    }
    rows = [(contents.name, table, *item) for table, known in units.items() for item in known.items()]
    return dict(zip(("input", "table", "column", "unit"), np.array(rows).T, strict=False))


def _signal(contents: Contents) -> Rows:
    """Time, then each channel's data and fit."""
    channels, length = contents.channels(), contents.array("estimate").shape[1]
    sources: list[tuple[str, int | None]] = []
    timed = bool(contents.attrs.get("rate"))
    names = ["time (s)" if timed else "sample"]
    for at, (name, unit) in enumerate(zip(channels["channel"], channels["unit"], strict=True)):
        for array, ending in (("data", ""), ("estimate", " fit")):
            sources.append((array, at))
            names.append(with_unit(str(name), str(unit)) + ending)
    if contents.group.has("velocity"):
        sources.append(("velocity", None))
        names.append("slider velocity (µm/s)")
    if len(set(names)) < len(names):
        names[1:] = [f"{name} [{at}]" for at, name in enumerate(names[1:], 1)]

    def piece(start: int, stop: int) -> Table:
        times = contents.times(start, stop)
        columns = [contents.samples(array, start, stop, channel) for array, channel in sources]
        return dict(zip(names, [np.arange(start, stop) if times is None else times, *columns], strict=True))

    step = max(_VALUES // len(names), 1 << 12)
    pieces = (piece(start, min(start + step, length)) for start in range(0, length, step))
    return Rows(dict.fromkeys(names, np.dtype(float)) | {names[0]: np.dtype(float if timed else int)}, pieces)


def _inert(text: str) -> str:
    """`text` behind an apostrophe, if a spreadsheet would run it as a formula."""
    risky = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if risky else text


def write_csv(path: Path, rows: Rows) -> None:
    """UTF-8, with commas, text in quotes, and numbers that read back exactly."""

    def cells(values: np.ndarray) -> list[Any]:
        return list(map(_inert, values.tolist())) if values.dtype.kind in "UTO" else values.tolist()

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(map(_inert, rows.columns))
        for piece in rows.pieces:
            for start in range(0, len(next(iter(piece.values()), ())), _CSV_ROWS):
                part = {name: cells(values[start : start + _CSV_ROWS]) for name, values in piece.items()}
                columns = (part.get(name, itertools.repeat("")) for name in rows.columns)
                writer.writerows(zip(*columns, strict=False))


def write_parquet(path: Path, rows: Rows) -> None:
    """Typed columns, with names and text as they are. Absent values are null."""
    import pyarrow
    from pyarrow import parquet

    schema = pyarrow.schema([(name, pyarrow.from_numpy_dtype(dtype)) for name, dtype in rows.columns.items()])

    def column(piece: Table, field: Any) -> Any:
        values = piece.get(field.name)
        if values is None:
            return pyarrow.nulls(len(next(iter(piece.values()))), field.type)
        return pyarrow.array(values.tolist() if values.dtype.kind in "UTO" else values).cast(field.type)

    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for piece in filter(None, rows.pieces):
            writer.write_table(pyarrow.table([column(piece, field) for field in schema], schema=schema))
