"""Frame times and pixel sizes, on files that the tests write and on those of `faults/calibration`."""

import fractions

import numpy as np
import pytest
import tifffile
import zarr

import dprox
from dprox import InputError
from dprox.readers import ReadOptions, frame_source
from dprox.readers.calibration import Calibration
from tests.readers import cameras

FILM = np.arange(10 * 8 * 12, dtype=np.uint16).reshape(10, 8, 12)
PAUSED = np.arange(10) / 10 + 60 * (np.arange(10) >= 5)


def ome(path, seconds, **planned):
    planes = {"DeltaT": list(1e3 * seconds), "DeltaTUnit": ["ms"] * len(seconds)}
    tifffile.imwrite(path, FILM, ome=True, metadata={"axes": "TYX", "Plane": planes, **planned})
    return path


def imagej(path, description, **tags):
    text = f"ImageJ=1.54f\nimages=10\n{description.replace(' ', chr(10))}\n"
    tifffile.imwrite(
        path, FILM, description=text, metadata=None, **{"resolution": (2, 2), "resolutionunit": 1} | tags
    )
    return frame_source(path)


def video(path, codec, stamps, *, options=None, metadata=()):
    import av

    with av.open(
        str(path), "w", container_options={"movflags": "use_metadata_tags"} if metadata else {}
    ) as file:
        file.metadata.update(metadata)
        stream = file.add_stream(codec, rate=30, options=options or {})
        stream.width = stream.height = 32
        for stamp in stamps:
            frame = av.VideoFrame.from_ndarray(np.full((32, 32), stamp, np.uint8), format="gray")
            frame.pts, frame.time_base = stamp, fractions.Fraction(1, 30)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return frame_source(path)


@pytest.mark.parametrize("seed", range(20))
def test_the_usual_rate_survives_drops_pauses_and_a_coarse_clock(seed):
    rng = np.random.default_rng(seed)
    step = 10 ** rng.uniform(-5, 2)
    tick, steps = step * rng.choice([0, 0.01, 0.2]), np.full(400, step)
    faults = rng.integers(4)
    steps[rng.integers(400, size=faults)] *= rng.choice([2, 3, 1000], faults)
    times = rng.uniform(0, 1000) * step + np.cumsum(steps)
    found = Calibration.stated(
        fps=7 / step, times=np.round(times / tick) * tick if tick else times, tick=tick
    )
    assert found.fps == pytest.approx(1 / step, 2e-3)
    assert (found.times is None) == (not faults)
    np.testing.assert_allclose(found.seconds(range(400)), times - times[0], atol=1.01 * tick + 1e-6 * step)


@pytest.mark.parametrize("times", [[0, 0, 0], [0, np.nan, 2], [2, 1, 0], [5]])
def test_times_that_no_clock_gave_leave_the_plan(times):
    assert Calibration.stated(step=0.25, times=times) == Calibration(fps=4)


def test_measured_times_beat_planned_ones(tmp_path):
    source = frame_source(ome(tmp_path / "a.tif", np.arange(10) / 10, TimeIncrement=0.001))
    assert (source.fps, source.times, source.warnings) == (10, None, ())


def test_a_pause_is_kept_through_slices_joins_and_convert(tmp_path):
    source = frame_source(ome(tmp_path / "a.tif", PAUSED))
    assert source.fps == 10
    assert "60.1 s pass after frame 4" in source.warnings[0]
    np.testing.assert_allclose(source[1::2].times, PAUSED[1::2])
    assert not frame_source(tmp_path / "a.tif", ReadOptions(frames="5:")).warnings
    joined = frame_source([tmp_path / "a.tif", ome(tmp_path / "b.tif", np.arange(10) / 10)])
    np.testing.assert_allclose(joined.times, [*PAUSED, *61 + np.arange(10) / 10])
    with pytest.warns(dprox.DproxWarning, match="unevenly"):
        dprox.run_convert(tmp_path / "a.tif", tmp_path / "a.zarr")
    np.testing.assert_allclose(frame_source(tmp_path / "a.zarr").times, PAUSED)


