"""A MAT file (version 5) per input, with signals as (samples, channels) matrices and tables as structs."""

import functools
import itertools
import re
import struct
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dprox.errors import InputError
from dprox.report.contents import Contents
from dprox.report.exports.product import Product
from dprox.report.exports.tables import table_names

_BLOCK = 1 << 21
_LARGEST = 2**31 - 256  # bytes in a variable, for MATLAB to load it
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


def products(inputs: list[Contents]) -> Iterator[Product]:
    """A file for each input."""
    for each in inputs:
        yield Product("results", each.status.name, functools.partial(_write, each))


def _write(contents: Contents, path: Path) -> None:
    from scipy.io import savemat

    small: dict[str, Any] = {
        name: _struct(contents.located(contents.table(name))) for name in table_names(contents)
    }
    small |= {
        "name": contents.name,
        "complete": contents.status.complete,
        "summary": _struct(contents.numbers()),
    }
    if contents.row or contents.setting:
        known = {name: value for name, value in contents.identity().items() if value is not None}
        small["conditions"] = _struct(known)
    if names := contents.options.get("phase_names"):
        small["phase_names"] = np.array(names, object)
    if rate := contents.attrs.get("rate"):
        small["rate"] = float(rate)
    if contents.group.has("gas_time_share"):
        small["gas_time_share"] = _numbers(contents.read("gas_time_share", ...))
    with path.open("wb") as file:
        savemat(file, small, oned_as="column", long_field_names=True)
        if contents.is_record:
            _append_signals(file, contents)


def _struct(fields: dict[str, Any]) -> dict[str, Any]:
    """Text columns become cell arrays, and `end`, which is MATLAB's keyword, becomes `stop`."""

    def value(content: Any) -> Any:
        is_text = isinstance(content, np.ndarray) and content.dtype.kind in "UT"
        return (
            content.astype(object) if is_text else content if isinstance(content, str) else _numbers(content)
        )

    named: dict[str, Any] = {}
    for name, item in fields.items():
        stem = _field(name)
        spellings = itertools.chain([stem], (f"{stem[:58]}_{count}" for count in itertools.count(2)))
        named[next(each for each in spellings if each not in named)] = value(item)
    return named


def _field(header: str) -> str:
    """A user's text as the name of a field: ASCII, with a letter first. Accents go, and 気 becomes u6C17."""
    letters = (
        c for c in unicodedata.normalize("NFKD", header.replace("µ", "u")) if not unicodedata.combining(c)
    )
    spelt = "".join(f"u{ord(c):04X}" if c.isalnum() and not c.isascii() else c for c in letters)
    name = re.sub(r"\W+", "_", spelt).strip("_")[:62]
    return "stop" if name == "end" else name if name[:1].isalpha() else f"x{name}"


def _numbers(content: Any) -> np.ndarray:
    """Doubles, since MATLAB rounds any arithmetic that involves an integer."""
    array = np.asarray(content)
    return array if array.dtype.kind in "bU" else array.astype(float)


def _append_signals(file: BinaryIO, contents: Contents) -> None:
    channels, length = contents.array("estimate").shape
    if 8 * channels * length > _LARGEST:
        raise InputError(f"{contents.name} is over the 2 GB of a MAT variable; export it --to parquet")
    blocks = [(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK)]
    for name in filter(contents.group.has, ("estimate", "data", "velocity")):
        columns: Any = [None] if name == "velocity" else range(channels)
        values = (contents.samples(name, *block, channel) for channel in columns for block in blocks)
        _append_matrix(file, name, (length, len(columns)), values)
    if contents.attrs.get("rate"):
        _append_matrix(file, "time", (length, 1), (contents.times(*block) for block in blocks))


def _append_matrix(file: BinaryIO, name: str, shape: tuple[int, int], columnwise: Iterable[Any]) -> None:
    """A matrix of doubles, written as it is read. scipy would need all of it in memory, twice."""
    size, padded = 8 * shape[0] * shape[1], name.encode().ljust(-(-len(name) // 8) * 8, b"\0")
    header = struct.pack("=4I", _UINT32, 8, _DOUBLE_CLASS, 0) + struct.pack("=2I2i", _INT32, 8, *shape)
    header += struct.pack("=2I", _INT8, len(name)) + padded + struct.pack("=2I", _DOUBLE, size)
    file.write(struct.pack("=2I", _MATRIX, len(header) + size) + header)
    for values in columnwise:
        file.write(np.asarray(values, np.float64).tobytes())
