"""Dates and clock times to seconds."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from dprox.errors import InputError

YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
ISO_BYTES = "S48"  # The longest, with nanoseconds and a zone, has 35.
_LAST_MOMENT = b":59.999999999"
_DAY = 86400
_MONTH_NAMES = (
    "jan feb|fév|fev mar|mär|mrz apr|avr|abr may|mai jun|juin jul|juil "
    "aug|aoû|ago sep|set oct|okt nov dec|dez|déc|dic"
)
_MONTHS = [
    re.compile(rf"(?<![^\W\d])(?:{names})[^\W\d]*\.?", re.IGNORECASE) for names in _MONTH_NAMES.split()
]
_CLOCK = re.compile(
    r"T?(?P<sign>^-)?(?P<h>\d{1,4}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.? ?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[Tt_ -](\d\d)(\d\d)(\d\d)|(?=[Tt_ ]\d\d:)|$)")
_NUMERIC = re.compile(r"(\d{1,4})([-/.年]) ?(\d\d?)(?:\2|月) ?(\d{1,4})[日.]?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s", re.IGNORECASE)


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """The date part of a cell, and its clock part."""
    if compact := _COMPACT.match(cell):
        clock = " {}:{}:{}".format(*compact.groups()[3:]) if compact[4] else ""
        cell = "{}-{}-{}".format(*compact.groups()[:3]) + clock + cell[compact.end() :]
    match = _CLOCK.search(cell)
    if match:
        cell = f"{cell[: match.start()]} {cell[match.end() :]}"
    return cell.strip(" ,_-"), match


def _readings(date: str) -> dict[str, int]:
    """The day number of `date` in each order of its fields that makes it a date."""
    date = _WEEKDAY.sub("", date)
    if match := _NUMERIC.fullmatch(date):
        a, b, c = int(match[1]), int(match[3]), int(match[4])
        orders = {"ymd": (a, b, c), "dmy": (c, b, a), "mdy": (c, a, b)}
        if len(match[1]) > 2:
            orders = dict.fromkeys(orders, orders["ymd"])
    else:
        month = next((number for number, name in enumerate(_MONTHS, 1) if name.search(date)), None)
        rest = _MONTHS[month - 1].sub(" ", date) if month else ""
        match = re.fullmatch(r"\W*(\d{1,4})(?:st|nd|rd|th)?\W+(\d{1,4})\W*", rest)
        if not (month and match):
            return {}
        day, year = sorted(map(int, match.groups()), key=lambda field: field > 31)
        orders = dict.fromkeys(("ymd", "dmy", "mdy"), (year, month, day))
    days = {}
    for order, (year, month, day) in orders.items():
        if year < 100:
            year += 2000 if year < 70 else 1900
        try:
            days[order] = datetime.date(year, month, day).toordinal()
        except ValueError:
            continue
    return days


def is_date(cell: str) -> bool:
    """Whether `cell` is a date, a clock time, or both."""
    if len(cell) > 60 or not any(map(str.isdigit, cell)):
        return False
    date, clock = _split(cell)
    return bool(_readings(date)) if date else clock is not None


def has_clock(cell: str) -> bool:
    return _split(cell)[1] is not None


def has_day(cell: str) -> bool:
    return bool(_split(cell)[0])


def to_seconds(cells: Sequence[str], order: str | None) -> tuple[np.ndarray, list[str]]:
    """Seconds since the first of `cells` (NaN for a blank), and warnings."""
    if (seconds := iso_seconds(cells)) is not None:
        return seconds, []
    filled = np.flatnonzero([bool(cell) for cell in cells])
    dates, whole, fractions, doubts = [], [], [], []
    for cell in filter(None, cells):
        date, clock = _split(cell)
        dates.append(date)
        parts = _clock_seconds(clock) if clock else (0, 0.0)
        whole.append(parts[0])
        fractions.append(parts[1])
    readings = {date: _readings(date) for date in dict.fromkeys(dates)}
    clocks = np.array(whole) - whole[0] + (np.array(fractions) - fractions[0])
    first = cells[filled[0]]
    if dates[0]:
        elapsed = _with_days(dates, readings, clocks, order)
    elif any(dates):
        raise InputError(f"{next(filter(None, dates))!r} is not a clock time like {first!r}; correct it")
    else:
        form = _CLOCK.search(first)
        if form and not (form["s"] or form["fraction"] or form["half"]):
            doubts.append(f"times like {first} are taken as hours:minutes; if they are not, pass --rate HZ")
        # A clock that falls by most of its range has passed midnight, or the hour if it shows none.
        period = 3600 if form and form["fraction"] and not form["s"] else _DAY
        elapsed = clocks + period * np.cumsum(np.diff(clocks, prepend=0) < -0.75 * period)
    seconds = np.full(len(cells), np.nan)
    seconds[filled] = elapsed.round(9)
    return seconds, doubts


def iso_seconds(cells: Sequence[str] | np.ndarray) -> np.ndarray | None:
    """`to_seconds` at pandas' speed, if every cell is blank or in ISO 8601."""
    import pandas as pd

    if not re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        return None
    try:
        moments = pd.to_datetime(np.asarray(cells, dtype=object), format="ISO8601", utc=True, cache=False)
    except ValueError:
        return None
    return np.array((moments - moments[0]) / pd.Timedelta(1, "s"), dtype=float)