@pytest.mark.parametrize(
    ("description", "fps"),
    [
        (r"frames=10 finterval=20 tunit=\u00B5sec fps=7", 50_000),
        (r"frames=10 finterval=20 tunit=\u00b5s", 50_000),
        ("frames=10 fps=7", None),
        ("slices=10 finterval=0.01", 100),
        ("slices=10 finterval=0.01 spacing=2", None),
    ],
)
def test_imagej_times(tmp_path, description, fps):
    assert imagej(tmp_path / "a.tif", description).fps == (fps and pytest.approx(fps))


def test_imagej_lengths(tmp_path):
    source = imagej(tmp_path / "a.tif", "frames=10 unit=um", resolution=(20_000, 20_000), resolutionunit=3)
    assert (source.pixel_size, source.pixel_height, source.pixel_unit) == (pytest.approx(0.5), None, "µm")
    source = imagej(tmp_path / "a.tif", r"slices=10 unit=\u00C5 spacing=0.2 zunit=nm")
    assert (source.pixel_size, source.slice_spacing, source.pixel_unit, source.is_z_stack) == (
        0.5,
        2,
        "Å",
        True,
    )


def test_ome_zarr_with_a_unit_for_each_axis(tmp_path):
    units = {"t": "millisecond", "z": "millimeter", "y": "nanometer", "x": "micrometer"}
    scale = {"type": "scale", "scale": [100, 0.002, 500, 0.5]}
    pyramid = {
        "axes": [{"name": name, "unit": unit} for name, unit in units.items()],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"multiscales": [pyramid]})
    group.create_array("0", data=np.stack([FILM + 1] * 3))
    source = frame_source(tmp_path / "a.zarr", ReadOptions(select="t=1"))
    assert (source.pixel_size, source.pixel_height, source.slice_spacing, source.pixel_unit) == (
        0.5,
        None,
        2,
        "µm",
    )
    assert (source.fps, source.volume_times) == (None, pytest.approx([0, 0.1, 0.2]))


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "mpeg4"), ("a.ts", "mpeg2video"), ("a.mkv", "mpeg4")])
def test_a_video_with_a_second_missing(tmp_path, name, codec):
    stamps = [*range(15), *range(45, 60)]
    source = video(tmp_path / name, codec, stamps, options={"bf": "2"})
    assert source.fps == pytest.approx(30, 2e-3)
    np.testing.assert_allclose(source.times, np.divide(stamps, 30), atol=1e-3)
    assert "after frame 14" in source.warnings[0]


@pytest.mark.parametrize(("captured", "fps"), [(240, 240), (2, 2), (29.5, 30)])
def test_a_phone_notes_its_rate_of_capture(tmp_path, captured, fps):
    source = video(
        tmp_path / "a.mp4", "mpeg4", range(12), metadata={"com.android.capture.fps": str(captured)}
    )
    assert (source.fps, source.times) == (fps, None)


def test_aligned_czi_frames_keep_their_offsets(tmp_path):
    tiles = [(FILM[t] + 1, {"T": t, "X": 3 * t}) for t in range(3)]
    frame = frame_source(cameras.write_czi(tmp_path / "a.czi", tiles)).read(1)
    np.testing.assert_array_equal(frame, np.pad(FILM[1] + 1, [(0, 0), (3, 3)]))


def test_lif_stamps_beat_its_even_axis(tmp_path):
    axes = [(1, 12, 2, 11e-6, "m"), (2, 8, 24, 7e-6, "m"), (4, 10, 192, PAUSED[-1], "s")]
    source = frame_source(cameras.write_lif(tmp_path / "a.lif", FILM, axes, [(0, 0)], PAUSED))
    assert source.fps == 10
    np.testing.assert_allclose(source.times, PAUSED)


