"""Tables in the styles of real instruments, written here from their known layouts."""

import numpy as np
import pytest

from dprox.errors import DproxWarning, InputError
from dprox.readers import ReadOptions, list_records, read_signal

pytestmark = pytest.mark.filterwarnings("error")

Y = [0.25, -1.5, 2.75, 0.5, -0.125, 1.0, 3.5, -2.25, 0.75, 1.25, -0.5, 2.0, 0.375, 4.5]
NAN = np.nan


def rows(form, step=0.001):
    return "".join(form.format(i=i, n=i + 1, t=i * step, y=y, z=2 * y + 1) + "\n" for i, y in enumerate(Y))


def beside(settings, form):
    return "".join(
        f"{settings[i] if i < len(settings) else ',,'},{line}\n" for i, line in enumerate(rows(form).split())
    )


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


STYLES = {
    "settings beside": (
        beside(["Record Length,1.4e1,", "Sample Interval,1e-3,", "Source,CH1,", "Probe,10,"], "{t:.6f},{y},"),
        ["channel 0"],
        [""],
        1000,
    ),
    "settings on the right": (
        "t,U\n" + rows("{t:.3f},{y}").replace("\n", ",,Gain,5\n", 1).replace("-1.5\n", "-1.5,,Offset,0.1\n"),
        ["U"],
        [""],
        1000,
    ),
    "settings above": (
        "Model,MSO\nRecord Length,14\nVertical Scale,0.5\n\nLabel,\nTIME,CH1\n" + rows("{t:.3e},{y}"),
        ["CH1"],
        [""],
        1000,
    ),
    "more settings than rows": (
        "".join(f"Setting {k},{k}.5\n" for k in range(40)) + "Second,Volt\n" + rows("{t:.4f},{y}"),
        ["Volt"],
        [""],
        1000,
    ),
    "settings and no heading": ("Gain,2.5\nPoints,1400\n" + rows("{t:.3f},{y}"), ["channel 0"], [""], 1000),
    "segments line": (
        "SCOPE,1,Waveform\nSegments,1,SegmentSize,14\nSegment,TrigTime,Since\n#1,05-Jan-2024 10:00:00,0\n"
        "Time,Ampl\n" + rows("{t:.3f},{y}"),
        ["Ampl"],
        [""],
        1000,
    ),
    "settings over the channel": (
        '"Model","X"\n"TraceName","CH2"\n"BlockSize",14\n"VUnit","A"\n"HResolution",2.0E-03\n"HUnit","s"\n'
        + rows(",{y}"),
        ["CH2"],
        ["A"],
        500,
    ),
    "counts in the title": (
        'ATF\t1.0\n1\t2\n"Mode=Gap Free"\n"Time (s)"\t"I (pA)"\n' + rows("{t:.3f}\t{y}"),
        ["I (pA)"],
        ["pA"],
        1000,
    ),
    "plot export": ("Time - Plot 0\tY[0]\n" + rows("{t:.3f}\t{y}"), ["Y[0]"], [""], 1000),
    "only a unit": ("in s,C1 in V\n" + rows("{t:.3f},{y}"), ["C1 in V"], ["V"], 1000),
    "time twice": (rows("{t:.3f},{y},,{t:.3f}"), ["channel 0"], [""], 1000),
    "a missing stamp": (rows("{t:.3f},{y}").replace("0.004,", ","), ["channel 0"], [""], 1000),
    "bracketed units": (
        "Time;Channel A\n(ms);(mV)\n\n" + rows("{t:.1f};{y}", 0.5).replace(".", ","),
        ["Channel A"],
        ["mV"],
        2000,
    ),
    "logger with four headings": (
        '"TOA5","site","CR1000","1","os"\n"TIMESTAMP","RECORD","Level"\n"TS","RN","furlong"\n"","","Avg"\n'
        + rows('"2024-01-31 23:{i:02}:00",{n},{y}'),
        ["Level"],
        ["furlong"],
        1 / 60,
    ),
    "rate in a comment": ("# Sample rate: 2.5 kHz\n# force\n" + rows("{y}"), ["force"], [""], 2500),
    "step in the heading": ("CH1V,t0 = -1e-3,tInc = 2e-6,\n" + rows("{y},,"), ["CH1V"], [""], 5e5),
    "step with its unit beside": ("Sampling period,20,ms\nIndex,U\n" + rows("{i},{y}"), ["U"], [""], 50),
    "savetxt": ("# t y\n" + rows("{t:.18e} {y:.18e}"), ["y"], [""], 1000),
    "aligned": (
        "Time (s)   Force (N)\n--------   ---------\n" + rows("  {t:8.3f} {y:9.3f}"),
        ["Force (N)"],
        ["N"],
        1000,
    ),
    "date and time in columns": ("Date Time U\n" + rows("31.01.2024 10:00:{i:02} {y}"), ["U"], [""], 1),
    "one name for both": ("Timestamp U\n" + rows("2024-01-31 10:00:{i:02} {y}"), ["U"], [""], 1),
    "clock times": ("Zeit;U\n" + rows("10:00:00,{i:02};{y}"), ["U"], [""], 100),
    "twelve-hour clock": ("when,U\n" + rows("1/31/2024 12:{i:02}:00 AM,{y}"), ["U"], [""], 1 / 60),
    "month names": ("Date,U\n" + rows('"Feb {n}, 2024",{y}'), ["U"], [""], 1 / 86400),
    "compact dates": ("date,U\n" + rows("202402{n:02},{y}"), ["U"], [""], 1 / 86400),
    "pandas index": (",time_ms,U\n" + rows("{i},{t},{y}", 4), ["U"], [""], 250),
    "pandas series": (",0\n" + rows("{i},{y}"), ["0"], [""], None),
    "R row names": ('"time","U"\n' + rows('"{n}",{t:.3f},{y}'), ["U"], [""], 1000),
    "bare index": (rows("{n},{y}"), ["channel 0"], [""], None),
    "index then time": (rows("{i}\t{t:.3f}\t{y}"), ["channel 0"], [""], 1000),
    "time last": ("U,t/s\n" + rows("{y},{t:.3f}"), ["U"], [""], 1000),
    "units in the cells": ("time,U\n" + rows("{t:.1f} ms,{y} mV", 0.5), ["U"], ["mV"], 2000),
    "labels in the rows": (rows("Volts: {y}"), ["channel 0"], [""], None),
    "declared separator": ("sep=;\nt;U\n" + rows("{t:.3f};{y}"), ["U"], [""], 1000),
    "heading on two lines": ('"Time\n(s)","U\n(V)"\n' + rows("{t:.3f},{y}"), ["U (V)"], ["V"], 1000),
    "Fortran": (rows("{t:.4E} {y:.4E}").replace("E", "D"), ["channel 0"], [""], 1000),
    "typographic minus": ("t,U\n" + rows("{t:.3f},{y}").replace("-", "−"), ["U"], [""], 1000),
    "count line": ("14\n" + rows("{t:.3f},{y}"), ["channel 0"], [""], 1000),
    "comments and repeats": (
        "t,U\n" + rows("{t:.3f},{y}").replace("0.005,", "# pause, 5 s, then on\nt,U\n0.005,"),
        ["U"],
        [""],
        1000,
    ),
    "remarks": ("t,U,Note\n" + rows("{t:.3f},{y},").replace("2.75,", '2.75,"bump, 2 mm"'), ["U"], [""], 1000),
    "rounded stamps": ("t,U\n" + rows("{t:.4f},{y}", 1 / 300), ["U"], [""], 300),
    "reserved space": ("t,U\n" + rows("{t:.3f},{y}") + "\0" * 600, ["U"], [""], 1000),
    "end-of-file mark": ("t,U\n" + rows("{t:.3f},{y}") + "\x1a", ["U"], [""], 1000),
}


