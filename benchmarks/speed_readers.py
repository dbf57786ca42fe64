"""Reading a table of ten million rows, against pandas on a clean copy, and a folder of small tables."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, paired
from dprox.readers import read_signal

ROWS = 10**7
_BLOCK = 10**4
_SMALL_TABLES = 200


def write_tables(clean: Path, messy: Path) -> None:
    """Time and two channels at 10 kHz: plain, and as a French instrument would write them."""
    values = np.random.default_rng(0).normal(size=(_BLOCK, 2))
    second = "".join(f"@.{i:04},{a:.6f},{b:.6f}\n" for i, (a, b) in enumerate(values))
    french = second.replace(",", ";").replace(".", ",").replace("\n", ";\r\n")
    with clean.open("w") as plain, messy.open("w", encoding="cp1252", newline="") as other:
        plain.write("time,a,b\n")
        other.write("Banc 2\r\n\r\nTemps;a;b;\r\ns;µN;°C;\r\n")
        for number in map(str, range(ROWS // _BLOCK)):
            plain.write(second.replace("@", number))
            other.write(french.replace("@", number))


def write_dated(path: Path) -> None:
    """The same table, with ISO dates for its seconds."""
    values = np.random.default_rng(0).normal(size=(_BLOCK, 2))
    second = "".join(f"@.{i:04},{a:.6f},{b:.6f}\n" for i, (a, b) in enumerate(values))
    with path.open("w") as file:
        file.write("time,a,b\n")
        for moment in np.datetime64("2024-03-01T23:55:00") + np.arange(ROWS // _BLOCK):
            file.write(second.replace("@", str(moment)))


def small_tables(folder: Path) -> Row:
    """Time and one channel in each of many files."""
    folder.mkdir()
    for number, trace in enumerate(np.random.default_rng(0).normal(size=(_SMALL_TABLES, 1000))):
        table = np.column_stack([np.arange(1000) / 100, trace])
        np.savetxt(folder / f"{number}.csv", table, "%.6g", ",", header="time,signal", comments="")
    files = list(folder.iterdir())
    ours, peer = paired(lambda: list(map(read_signal, files)), lambda: list(map(pd.read_csv, files)), 5)
    note = f"{ours / _SMALL_TABLES * 1e3:.2f} ms against {peer / _SMALL_TABLES * 1e3:.2f} ms"
    return Row("time to read a CSV of 1000 rows", "pandas", ours / peer, note=note)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        clean, messy = Path(folder, "clean.csv"), Path(folder, "messy.csv")
        write_tables(clean, messy)
        write_dated(dated := Path(folder, "dated.csv"))
        for path, what in [
            (clean, "clean"),
            (messy, "with a title, units, semicolons and decimal commas"),
            (dated, "with ISO dates"),
        ]:
            signal = read_signal(path)
            assert (signal.values.shape, signal.rate) == ((2, ROWS), _BLOCK)
            ours, peer = paired(partial(read_signal, path), partial(pd.read_csv, clean), 3)
            note = f"{ours:.2f} s against {peer:.2f} s"
            yield Row(f"time to read a CSV of 10⁷ rows, {what}", "pandas, clean copy", ours / peer, note=note)
        yield small_tables(Path(folder, "small"))
