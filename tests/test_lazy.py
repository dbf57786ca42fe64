"""The lazy functions give what the jobs store, however their input is cut up."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import dprox
from dprox import synthetic
from dprox.cluster import connect
from dprox.jobs.signals import long_signal

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

CHUNKS = [(1, -1, -1), (2, 50, 37), -1]


def counted(values, chunks):
    """A dask array, and a list that grows whenever a chunk of it is read."""
    reads = []
    array = da.from_array(values, chunks)
    return array.map_blocks(lambda block: reads.append(1) or block, meta=array._meta), reads


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    stack = synthetic.BubbleStack(5, 96, 128, radii=(12, 24), seed=2)
    coords = {
        "time": ("time", 4 + np.arange(5) / 8, {"units": "s"}),
        "y": ("y", 0.25 * np.arange(96), {"units": "mm"}),
        "x": ("x", 10 + 0.25 * np.arange(128), {"units": "mm"}),
    }
    frames = xr.DataArray(np.stack([stack.frame(at) for at in range(5)]), coords, ("time", "y", "x"), "foam")
    store = tmp_path_factory.mktemp("lazy") / "foam.zarr"
    dprox.run_segment(frames, store)
    return frames, store, dprox.open_result(store)["foam"].compute()


@pytest.mark.parametrize("chunks", CHUNKS)
def test_segment_reads_nothing_until_asked_then_equals_the_job(film, chunks):
    frames, store, expected = film
    array, reads = counted(frames.values, chunks)
    found = dprox.lazy.segment(frames.copy(data=array).transpose("y", "time", "x"), model=store)
    assert not reads and all(each.chunks for each in found.values())
    assert found.labels.dims == ("y", "time", "x") and found.interface_length.units == "mm"
    found = found.compute().transpose("time", ...)
    assert len(reads) == array.npartitions
    xr.testing.assert_equal(found, expected[list(found)].drop_vars("input"))


def test_segment_tunes_as_the_job_does_and_runs_on_a_cluster(film):
    frames, _, expected = film
    found = dprox.lazy.segment(frames.chunk(time=2))
    with connect(workers=1) as client:
        np.testing.assert_array_equal(client.compute(found.labels).result(), expected.labels)
    in_pixels = dprox.lazy.segment(da.from_array(frames.values[0]), model=found)
    assert float(in_pixels.interface_length) == pytest.approx(4 * float(expected.interface_length[0]))
    centroids = dprox.open_result(film[1]).table("bubbles")["centroid_x"]
    assert centroids.between(10, 42).all()


def test_a_bad_frame_fails_alone(film):
    frames = film[0].values.astype(float)
    frames[3] = np.inf
    with pytest.warns(dprox.DproxWarning, match="frame 3 failed"):
        found = dprox.lazy.segment(da.from_array(frames, (2, -1, -1)), model=film[1]).compute()
    assert found.status.values.tolist() == [0, 0, 0, 2, 0] and (found.labels[3] == 255).all()


def test_denoise_sees_its_neighbours_across_chunks(tmp_path):
    frames = np.random.default_rng(0).normal(3 * np.tri(60, 48), 1, (7, 60, 48)).astype(np.float32)
    dprox.run_denoise(frames, tmp_path / "out.zarr", neighbours=2)
    expected = dprox.open_result(tmp_path / "out.zarr")["frames"].estimate
    for chunks in CHUNKS:
        array, reads = counted(frames, chunks)
        found = dprox.lazy.denoise(array, model=tmp_path / "out.zarr")
        assert not reads
        np.testing.assert_array_equal(found.estimate, expected)
    np.testing.assert_array_equal(dprox.lazy.denoise(array, neighbours=2).estimate, expected)


@pytest.mark.parametrize("size", [3000, 40_000])
def test_filter_equals_the_job_whole_or_in_windows(tmp_path, monkeypatch, size):
    monkeypatch.setattr(long_signal, "WINDOW", 8192)
    z = synthetic.add_noise(synthetic.steps(size, seed=1), 0.3, seed=1)
    np.save(tmp_path / "z.npy", z)
    assert (dprox.run_filter(tmp_path / "z.npy", tmp_path / "out.zarr", order=1).total > 1) == (size > 3000)
    expected = dprox.open_result(tmp_path / "out.zarr")["z"].estimate[0].values
    for chunks in (777, 10_000, -1):
        array, reads = counted(z, chunks)
        found = dprox.lazy.filter(array, model=tmp_path / "out.zarr")
        assert not reads
        np.testing.assert_allclose(found.estimate, expected, atol=1e-9)
    times = ("time", np.arange(size) / 50, {"units": "s"})
    signal = xr.DataArray(array, {"time": times}, "time", "current", {"units": "pA"})
    found = dprox.lazy.filter(signal, order=1)
    xr.testing.assert_equal(found.estimate, signal.copy(data=expected))
    assert found.estimate.units == "pA" and float(found.gap) < 1e-6


@pytest.mark.quick
def test_what_cannot_be_lazy_is_refused():
    with pytest.raises(TypeError, match="'track'"):
        dprox.lazy.segment(da.ones((2, 64, 64)), track=True)
    with pytest.raises(dprox.InputError, match="must be \\(frame, y, x\\)"):
        dprox.lazy.denoise(da.ones(64))
    with pytest.raises(dprox.InputError, match="not a path"):
        dprox.lazy.filter("signal.npy")