@pytest.mark.parametrize("style", STYLES)
def test_style(table, style):
    text, names, units, rate = STYLES[style]
    signal = read_signal(table(text))
    assert signal.values.tolist() == [Y]
    assert (signal.names, signal.units, signal.times) == (names, units, None)
    assert signal.rate == pytest.approx(rate)


REFUSED = {
    "commas": ("12,5\n7,25\n3,75\n", "--separator , or --decimal ,", {"decimal": ","}, [12.5, 7.25, 3.75]),
    "thousands": ("a\tb\n1,234\t5\n2,500\t6\n987\t4\n", "--decimal", {"decimal": "."}, [1234, 2500, 987]),
    "dates": (
        "date,U\n01/02/2024,5\n01/03/2024,7\n01/04/2024,6\n",
        "--date-order",
        {"date_order": "mdy"},
        [5, 7, 6],
    ),
    "time goes back": (
        "time,U\n0,5\n1,7\n0,6\n1,4\n",
        "goes back at sample 2.*--rate",
        {"rate": 1},
        [5, 7, 6, 4],
    ),
    "numeric title": (
        "1.5,2.5\nt,U\n0.0,5.5\n0.1,7.5\n",
        "line 2.*--skip-rows",
        {"skip_rows": 1},
        [5.5, 7.5],
    ),
    "only time": ("time\n1.5\n2.5\n4\n", "--time none", {"time": "none"}, [1.5, 2.5, 4]),
}


