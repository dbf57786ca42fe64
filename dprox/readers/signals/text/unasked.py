"""Columns that `--channel` leaves out, whose faults are then no reason to refuse a table."""

from collections.abc import Sequence

from dprox.readers.names import fold, mentions_time, role, split_unit
from dprox.readers.options import ReadOptions
from dprox.readers.signals.text.cells import VALUES, Kind, kind_of
from dprox.readers.signals.text.dialect import SPACE
from dprox.readers.signals.text.layout import COMMENT, is_comment


def unasked_columns(
    rows: Sequence[list[str]], separator: str, options: ReadOptions
) -> tuple[set[int], set[int]]:
    """The columns that are neither asked for nor time, and those of them that mix text and values in `rows`.

    Channels must be asked for by name: their positions would shift as columns are left out.
    """
    keys = [*options.given("channel"), *([] if options.time in (None, "none") else [options.time])]
    if not options.channel or not all(isinstance(key, str) for key in keys):
        return set(), set()
    wanted = {fold(str(key)) for key in keys}
    for number, row in enumerate(rows):
        names = [COMMENT.sub("", cell, count=1) if j == 0 else cell for j, cell in enumerate(row)]
        if separator == SPACE:
            names = list(filter(None, names))
        spellings = [{fold(name), fold(split_unit(name)[0])} for name in names]
        if not wanted <= set().union(*spellings):
            continue
        asked = [j for j, spelt in enumerate(spellings) if spelt & wanted]
        timed = [j for j, name in enumerate(names) if mentions_time(name) or role(name) == "maybe time"]
        unasked = {j for j, name in enumerate(names) if name} - {*asked, *timed}
        body = [row for row in rows[number + 1 :] if len(row) > asked[0] and kind_of(row[asked[0]]) in VALUES]
        return unasked, {j for j in unasked if _mixes(body, j)}
    return set(), set()


def _mixes(body: list[list[str]], j: int) -> bool:
    kinds = [kind_of(row[j]) for row in body if j < len(row) and not is_comment(row[0])]
    values = [i for i, kind in enumerate(kinds) if kind in VALUES]
    # Text that opens only the last rows marks a footer, such as the columns' means.
    return bool(values) and Kind.TEXT in (kinds if j else kinds[: values[-1]])
