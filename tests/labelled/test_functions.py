"""xarray and pandas objects keep their coordinates, names and units through the functions."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dprox
from dprox.physics.bubbles import measure
from dprox.physics.friction import analyse_friction

pytestmark = pytest.mark.quick


def step(seed=0, size=400):
    return np.where(np.arange(size) < size // 2, 0.0, 3.0) + np.random.default_rng(seed).normal(0, 0.1, size)


def test_a_series_has_its_step_at_its_time():
    series = pd.Series(step(), pd.Index(np.arange(400) / 100, name="time (s)"), name="Force (N)")
    result = dprox.find_changes(series)
    assert result.table["time"].tolist() == [2.0] and isinstance(result.estimate, np.ndarray)
    found = result.to_xarray()
    np.testing.assert_array_equal(found["time (s)"], series.index)
    assert found.estimate.attrs == {"long_name": "Force (N)", "units": "N"}
    assert (found.change_time.units, found.change_size.units) == ("s", "N")
    assert dprox.find_changes(series, times=np.arange(400)).table["time"].tolist() == [200]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_dates_come_back_as_dates(zone):
    index = pd.date_range("2024-03-01", periods=400, freq="250ms", tz=zone)
    result = dprox.find_changes(pd.Series(step(), index))
    assert result.table["time"].tolist() == [50.0]
    assert result.to_xarray().change_time.values[0] == index[200].to_datetime64()


def test_columns_are_channels_and_a_time_column_is_none():
    frame = pd.DataFrame({"t_ms": np.arange(400) * 5, "a (V)": step(), "b (V)": -step(1)})
    frame["b (V)"] = frame["b (V)"].astype("Float64").mask(frame.index == 7)
    result = dprox.filter_signal(frame, order=1, lam=1.0)
    plain = dprox.filter_signal(frame.to_numpy(float, na_value=np.nan).T[1:], order=1, lam=1.0)
    found = result.to_xarray()
    assert found.estimate.dims == ("t_ms", "channel") and found.t_ms.units == "ms"
    np.testing.assert_array_equal(found.estimate.sel(channel="b (V)"), plain.estimate[1])
    assert found.lam.dims == ("channel",) and found.estimate.units == "V"
    with pytest.raises(dprox.InputError, match="'note' holds"):
        dprox.filter_signal(frame.assign(note="x"))


@pytest.mark.parametrize("order", [("probe", "time"), ("time", "probe")])
def test_an_array_comes_back_as_it_was_laid_out(order, tmp_path):
    coords = {
        "time": ("time", 3 + np.arange(400, dtype="f4") / 7, {"units": "ms"}),
        "probe": ["p", "q"],
        "run": 4,
    }
    z = xr.DataArray([step(), step(1)], coords, ("probe", "time"), "current", {"units": "pA"}).transpose(
        *order
    )
    found = dprox.filter_signal(z.chunk(), lam=1.0).to_xarray()
    xr.testing.assert_equal(found["data"], z)
    assert found.time.attrs == {"units": "ms"} and found.segment_slope.units == "pA/ms"
    found.to_zarr(tmp_path / "fit.zarr", consolidated=False, zarr_format=2)


def test_an_index_that_does_not_rise_is_kept_but_not_used():
    with pytest.warns(dprox.DproxWarning, match="does not rise") as caught:
        result = dprox.find_changes(pd.Series(step(), np.arange(400.0)[::-1]))
    assert caught[0].filename == __file__
    assert result.table["time"].tolist() == [200] and result.to_xarray().time[0] == 399


def test_plain_arrays_get_plain_axes_and_import_nothing():
    found = dprox.find_changes([step(), step(1)], times=np.arange(400) / 4).to_xarray()
    assert found.estimate.dims == ("channel", "sample") and found.time[-1] == 399 / 4
    assert found.change_channel.values.tolist() == [0, 1]
    script = (
        "import dprox.labelled, dprox.report.result, sys; assert not {'xarray', 'pandas'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def plane(values, dims, step=0.5):
    coords = {
        dim: (dim, 7 + step * np.arange(size), {"units": "mm"})
        for dim, size in zip(dims, values.shape, strict=True)
        if dim in "xyz"
    }
    return xr.DataArray(values, coords, dims, "light", {"units": "counts"})


def test_an_image_keeps_its_axes_whatever_their_order():
    values = np.random.default_rng(0).normal(size=(20, 5, 24))
    image = plane(values, ("y", "band", "x"))
    found = dprox.denoise_image(image, lam=0.5).to_xarray()
    expected = dprox.denoise_image(values, lam=0.5, channel_axis=1)
    xr.testing.assert_equal(found.estimate, image.copy(data=expected.estimate))
    assert found.estimate.units == "counts" and expected.to_xarray().estimate.dims == ("y", "channel", "x")


@pytest.mark.filterwarnings("ignore::dprox.DproxWarning")
def test_a_segmentation_is_measured_in_its_coordinates():
    frame = dprox.synthetic.BubbleStack(1, 96, 128, radii=(12, 24)).frame(0)
    image = plane(frame, ("y", "x"))
    mask = (image.x > 12).broadcast_like(image)
    plain = dprox.segment_texture(frame, lam=1, alpha=3, mask=mask.values)
    result = dprox.segment_texture(image.T, lam=1, alpha=3, mask=mask.T)
    xr.testing.assert_equal(result.to_xarray().labels, image.copy(data=plain.labels).T)
    assert plain.to_xarray().labels.dims == ("y", "x")
    found, in_pixels = measure(result).to_xarray(), measure(plain)
    assert float(found.interface_length) == pytest.approx(in_pixels.interface_length / 2)
    np.testing.assert_allclose(found.bubble_centroid_x, 7 + in_pixels.bubbles["centroid_x"] / 2)
    assert (found.interface_length.units, found.bubble_area.units) == ("mm", "mm²")
    with pytest.raises(dprox.InputError, match="align them"):
        dprox.segment_texture(image, mask=mask.assign_coords(x=mask.x + 3))
    with pytest.raises(dprox.InputError, match="not all square"):
        measure(result.to_xarray().labels.assign_coords(x=3 * image.x))


def test_slips_and_drops_are_dated_by_the_index():
    force = dprox.synthetic.stick_slip(5000, seed=0)
    series = pd.Series(force, pd.Index(60_000 + np.arange(5000) / 2, name="time (ms)"))
    machine = {"mass": 0.0307, "stiffness": 168, "velocity": 450e-6}
    found, plain = analyse_friction(series, **machine), analyse_friction(force, **machine, rate=2000)
    np.testing.assert_allclose(found.to_xarray().event_start, 60_000 + 1000 * plain.events["start"])
    assert plain.to_xarray().slider_velocity.dims == ("sample",)
    drops = dprox.find_drops(series + np.random.default_rng(0).normal(0, 0.002, 5000)).to_xarray()
    assert drops.drop_time.units == "ms" and drops.drop_time.min() > 60_000
