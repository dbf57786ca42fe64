"""`--table`: a row for each input, with the options that it alone has, and its conditions."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.settings import option_named, parse_value
from dprox.labelled import is_labelled
from dprox.options import Declaration

_NAME_HEADS = ("name", "file", "record", "input")
_MISSING = ("", "nan", "na", "n/a", "#n/a")
# A leading zero makes it a code, which stays text.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """A table's text. `decimal` is the mark in its numbers."""

    title: str
    header: list[str]
    lines: list[list[str]]
    decimal: str = "."
    folder: Path = Path()


def read_sheet(source: Any) -> Sheet:
    """A CSV file as spreadsheets write one, or a DataFrame."""
    if is_labelled(source) and hasattr(source, "columns"):
        if _name_column(list(map(str, source.columns))) is None and source.index.dtype.kind not in "iu":
            source = source.reset_index(names="name")
        header, *lines = csv.reader(io.StringIO(source.to_csv(index=False), newline=""))
        return Sheet("the table", header, lines)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"`table` must be a CSV file or a DataFrame, not a {type(source).__name__}")
    path = Path(source)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the table {path}: {error.strerror}") from error
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    try:
        lines = [line for line in csv.reader(io.StringIO(text, newline=""), delimiter=separator) if any(line)]
    except csv.Error as error:
        raise InputError(f"the table {path} is not CSV ({error}); save it as CSV") from error
    header, decimal = lines[0] if lines else [], "." if separator == "," else ","
    return Sheet(f"the table {path}", header, lines[1:], decimal, path.parent)


@dataclass(frozen=True, eq=False)
class Row:
    """What the table says of one input. In `values`, an option stands under its flag."""

    name: str
    options: dict[str, Any]
    values: dict[str, Any]


class ConditionTable:
    """The rows of a sheet, by the inputs that they name."""

    def __init__(self, sheet: Sheet, offered: Mapping[str, Declaration], reserved: Mapping[str, str]) -> None:
        """`reserved` has the headers of columns that the job reads itself, and the option that each sets."""
        self.title, heads = sheet.title, [head.strip() for head in sheet.header]
        if (named := _name_column(heads)) is None:
            raise InputError(f"{sheet.title} needs a header, with a column `name` for the inputs")
        lines = [[cell.strip() for cell in line] + [""] * len(heads) for line in sheet.lines]
        lines = [line for line in lines if line[named]]
        self.reserved = set(reserved.values())
        self.flags: dict[str, list[Any]] = {}  # by option
        columns: dict[str, list[Any]] = {}
        for at, head in enumerate(heads):
            cells = [line[at] for line in lines]
            if head.startswith("--"):
                name = option_named(head, offered, "table")
                if name in self.flags:
                    raise InputError(f"{sheet.title} has two columns for {head}")
                self.flags[name] = [_option(cell, name, offered[name], sheet) for cell in cells]
                columns[f"--{name}"] = _conditions(cells, sheet.decimal)
            elif head and at != named and sheet.header[at] not in reserved:
                columns[f"{head} ({at + 1})" if head in columns else head] = _conditions(cells, sheet.decimal)
        self.blank = {head: "" if str in map(type, cells) else None for head, cells in columns.items()}
        self.rows: dict[str, Row] = {}
        for at, line in enumerate(lines):
            if line[named] in self.rows:
                raise InputError(f"{sheet.title} has two rows for {line[named]}")
            options = {name: cells[at] for name, cells in self.flags.items() if cells[at] is not None}
            self.rows[line[named]] = Row(line[named], options, {h: c[at] for h, c in columns.items()})
        self._paths = {_parts(name): row for name, row in self.rows.items()}
        self._stems = {PurePath(name).stem: row for name, row in self.rows.items()}

    def row_for(self, name: str, source: str | None) -> Row | None:
        """By as much of its path as a row gives, or by its name, or else by the file that holds it."""
        parts = _parts(source or "")
        bare = (*parts[:-1], PurePath(source or "").stem)
        tails = [each[start:] for start in range(len(parts)) for each in (parts, bare)]
        by_path = [self._paths[tail] for tail in tails if tail in self._paths]
        if by_path and name == bare[-1]:
            return by_path[0]
        # A record is called FILE-LABEL, and its label alone will do.
        record = self.rows.get(name) or self.rows.get(name.removeprefix(f"{bare[-1] or 'signal'}-"))
        return record or next(iter(by_path), None) or self._stems.get(name)

    def likely_row(self, name: str, source: str | None) -> Row | None:
        """For an input that has not been opened, and may hold records that are named after it."""
        within = (row for key, row in self.rows.items() if key.startswith(f"{name}-"))
        return self.row_for(name, source) or next(within, None)


def _parts(path: str) -> tuple[str, ...]:
    return tuple(part for part in re.split(r"[/\\]", path) if part not in ("", "."))


def _name_column(heads: list[str]) -> int | None:
    whole = [head.strip().lower() for head in heads]
    first = [re.split(r"[\s_(\[]", head)[0] for head in whole]
    return next((each.index(word) for each in (whole, first) for word in _NAME_HEADS if word in each), None)


def _option(cell: str, name: str, declaration: Declaration, sheet: Sheet) -> Any:
    """A file is looked for beside the table first. An empty cell leaves the option as it is for all."""
    if not cell:
        return None
    if re.search("PICTURE|FILE|STORE|NUMBERS", declaration.values.metavar or "") and os.path.exists(
        sheet.folder / cell
    ):
        cell = os.fspath(sheet.folder / cell)
    elif _NUMBER.fullmatch(number := cell.replace(sheet.decimal, ".")):
        cell = number.removesuffix(".0")  # as pandas writes the whole numbers of a column with gaps
    try:
        return parse_value(cell, name, declaration)
    except InputError as error:
        raise InputError(f"{sheet.title}: {error}") from error


def _conditions(cells: Iterable[str], decimal: str) -> list[Any]:
    """Numbers if they all are, with None for gaps, and else the text."""
    cells = list(cells)
    known = {cell: cell.replace(decimal, ".") for cell in cells if cell.lower() not in _MISSING}
    if not all(_NUMBER.fullmatch(text) and math.isfinite(float(text)) for text in known.values()):
        return cells
    whole = all(text.lstrip("+-").isdigit() and len(text) < 19 for text in known.values())
    return [(int if whole else float)(known[cell]) if cell in known else None for cell in cells]
