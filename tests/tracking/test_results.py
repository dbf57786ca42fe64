"""Tracks in the report, in exported tables and in the video."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dprox
from dprox.plotting.tracks import draw_rates, track_colours
from dprox.store import Store


@pytest.fixture(scope="module")
def tables(tracked, tmp_path_factory):
    paths = dprox.export(tracked, tmp_path_factory.mktemp("tables"), to="csv")
    return {path.stem: pd.read_csv(path) for path in paths}


def test_trajectories_are_the_bubbles_in_the_layout_of_a_napari_tracks_layer(tables):
    paths, bubbles = tables["trajectories"], tables["bubbles"].sort_values(["track", "frame"])
    expected = bubbles[["track", "frame", "centroid_y", "centroid_x"]] / [1, 1, 0.05, 0.05]
    np.testing.assert_allclose(paths[["track_id", "t", "y", "x"]], expected, atol=1e-6)
    assert {"tracks", "track_events"} < tables.keys()
    units = tables["units"].set_index(["table", "column"])["unit"]
    assert (units["tracks", "mean_area"], units["trajectories", "x"]) == ("mm²", "px")


def test_trackpy_accepts_the_trajectories_and_finds_the_same_rise(tables):
    import trackpy

    paths, tracks = trackpy.filter_stubs(tables["trajectories"], 5), tables["tracks"]
    assert set(paths["particle"]) == set(tracks["track"][tracks["frames_seen"] >= 5])
    rise = trackpy.compute_drift(paths)["y"].diff().mean() * 0.05 * 100
    assert rise == pytest.approx(tracks["velocity_y"].median(), rel=0.15)  # cut bubbles' centroids lag


@pytest.mark.parametrize("suffix", ["mat", "parquet"])
def test_other_formats_hold_the_tracks(tracked, tables, tmp_path, suffix):
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
        speeds = pd.read_parquet(dprox.export(tracked, tmp_path / "t.parquet", only="tracks")[0])["speed"]
    else:
        from scipy.io import loadmat

        speeds = loadmat(dprox.export(tracked, tmp_path / "t.mat")[0], simplify_cells=True)["tracks"]["speed"]
    np.testing.assert_allclose(speeds, tables["tracks"]["speed"])


def test_the_video_colours_each_bubble_by_its_track(tracked, tables, tmp_path):
    av = pytest.importorskip("av")
    with av.open(str(dprox.export(tracked, tmp_path / "tracks.mp4")[0])) as video:
        frames = np.stack([frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)])
    large = tables["bubbles"].query("equivalent_diameter > 1 and not touches_border")
    y, x = (np.rint(large[name] / 0.05).astype(int) for name in ("centroid_y", "centroid_x"))
    seen, wanted = frames[large["frame"], y, x].astype(float), track_colours(large["track"].to_numpy()) * 1.0
    seen, wanted = (each - each.mean(axis=1, keepdims=True) for each in (seen, wanted))
    cosines = np.sum(seen * wanted, axis=1) / np.linalg.norm(seen, axis=1) / np.linalg.norm(wanted, axis=1)
    assert len(cosines) > 50 and cosines.min() > 0.95


def test_the_report_shows_the_tracks(tracked, tmp_path):
    page = dprox.write_report(tracked, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "preferred paths" in page and "Velocities are those of" in page


def test_rates_are_events_per_second():
    axes = Figure().subplots()
    events = {"merge": np.array([1, 2, 8]), "split": np.array([], int)}
    draw_rates(axes, np.arange(9) / 100, events, "s")
    merges, splits = (patch.get_data().values for patch in axes.patches)
    np.testing.assert_allclose([merges, splits], [[100, 0, 0, 50], [0] * 4])


def test_a_film_without_bubbles_is_tracked_reported_and_exported(segmented, film, tmp_path):
    liquid = type(film)(frames=3, height=96, width=96, gas_fraction=0)
    store = tmp_path / "empty.zarr"
    dprox.run_segment(np.stack([liquid.frame(index) for index in range(3)]), store, model=segmented)
    with pytest.warns(dprox.DproxWarning, match="no frame has a bubble"):
        dprox.run_track(store)
    assert len(Store.open(store).groups()[0].table("tracks")["speed"]) == 0
    assert dprox.write_report(store).is_file()
    assert pd.read_csv(dprox.export(store, tmp_path / "tracks.csv", only="tracks")[0]).empty
