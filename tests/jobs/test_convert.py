import numpy as np
import pytest
import xarray as xr
import zarr
from PIL import Image

from dprox import run_convert
from dprox.errors import InputError
from dprox.jobs import convert
from dprox.readers import ReadOptions, frame_source, list_records, read_signal

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(convert, "SHARD_BYTES", 4000)
    monkeypatch.setattr(convert, "_SMALLEST_CHUNK_BYTES", 1)
    monkeypatch.setattr(convert, "_CHUNK_SAMPLES", 64)


@pytest.fixture
def folder(tmp_path):
    frames = RNG.integers(0, 2**16, (11, 20, 30), np.uint16)
    frames[4:8] = 255  # the fill value, which zarr would rather not store
    (tmp_path / "in").mkdir()
    for i, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / "in" / f"f{i}.png")
    return tmp_path / "in", frames


def test_frames_on_workers(tmp_path, folder, client):
    path, frames = folder
    output = run_convert(path, tmp_path / "out.zarr", client=client)
    data = xr.open_zarr(output, consolidated=False)["data"]
    assert (data.dims, data.dtype) == (("frame", "y", "x"), np.uint16)
    np.testing.assert_array_equal(data, frames)
    array = zarr.open_array(output / "data")
    assert (array.chunks, array.shards) == ((1, 20, 30), (3, 20, 30))
    assert sorted(each.name for each in tmp_path.iterdir()) == ["in", "out.zarr"]

    (output / "data/c/1/0/0").unlink()
    source = frame_source(output)
    np.testing.assert_array_equal(source.read(6), frames[6])
    with pytest.raises(InputError, match=r"frame 4.*missing"):
        source.read(4)


@pytest.mark.parametrize("uneven", [False, True])
def test_a_table_keeps_names_units_and_time(tmp_path, uneven):
    times = 3 + np.cumsum(RNG.uniform(0.5, 1.5, 700) if uneven else np.full(700, 0.25))
    values = RNG.normal(size=(700, 2))
    values[5, 0] = np.nan
    np.savetxt(
        tmp_path / "a.csv", np.c_[times, values], delimiter=",", header="t,a/b,x\ns,µN,V", encoding="utf-8"
    )
    before = read_signal(tmp_path / "a.csv")
    after = read_signal(run_convert(tmp_path / "a.csv", tmp_path / "out.zarr"))
    assert (after.names, after.units) == (["a/b", "x"], ["µN", "V"])
    assert (after.rate, after.start, after.times is not None) == (before.rate, before.start, uneven)
    np.testing.assert_array_equal(after.values, before.values)
    np.testing.assert_array_equal(after.times, before.times)
    assert xr.open_zarr(tmp_path / "out.zarr", consolidated=False)["data"].dims == ("channel", "sample")


def test_records_get_a_group_each_inside_the_store(tmp_path, data):
    inputs = [data / "instruments" / name for name in ("Digital_Input.tdms", "2020_06_16_0000.abf")]
    after = list_records(run_convert(inputs, tmp_path / "out.zarr"))
    before = [record for each in inputs for record in list_records(each)]
    assert len(after) == 6 and all(record.lazy for record in after)
    for old, new in zip(
        *(sorted(records, key=lambda r: r.shape) for records in (before, after)), strict=True
    ):
        assert (new.names, new.units, new.rate) == (old.names, old.units, old.rate)
        np.testing.assert_array_equal(new.read().values, old.read().values)


def test_several_stacks_are_chosen_by_name(tmp_path, folder):
    path, frames = folder
    colour = RNG.random((4, 9, 8, 3), np.float32)
    output = run_convert([path, colour], tmp_path / "out.zarr", read={"frames": "1::2"})
    np.testing.assert_array_equal(frame_source(output, ReadOptions(variable="in")).read(2), frames[5])
    np.testing.assert_array_equal(frame_source(output / "frames").read(1), colour[3])


def test_only_an_earlier_conversion_is_replaced_and_only_by_a_whole_one(tmp_path, folder):
    path, frames = folder
    zarr.open_group(tmp_path / "theirs.zarr", mode="w")
    for foreign in (tmp_path / "theirs.zarr", path, path / "f0.png"):
        with pytest.raises(InputError, match="left alone"):
            run_convert(frames, foreign, overwrite=True)
    output = run_convert(frames[:2], tmp_path / "out.zarr")
    with pytest.raises(InputError, match="--overwrite"):
        run_convert(path, output)
    with pytest.raises(InputError, match="lies in the output"):
        run_convert(output, output, overwrite=True)
    (path / "f9.png").write_bytes((path / "f9.png").read_bytes()[:200])
    with pytest.raises(InputError, match=r"f9\.png"):
        run_convert(path, output, overwrite=True)
    assert len(frame_source(output)) == 2

    (tmp_path / ".out.zarr.dprox-converting/killed/data").mkdir(parents=True)
    run_convert(path, output, read={"frames": ":9"}, overwrite=True)
    assert len(frame_source(output)) == 9
    assert sorted(each.name for each in tmp_path.iterdir()) == ["in", "out.zarr", "theirs.zarr"]