@pytest.mark.parametrize("case", REFUSED)
def test_ambiguity_names_the_flag_that_settles_it(table, case):
    text, message, options, first_channel = REFUSED[case]
    with pytest.raises(InputError, match=message):
        read_signal(table(text))
    assert list_records(table(text), ReadOptions(**options))[0].read().values[0].tolist() == first_channel


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,U\n" + rows("{t:.3f},{y}").replace("2.75", "OVER"), "line 4: 'OVER' is not a number"),
        ("t,U\n" + rows("{t:.3f},{y}").replace("0.25", "OVER"), "line 2: 'OVER' is not a number"),
        ("U\n" + rows("{y}").replace("2.75", "ERR"), "line 4: 'ERR' is not a number"),
        ("t,U\n" + rows("{t:.3f},{y} mV").replace("2.75 mV", "2.75 V"), "line 4.*number in mV"),
        ("t,U\n" + rows("{t:.3f},{y}").replace("2.75", "2,75"), "more values"),
        ("t,U\n" + rows("{t:.3f},{y:.2f}").replace(".", ","), "commas may be decimal marks"),
        (rows("{t:.3f} {y} {z}").replace(" 2.75", ""), "line 3 lacks a value"),
        ("t,U,V\n" + rows("{t:.3f},{y},{z}") + "0.014,1.", "ends inside the row"),
        (
            "t,U,c\n" + rows("{t:.3f},{y},a").replace("2.75,a", '2.75,"a').replace("3.5,a", '3.5,a"'),
            "quotation",
        ),
        (",".join(map(str, Y * 5)), "--axes ct"),
        ("time,force\n", "no rows of numbers"),
        ("\n\n \n", "only empty lines"),
        ("Dear all,\nwe met at 10 in room 4.\nBest wishes\nfrom the lab\n", "no rows of numbers"),
    ],
)
def test_faults_are_located(table, text, message):
    with pytest.raises(InputError, match=message):
        read_signal(table(text))


def test_gaps_stay_in_place(table):
    signal = read_signal(table("t,a,b\n0,,1\n1,2,#N/A\n\n,,\n2,,\n3,NaN,4\n4,5,6\n5,7,8\n6,,\n"))
    np.testing.assert_array_equal(signal.values, [[NAN, 2, NAN, NAN, 5, 7], [1, NAN, NAN, 4, 6, 8]])
    np.testing.assert_array_equal(
        read_signal(table("a\nnan\n1.5\nnan\n2\nnan\n")).values, [[NAN, 1.5, NAN, 2, NAN]]
    )


@pytest.mark.parametrize("step", [1, 0.001])
@pytest.mark.parametrize("dropped", [1, 500, 998])
def test_one_dropped_row_is_uneven_time(table, step, dropped):
    times = np.delete(np.arange(1000), dropped) * step
    signal = read_signal(table("time,U\n" + "".join(f"{t:g},{np.sin(t):.3f}\n" for t in times)))
    np.testing.assert_allclose(signal.times, times)


def test_midnight_and_month_end(table):
    for form in ("{clock}", "{day}/{month}/24 {clock}", "{month}/{day}/2024 {clock}"):
        stamps = [(1, 2, "23:59:58"), (1, 2, "23:59:59"), (2, 2, "00:00:00"), (2, 2, "00:00:01")]
        lines = [
            form.format(day=d, month=m, clock=c) + f",{y}\n" for (d, m, c), y in zip(stamps, Y, strict=False)
        ]
        signal = read_signal(table("time,U\n" + "".join(lines)))
        assert (signal.rate, signal.times) == (1, None)


def test_a_temperature_called_t_is_a_channel(table):
    assert read_signal(table("T (°C),p\n20,1\n21,3\n22,2\n23,5\n")).names == ["T (°C)", "p"]
    assert read_signal(table("Time,T\n0,20\n1,21\n2,22\n3,24\n")).names == ["T"]