def iso_nanoseconds(cells: np.ndarray) -> np.ndarray | None:
    """Nanoseconds since 1970 from an array of bytes, if all are ISO 8601 dates with a time, zoned alike.

    It makes no Python object for a cell, which alone would cost several times the parsing of a table.
    """
    cells = np.ascontiguousarray(cells, ISO_BYTES)
    characters = cells.view(np.uint8).reshape(len(cells), -1)
    # The first 16 characters reach the minute, and seldom change: each run of them is parsed once.
    front, back = cells.view(np.uint64).reshape(len(cells), -1).T[:2]
    runs = np.flatnonzero(np.r_[True, (front[1:] != front[:-1]) | (back[1:] != back[:-1])])
    # numpy takes any number for a year, and nanoseconds overflow a few centuries from now.
    century = cells[runs].astype("S2")
    if not (((century == b"19") | (century == b"20")) & (characters[runs, 13] == ord(":"))).all():
        return None
    offsets: np.ndarray | int = 0
    if zone := re.search(rb"(Z|[-+]\d\d(:?\d\d)?)$", cells[0][16:]):
        places = np.strings.str_len(cells)[:, None] + np.arange(-len(zone[0]), 0)
        zones = np.take_along_axis(characters, places, axis=1).view(f"S{len(zone[0])}")[:, 0]
        characters = characters.copy()
        np.put_along_axis(characters, places, 0, axis=1)
        starts = np.flatnonzero(np.r_[True, zones[1:] != zones[:-1]])
        clocks = [_CLOCK.fullmatch(f"0:00{text.decode('latin-1')}") for text in zones[starts]]
        if not all(clock and (clock["zone"] or clock[0].endswith("Z")) for clock in clocks):
            return None
        seconds = [_clock_seconds(clock)[0] for clock in clocks if clock]
        offsets = np.repeat(seconds, np.diff(starts, append=len(cells))) * 10**9
    try:
        minutes = cells[runs].astype("S16").astype("datetime64[ns]").view(np.int64)
    except ValueError:
        return None
    rest = _past_the_minute(characters[:, 16:])
    return None if rest is None else np.repeat(minutes, np.diff(runs, append=len(cells))) + rest + offsets


def _past_the_minute(characters: np.ndarray) -> np.ndarray | None:
    """Nanoseconds from rows like ":59.25", or empty, padded with zero bytes. None if any is otherwise."""
    total = np.zeros(len(characters), np.int64)
    if characters[:, len(_LAST_MOMENT)].any() or ((characters[:, 0] > 0) & (characters[:, 2] == 0)).any():
        return None
    worth = 10**10
    for strided, highest in zip(characters.T, _LAST_MOMENT, strict=False):
        column, is_digit = strided.copy(), chr(highest).isdigit()
        if not column.any():
            break
        # Less one, the padding wraps round to 255.
        if column.max() > highest or (column - np.uint8(1)).min() < (ord("0") if is_digit else highest) - 1:
            return None
        if is_digit:
            total += (column & 15) * np.int64(worth)
            worth //= 10
    return total


def _clock_seconds(clock: re.Match[str]) -> tuple[int, float]:
    """Whole seconds and their fraction, apart so that no digit is lost."""
    hours, minutes, seconds = int(clock["h"]), int(clock["m"]), int(clock["s"] or 0)
    if clock["fraction"] and not clock["s"]:
        hours, minutes, seconds = 0, hours, minutes
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"][0] in "pP")
    if clock["zone"]:
        hours -= int(clock["zone"])
        minutes -= int(clock["zone"][0] + (clock["zone_minutes"] or "0"))
    sign = -1 if clock["sign"] else 1
    return sign * (3600 * hours + 60 * minutes + seconds), sign * float(f"0.{clock['fraction'] or 0}")


def _with_days(
    dates: list[str], readings: dict[str, dict[str, int]], clocks: np.ndarray, order: str | None
) -> np.ndarray:
    """Add the days, in the one order of their fields that fits, or in any if it makes no difference."""
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    for date, days in readings.items():
        orders = [one for one in orders if one in days]
        if not orders:
            raise InputError(f"{date!r} is not a date like {dates[0]!r}; correct it, or check --date-order")
    if "." in dates[0] and "dmy" in orders:
        orders = ["dmy"]  # No country writes the month first with dots.
    candidates = {}
    for one in orders:
        numbers = np.array([readings[date][one] for date in dates])
        candidates[one] = (numbers - numbers[0]) * _DAY + clocks
    rising = {one: times for one, times in candidates.items() if (np.diff(times) >= 0).all()} or candidates
    if len(rising) > 1:
        # A log that is sampled within each day and runs through midnight leaves no gap of a month.
        gaps = {one: np.diff(times).max(initial=0) for one, times in rising.items()}
        rising = {one: times for one, times in rising.items() if gaps[one] < _DAY} or rising
    first, *others = rising.values()
    if any(not np.array_equal(first, times) for times in others):
        flags = " or ".join(f"--date-order {one}" for one in rising)
        raise InputError(f"dates such as {dates[-1]} can be read in more than one way; pass {flags}")
    return first