def test_nd2_finds_a_pause_between_its_probes():
    from types import SimpleNamespace as Stub

    from dprox.readers.cameras.nd2 import _times

    times, asked = np.arange(5000) / 10 + 60 * (np.arange(5000) >= 1234), []

    def metadata(at):
        asked.append(at)
        return Stub(channels=[Stub(time=Stub(relativeTimeMs=1e3 * times[at]))])

    file = Stub(experiment=[Stub(count=5000)], frame_metadata=metadata)
    np.testing.assert_allclose(_times(file, {"t": 5000}), times)
    assert len(asked) < 200


@pytest.mark.parametrize("select", [["z=0", "z=1"], "z=0,z=1", ["t=0", "time=1"]])
def test_two_positions_on_one_axis_are_refused(select):
    with pytest.raises(InputError, match="two positions"):
        dprox.open_frames(np.zeros((3, 3, 8, 8)), axes="tzyx", select=select)


def test_a_missing_remote_shard_is_not_read_as_zeros(tmp_path):
    import fsspec

    url, memory = f"memory://{tmp_path.name}/a.zarr", fsspec.filesystem("memory")
    array = zarr.create_array(url, data=FILM + 1, chunks=(1, 8, 12), shards=(2, 8, 12))
    memory.rm(f"{url}/c/1/0/0")
    assert "1 of 5 chunks are not stored" in frame_source(url).warnings[0]
    array.attrs["every_chunk_stored"] = True
    np.testing.assert_array_equal(frame_source(url).read(0), FILM[0] + 1)
    with pytest.raises(InputError, match="c/1/0/0 is missing"):
        frame_source(url).read(2)


@pytest.mark.parametrize("timed", [False, True])
def test_a_netcdf_signal_needs_no_option(tmp_path, timed):
    import h5py

    with h5py.File(tmp_path / "a.nc", "w") as file:
        time = file.create_dataset("time", (50,), float, np.arange(50) / 4 if timed else None)
        time.make_scale("time" if timed else "This is a netCDF dimension but not a netCDF variable.  50")
        file.create_dataset("force", data=np.cos(np.arange(50))).dims[0].attach_scale(time)
    record = dprox.read_signal(tmp_path / "a.nc")
    np.testing.assert_array_equal(record.values, [np.cos(np.arange(50))])
    assert record.rate == (4 if timed else None)


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("ome_planned_vs_measured.ome.tif", {"fps": 10}, None),
        ("ome_pause.ome.tif", {"fps": 10}, "60.1 s pass"),
        ("gap_bframes.avi", {"fps": 30}, "1.03 s pass"),
        ("gap_mpeg2.ts", {"fps": 30}, "1.03 s pass"),
        ("android_slowmo.mp4", {"fps": 240}, None),
        ("ij_20usec.tif", {"fps": 50_000}, None),
        ("ij_tunit_us_nofps.tif", {"fps": 50_000}, None),
        ("ij_playback7.tif", {"fps": None}, None),
        ("ij_plainstack_10ms.tif", {"fps": 100}, None),
        ("ij_cm_um.tif", {"pixel_size": 0.5, "pixel_unit": "µm"}, None),
        ("ij_angstrom.tif", {"pixel_size": 0.5, "pixel_unit": "Å"}, None),
        ("mixed_units.ome.zarr", {"pixel_size": 0.5, "pixel_height": None, "pixel_unit": "µm"}, None),
        ("nanometer.ome.zarr", {"pixel_size": 65, "pixel_unit": "nm"}, None),
        ("czi_aligned.czi", {"width": 49}, None),
    ],
)
def test_the_sample_files(data, name, expected, warning):
    source = frame_source(data / "faults/calibration" / name)
    found = vars(source) | {"width": source.frame_shape[1]}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert warning in source.warnings[0] if warning else not source.warnings
