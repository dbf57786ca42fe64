"""Tables of conditions, grids of settings, and stores that gain inputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import dprox
from dprox import cli, synthetic, texture
from dprox.jobs.frames import segment_stack
from dprox.plotting.style import new_figure
from dprox.report.contents import open_results
from dprox.report.trends import Trends
from dprox.signals import filtering

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    for seed, name in enumerate("abc"):
        record(f"runs/{name}.npy", seed)


def record(path, seed):
    z = synthetic.add_noise(synthetic.steps(300, seed=seed), 0.2, seed=seed)
    z[77] += 20
    np.save(path, z)


def write(text):
    with open("runs.csv", "w", encoding="utf-8") as file:
        file.write(text)
    return "runs.csv"


@pytest.fixture
def tunings(monkeypatch):
    """Grows by one at each tuning."""
    calls, tune = [], filtering.tune_model
    monkeypatch.setattr(filtering, "tune_model", lambda *given: calls.append(1) or tune(*given))
    return calls


def test_a_table_sets_options_and_its_conditions_reach_every_output():
    table = write(
        "name;--rate;--order;load (N);lot;start\na.npy;100;1;0,5;007;3\nruns/b;200;;1,5;=x;4\nz;;;;;\n"
    )
    with pytest.warns(dprox.DproxWarning) as caught:
        dprox.run_filter("runs", "out.zarr", table=table, lam=1.0)
    assert ["no input: z" in str(caught[0].message), "no row for c" in str(caught[1].message)] == [True, True]
    result = dprox.open_result("out.zarr")
    assert result.summary["lot"].tolist() == ["007", "=x", ""]
    np.testing.assert_equal(result.summary["load (N)"].to_numpy(), [0.5, 1.5, np.nan])
    assert (result["a"].time[1], result["b"].time[1], result["b"]["load (N)"]) == (0.01, 0.005, 1.5)
    for name, order in (("a", 1), ("b", 2), ("c", 2)):
        alone = dprox.filter_signal(np.load(f"runs/{name}.npy"), order=order, lam=1.0)
        np.testing.assert_array_equal(result[name].estimate[0], alone.estimate)
    segments = result.table("segments").query("input == 'b'")
    assert set(segments["start_condition"]) == {4} and segments["start"].is_unique
    for form, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        dprox.export("out.zarr", form, to=form)
        for name, frame in (("summary", result.summary), ("segments", result.table("segments"))):
            np.testing.assert_equal(
                read(f"{form}/{name}.{form}")["load (N)"].values, frame["load (N)"].values
            )
    assert dprox.export("out.zarr", "mat", to="mat")


@pytest.mark.parametrize("gather", [False, True])
def test_inputs_and_conditions_are_added_and_nothing_is_redone(tunings, gather):
    table = pd.DataFrame({"flow": [1, 2, 3]}, index=list("abc"))
    given = {"order": 1, "gather": gather, "vary": {"lam": ["1x", "2x"]}}
    dprox.run_filter("runs", "out.zarr", table=table, **given)
    before = dprox.open_result("out.zarr")["b"].estimate.compute()
    record("runs/aa.npy", 9)
    table.loc["aa"], table.loc["b"] = 4, 20
    for _ in range(2):
        assert dprox.run_filter("runs", "out.zarr", table=table, **given).complete
        assert len(tunings) == 4
    result = dprox.open_result("out.zarr")
    assert dict(result.summary[["input", "flow"]].values) == {"a": 1, "aa": 4, "b": 20, "c": 3}
    np.testing.assert_array_equal(result["b"].estimate, before)
    assert len(dprox.export("out.zarr", "csv", to="csv", only="signal")) == 8


def test_an_added_input_does_not_take_the_name_of_an_earlier_one(tmp_path, tunings):
    record("a.npy", 5)
    dprox.run_filter(["runs/a.npy"], "out.zarr", order=1)
    status = dprox.run_filter(["a.npy", "runs/a.npy"], "out.zarr", order=1)
    assert [each.name for each in status.inputs] == ["a-2", "a"] and len(tunings) == 2
    with pytest.raises(dprox.InputError, match="is gone"):
        dprox.run_filter(["runs/b.npy"], "out.zarr", order=1)


def test_a_relative_lam_keeps_the_cleaning_and_tunes_once(tunings):
    dprox.run_filter("runs/a.npy", "out.zarr", vary=["lam=0.5x,1x,2x", "order=1,2", "refit=no,yes"])
    assert len(tunings) == 2
    result, z = dprox.open_result("out.zarr"), np.load("runs/a.npy")
    assert len(result.summary) == 12 and result["a"].estimate.dims[:3] == ("lam_factor", "order", "refit")
    for order, refit in ((1, False), (2, True)):
        default = dprox.filter_signal(z, order=order, refit=refit)
        found = result["a"].sel(order=order, refit=refit).isel(channel=0)
        np.testing.assert_array_equal(found.estimate.sel(lam_factor=1), default.estimate)
        np.testing.assert_allclose(found.lam, np.array([0.5, 1, 2]) * default.lam)
    weights = np.where(dprox.filter_signal(z, order=1).spikes, np.nan, z)
    twice = dprox.filter_signal(weights, order=1, lam=2 * dprox.filter_signal(z, order=1).lam)
    found = result["a"].estimate.sel(lam_factor=2, order=1, refit=False)[0]
    assert np.isnan(weights[77])
    np.testing.assert_allclose(found, twice.estimate, atol=1e-9)


def test_a_grid_resumes_grows_and_refuses_another_run(tmp_path):
    def run(*flags):
        return CliRunner().invoke(cli.dprox, ["filter", "runs", "-o", "out.zarr", "--workers", "1", *flags])

    assert run("--vary", "lam=1,2").exit_code == 0
    (tmp_path / "out.zarr/b@lam=2/status/ledger/0.npz").unlink()
    kept = (tmp_path / "out.zarr/b@lam=1/status/ledger/0.npz").stat().st_mtime_ns
    assert run("--vary", "lam=1,2,4").exit_code == 0
    assert (tmp_path / "out.zarr/b@lam=1/status/ledger/0.npz").stat().st_mtime_ns == kept
    summary = dprox.open_result("out.zarr").summary
    assert summary["lam"].tolist() == [1, 2, 4] * 3 and summary["complete"].all()
    for given, cause in (({"order": 1}, "order was 2"), ({"vary": None}, "it varies lam")):
        with pytest.raises(dprox.InputError, match=cause):
            dprox.run_filter("runs", "out.zarr", **{"vary": {"lam": [1, 2, 4]}} | given)


def test_a_changed_flag_of_one_input_is_refused_and_a_bad_file_fails_alone(tmp_path):
    (tmp_path / "runs/b.npy").write_bytes(b"torn")
    with pytest.warns(dprox.DproxWarning, match="1 of 3 failed"):
        dprox.run_filter("runs", "out.zarr", table=write("name,--lam\na,1\nb,2\nc,3\n"))
    with pytest.raises(dprox.InputError, match=r"c's lam was 3\.0 and is now 4"):
        dprox.run_filter("runs", "out.zarr", table=write("name,--lam\na,1\nb,2\nc,4\n"))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"vary": "lamb=1,2"}, "no option of this job; try lam"),
        ({"vary": "lam=1,2x"}, "every value of lam as a factor"),
        ({"vary": "lam=1,1.0"}, "same value twice"),
        ({"vary": "order=1,3"}, "choose among 1, 2"),
        ({"vary": "rate=2x"}, "tunes no `rate`"),
        ({"vary": "noise=2x"}, "no multiples"),
        ({"vary": "lam"}, "OPTION=V1,V2"),
        ({"table": "run,flow\na,1"}, "column `name`"),
        ({"table": "name,flow\na,1\na,2"}, "two rows for a"),
        ({"table": "name,--pixel-size\na,1"}, "no option of this job"),
        ({"table": "name,--order\na,3"}, "choose among 1, 2"),
        ({"table": "name,--lam\na,1", "vary": "lam=1,2"}, "both varied and set"),
    ],
)
def test_bad_tables_and_grids_are_refused_before_any_work(tmp_path, given, cause):
    given = given | ({"table": write(given["table"])} if "table" in given else {})
    with pytest.raises(dprox.InputError, match=cause):
        dprox.run_filter("runs", "out.zarr", **given)
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_friction_keeps_its_own_columns(tunings):
    np.save("slip.npy", synthetic.add_noise(synthetic.stick_slip(2000, seed=0), 0.002, seed=0))
    table = write("file,m (kg),k,v,humidity,--rate\nslip.npy,0.0307,168,450,40,2000\n")
    dprox.run_friction("slip.npy", "out.zarr", table=table, vary={"start_velocity": ["1x", "1000x"]})
    summary = dprox.open_result("out.zarr").summary
    assert np.allclose(summary[["mass", "humidity"]], [30.7, 40]) and "k" not in summary
    assert summary["events"][0] > 0 == summary["events"][1] and len(tunings) == 1


@pytest.mark.parametrize("index", ["seconds", "dates"])
def test_a_table_s_labels_reach_the_store_and_the_exports(index):
    times = (
        5 + np.arange(300) / 100 if index == "seconds" else pd.date_range("2024", periods=300, freq="10ms")
    )
    step = np.repeat([0.0, 4.0], 150) + np.random.default_rng(0).normal(0, 0.1, 300)
    frame = pd.DataFrame({"left (N)": step, "right (N)": -step}, pd.Index(times, name="clock"))
    dprox.run_filter([frame, frame["left (N)"]], "out.zarr", order=1, lam=1.0)
    result = dprox.open_result("out.zarr")
    assert result.inputs == ["signal", "left (N)"]
    for name in result:
        np.testing.assert_array_equal(result[name].clock, times)
        assert result[name].estimate.units == "N"
    np.testing.assert_array_equal(result["signal"]["data"].sel(channel="right (N)"), -step)
    exported = pd.read_csv(dprox.export("out.zarr", "left.csv", inputs="left (N)")[0])
    assert list(exported) == ["time (s)", "left (N)", "left (N) fit"]
    assert exported["time (s)"][150] == pytest.approx(6.5 if index == "seconds" else 1.5)


def test_a_stack_s_coordinates_reach_the_store_and_come_back():
    coords = {
        "t": ("t", 100 + 20.0 * np.arange(4), {"units": "ms"}),
        "row": ("row", 9 - 0.5 * np.arange(16), {"units": "mm"}),
        "col": ("col", 2 + 0.5 * np.arange(20), {"units": "mm"}),
        "camera": "east",
    }
    values = np.random.default_rng(0).normal(size=(4, 16, 20))
    film = xr.DataArray(values, coords, ("t", "row", "col"), "heat", {"units": "K"})
    dprox.run_denoise(film.transpose("col", "t", "row"), "out.zarr", lam=1e-9, frames="1:4")
    result = dprox.open_result("out.zarr")
    found = result["heat"].estimate
    xr.testing.assert_allclose(found.drop_vars(["frame", "time", "input"]), film[1:], atol=1e-6)
    assert (found.units, found.t.units, found.col.units) == ("K", "ms", "mm")
    np.testing.assert_allclose(result.table("frames")["time"], [0.12, 0.14, 0.16])
    stored = xr.open_zarr("out.zarr", group="frames", consolidated=False)
    np.testing.assert_array_equal(stored.y, film.row)
    assert stored.attrs["pixel_size"] == 0.5 and dprox.verify("out.zarr")


def test_the_report_draws_each_measurement_against_conditions_and_options():
    table = write("name,flow,<b>lot</b>\na,1,x\nb,1,y\nc,3,x\n")
    dprox.run_filter("runs", "out.zarr", order=1, table=table, vary={"lam": ["0.5x", "1x", "4x"]})
    result = dprox.open_result("out.zarr")
    counts = result.summary.pivot(index="input", columns="lam_factor", values="segments")
    trends = Trends(open_results("out.zarr")[1])
    assert trends.conditions == ["flow", "<b>lot</b>"] and trends.options == ["lam_factor"]
    axes = new_figure(3, 3).subplots()
    trends.draw_option(axes, "segments", "lam_factor")
    *inputs, mean, default = axes.lines
    np.testing.assert_allclose([line.get_ydata() for line in inputs], counts)
    np.testing.assert_allclose(mean.get_ydata(), counts.mean())
    assert (default.get_label(), default.get_xdata()[0]) == ("default", 1)
    axes = new_figure(3, 3).subplots()
    trends.draw_condition(axes, "segments", "flow")
    band = axes.collections[0].get_paths()[0].vertices  # of lot x
    assert set(band[:, 1]) == {*counts.loc[["a", "c"]].min(axis=1), *counts.loc[["a", "c"]].max(axis=1)}
    page = dprox.write_report("out.zarr", inputs="a").read_text("utf-8")
    assert "Against λ ÷ default" in page and "&lt;b&gt;lot" in page and "<b>lot" not in page
    assert "<b>lot" not in result._repr_html_()


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
@pytest.mark.parametrize("tune", ["dataset", "all"])
def test_segment_s_settings_share_a_fit_and_equal_separate_runs(tune, monkeypatch):
    for seed, name in enumerate("pq"):
        stack = synthetic.BubbleStack(2, 96, 96, radii=(14, 24), seed=seed)
        np.save(f"{name}.npy", [stack.frame(0), stack.frame(1)])
    calls = []
    for module, name in ((texture, "fit_model"), (segment_stack, "observe")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name, **k: calls.append(n) or f(*a, **k))
    films, given = ["p.npy", "q.npy"], {"tune": tune, "lam": 1, "alpha": 3}
    table = write("name,--pixel-size\np,1\nq,2\n")
    dprox.run_segment(films, "grid.zarr", table=table, vary={"contour-weight": [1, 4]}, **given)
    assert (calls.count("fit_model"), calls.count("observe")) == (2 if tune == "dataset" else 1, 4)
    dprox.run_segment(films, "alone.zarr", contour_weight=4, **given)
    grid, alone = dprox.open_result("grid.zarr")["q"], dprox.open_result("alone.zarr")["q"]
    np.testing.assert_array_equal(grid.labels.sel(contour_weight=4), alone.labels)
    np.testing.assert_allclose(grid.interface_length.sel(contour_weight=4), 2 * alone.interface_length)
    assert (grid.labels.sel(contour_weight=1).values != alone.labels.values).any()


def test_denoise_at_once_the_tuned_lam_is_the_default():
    frames = np.random.default_rng(0).normal(3 * np.tri(48), 1, (2, 48, 48))
    dprox.run_denoise(frames, "grid.zarr", vary="lam=1x,3x")
    dprox.run_denoise(frames, "alone.zarr")
    grid, alone = dprox.open_result("grid.zarr")["frames"], dprox.open_result("alone.zarr")["frames"]
    np.testing.assert_array_equal(grid.estimate[0], alone.estimate)
    np.testing.assert_allclose(grid.lam[1], 3 * alone.lam)
    assert abs(grid.estimate.diff("x")).sum(["frame", "y", "x"]).diff("lam_factor") < 0


def test_traces_that_share_their_states_are_fitted_again_when_one_is_added():
    rng = np.random.default_rng(0)
    traces = [np.repeat(np.arange(8) % 2 * 3.0, 50) + rng.normal(0, 0.3, 400) for _ in range(3)]
    for number, trace in enumerate(traces):
        np.save(f"trace{number}.npy", trace)
        if number:
            dprox.run_changes("trace*.npy", "out.zarr", tune="all", states=2)
    long = pd.DataFrame({"id": np.repeat(list("pqr"), 400), "current": np.concatenate(traces)})
    table = pd.DataFrame({"name": list("rqp"), "pH": [9, 8, 7]})
    dprox.run_changes(long, "long.zarr", tune="all", states=2, group="id", table=table)
    grown, whole = dprox.open_result("out.zarr"), dprox.open_result("long.zarr")
    pd.testing.assert_frame_equal(grown.table("shared_states"), whole.table("shared_states"))
    assert whole.summary["pH"].tolist() == [7, 8, 9]


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_a_volume_is_measured_in_its_coordinates_by_the_job_and_the_function():
    z, y, x = np.ogrid[:14, :30, :32]
    ball = 1.0 * (np.sqrt((1.5 * (z - 7)) ** 2 + (y - 14) ** 2 + (x - 16) ** 2) < 8)
    sides = zip("zyx", ball.shape, (3, 2, 2), strict=True)
    coords = {axis: (axis, 50 + side * np.arange(size), {"units": "µm"}) for axis, size, side in sides}
    volume = xr.DataArray(ball + np.random.default_rng(0).normal(0, 0.1, ball.shape), coords, list("zyx"))
    dprox.run_segment(volume, "out.zarr", volume=True, shape="any")
    stored, found = dprox.open_result("out.zarr"), dprox.segment_texture(volume, volume=True, shape="any")
    found = found.to_xarray()
    xr.testing.assert_equal(stored["frames"].labels.drop_vars("input"), found.labels)
    np.testing.assert_allclose([stored.table("bubbles")["centroid_z"], found.bubble_centroid_z], 71, atol=0.5)
    assert stored.summary["interface_area"][0] == pytest.approx(float(found.interface_area))
    assert stored.summary.attrs["units"]["interface_area"] == found.interface_area.units == "µm²"
    np.testing.assert_array_equal(stored.table("profile")["z"], volume.z)
