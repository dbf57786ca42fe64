"""The time base that an instrument states in the title block, above or beside its data."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from dprox.readers.names import fold, seconds_in, split_unit
from dprox.readers.signals.record import Clock
from dprox.readers.signals.text.cells import proven_decimal, tidy, to_number
from dprox.readers.signals.text.layout import COMMENT
from dprox.readers.signals.timebase import simplest_rate

_KEYS = {
    "step": re.compile(
        r"(sampl(e|ing)|time|scan|logging)(interval|period|step|increment)"
        r"|[xt]?inc(rement)?|interval|delta[xt]|dt|hresolution"
    ),
    "rate": re.compile(r"(sampl(e|ing)|scan|acquisition|data)(rate|freq(uency)?)|rate|fs|abtastrate"),
    "start": re.compile(r"start|[tx]0|xorigin|xorg"),
}
_VALUE = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*(\S*)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def stated_clock(rows: Sequence[list[str]], separator: str) -> Clock | None:
    """From 'Sample rate,1 kHz', '# dt = 0.001', or 'Increment' with its value on the next line."""
    found: dict[str, tuple[float, str]] = {}
    for label, text, neighbour in _pairs(rows, separator):
        quantity, unit = split_unit(COMMENT.sub("", label, count=1).strip(" :="))
        key = next(
            (
                key
                for key, pattern in _KEYS.items()
                if pattern.fullmatch(re.sub(r"[\W_]", "", fold(quantity)))
            ),
            None,
        )
        if not key or key in found or not (match := _VALUE.fullmatch(tidy(text))):
            continue
        value = to_number(match[1], proven_decimal([match[1]]) or ("," if separator == ";" else "."))
        scale = _scale(key, match[2] or unit or (neighbour if _scale(key, neighbour) else ""))
        if value is not None and scale and (key == "start" or 0 < value < 1e300):
            found[key] = value * scale, quantity
    start = found.get("start", (0.0, ""))[0]
    if "step" in found:
        return Clock(simplest_rate(found["step"][0]), start, f"{found['step'][1]!r} in the title block")
    if "rate" in found:
        return Clock(found["rate"][0], start, f"{found['rate'][1]!r} in the title block")
    return None


def _scale(key: str, unit: str) -> float | None:
    if not unit:
        return 1.0
    if key != "rate":
        return seconds_in(unit)
    match = re.fullmatch(r"([kKMG]?)(?i:hz|sps|(s|sa|samples)/s(ec)?)", unit)
    return _PREFIXES[match[1]] if match else None


def _pairs(rows: Sequence[list[str]], separator: str) -> Iterator[tuple[str, str, str]]:
    """Every label, with each text that may be its value, and the cell after that, which may be its unit."""
    rows = [row for row in rows if any(row)]
    for row, below in pairwise([*rows, []]):
        for j, cell in enumerate([" ".join(row)] if separator == " " else row):
            if match := re.fullmatch(r"(.*?[^\d\s])\s*[:=\s]\s*([-+]?\d.*)", cell):
                yield match[1], match[2], ""
            if j + 1 < len(row):
                yield cell, row[j + 1], row[j + 2] if j + 2 < len(row) else ""
            if j < len(below) and fold(cell) in ("start", "increment"):
                yield cell, below[j], ""
