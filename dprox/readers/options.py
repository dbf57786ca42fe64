"""The choices that settle how an ambiguous file is read. Each is a keyword argument and a flag."""

# ruff: noqa: RUF009 (_flag returns a dataclass field)

import codecs
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from dprox.errors import InputError
from dprox.validation import choice, integer, number

Key = str | int
Keys = Key | Sequence[Key] | None

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _flag(scope: str, text: str, *, many: bool = False) -> Any:
    return field(default=None, metadata={"for": scope, "help": text, "many": many})


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. `None` leaves a choice to the reader, which refuses what it cannot tell."""

    channel: Keys = _flag("both", "Channel to read: a name, or a position from 0.", many=True)
    variable: Keys = _flag("both", "Array to read from a file that holds several.", many=True)
    axes: str | None = _flag("both", "One letter per axis of the array, such as tc, tyx, yxt or tzyx.")
    select: str | Sequence[str] | None = _flag("both", "Position on an extra axis, such as z=0.", many=True)
    record: Keys = _flag("signals", "Sweep, group or sheet to read: a name, or a position from 0.", many=True)
    time: Key | None = _flag("signals", "Column or variable that holds the time, or 'none'.")
    rate: float | None = _flag("signals", "Sampling rate in Hz; replaces the file's time base.")
    separator: str | None = _flag("signals", "Column separator: one character, 'tab' or 'space'.")
    decimal: str | None = _flag("signals", "Decimal mark: '.' or ','.")
    encoding: str | None = _flag("signals", "Text encoding, such as cp1251 or shift_jis.")
    date_order: str | None = _flag("signals", "Order of day, month and year in dates: dmy, mdy or ymd.")
    skip_rows: int | None = _flag("signals", "Lines to ignore at the top of a table.")
    frames: str | slice | None = _flag("frames", "Frames to read, as START:STOP:STEP counted from 0.")
    size: str | None = _flag("frames", "Keep only the frames of this size, as WIDTHxHEIGHT.")
    colour: str | None = _flag("frames", "'keep' the colour axis, or reduce it to 'grey' (luma).")

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for name in ("channel", "variable", "record", "select"):
            settle(name, _keys(getattr(self, name), name) or None)
        if self.time is not None:
            settle("time", _keys([self.time], "time")[0])
        if self.rate is not None:
            settle("rate", number(self.rate, "rate", positive=True))
        if self.skip_rows is not None:
            settle("skip_rows", integer(self.skip_rows, "skip_rows"))
        if isinstance(self.frames, slice):
            parts = (self.frames.start, self.frames.stop, self.frames.step)
            settle("frames", ":".join("" if part is None else str(part) for part in parts))
        if self.separator is not None:
            settle("separator", _SEPARATORS.get(str(self.separator).lower(), self.separator))
        self._check()

    def _check(self) -> None:
        for name, allowed in [
            ("decimal", (".", ",")),
            ("date_order", ("dmy", "mdy", "ymd")),
            ("colour", ("keep", "grey")),
        ]:
            if getattr(self, name) is not None:
                choice(getattr(self, name), name, allowed)
        for name, pattern, form in [
            ("separator", r'[^\w"\r\n]', "one punctuation mark, 'tab' or 'space'"),
            ("axes", r"(?!.*(.).*\1)[a-z]+", "one different small letter per axis, such as tyx"),
            ("size", r"\d+[x×]\d+", "WIDTHxHEIGHT, such as 640x480"),
            ("frames", r"-?\d+|(-?\d+)?:(-?\d+)?(:(0*[1-9]\d*)?)?", "START:STOP:STEP with a step above 0"),
        ]:
            value = getattr(self, name)
            if value is not None and not re.fullmatch(pattern, str(value)):
                raise InputError(f"{name} must be {form}, not {value!r}")
        self.positions()
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise InputError(f"encoding {self.encoding!r} is unknown; try utf-8 or cp1252") from None

    def given(self, name: str) -> tuple[Key, ...]:
        """The values given to the repeatable option `name`."""
        return getattr(self, name) or ()

    def positions(self) -> dict[str, int]:
        """`select`, as axis name → position."""
        positions = {}
        for item in (part for key in self.given("select") for part in str(key).split(",")):
            match = re.fullmatch(r"\s*(\w+)\s*=\s*(\d+)\s*", item)
            if not match:
                raise InputError(f"select must be AXIS=POSITION, such as z=0, not {item!r}")
            positions[match[1].lower()] = int(match[2])
        return positions

    def frame_slice(self) -> slice:
        """`frames`, as a slice. A lone number is that frame."""
        if self.frames is None:
            return slice(None)
        parts = [int(part) if part else None for part in str(self.frames).split(":")]
        return slice(*parts) if len(parts) > 1 else slice(parts[0], (parts[0] or 0) + 1 or None)


def _keys(value: Any, name: str) -> tuple[Key, ...]:
    if value is None:
        return ()
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not all(isinstance(item, str | numbers.Integral) and not isinstance(item, bool) for item in items):
        raise InputError(f"{name} must be a name or a position, not {value!r}")
    return tuple(item if isinstance(item, str) else int(item) for item in items)
