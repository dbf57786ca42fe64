import datetime
import pickle
import wave

import dask.array as da
import h5py
import nptdms
import numpy as np
import openpyxl
import pyabf.abfWriter
import pytest
import scipy.io
import xarray as xr
import zarr

from dprox.errors import DproxWarning, InputError
from dprox.readers import ReadOptions, list_records, read_signal

VALUES = np.random.default_rng(0).normal(size=(2, 500))
TIMES = 2 + np.arange(500) / 400


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_zarr(path, variables):
    group = zarr.open_group(path, mode="w")
    for name, value in variables.items():
        group.create_array(name, data=np.asarray(value))


SAVERS = {
    "mat": scipy.io.savemat,
    "npz": lambda path, named: np.savez(path, **named),
    "h5": save_hdf5,
    "zarr": save_zarr,
}


@pytest.mark.parametrize("suffix", SAVERS)
def test_the_signal_and_its_time_base_are_found(tmp_path, suffix):
    def read(variables, **options):
        path = tmp_path / f"a.{suffix}"
        SAVERS[suffix](path, variables)
        (record,) = list_records(path, ReadOptions(**options))
        sent = pickle.dumps(record)
        assert len(sent) < 4000
        return pickle.loads(sent).read()

    signal = read({"load": VALUES[0], "time_ms": 1000 * TIMES, "gains": [1.0, 2.0]})
    assert (signal.names, signal.rate, signal.start, signal.times) == (["load"], 400, 2, None)
    signal = read({"x": VALUES.T, "Fs": 50.0})
    assert (signal.rate, signal.values.tolist()) == (50, VALUES.tolist())
    np.testing.assert_array_equal(read({"y": VALUES[0], "t": TIMES**2}).times, TIMES**2)
    assert read({"y": VALUES[0], "tau": TIMES}, time="tau").rate == 400
    both = {"a": VALUES[0], "b": VALUES[1], "t": TIMES}
    with pytest.raises(InputError, match=r"several variables: a .*b .*--variable"):
        read(both)
    assert read(both, channel="b").values.tolist() == [VALUES[1].tolist()]
    with pytest.raises(InputError, match="complex"):
        read({"a": VALUES[0] + 1j})


def test_groups_and_structure_arrays_are_records(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for number, values in zip((10, 2), VALUES, strict=True):
            file[f"trial{number}/force"] = values
            file[f"trial{number}/force"].attrs["units"] = np.bytes_("N")
            file[f"trial{number}"].attrs["sampling_rate"] = 100 * number
    found = [(record.name, record.units, record.rate) for record in list_records(tmp_path / "a.h5")]
    assert found == [("a-trial2", ("N",), 200), ("a-trial10", ("N",), 1000)]
    runs = np.array([(values, TIMES) for values in VALUES], [("force", object), ("t", object)])
    scipy.io.savemat(tmp_path / "b.mat", {"run": runs})
    assert read_signal(tmp_path / "b.mat", record=1).values.tolist() == [VALUES[1].tolist()]


def test_arrays_of_two_and_three_axes(tmp_path):
    def read(array, **options):
        np.save(tmp_path / "a.npy", array)
        return read_signal(tmp_path / "a.npy", **options)

    assert read(np.asfortranarray(VALUES.astype(">f8"))).values.tolist() == VALUES.tolist()
    with pytest.warns(DproxWarning, match="--time none"):
        assert read(np.c_[TIMES, VALUES.T]).values.tolist() == VALUES.tolist()
    assert read(np.c_[TIMES, VALUES.T], time="none").values.shape == (3, 500)
    with pytest.raises(InputError, match="--axes"):
        read(VALUES[:, :2])
    with pytest.raises(InputError, match="--select 0=0"):
        read(VALUES.reshape(2, 5, 100))
    assert read(VALUES.reshape(2, 5, 100), select="0=1").values.tolist() == VALUES[1].reshape(5, 100).tolist()
    signal = read(np.rec.fromarrays([TIMES, *VALUES], names="time,a,b"))
    assert (signal.names, signal.rate) == (["a", "b"], 400)


def test_xarray_dataset(tmp_path):
    dataset = xr.Dataset(
        {"u": (("time", "probe"), VALUES.T, {"units": "V"})}, {"time": TIMES, "probe": [3, 7]}
    )
    dataset.to_zarr(tmp_path / "a.zarr", consolidated=False)
    signal = read_signal(tmp_path / "a.zarr")
    assert (signal.units, signal.rate, signal.values.tolist()) == (["V", "V"], 400, VALUES.tolist())


@pytest.mark.parametrize(
    "wrap", [np.asarray, da.from_array, zarr.array, lambda a: xr.DataArray(a.T, dims=("time", "c"))]
)
def test_windows_of_arrays_in_memory(wrap):
    (record,) = list_records(wrap(VALUES), ReadOptions(channel=[1, 0]))
    assert record.lazy and record.files == ()
    np.testing.assert_array_equal(record.read_window(490, 600), VALUES[::-1, 490:])


def test_a_signal_beyond_memory_is_read_by_windows(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**11,), chunks=(1000,), dtype="f4")[:1000] = 1
    (record,) = list_records(tmp_path / "a.zarr")
    assert record.read_window(5, 8).tolist() == [[1, 1, 1]]
    assert "not stored" in record.warnings[0]
    with pytest.raises(InputError, match=r"800.0 GB at once"):
        record.read()


