"""What the names of columns and variables say: their unit, whether they are time, which one is meant."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from dprox.errors import InputError
from dprox.readers.guard import listing
from dprox.readers.options import Key

_NAMES_REMEMBERED = 256  # The files of a folder repeat the same few names.
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-15: "fs",
        1e-12: "ps picosecond",
        1e-9: "ns nsec nanosecond nanos",
        1e-6: "us μs usec μsec microsecond micros",
        1e-3: "ms msec millisecond millis",
        1.0: "s sec second seconde sek sekunde sekunden seg segundo с сек 秒",
        60.0: "min minute minuten",
        3600.0: "h hr hour",
        86400.0: "d day",
    }.items()
    for spelling in spellings.split()
}
_TIME = re.compile(
    r"((elapsed|relative|rel|absolute|abs|sample|test|total|run|unix|epoch|utc|local|system|date) ?)?"
    r"(times?|time ?stamps?|elapsed|date|datum|zeit|zeitstempel|uhrzeit|temps|tiempo|tempo|tijd|tid|czas|cas"
    r"|aika|zaman|fecha|время|时间|時間|時刻|시간|seconds?|secs?|millis|micros|(milli|micro)seconds)"
    r"( (elapsed|utc|local|vector|vec|axis|values?|abs|rel|relative|\d+))?"
)
_INDEX = re.compile(
    r"|#|n|i|no|nr|number|id|idx|index|row|record|scan|seq|sequence|unnamed 0"
    r"|(sample|point|frame)s?( (no|nr|number|index))?"
)
_UNIT = re.compile(
    r"[fpnuμmckMG]?(V|A|N|Pa|Hz|W|J|g|m|s|S|T|F|K|l|L|Ω|[Oo]hms?|bar|rad|mol|Nm|eV|Vpp|Vrms|VDC|VAC)"
    r"([/·*.]\w{1,3}(\^?-?\d)?|\^?[23])?|°\w?|%\w{0,2}|C"
    r"|(?i:(milli|micro|kilo)?(volt|amp|ampere|newton|watt|pascal|meter|metre|gram|count|degree)s?"
    r"|deg ?[cf]?|celsius|kelvin|psi|rpm|ppm|db[mv]?|lbf?|a\.?u\.?|px|strain|sequence|[mk]v|mmhg|torr"
    r"|kgf|kip|[uμm]?ε|in|inch|ft|atm|lux|gpm|lpm|sccm|gauss|[nu]m|ppb|adu|lsb)"
)


def fold(name: str) -> str:
    """`name` with case, spacing and Unicode form evened out."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def seconds_in(unit: str) -> float | None:
    """The seconds in one `unit`, or None if it is no unit of time."""
    unit = fold(unit).strip("()[]. ")
    return _SECONDS.get(unit) or (_SECONDS.get(unit.removesuffix("s")) if len(unit) > 2 else None)


def is_unit(text: str) -> bool:
    """Whether `text` is a common unit of measurement."""
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)) or seconds_in(text))


@lru_cache(_NAMES_REMEMBERED)
def split_unit(name: str) -> tuple[str, str]:
    """Split 'Force (N)', 'F [N]', 'F/N' or 'time_ms' into the quantity and its unit ('' if it has none)."""
    if match := re.fullmatch(r"(.*?)[\s_]*[(\[]\s*([^()\[\]]*?)\s*[)\]]", name):
        if match[2].isdecimal():
            return name, ""
        return match[1], "" if ":" in match[2] else match[2]
    match = re.fullmatch(r"(.*?)(?:\s*/\s*|,\s*|(?: |^)in )(\S+)", name, re.IGNORECASE)
    if match and is_unit(match[2]):
        return match[1], match[2]
    # After a mere underscore a letter is more often a label (channel_A) than a unit, except for time.
    match = re.fullmatch(r"(.+)[\s_.-](\w+)", name) or re.fullmatch(r"(?i)(time|timestamp)(\w+)", name)
    if match and seconds_in(match[2]) and (_TIME.fullmatch(_words(match[1])) or fold(match[1]) == "t"):
        return match[1], match[2]
    return name, ""


def _words(name: str) -> str:
    return " ".join(re.sub(r"[_.:/-]", " ", fold(name)).split())


@lru_cache(_NAMES_REMEMBERED)
def role(name: str) -> str:
    """'time', 'maybe time' (t is also a temperature), 'axis' (x), 'index', or '' for anything else."""
    quantity, unit = split_unit(name)
    words = _words(quantity)
    if _TIME.fullmatch(words):
        return "time"
    if words in ("t", "ts", "tt", "tvec", "t vec") or (not words and seconds_in(unit)):
        return "maybe time"
    if words in ("x", "x axis", "x value", "x values"):
        return "axis"
    return "index" if _INDEX.fullmatch(words) else ""


def mentions_time(name: str) -> bool:
    """Whether one word of `name` means time, as in 'Time - Plot 0'."""
    return any(map(_TIME.fullmatch, _words(split_unit(name)[0]).split()))


def find(key: Key, names: Sequence[str], what: str) -> int:
    """The position of the name meant by `key`. Text is a name first, so '1' is the channel called 1."""
    if isinstance(key, str):
        for spell in (str, fold, lambda name: fold(split_unit(name)[0])):
            matches = [i for i, name in enumerate(names) if spell(name) in (key, spell(key))]
            if len(matches) > 1:
                raise InputError(
                    f"{key!r} names {len(matches)} {what}s; give --{what} a position: {listing(matches)}"
                )
            if matches:
                return matches[0]
    if re.fullmatch(r"-?\d+", str(key)) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise InputError(f"has no {what} {key!r}; choose from {listing(map(repr, names))}, or a position from 0")


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts frame2 before frame10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
