"""However a table is saved, it reads as the numbers that were written, or is refused in one line."""

import datetime

import numpy as np
import pytest

from dprox.errors import InputError
from dprox.readers import list_records

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
DATES = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%S+02:00",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%d-%b-%Y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
    "%H:%M:%S",
    "%Y%m%dT%H%M%S",
]


def random_table(rng):
    """A table in a random dialect: its bytes, values, channel names (or None) and rate."""

    def pick(*options):
        return options[rng.integers(len(options))]

    count, channels = pick(15, 40, 200), pick(1, 2, 5)
    separator = pick(",", ";", "\t", "|", " ", ", ", "; ")
    decimal = "." if "," in separator else pick(".", ",")
    form, scale = pick(".2f", ".6f", ".4e", "+.5E", ".7g"), pick(0.1, 5, 4000)
    cells = [[format(value, form) for value in row] for row in rng.normal(size=(count, channels)) * scale]
    values = np.array(cells, float).T
    cells = [[cell.replace(".", decimal) for cell in row] for row in cells]
    case = pick(str, str.upper, str.lower)
    names = [case(name) for name in ["Force", "Température", "ch_3", "p", "Level"][:channels]]
    heading, clock, rate = list(names), pick("none", "seconds", "index", "dates"), None
    if clock == "dates" and separator != " ":
        spelling, first = pick(*DATES), datetime.datetime(2023, 12, 31, 23, 59, 40)
        stamps, rate = (
            [case((first + datetime.timedelta(seconds=2 * i)).strftime(spelling)) for i in range(count)],
            0.5,
        )
    elif clock == "seconds":
        stamps, rate = [f"{i / 250 - 0.02:.4f}".replace(".", decimal) for i in range(count)], 250
    else:
        stamps = [str(i) for i in range(count)] if clock == "index" else None
    if stamps:
        cells = [[stamp, *row] for stamp, row in zip(stamps, cells, strict=True)]
        heading.insert(0, case("Time" if rate else "Index"))
    headed = rng.random() < 0.8
    table = [heading, *cells] if headed else cells
    quote, trailing = pick("", "", '"'), pick("", "", separator)
    lines = [separator.join(f"{quote}{cell}{quote}" for cell in row) + trailing for row in table]
    for _ in range(pick(0, 0, 4)):
        lines.insert(rng.integers(len(lines) + 1), pick("", separator * (len(heading) - 1)))
    if headed:
        lines = (
            pick([], ["Run 7 of 12"], ["# rig B", "Exported 2024-01-05 10:00", ""], [f"Gain{separator}2"])
            + lines
        )
    ending = pick("\n", "\r\n", "\r")
    text = ending.join(lines) + pick(ending, "")
    return text.encode(pick(*ENCODINGS)), values, names if headed else None, rate


@pytest.mark.parametrize("seed", range(4))
def test_any_dialect_reads_as_written(tmp_path, seed):
    rng, path, refused = np.random.default_rng(seed), tmp_path / "table.txt", 0
    for _ in range(100):
        content, values, names, rate = random_table(rng)
        path.write_bytes(content)
        try:
            (record,) = list_records(path)
        except InputError as error:
            assert "--decimal" in str(error), content
            refused += 1
            continue
        signal = record.read()
        assert np.array_equal(signal.values, values), content
        assert (signal.rate, signal.times) == (rate, None), content
        assert names is None or signal.names == names, content
    assert refused <= 3


def test_mangled_tables_never_fail_by_accident(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "table.csv"
    for _ in range(200):
        content = bytearray(random_table(rng)[0][: rng.integers(1, 600)])
        for position in rng.integers(len(content), size=rng.integers(4)):
            content[position] = rng.choice(list(b'\0\n\r",;.-e#x\xff 7'))
        path.write_bytes(content)
        try:
            assert all(record.read().values.size for record in list_records(path))
        except InputError as error:
            # Anything else was caught by the last resort, and its message would not help.
            assert isinstance(error.__cause__, InputError), bytes(content)
            assert "\n" not in str(error)