def test_channels_with_their_own_time_are_records(table):
    first, second = list_records(table("Time,a,Time,b\n0,1,0,5\n1,3,0.5,7\n2,2,1,6\n,,1.5,8\n"))
    assert (first.name, first.rate, first.read().values.tolist()) == ("table-a", 1, [[1, 3, 2]])
    assert (second.name, second.rate, second.read().values.tolist()) == ("table-b", 2, [[5, 7, 6, 8]])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("t,U\n" + rows("{t:.3f},{y}") + "\nMean,0.83\nEnd of data\n", "text from line 17"),
        ("U\n" + rows("{y}").replace("2.75\n", "2.75\n\n"), "1 rows without a value"),
        ("time,U\n" + "".join(f"10:00:{i // 4:02},{y}\n" for i, y in enumerate(Y)), "repeat"),
        ("t,U\n" + rows("{t:.3f},{y}") + ",11.5\n", "1 rows after the last time stamp"),
        ("t,U\n" + rows("{t:.3f},{y}") + "0.014,+9.9E+37\n", "overload"),
        ("time,U\n" + "".join(f"{45000 + i / 24:.9f},{y}\n" for i, y in enumerate(Y)), "days since 1900"),
        ("timestamp,U\n" + rows("17000000000{i:02},{y}"), "milliseconds since 1970"),
    ],
)
def test_guesses_are_announced(table, text, warning):
    with pytest.warns(DproxWarning, match=warning):
        assert read_signal(table(text)).values.tolist() == [Y]


def test_code_pages(table):
    path = table("t;Сила\n" + rows("{t:.3f};{y}"), "cp1251")
    with pytest.warns(DproxWarning, match="--encoding"):
        assert read_signal(path).values.tolist() == [Y]
    assert read_signal(path, encoding="cp1251").names == ["Сила"]


def test_names_stay_text_and_choose_channels(table):
    path = table("t,<script>,=1+1,a/b,..,é µ,1\n" + rows("{t:.3f},{y},{z},{y},{z},{y},{i}"))
    assert read_signal(path).names == ["<script>", "=1+1", "a/b", "..", "é µ", "1"]
    assert read_signal(path, channel=["1", 1, "É µ", "0"]).names == ["1", "=1+1", "é µ", "<script>"]
    with pytest.raises(InputError, match=r"no channel 'x'.*'a/b'"):
        read_signal(path, channel="x")


@pytest.mark.parametrize("piece", [7, 500, 10**6])
def test_pieces_read_as_one_pass_does(table, monkeypatch, piece):
    monkeypatch.setattr("dprox.readers.signals.text.rows._PIECE", piece)
    monkeypatch.setattr("dprox.readers.signals.text.rows._BLOCK_CELLS", 1000)
    monkeypatch.setattr("dprox.readers.signals.text.delimited._SAMPLE_LINES", 30)
    lines = [f"{i},{i % 7}.5,\n" for i in range(100)]
    for late in ('90,6.5,"a remark\nover two lines"\n', "90,6.5,,a remark\n", "\n90, 6.5,é\n"):
        signal = read_signal(table("t,a,note\n" + "".join([*lines[:90], late, *lines[91:]])))
        assert signal.values.tolist() == [[i % 7 + 0.5 for i in range(100)]] and signal.rate == 1
    with pytest.raises(InputError, match="line 92 has more values"):
        read_signal(table("t,a,note\n" + "".join([*lines[:90], "90,6.5,,3\n", *lines[91:]])))


def test_what_first_appears_far_down_the_file(table, monkeypatch):
    monkeypatch.setattr("dprox.readers.signals.text.rows._PIECE", 3000)
    monkeypatch.setattr("dprox.readers.signals.text.rows._BLOCK_CELLS", 1000)
    top = "t;a;b\n" + "".join(f"{i};0;\n" for i in range(2000))
    signal = read_signal(table(top + "2000;1,5;7\n2001;nan;8;a remark\n"))
    np.testing.assert_array_equal(signal.values[:, -3:], [[0, 1.5, NAN], [NAN, 7, 8]])
    with pytest.raises(InputError, match="line 2003: 'x'"):
        read_signal(table(top + "2000;1;\n2001;x;\n"))
    with pytest.raises(InputError, match="line 2002 has more values"):
        read_signal(table(top + "2000;1;2;3\n"))
