"""Find the separator of a table."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise

from dprox.errors import InputError
from dprox.readers.options import ReadOptions
from dprox.readers.signals.text.cells import VALUES, Kind, kind_of, tidy

SPACE = " "
ALONE = "\x1f"
"""The separator of a table with one column: a character that is not in it."""
_PROBE_LINES = 60
_COUNTS = re.compile(r"-?\d+( \d{3})+([.,]\d+)?")


def split_line(line: str, separator: str) -> list[str]:
    """The tidy cells of one line."""
    if separator == SPACE:
        line = line.replace("\t", " ").strip()
    line = line.rstrip("\n").replace("\0", "")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        raise InputError(
            "has a line too long to be a row of a table; if it is a trace, pass --axes ct"
        ) from None
    return [tidy(cell) for cell in cells]


def join_quoted(lines: list[str]) -> list[str]:
    """Join a quoted cell that spans a few lines, as spreadsheets write headings. Line numbers are kept."""
    lines = list(lines)
    for i, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            for stop in range(i + 2, min(i + 8, len(lines) + 1)):
                joined = " ".join(part.rstrip("\n") for part in lines[i:stop])
                if joined.count('"') % 2 == 0:
                    lines[i:stop] = [joined] + [""] * (stop - i - 1)
                    break
    return lines


def find_separator(lines: Sequence[str], options: ReadOptions) -> str:
    """The separator that turns the most of the last lines into values."""
    if options.separator:
        return options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    probe = [line for line in lines if any(map(str.isdigit, line))][-_PROBE_LINES:]
    candidates = [ALONE, "\t", ";", "|", ",", SPACE]
    if options.decimal == "," and not any('"' in line for line in probe):
        candidates.remove(",")
    scores = {separator: _score(probe, separator) for separator in candidates}
    # Spaces also split tabbed rows, and must not win by the few numbers that they find in a title.
    best = max(scores, key=lambda separator: scores[separator] * (0.8 if separator == SPACE else 1))
    if best == ALONE and scores.get(",") == scores[ALONE] and _commas_separate(lines, options):
        return ","
    if (
        best == ALONE
        and scores[SPACE] == scores[ALONE] > 0
        and all(map(_COUNTS.fullmatch, map(tidy, probe[-5:])))
    ):
        return SPACE  # Columns of three-digit counts also read as one number with grouped thousands.
    return best


def _score(lines: Sequence[str], separator: str) -> float:
    """The digits that fall in values. Those on a line that also has text count for less."""
    score = 0.0
    for line in lines:
        cells = split_line(line, separator)
        kinds = [Kind.TEXT if cell.endswith((",", ";")) else kind_of(cell) for cell in cells]
        digits = sum(
            sum(map(str.isdigit, cell)) for cell, kind in zip(cells, kinds, strict=True) if kind in VALUES
        )
        # Any prose splits at its spaces.
        score += digits * (1 if Kind.TEXT not in kinds else 0.3 if separator == SPACE else 0.7)
    return score


def _commas_separate(lines: Sequence[str], options: ReadOptions) -> bool:
    """Whether lines such as 12,5 are two whole numbers rather than one with a decimal comma."""
    filled = [split_line(line, ",") for line in lines if tidy(line)]
    rows = [row for row in filled if all(kind_of(cell) != Kind.TEXT for cell in row)]
    pairs = [row for row in rows if len(row) > 1]
    if not pairs:
        return False
    if options.decimal == "." or any(len(row) > 2 or "." in row[0] or "." in row[1] for row in pairs):
        return not all(
            re.fullmatch(r"0\d\d(\.\d*)?|\d{3}\.\d*", row[-1]) and len(row[0]) <= 4 for row in pairs
        ) or _headed(filled, rows)
    if any(re.match(r"0\d", row[-1]) or row[0] == "-0" for row in pairs) or len(pairs) < len(rows):
        return False
    if filled[0] is not rows[0]:
        return _headed(filled, rows)
    firsts = [int(row[0]) for row in pairs if re.fullmatch(r"[-+]?\d+", row[0])]
    steps = {b - a for a, b in pairwise(firsts)}
    if len(firsts) > 2 and len(steps) == 1 and steps.pop() > 0:
        return True
    raise InputError(
        f"lines such as {','.join(pairs[0])} are either two columns or one number; pass --separator , "
        "or --decimal ,"
    )


def _headed(filled: list[list[str]], rows: list[list[str]]) -> bool:
    """Whether the line above the first row names as many columns as that has."""
    above = filled.index(rows[0]) - 1
    return above >= 0 and len(filled[above]) == len(rows[0])
