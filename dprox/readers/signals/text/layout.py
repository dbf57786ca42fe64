"""Find where a table starts among titles, which columns hold values, and their names and units."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from dprox.errors import InputError
from dprox.readers.guard import MAX_CHANNELS, check_limit
from dprox.readers.names import fold, is_unit, role, seconds_in
from dprox.readers.signals.text.cells import VALUES, Kind, kind_of
from dprox.readers.signals.text.dates import YEAR_FIRST, has_clock, has_day
from dprox.readers.signals.text.dialect import SPACE

COMMENT = re.compile(r"(#|%|//|!|;)+\s*")
_MOST_HEADING_ROWS = 5
_UNITS_LABEL = re.compile(r"(vertical|v|y)[ _]?units?", re.IGNORECASE)
_NAMES_LABEL = re.compile(r"(trace|channel)[ _]?names?", re.IGNORECASE)


class NoTable(InputError):
    """There are no rows of numbers at all."""


@dataclass
class TableLayout:
    """A table whose rows begin at line `start` (from 0) and have at most `width` cells.

    `kinds` has the columns to read: BLANK for those with no value yet. `core` are those that every usual
    row fills. `iso_dates` are those that open with a date and time in ISO 8601. `headings` are the rows above
    the data, which loggers repeat when they append.
    """

    separator: str
    start: int
    width: int
    kinds: dict[int, Kind]
    core: list[int]
    names: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    iso_dates: set[int] = field(default_factory=set)
    headings: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_comment(cell: str) -> bool:
    return bool(COMMENT.match(cell)) and kind_of(cell) != Kind.MISSING


def find_layout(
    rows: Sequence[list[str]], separator: str, *, whole: bool, ignored: Collection[int] = ()
) -> TableLayout:
    """The layout of a table from its first `rows` (all of it if `whole`), less the `ignored` columns."""
    width = max(map(len, rows), default=0)
    check_limit(width, 2 * MAX_CHANNELS, "columns (if each row is a trace, pass --axes ct)")
    kinds = [
        [Kind.TEXT if cell and is_comment(row[0]) else kind_of(cell) for cell in row]
        + [Kind.BLANK] * (width - len(row))
        for row in rows
    ]
    for row, j in itertools.product(kinds, ignored):
        row[j] = Kind.BLANK
    aside = _beside(kinds) | set(ignored)
    core = _usual_row(kinds if whole else kinds[len(kinds) // 2 :], aside) or _usual_row(kinds, aside)
    start = _first_row(rows, kinds, core) if core else len(rows)
    body = [i for i in range(start, len(rows)) if _fits(kinds[i], core)]
    # Prose and lists of settings hold numbers too, but few lines alike, and among words.
    wordy = all(Kind.TEXT in kinds[i] for i in body)
    if not body or (wordy and len(body) < min(8, sum(map(any, rows)) / 2)):
        raise NoTable(
            "holds no rows of numbers; check that it is the right file, and --separator or --encoding"
        )
    layout = TableLayout(separator, start, max(map(len, rows[start:])), {}, sorted(core))
    layout.iso_dates = {j for j, cell in enumerate(rows[body[0]]) if j in core and YEAR_FIRST.match(cell)}
    _read_headings(layout, rows, core, len(rows[body[0]]))
    for j in range(layout.width):
        counts = Counter(kinds[i][j] for i in body)
        kind = core.get(j) or max(VALUES, key=lambda value: counts[value])
        title = repr(layout.names[j]) if layout.names.get(j) else j
        if j in ignored:
            layout.notes.append(f"column {title} mixes numbers and text, and was not asked for")
        if j in aside:
            continue
        if j in core or counts[kind] > counts[Kind.TEXT]:
            layout.kinds[j] = kind
        elif not counts[Kind.TEXT]:
            layout.kinds[j] = Kind.BLANK
        elif any(j < len(rows[i]) and re.match(r"\W?\d", rows[i][j]) for i in body):
            layout.warnings.append(f"column {title} does not hold plain numbers or dates, and is ignored")
        else:
            layout.notes.append(f"column {title} holds text, and is ignored")
    return layout


def _beside(kinds: list[list[Kind]]) -> set[int]:
    """The columns of a block of labelled settings that stands beside the data and ends before them."""
    last = max((i for i, row in enumerate(kinds) if any(kind in VALUES for kind in row)), default=0)
    aside: set[int] = set()
    for j in range(1, len(kinds[0]) if kinds else 0):
        if not kinds[last][j - 1] == kinds[last][j] == Kind.BLANK:
            continue
        settings = [i for i, row in enumerate(kinds) if row[j] in VALUES]
        if settings and all(kinds[i][j - 1] == Kind.TEXT for i in settings):
            aside |= {j - 1, j}
    return aside


def _usual_row(kinds: list[list[Kind]], aside: set[int]) -> dict[int, Kind]:
    """The commonest arrangement of values in a row. Rows that open with a label count for little."""
    weights: Counter[tuple[tuple[int, Kind], ...]] = Counter()
    for row in reversed(kinds):
        pattern = tuple((j, kind) for j, kind in enumerate(row) if kind in VALUES and j not in aside)
        if pattern:
            weights[pattern] += len(pattern) * (1 if row[0] == Kind.TEXT and 0 not in aside else 10)
    return dict(weights.most_common(1)[0][0]) if weights else {}


def _fits(row: list[Kind], core: dict[int, Kind]) -> bool:
    """Whether a row could be data, perhaps with gaps."""
    gaps = (Kind.BLANK, Kind.MISSING)
    return all(row[j] == kind or row[j] in gaps for j, kind in core.items()) and any(
        row[j] != Kind.BLANK for j in core
    )


def _first_row(rows: Sequence[list[str]], kinds: list[list[Kind]], core: dict[int, Kind]) -> int:
    """Go up from the first full row, over rows with gaps, until a heading or a title."""
    full = [i for i, row in enumerate(kinds) if all(row[j] == kind for j, kind in core.items())]
    labelled = [i for i in full if kinds[i][0] == Kind.TEXT]
    # Settings can fill the same columns as the data, but they have labels, or are only a count or two.
    above = labelled and labelled[-1] < (middle := full[len(full) // 2])
    settings = (
        set(labelled)
        if above and any(row[min(core)] == Kind.TEXT for row in kinds[labelled[0] : middle])
        else set()
    )
    full = [i for i in full if i not in settings]
    fractional = [i for i in full if re.search("[.,]", "".join(_cells(rows[i], core)))]
    if 2 * len(fractional) > len(full) and full.index(fractional[0]) <= 2:
        full = fractional
    start = full[0]
    if len(full) > 1 and _numbers_columns(rows[start], rows[full[1]], core):
        return start + 1
    for i in range(start - 1, -1, -1):
        if _is_rule(rows[i]):
            continue
        lone = len(rows[i]) == 1 < len(core) and not any(row[max(core)] == Kind.TEXT for row in kinds[:i])
        if lone or i in settings or _numbers_columns(rows[i], rows[start], core):
            break
        if not (_fits(kinds[i], core) or _is_spoilt(rows[i], kinds[i], core)):
            break
        start = i
    return start


def _is_rule(row: list[str]) -> bool:
    """Whether `row` is empty or only underlines the one above."""
    return not re.search(r"[^-=_* ]", "".join(row))


def _is_spoilt(row: list[str], kinds: list[Kind], core: dict[int, Kind]) -> bool:
    """Whether `row` is data with a bad cell, to be reported, and not a heading or a setting to be skipped."""
    first, cells = min(core), _cells(row, core)
    if len(core) == 1 or len(row) <= max(core) or (cells[0] and role(cells[0])) or is_comment(row[0]):
        return False
    fractions = sum(bool(re.search(r"\d[.,]\d+(e[-+]?\d+)?$", cell, re.IGNORECASE)) for cell in cells)
    if kinds[first] == core[first]:
        return (
            cells[0] not in ("1", "2") or len(core) == 2 or fractions > 0
        )  # Channels may be called 1, 2, 3.
    return fractions > 1 and any(kinds[j] == kind for j, kind in core.items())


def _numbers_columns(row: list[str], below: list[str], core: dict[int, Kind]) -> bool:
    """Whether `row` is the heading 0, 1, 2... that pandas gives to unnamed columns."""
    labels = row[1:] if row[:1] == [""] else row
    if labels != [str(j) for j in range(len(labels))] or len(row) != len(below):
        return False
    return (not row[0] and below[0] == "0") or (
        len(row) > 1 and all(re.search("[.,]", cell) for cell in below) and len(core) > 2
    )


def _read_headings(layout: TableLayout, rows: Sequence[list[str]], core: dict[int, Kind], cells: int) -> None:
    """Names come from the row above the units, or else from the last row that labels the columns."""
    first_row = rows[layout.start]
    above = [_heading(row, layout.separator, first_row) for row in rows[: layout.start]]
    above = [row for row in above if not _is_rule(row)]
    # Some oscilloscopes give names and units among their settings, over the columns they belong to.
    for row in above:
        if _UNITS_LABEL.fullmatch(row[0]):
            layout.units = {j: row[j] for j in core if 0 < j < len(row)}
        elif _NAMES_LABEL.fullmatch(row[0]):
            layout.names = {j: row[j] for j in core if 0 < j < len(row)}
    block: list[list[str]] = []
    for row in reversed(above[-_MOST_HEADING_ROWS:]):
        if _labels(row, core) or _holds_units(row, core):
            block.insert(0, row)
        elif block or len(core) == 1 or not _annotates(row, cells):
            break
    if not block or (layout.names and 0 not in core):
        _check_unnamed(layout, above, first_row)
        if len(above) > 1 and _is_under_heading(above[-2], above[-1], core):
            layout.warnings.append(
                f"the row that opens with {above[-1][min(core)]!r} is skipped, and so are the names "
                "above it; if it is data, correct that cell"
            )
        return
    units = next((i for i in range(len(block) - 1, 0, -1) if _holds_units(block[i], core)), None)
    names = block[-1] if units is None else block[units - 1]
    if len(names) == cells - 1 and first_row[0] == "1" and layout.separator != SPACE:
        names = ["", *names]  # R leaves out the heading of its row numbers.
    layout.names = dict(enumerate(names))
    if units is not None:
        layout.units = {
            j: re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit).strip("-") for j, unit in enumerate(block[units])
        }
    layout.headings = list(rows[: layout.start])


def _heading(row: list[str], separator: str, data: list[str]) -> list[str]:
    """A row above the data, without its comment mark. Spaces that separate may also lie within names."""
    if row and is_comment(row[0]) and not (row[0] in "#%" and len(row) == len(data) and separator != SPACE):
        opening = COMMENT.sub("", row[0], count=1)
        row = [opening, *row[1:]] if opening or separator != SPACE else row[1:]
    if separator != SPACE:
        return row
    if len(row) > len(data):
        row = re.findall(r"\S+(?: (?:\([^)]*\)|\[[^\]]*\]|\d+\b))*", " ".join(row))
    if (
        len(row) == len(data) - 1 > 1
        and kind_of(data[0]) == kind_of(data[1]) == Kind.DATE
        and has_day(data[0])
        and not has_clock(data[0])
    ):
        row = [row[0], *row]
    return row if len(row) == len(data) else [" ".join(row)]


def _cells(row: list[str], core: dict[int, Kind]) -> list[str]:
    return [row[j] if j < len(row) else "" for j in core]


def _labels(row: list[str], core: dict[int, Kind]) -> bool:
    """Whether `row` names the columns, as opposed to being a title, or a setting and its value."""
    cells = _cells(row, core)
    filled = [cell for cell in cells if cell]
    if 2 * len(filled) <= len(cells) and not (cells[1:] and all(cells[1:])):
        return False
    if re.search("[:=]$", filled[0]) or (len(cells) == 1 and re.search("[:=]", filled[0])):
        return False
    numbers = [cell for cell in filled if kind_of(cell) in (Kind.NUMBER, Kind.DATE)]
    return all(re.fullmatch(r"\d\d?", cell) for cell in numbers) or (
        role(cells[0]) not in ("", "index") and Kind.DATE not in map(kind_of, numbers)
    )


def _holds_units(row: list[str], core: dict[int, Kind]) -> bool:
    cells = _cells(row, core)
    filled = [cell for cell in cells if cell.strip("-")]
    known = [bool(is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in filled]
    opens = bool(seconds_in(cells[0])) or fold(cells[0]) in ("ts", "sequence")
    return bool(filled) and (
        opens
        or 2 * sum(known) > len(known)
        or (2 * sum(known) == len(known) and role(cells[0]) in ("", "index"))
    )


def _annotates(row: list[str], cells: int) -> bool:
    """Whether `row` may lie between the names and the data: a comment, or remarks on some columns."""
    return len(row) == 1 or (len(row) >= cells and not row[0])


def _is_under_heading(heading: list[str], row: list[str], core: dict[int, Kind]) -> bool:
    """Whether `row` would be data under `heading` but for its first cell. It may also be a setting."""
    kinds = list(map(kind_of, _cells(row, core)))
    named = len(core) > 2 or (len(core) == 2 and role(_cells(heading, core)[0]) == "time")
    return named and kinds == [Kind.TEXT, *list(core.values())[1:]] and _labels(heading, core)


def _check_unnamed(layout: TableLayout, above: list[list[str]], first_row: list[str]) -> None:
    if not above:
        return
    last = [cell for cell in above[-1] if cell]
    whole_numbers = all(re.fullmatch(r"[-+]?\d*", cell) for cell in first_row)
    if layout.separator == "," and whole_numbers and 1 < len(last) < len(first_row):
        raise InputError(
            f"names {len(last)} columns but has {len(first_row)}, so commas may be decimal marks too; "
            "save it with another separator, or drop the heading with --skip-rows"
        )
    if (
        layout.separator == SPACE
        and role(last[0].split()[0]) == "time"
        and len(last[0].split()) > len(first_row)
    ):
        layout.warnings.append(
            f"the heading {last[0]!r} does not match the {len(first_row)} columns, and is ignored"
        )
