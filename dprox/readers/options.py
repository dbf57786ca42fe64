"""The choices that settle how an ambiguous file is read. Each is a keyword argument and a flag."""

# ruff: noqa: RUF009 (these calls return dataclass fields)

import codecs
import functools
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dprox.errors import InputError
from dprox.options import POSITIVE, Options, Values, one_of, option, whole

Key = str | int
Keys = Key | Sequence[Key] | None

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _keys(value: Any, name: str) -> tuple[Key, ...] | None:
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not all(isinstance(item, str | numbers.Integral) and not isinstance(item, bool) for item in items):
        raise InputError(f"{name} must be a name or a position, not {value!r}")
    return tuple(item if isinstance(item, str) else int(item) for item in items) or None


def _key(value: Any, name: str) -> Key:
    (key,) = _keys([value], name) or ()
    return key


def _matching(pattern: str, form: str, spell: Callable[[Any], Any] = lambda value: value) -> Values:
    """Text of the given `form`, once `spell` has rewritten it."""

    def check(value: Any, name: str) -> Any:
        if not re.fullmatch(pattern, str(value := spell(value))):
            raise InputError(f"{name} must be {form}, not {value!r}")
        return value

    return Values(check)


def _slice_text(value: Any) -> Any:
    if not isinstance(value, slice):
        return value
    return ":".join("" if part is None else str(part) for part in (value.start, value.stop, value.step))


def _encoding(value: Any, name: str) -> str:
    try:
        codecs.lookup(value)
        "".encode(value)
    except (LookupError, TypeError):
        raise InputError(f"encoding {value!r} is unknown; try utf-8 or cp1252") from None
    return str(value)


_KEYS = Values(_keys, many=True)
_AXES = _matching(r"(?!.*(.).*\1)[a-z]+", "one different small letter per axis, such as tyx")
_SEPARATOR = _matching(
    r'[^\w"\r\n]',
    "one punctuation mark, 'tab' or 'space'",
    lambda text: _SEPARATORS.get(str(text).lower(), text),
)
_FRAMES = _matching(
    r"-?\d+|(-?\d+)?:(-?\d+)?(:(0*[1-9]\d*)?)?", "START:STOP:STEP with a step above 0", _slice_text
)
_SIZE = _matching(r"\d+[x×]\d+", "WIDTHxHEIGHT, such as 640x480")
_of_signals = functools.partial(option, None, scope="signals")
_of_frames = functools.partial(option, None, scope="frames")


@dataclass(frozen=True)
class ReadOptions(Options):
    """How to read a file. `None` leaves a choice to the reader, which refuses what it cannot tell."""

    channel: Keys = option(None, _KEYS, "Channel to read: a name, or a position from 0.")
    variable: Keys = option(None, _KEYS, "Array to read from a file that holds several.")
    axes: str | None = option(None, _AXES, "One letter per axis of the array, such as tc, tyx, yxt or tzyx.")
    select: str | Sequence[str] | None = option(None, _KEYS, "Position on an extra axis, such as z=0.")
    record: Keys = _of_signals(_KEYS, "Sweep, group or sheet to read: a name, or a position from 0.")
    group: Key | None = _of_signals(
        Values(_key), "Column that says which record each row of a long table is in."
    )
    time: Key | None = _of_signals(Values(_key), "Column or variable that holds the time, or 'none'.")
    rate: float | None = _of_signals(POSITIVE, "Sampling rate in Hz; replaces the file's time base.")
    separator: str | None = _of_signals(_SEPARATOR, "Column separator: one character, 'tab' or 'space'.")
    decimal: str | None = _of_signals(one_of(".", ","), "Decimal mark.")
    encoding: str | None = _of_signals(Values(_encoding), "Text encoding, such as cp1251 or shift_jis.")
    date_order: str | None = _of_signals(
        one_of("dmy", "mdy", "ymd"), "Order of day, month and year in dates."
    )
    skip_rows: int | None = _of_signals(whole(), "Lines to ignore at the top of a table.")
    frames: str | slice | None = _of_frames(_FRAMES, "Frames to read, as START:STOP:STEP counted from 0.")
    size: str | None = _of_frames(_SIZE, "Keep only the frames of this size, as WIDTHxHEIGHT.")
    colour: str | None = _of_frames(one_of("keep", "grey"), "Keep the colour axis, or reduce it to luma.")

    def check(self) -> None:
        self.positions()

    def given(self, name: str) -> tuple[Key, ...]:
        """The values given to the repeatable option `name`."""
        return getattr(self, name) or ()

    def positions(self) -> dict[str, int]:
        """`select`, as axis name → position."""
        positions: dict[str, int] = {}
        for item in (part for key in self.given("select") for part in str(key).split(",")):
            match = re.fullmatch(r"\s*(\w+)\s*=\s*(\d+)\s*", item)
            if not match:
                raise InputError(f"select must be AXIS=POSITION, such as z=0, not {item!r}")
            axis, position = match[1].lower(), int(match[2])
            if positions.setdefault(axis, position) != position:
                raise InputError(
                    f"select gives {axis} two positions, {positions[axis]} and {position}; "
                    "give one, and run again for the other"
                )
        return positions

    def frame_slice(self) -> slice:
        """`frames`, as a slice. A lone number is that frame."""
        if self.frames is None:
            return slice(None)
        parts = [int(part) if part else None for part in str(self.frames).split(":")]
        return slice(*parts) if len(parts) > 1 else slice(parts[0], (parts[0] or 0) + 1 or None)
