import csv
import errno
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray
import zarr
from scipy.io import loadmat

import dprox
from dprox import DproxWarning, InputError
from dprox.cli import main
from dprox.readers import frame_source
from dprox.report import contents, export
from dprox.report.exports import matlab, tables
from dprox.store import Store, StoreError
from dprox.synthetic import BubbleStack

READERS = {"csv": lambda path: pd.read_csv(path, engine="pyarrow"), "parquet": pd.read_parquet}


def first_group(store):
    return Store(store).groups()[0]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that even these small results are written in several pieces."""
    monkeypatch.setattr(contents, "_ROWS", 17)
    monkeypatch.setattr(tables, "_VALUES", 1000)
    monkeypatch.setattr(tables, "_CSV_ROWS", 7)
    monkeypatch.setattr(matlab, "_BLOCK", 700)


@pytest.mark.parametrize("to", READERS)
def test_tables_read_back_exactly(segmented, tmp_path, to):
    export(segmented, tmp_path, to=to)
    group = first_group(segmented)
    for name in ("frames", "bubbles"):
        table = READERS[to](tmp_path / f"{name}.{to}")
        assert set(table["input"]) == {"foam"}
        for column, values in group.table(name).items():
            np.testing.assert_array_equal(table[column], values)
    np.testing.assert_array_equal(READERS[to](tmp_path / f"frames.{to}")["time"], np.arange(1, 12, 2) / 50)
    units = READERS[to](tmp_path / f"units.{to}").set_index(["table", "column"])["unit"]
    assert (units["bubbles", "area"], units["frames", "time"]) == ("µm²", "s")


@pytest.mark.parametrize("to", READERS)
def test_a_signal_reads_back_exactly(signals, tmp_path, to):
    (path,) = export(signals, tmp_path / f"one.{to}", inputs="=2+2")
    table, group = READERS[to](path), Store(signals).group("=2+2")
    assert list(table) == ["time (s)", "Force (N)", "Force (N) fit"]
    stored = [group.array("time")[:], group.array("data")[0], group.array("estimate")[0]]
    np.testing.assert_array_equal(table.to_numpy().T, stored)


@pytest.mark.parametrize("to", READERS)
def test_inputs_with_different_columns_share_a_table(signals, tmp_path, to):
    (path,) = export(signals, tmp_path / f"tuning.{to}", only="tuning")
    channels = READERS[to](path).groupby("input", sort=False)["channel"].nunique()
    assert channels.tolist() == [5, 0, 0]


def test_hostile_names_stay_text_and_inside_the_folder(signals, hostile, tmp_path):
    folder = tmp_path / "deep" / "out"
    paths = [path for to in ("csv", "mat") for path in export(signals, folder, to=to)]
    assert sorted(paths) == sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert {path.parent for path in paths} == {folder}
    cells = set()
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            cells |= {cell for row in csv.reader(file, quoting=csv.QUOTE_NONE) for cell in row if '"' in cell}
    cells = {cell.strip('"') for cell in cells}
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert {"'=1+1", "'=2+2", "'@SUM(A1) fit", *hostile} - {"=1+1"} <= cells
    (path,) = export(signals, tmp_path / "channels.parquet", only="channels")
    assert pd.read_parquet(path)["channel"].tolist()[:5] == hostile


def test_mat_files_hold_signals_and_tables(signals, friction, hostile, tmp_path):
    for store in (signals, friction):
        group = first_group(store)
        (path,) = export(store, tmp_path / "one.mat", inputs=group.name, overwrite=True)
        loaded = loadmat(path, simplify_cells=True)
        for name in filter(group.has, ("estimate", "data", "time", "velocity")):
            np.testing.assert_array_equal(loaded[name], np.squeeze(group.array(name)[:].T))
        np.testing.assert_array_equal(loaded["segments"]["stop"], group.table("segments")["end"])
        if store == signals:
            assert list(loaded["channels"]["channel"]) == hostile
    assert loaded["summary"]["regime"] == "stick-slip"


def test_the_friction_summary_is_in_the_units_it_claims(friction, tmp_path):
    export(friction, tmp_path, to="csv", inputs="k168Nm_v400")
    summary, events, units = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("summary", "events", "units")
    )
    unit = units.set_index("column")["unit"].map({"m/s": 1, "µm/s": 1e-6})
    claimed = summary["mean_peak_velocity"][0] * unit["mean_peak_velocity"]
    assert claimed == pytest.approx(events["peak_velocity"].mean() * unit["peak_velocity"])


@pytest.mark.filterwarnings("ignore:the export is partial")
def test_an_interrupted_long_signal_has_a_gap_where_its_window_is_missing(windowed, tmp_path):
    whole, cut = (
        pd.read_parquet(*export(store, tmp_path / f"{store.stem}.parquet", partial=True))
        for store in windowed
    )
    assert whole.notna().all(axis=None)
    whole.iloc[4096:8192, 1:] = np.nan
    np.testing.assert_array_equal(cut, whole)


def test_labels_become_a_calibrated_imagej_stack(segmented, tmp_path):
    (path,) = export(segmented, tmp_path / "labels.tif")
    with tifffile.TiffFile(path) as file:
        np.testing.assert_array_equal(file.asarray(), first_group(segmented).array("labels")[:])
        assert (file.series[0].axes, file.pages[0].resolution) == ("TYX", (4, 4))
        assert (file.imagej_metadata["finterval"], file.imagej_metadata["unit"]) == (0.04, r"\u00B5m")


def test_labels_become_ome_zarr_with_their_scales(segmented, tmp_path):
    (path,) = export(segmented, tmp_path / "labels.ome.zarr")
    np.testing.assert_array_equal(zarr.open_array(path / "0")[:], first_group(segmented).array("labels")[:])
    source = frame_source(path)
    assert (source.fps, source.pixel_size, source.shape) == (25, 0.25, (6, 91, 121))
    assert export(segmented, path, only="h", overwrite=True) == [path]
    assert zarr.open_array(path / "0").dtype == np.float32


def test_colour_frames_keep_their_values(denoised, tmp_path):
    expected = np.moveaxis(first_group(denoised).array("estimate")[:], -1, 1)
    np.testing.assert_array_equal(tifffile.imread(*export(denoised, tmp_path / "a.tif")), expected)
    np.testing.assert_array_equal(zarr.open_array(export(denoised, tmp_path / "a.zarr")[0] / "0"), expected)


def decoded(path):
    av = pytest.importorskip("av")
    with av.open(path) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)], float)


def test_the_video_tints_each_frames_own_gas(segmented, denoised, tmp_path):
    pictures = decoded(*export(segmented, tmp_path / "a.mp4"))[:, :91, :121]
    labels = first_group(segmented).array("labels")[:]
    yellow = pictures[..., 0] - pictures[..., 2] > 18
    assert np.mean(yellow == (labels == 1)) > 0.95
    assert decoded(*export(denoised, tmp_path / "b.mp4")).shape[::2] == (2, 100)


def test_an_incomplete_store_is_exported_only_on_request(interrupted, segmented, tmp_path):
    with pytest.raises(InputError, match=r"incomplete.*--partial"):
        export(interrupted, tmp_path / "out", to="csv")
    assert not (tmp_path / "out").exists()
    with pytest.warns(DproxWarning, match="partial"):
        export(interrupted, tmp_path / "out", to="csv", partial=True)
        (path,) = export(interrupted, tmp_path / "labels.tif", partial=True)
    group = first_group(segmented)
    labels, fractions = group.array("labels")[:], group.array("gas_fraction")[:]
    labels[2:4], fractions[2:4] = 255, np.nan
    np.testing.assert_array_equal(tifffile.imread(path), labels)
    np.testing.assert_array_equal(READERS["csv"](tmp_path / "out/frames.csv")["gas_fraction"], fractions)
    assert set(pd.read_csv(tmp_path / "out/bubbles.csv")["frame"]) == {1, 3, 9, 11}
    assert not pd.read_csv(tmp_path / "out/summary.csv")["complete"][0]


def test_nothing_of_the_users_is_overwritten(signals, segmented, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        export(signals, tmp_path, to="csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    (tmp_path / "theirs.zarr").mkdir()
    refused = {
        tmp_path / "theirs.zarr": "left alone",
        segmented: "in the store",
        segmented / "foam" / "a.zarr": "in the store",
    }
    for output, message in refused.items():
        with pytest.raises(InputError, match=message):
            export(segmented, output, overwrite=True)
    with pytest.raises(InputError, match="one of its inputs"):
        export(signals, signals.parent / "=2+2.csv", only="summary", overwrite=True)


def test_a_full_disk_leaves_the_old_file_and_no_debris(segmented, tmp_path, monkeypatch):
    def fail(path, rows):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(tables, "write_csv", fail)
    with pytest.raises(StoreError, match="No space"):
        export(segmented, tmp_path / "a.csv", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out", "give --to"),
        ("-o out --to xls", "must be one of"),
        ("-o out.mat --to csv", "named as mat"),
        ("-o out.csv", "makes 3 files"),
        ("-o out.csv --only bubbles", "'signal'"),
        ("-o out --to tiff", "choose among csv, parquet, mat"),
        ("-o out --to video", "pip install '.[video]'"),
    ],
)
def test_bad_usage_gets_one_line(signals, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(SystemExit, match="2"):
        main(["export", str(signals), *arguments.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_damaged_store_is_named(segmented, tmp_path):
    store = shutil.copytree(segmented, tmp_path / "rotten.zarr")
    shard = store / "foam/labels/c/0/0/0"
    shard.write_bytes(bytes(shard.stat().st_size))
    with pytest.raises(InputError, match="damaged"):
        export(store, tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("kind", "variable", "coordinates"),
    [
        ("signals", "estimate", {"channel", "time"}),
        ("friction", "velocity", {"time"}),
        ("segmented", "labels", {"frame", "time", "y", "x"}),
        ("segmented", "gas_fraction", {"frame", "time"}),
        ("denoised", "estimate", {"frame", "y", "x"}),
    ],
)
def test_xarray_opens_results_with_their_coordinates(request, kind, variable, coordinates):
    store = request.getfixturevalue(kind)
    group = first_group(store)
    values = xarray.open_zarr(store, group=group.name, consolidated=False)[variable]
    assert coordinates <= set(values.coords)
    np.testing.assert_array_equal(values, group.array(variable)[:])


def labels_store(folder, **options):
    stack = BubbleStack(frames=1, height=64, width=64, radii=(10, 16))
    dprox.run_segment(stack.frame(0), folder / "out.zarr", lam=1, alpha=2, **options)
    return folder / "out.zarr"


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_any_phase_names_and_pixel_sizes_can_be_exported(tmp_path):
    store = labels_store(tmp_path, phase_names="液体,気体", pixel_size=1e-10, pixel_unit="m")
    saved = loadmat(*export(store, tmp_path / "results.mat"), simplify_cells=True)
    assert list(saved["phase_names"]) == ["液体", "気体"]
    assert saved["frames"]["fraction_u6C17u4F53"] == first_group(store).table("frames")["fraction_気体"][0]
    frames = frame_source(*export(store, tmp_path / "labels.tif"))
    assert (frames.pixel_size, frames.pixel_unit) == (pytest.approx(0.1), "nm")


def test_mat_names_are_valid_and_distinct():
    names = list(matlab._struct(dict.fromkeys(["end", "a b", "a-b", "é", "1", "", "液" * 30, "液" * 31], 0)))
    assert len(names) == 8 and all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in names)


def test_doubles_keep_their_digits_in_a_tiff(tmp_path):
    z = 1e9 + np.random.default_rng(0).normal(size=(2, 16, 16))
    dprox.run_denoise(z, tmp_path / "out.zarr", lam=0.1, fps=4, pixel_size=0.5, pixel_unit="mm")
    frames = frame_source(*export(tmp_path / "out.zarr", tmp_path / "fit.tif"))
    assert (len(frames), frames.fps, frames.pixel_size, frames.pixel_unit) == (2, 4, 0.5, "mm")
    np.testing.assert_array_equal(frames.read(1), first_group(tmp_path / "out.zarr").array("estimate")[1])


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_measured_times_reach_the_store_the_velocities_and_the_exports(tmp_path):
    ticks = np.array([0, 1, 2, 3, 5, 6, 7, 8])  # a frame was dropped
    y, x = np.mgrid[:48, :96]
    film = np.array([np.hypot(y - 24, x - 20 - 3 * tick) < 10 for tick in ticks], np.uint8)
    planes = {"DeltaT": list(20.0 * ticks), "DeltaTUnit": ["ms"] * len(ticks)}
    metadata = {"axes": "TYX", "Plane": planes, "TimeIncrement": 1, "TimeIncrementUnit": "s"}
    tifffile.imwrite(tmp_path / "film.ome.tif", film, ome=True, metadata=metadata)
    store = tmp_path / "out.zarr"
    dprox.run_segment(tmp_path / "film.ome.tif", store, by="labels", objects=1, track=True)
    np.testing.assert_allclose(first_group(store).array("time")[:], ticks / 50)
    np.testing.assert_allclose(first_group(store).table("tracks")["velocity_x"], 150)
    for name in ("labels.tif", "labels.ome.zarr", "tracks.mp4"):
        with pytest.warns(DproxWarning, match="unevenly spaced in time, and this format holds one rate"):
            export(store, tmp_path / name)
    assert frame_source(tmp_path / "labels.tif").fps == pytest.approx(50)
