"""Excel workbooks. Each sheet is a table, understood as its CSV export would be."""

import csv
import datetime
import io
import zipfile
from dataclasses import replace
from typing import Any

from dprox.errors import InputError
from dprox.readers.guard import check_memory, require, without_warnings
from dprox.readers.options import ReadOptions
from dprox.readers.signals.record import Record
from dprox.readers.signals.text.delimited import stream_records
from dprox.readers.signals.text.layout import NoTable


def excel_records(path: str, options: ReadOptions) -> list[Record]:
    """A record for each visible sheet that holds a table."""
    openpyxl = require("openpyxl", "excel")
    with zipfile.ZipFile(path) as archive:
        check_memory([sum(member.file_size for member in archive.infolist())], 1)
    # openpyxl warns of every style and extension that it does not know.
    with open(path, "rb") as file, without_warnings():
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: _as_text(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    records, faults = [], {}
    for title, text in sheets.items():
        try:
            found = stream_records(io.StringIO(text), replace(options, separator="\t"), text.split("\n")[-2:])
        except NoTable:
            continue
        except InputError as error:
            faults[title] = f"sheet {title!r}: {error}"
            continue
        records += [replace(record, label="/".join(filter(None, (title, record.label)))) for record in found]
    if faults and not (records and options.record):
        remedy = "; or pass --record to read other sheets" if records else ""
        raise InputError(next(iter(faults.values())) + remedy)
    if not records:
        raise InputError(
            "has no sheet with rows of numbers; if they are formulas, open and save it in a spreadsheet"
        )
    return records


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some writers state a wrong size.
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        writer.writerow(map(_cell, row))
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.17e}"  # In this form, the point cannot be taken for a thousands separator.
    return "" if value is None else " ".join(str(value).split())
