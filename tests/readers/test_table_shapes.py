"""Traces in rows, unasked columns, overloads, ISO dates, and the short way for plain tables."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from dprox.errors import DproxWarning, InputError
from dprox.readers import ReadOptions, list_records, read_signal
from dprox.readers.signals.text import delimited
from dprox.readers.signals.text.dates import iso_nanoseconds

pytestmark = pytest.mark.filterwarnings("error")

TRACES = np.random.default_rng(0).normal(size=(3, 90)).round(4)


def written(tmp_path, lines):
    (tmp_path / "a.csv").write_text("".join(f"{line}\n" for line in lines))
    return tmp_path / "a.csv"


@pytest.mark.parametrize(("separator", "decimal"), [(" ", "."), (",", "."), (";", ","), ("\t", ",")])
def test_a_trace_in_each_row(tmp_path, separator, decimal):
    rows = [separator.join(map(str, trace)).replace(".", decimal) for trace in (np.arange(90) / 4, *TRACES)]
    with pytest.raises(InputError, match="--axes ct"):
        read_signal(written(tmp_path, rows[1:]))
    signal = read_signal(written(tmp_path, ["Run 7", "# sample rate: 50 Hz", *rows[1:]]), axes="ct")
    assert (signal.values.tolist(), signal.rate) == (TRACES.tolist(), 50)
    labelled = [name + separator + row for name, row in zip(["time", "a", "b", "c"], rows, strict=True)]
    signal = read_signal(written(tmp_path, labelled), axes="ct", channel="b")
    assert (signal.values.tolist(), signal.rate) == (TRACES[1:2].tolist(), 4)


@pytest.mark.parametrize("words", [[0, 1, 2], [40], [1900]])
@pytest.mark.parametrize("order", [("time", "stage", "pace"), ("stage", "time", "pace")])
def test_a_mixed_column_that_was_not_asked_for(tmp_path, words, order):
    table = {"time": np.arange(2000), "pace": np.arange(2000) % 3 + 0.5, "stage": np.full(2000, "7", object)}
    table["stage"][words] = "warm"
    rows = zip(*(table[name] for name in order), strict=True)
    path = written(tmp_path, [",".join(order), *(",".join(map(str, row)) for row in rows)])
    signal = read_signal(path, channel="pace")
    assert (signal.values.tolist(), signal.rate) == ([table["pace"].tolist()], 1)
    if order[0] == "time":
        with pytest.raises(InputError, match=rf"line {words[0] + 2}: 'warm'.*--channel"):
            read_signal(path)


def test_a_footer_is_not_taken_for_a_mixed_column(tmp_path):
    path = written(tmp_path, ["sample,a", *(f"{i},{i % 3}.5" for i in range(20)), "mean,1.45"])
    with pytest.warns(DproxWarning, match="'mean'.* is ignored"):
        assert read_signal(path, channel="a").values.shape == (1, 20)


def test_a_first_row_that_may_be_a_setting_is_not_skipped_in_silence(tmp_path):
    path = written(tmp_path, ["time,a,b", "about 0,1.5,7", *(f"0.{i},{i}.5,7" for i in range(1, 9))])
    assert "'about 0' is skipped" in list_records(path, ReadOptions())[0].warnings[0]


def test_infinite_cells_are_overloads(tmp_path):
    path = written(tmp_path, ["a,b", "1.5,2", "Inf,3", "2.5,-inf", "3.5,+Infinity", "4.5,1"])
    with pytest.warns(DproxWarning, match="overload"):
        values = read_signal(path).values
    np.testing.assert_array_equal(values, [[1.5, np.nan, 2.5, 3.5, 4.5], [2, 3, np.nan, np.nan, 1]])


@pytest.mark.parametrize("zones", [[""], ["Z"], ["+01:00", "+02:00"], ["-0330"], ["+05"]])
def test_iso_dates_as_bytes_agree_with_pandas(zones):
    rng = np.random.default_rng(0)
    moments = np.datetime64("1965-01-01", "ns") + rng.integers(0, 2 * 10**18, 200)
    cells = [str(at)[: rng.choice([16, 19, 21, 23, 29])] + rng.choice(zones) for at in moments]
    expected = pd.to_datetime(cells, format="ISO8601", utc=True).as_unit("ns").asi8
    np.testing.assert_array_equal(iso_nanoseconds(np.array(cells, "S48")), expected)
    for odd in ("", "2000", "2024-02-30T00:00:00", "2024-02-03T00:00:00 CET", "9999-01-01T00:00:00"):
        assert iso_nanoseconds(np.array([*cells, odd + zones[0]], "S48")) is None


def test_a_spoilt_iso_date_is_read_as_pandas_reads_it_or_is_passed_on():
    rng, good, read = np.random.default_rng(0), "2024-03-01T23:55:07.123456789", 0
    for _ in range(1000):
        letters = list(good[: rng.integers(16, len(good) + 1)])
        letters[rng.integers(10, len(letters))] = rng.choice(list("0123456789:.,/ +-Z"))
        cells = [good, "".join(letters)]
        if (found := iso_nanoseconds(np.array(cells, "S48"))) is not None:
            assert found[1] == pd.Timestamp(cells[1]).value, cells[1]
            read += 1
    assert read > 200


def test_the_short_way_gives_what_the_long_way_does(tmp_path, monkeypatch):
    def outcome(path):
        try:
            return [
                (
                    r.names,
                    r.units,
                    r.rate,
                    r.warnings,
                    [(c.samples[:].round(9) + 0).tobytes() for c in record.channels],
                )
                for r, record in zip(
                    list_records(path), delimited.text_records(str(path), ReadOptions()), strict=True
                )
            ]
        except InputError as error:
            return str(error)

    rng, plain_table, taken = np.random.default_rng(0), delimited.plain_table, []
    for number in range(250):
        width, separator = rng.integers(1, 4), str(rng.choice([",", ";", "\t", " ", ", "]))
        table = rng.normal(size=(rng.integers(4, 12), width)) * rng.choice([1, 100, 1e4]) + rng.choice(
            [0, 500]
        )
        if rng.random() < 0.5:
            table[:, 0] = np.arange(len(table)) * rng.choice([1, 0.25])
        if rng.random() < 0.2:
            table[-rng.integers(1, 3), -1] = np.nan
        forms = rng.choice(["%.0f", "%.3f", "%g", "%.6e"], width)
        above = ["My run", "# dt = 0.5", "12", "", separator.join(["time", "a", "b"][-width:])]
        above.append(separator.join(["s", "V", "N"][-width:]))
        lines = [line for line in above if rng.random() < 0.35]
        lines += [
            separator.join(form % value for form, value in zip(forms, row, strict=True)) for row in table
        ]
        paths = [tmp_path / f"{number}{way}/a.csv" for way in ("short", "long")]
        for path in paths:
            path.parent.mkdir()
            path.write_text("\n".join(lines) + "\n" * (number % 3))
        taken.append(plain_table(paths[0].read_text(), ReadOptions()) is not None)
        if taken[-1]:
            short = outcome(paths[0])
            with monkeypatch.context() as patch:
                patch.setattr(delimited, "plain_table", lambda *_: None)
                assert str(short).replace("short/", "long/") == str(outcome(paths[1])), lines
    assert sum(taken) > 60


def test_plain_inputs_load_no_heavy_library(tmp_path):
    np.save(tmp_path / "a.npy", TRACES)
    np.savetxt(tmp_path / "a.csv", TRACES.T, "%g", ",", header="a,b,c", comments="")
    program = (
        "import sys, tifffile, numpy, PIL.Image, dprox.readers as r\n"
        "picture = numpy.zeros((8, 8), 'u1')\n"
        f"folder = {str(tmp_path)!r}\n"
        "tifffile.imwrite(folder + '/a.tif', picture), PIL.Image.fromarray(picture).save(folder + '/a.png')\n"
        "[r.describe(f'{folder}/a.{kind}') for kind in ('csv', 'npy', 'tif', 'png')]\n"
        "print(*{'pandas', 'scipy', 'dask', 'zarr', 'numba', 'h5py', 'av'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
