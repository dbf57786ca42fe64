"""What one cell of a table holds, and numbers however they are spelled."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum

from dprox.errors import InputError
from dprox.readers.names import is_unit
from dprox.readers.signals.text.dates import is_date


class Kind(Enum):
    BLANK = "blank"
    MISSING = "missing"
    NUMBER = "number"
    QUANTITY = "number with a unit"
    DATE = "date"
    TEXT = "text"


VALUES = (Kind.NUMBER, Kind.QUANTITY, Kind.DATE)

_SPELLING = str.maketrans("−–\xa0\u202f\u2009’", "--   '", "\0\x1a\ufeff")
_SPELLING |= {0xFF01 + i: 0x21 + i for i in range(94)}  # full-width ASCII
_ACCOUNTING = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_MISSING = re.compile(
    r"[-+]?nan(\(\w*\))?|n/?a|n\.a\.|null|none|nil|missing|<na>|nat|-+|—|\?|\*+|\.|-?1\.#(ind|inf|qnan)\d*|[-+]?∞"
    r"|#(n/a|nv|na|div/0!|value!|num!|ref!|null!|wert!|zahl!)",
    re.IGNORECASE,
)


def _number_pattern(decimal: str, grouping: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|\d+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return rf"[-+]? *(?:{whole}(?:{fraction})?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?|[-+]?(?i:inf|infinity)"


_NUMBER = {
    ".": re.compile(_number_pattern(".", ","), re.ASCII),
    ",": re.compile(_number_pattern(",", "."), re.ASCII),
}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans(",dD", ".ee", ". '"),
}
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?([^\d\s.,].*)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """`cell` without padding, and with plain minus signs and spaces."""
    cell = cell.translate(_SPELLING).strip()
    negative = _ACCOUNTING.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def kind_of(cell: str) -> Kind:
    """Classify a tidy cell."""
    if not cell:
        return Kind.BLANK
    if is_number(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    if is_date(cell):
        return Kind.DATE
    return Kind.QUANTITY if split_quantity(cell)[1] else Kind.TEXT


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number, with either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def split_quantity(cell: str) -> tuple[str, str]:
    """'1.5 mV' as its number and unit; anything else as itself and ''."""
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match and is_unit(match[2]) and is_number(match[1]) else (cell, "")


def to_number(cell: str, decimal: str) -> float | None:
    """The value of a tidy cell: NaN for a blank or a mark of a missing value, None if it is no number."""
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return float("nan") if not cell or _MISSING.fullmatch(cell) else None


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of those cells that can be read in only one way."""
    votes: Counter[str] = Counter()
    for cell in cells:
        dot, comma = (bool(pattern.fullmatch(cell)) for pattern in _NUMBER.values())
        if dot != comma:
            votes["." if dot else ","] += 1
    return votes.most_common(1)[0][0] if votes else None


def customary_decimal(cells: list[str], separator: str) -> str | None:
    """The decimal mark of a column whose only marks are as in 1.234 or 1,234, where custom settles it."""
    marked = [cell for cell in cells if _EITHER.fullmatch(cell)]
    if not marked:
        return None
    mark = marked[0][-4]
    # Always three decimals or none is how whole numbers look when their thousands are grouped.
    grouped = any(re.fullmatch(r"[-+]?[1-9]\d{1,2}", cell) for cell in cells)
    if (mark == "." and (separator == "," or not grouped)) or (separator == ";" and not grouped):
        return mark
    raise InputError(
        f"{marked[0]} may have a decimal mark or a thousands separator; pass --decimal . or --decimal ,"
    )