@pytest.mark.parametrize("width", [2, 3, 4])
def test_wav_keeps_its_counts(tmp_path, width):
    counts = (VALUES * 2 ** (8 * width - 4)).astype(int)
    with wave.open(str(tmp_path / "a.wav"), "w") as file:
        file.setparams((2, width, 8000, 0, "NONE", ""))
        file.writeframes(
            b"".join(int(count).to_bytes(width, "little", signed=True) for count in counts.T.flat)
        )
    signal = read_signal(tmp_path / "a.wav")
    assert (signal.rate, signal.values.tolist()) == (8000, counts.tolist())


def test_abf_rate_need_not_be_whole(tmp_path):
    pyabf.abfWriter.writeABF1(np.tile(VALUES, 8), str(tmp_path / "a.abf"), 1e6 / 30)
    signal = read_signal(tmp_path / "a.abf", record=1)
    assert signal.rate == pytest.approx(1e6 / 30, rel=1e-9)
    np.testing.assert_allclose(signal.values[0, :500], VALUES[1], atol=1e-3)


def test_tdms_with_time_channels_and_unequal_lengths(tmp_path):
    stamps = np.datetime64("2024-01-01") + np.arange(500) * np.timedelta64(20, "ms")
    channels = {
        "Time": stamps,
        "a": VALUES[0],
        "slow": VALUES[1, :50],
        "notes": ["x", "y"],
        "Stamp": stamps[:3],
    }
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("g", name, values) for name, values in channels.items()])
    found = [(record.names, record.shape[1], record.rate) for record in list_records(tmp_path / "a.tdms")]
    assert found == [(("a",), 500, 50), (("slow",), 50, None)]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, stamp in [
        ("dates", lambda i: datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=i / 2)),
        ("durations", lambda i: datetime.timedelta(seconds=i / 2)),
    ]:
        sheet = book.create_sheet(title)
        for row in (["Bench 2"], [], [None, "Time", "Force"], [None, None, "N"]):
            sheet.append(row)
        for i, value in enumerate([1.234, 120, 5.678, None, 2.5]):
            sheet.append([None, stamp(i), value])
    book.save(tmp_path / "a.xlsx")
    records = list_records(tmp_path / "a.xlsx")
    assert [(r.name, r.names, r.units, r.rate) for r in records] == [
        (f"a-{title}", ("Force",), ("N",), 2) for title in ("dates", "durations")
    ]
    np.testing.assert_array_equal(records[1].read().values, [[1.234, 120, 5.678, np.nan, 2.5]])


def lvm(segments, separator="\t"):
    """`segments` holds (clock seconds, first X or None, values), at 4 Hz."""
    lines = ["LabVIEW Measurement|", "Multi_Headings|Yes", "***End_of_Header***|"]
    for clock, first, values in segments:
        lines += [
            "|",
            "***Start_Special***",
            "X_Value|of no concern",
            "***End_Special***",
            "Channels|2||",
            "Samples|4|0|",
        ]
        lines += ["Date|2024/01/05|2024/01/05|", f"Time|10:00:{clock:02}|10:00:00|", "Y_Unit_Label|V|V|"]
        lines += ["Delta_X|0.25|1|", "***End_of_Header***|||", "X_Value|a\\2Cb|Untitled|Comment"]
        lines += [f"{'' if first is None else first + i / 4}|{value}|" for i, value in enumerate(values)]
    return "\r\n".join(lines).replace("|", separator) + "\r\n"


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("firsts", [(None, None, None), (0, 0, 0), (0, 1, 30)])
def test_lvm_segments_join_only_where_time_continues(tmp_path, separator, firsts):
    values = VALUES[0, :12].reshape(3, 4).round(6)
    (tmp_path / "a.lvm").write_text(lvm(zip((0, 1, 30), firsts, values, strict=True), separator), newline="")
    records = list_records(tmp_path / "a.lvm")
    assert [(record.names, record.units, record.rate) for record in records] == [(("a,b",), ("V",), 4)] * 2
    assert [record.read().values[0].tolist() for record in records] == [
        values[:2].ravel().tolist(),
        values[2].tolist(),
    ]


def test_a_folder_is_its_files_in_natural_order(tmp_path):
    for number in (10, 9):
        np.savetxt(tmp_path / f"run{number}.txt", VALUES[0, :number])
    records = list_records(tmp_path)
    assert [(record.name, record.shape) for record in records] == [("run9", (1, 9)), ("run10", (1, 10))]
    np.savetxt(tmp_path / "run10.txt", VALUES[0])
    with pytest.raises(InputError, match="has changed"):
        records[1].read()
