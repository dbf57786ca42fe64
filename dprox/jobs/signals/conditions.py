"""The mass, stiffness and driving velocity of each friction record: from a table, its name or flags."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dprox.errors import InputError
from dprox.jobs.engine.conditions import read_sheet
from dprox.options import (
    TEXT,
    Options,
    Values,
    option,
)
from dprox.validation import number

DEFAULT_PATTERN = "k{stiffness}Nm_v{velocity}"

# Each quantity's units, as multiples of the first, which is what a bare number is taken in.
_UNITS = {
    "mass": {"g": 1.0, "kg": 1e3, "mg": 1e-3},
    "stiffness": {"N/m": 1.0, "kN/m": 1e3, "N/mm": 1e3},
    "velocity": {"µm/s": 1.0, "μm/s": 1.0, "um/s": 1.0, "mm/s": 1e3, "m/s": 1e6},
}
_SYMBOLS = {"m": "mass", "k": "stiffness", "v": "velocity", "file": "name", "record": "name"}
_NUMBER = r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Conditions(Options):
    """Where to find the conditions. A table's row wins over a flag, and a flag over the record's name.

    Bare numbers are in g, N/m and µm/s. Text may carry its unit, as in "0.0307 kg".
    """

    mass: float | str | None = option(None, TEXT, "The slider's mass: in g, or with a unit (0.0307kg).")
    stiffness: float | str | None = option(None, TEXT, "The spring's stiffness, in N/m.")
    velocity: float | str | None = option(
        None, TEXT, "The driving velocity: in µm/s, or with a unit (1.1mm/s)."
    )
    table: Any = option(
        None,
        Values(metavar="CSV"),
        "A row per record, under name, mass, stiffness and velocity, and any flags or other conditions.",
    )
    pattern: str | None = option(None, TEXT, f"Where names hold them; {DEFAULT_PATTERN} unless given.")

    @classmethod
    def columns(cls, header: Collection[str]) -> dict[str, str]:
        return {cell: key for cell in header if (key := _heading(cell)[0]) in _UNITS}

    def resolve(self, names: list[str]) -> list[dict[str, float]]:
        """The mass (g), stiffness (N/m) and velocity (µm/s) of each named record."""
        rows = {} if self.table is None else _read_table(self.table)
        form = DEFAULT_PATTERN if self.pattern is None else self.pattern
        pattern = _compile(form)
        flags = {key: getattr(self, key) for key in _UNITS if getattr(self, key) is not None}
        resolved = []
        for name in names:
            match = pattern.search(name)
            found = (match.groupdict() if match else {}) | flags | rows.get(name, {})
            if missing := [key for key in _UNITS if key not in found]:
                raise InputError(
                    f"no {' or '.join(missing)} for {name}; give --{missing[0]}, a --table with a row for "
                    f"it, or a --pattern that matches its name (now {form})"
                )
            resolved.append({key: _quantity(key, found[key]) for key in _UNITS})
        return resolved


def _quantity(key: str, value: Any) -> float:
    if not isinstance(value, str):
        return number(value, key, positive=True)
    match = re.fullmatch(rf"\s*({_NUMBER})\s*(\S*)\s*", value)
    if not match or (match[2] and match[2] not in _UNITS[key]):
        raise InputError(
            f"{key} must be a number, with a unit out of {', '.join(_UNITS[key])}; not {value!r}"
        )
    return number(float(match[1]), key, positive=True) * _UNITS[key].get(match[2], 1.0)


def _compile(pattern: str) -> re.Pattern:
    """Literal text, with {mass} or {m}, {stiffness} or {k}, {velocity} or {V}, and * for anything."""
    parts = re.split(r"\{(\w*)\}", pattern)
    fields = [_SYMBOLS.get(field.lower(), field.lower()) for field in parts[1::2]]
    if not fields or len(set(fields)) < len(fields) or not set(fields) <= set(_UNITS):
        raise InputError(f"the pattern {pattern} must use {{mass}}, {{stiffness}} or {{velocity}}, once each")
    parts[0::2] = [".*?".join(map(re.escape, text.split("*"))) for text in parts[0::2]]
    parts[1::2] = [f"(?P<{field}>{_NUMBER})" for field in fields]
    return re.compile("".join(parts))


def _heading(cell: str) -> tuple[str, str]:
    """A column's quantity and unit, as in `mass (kg)`."""
    key, _, unit = " ".join(re.sub(r"[][()_]", " ", cell).split()).partition(" ")
    return _SYMBOLS.get(key.lower(), key.lower()), unit


def _read_table(source: Any) -> dict[str, dict[str, str]]:
    """Rows by record name."""
    sheet = read_sheet(source)
    columns = list(map(_heading, sheet.header))
    if "name" not in dict(columns):
        raise InputError(f"{sheet.title} needs a header with `name`, and `mass`, `stiffness` or `velocity`")
    rows: dict[str, dict[str, str]] = {}
    for line in sheet.lines:
        cells = {key: (cell.strip(), unit) for (key, unit), cell in zip(columns, line, strict=False)}
        name = cells.get("name", ("", ""))[0]
        if name in rows:
            raise InputError(f"{sheet.title} has two rows for {name}")
        rows[name] = {
            key: cell.replace(sheet.decimal, ".") + unit
            for key, (cell, unit) in cells.items()
            if key in _UNITS and cell
        }
    return {Path(name).stem: row for name, row in rows.items()} | rows
