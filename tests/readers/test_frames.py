import pickle

import av
import dask.array as da
import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from PIL import Image

from dprox.errors import DproxWarning, InputError
from dprox.readers import ReadOptions, describe, frame_source, open_frames

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 2**16, (12, 16, 24), np.uint16)
COLOUR = RNG.integers(0, 256, (16, 24, 3), np.uint8)


def read_all(source, **options):
    """As a worker would: each part is sliced, sent, and read on its own."""
    source = frame_source(source, ReadOptions(**options))
    parts = [pickle.loads(pickle.dumps(source[start : start + 5])) for start in range(0, len(source), 5)]
    return np.array([part.read(i) for part in parts for i in range(len(part))])


def save_folder(path, frames=STACK, suffix="png"):
    path.mkdir(exist_ok=True)
    for i, frame in enumerate(frames):
        file = path / f"frame{i}.{suffix}"
        np.save(file, frame) if suffix == "npy" else Image.fromarray(frame).save(file)
    (path / "notes.txt").write_text("not a frame")
    (path / f"._frame0.{suffix}").write_text("what macOS leaves")
    return path


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/frames", data=STACK, chunks=(5, 8, 8), compression="gzip")
        file["entry/stamps"] = np.ones((12, 2))


def save_pages(path):
    for frame in STACK:
        tifffile.imwrite(path, frame, append=True)


def save_parts(path):
    path.mkdir()
    for i, part in enumerate(np.split(STACK, [5])):
        tifffile.imwrite(path / f"part{i}.tif", part)


def save_with_pillow(path):
    first, *rest = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


SAVERS = {
    "a.npy": lambda path: np.save(path, STACK.astype(">u2")),
    "a.npz": lambda path: np.savez_compressed(path, frames=STACK, fps=3),
    "a.h5": save_hdf5,
    "v2.zarr": lambda path: zarr.create_array(path, data=STACK, chunks=(7, 8, 8), zarr_format=2),
    "v3.zarr": lambda path: zarr.create_array(path, data=STACK, chunks=(1, 16, 24), shards=(4, 16, 24)),
    "plain.tif": lambda path: tifffile.imwrite(path, STACK, metadata=None, byteorder=">"),
    "big.tif": lambda path: tifffile.imwrite(path, STACK, bigtiff=True, compression="zlib", tile=(16, 16)),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, STACK, imagej=True, truncate=True, metadata={"axes": "TYX"}
    ),
    "a.ome.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib", metadata={"axes": "TYX"}),
    "pages.tif": save_pages,
    "pillow.tif": save_with_pillow,
    "parts": save_parts,
    "pngs": save_folder,
    "tiffs": lambda path: save_folder(path, suffix="tif"),
    "arrays": lambda path: save_folder(path, suffix="npy"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_format(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path)
    source = frame_source(path)
    assert (source.shape, source.dtype, source.warnings) == (STACK.shape, np.uint16, ())
    assert source.files and all(file.startswith(str(path)) for file in source.files)
    np.testing.assert_array_equal(read_all(path), STACK)
    np.testing.assert_array_equal(read_all(path, frames="1:-1:3"), STACK[1:-1:3])
    np.testing.assert_array_equal(open_frames(path)[3:6, ::2, 5].compute(), STACK[3:6, ::2, 5])
    assert "12 frames of 24×16" in describe(path, ReadOptions(frames=":"))


@pytest.mark.parametrize(
    "wrap", [np.asarray, lambda a: da.from_array(a, (3, 8, -1)), lambda a: zarr.array(a, chunks=(4, 16, 24))]
)
def test_a_slice_of_an_array_in_memory_travels_alone(wrap):
    many = RNG.integers(0, 2**16, (600, 16, 24), np.uint16)
    source = frame_source(wrap(many))
    sent = pickle.dumps(source[100:120:4])
    assert len(sent) < many.nbytes / 15
    np.testing.assert_array_equal(pickle.loads(sent).read(3), many[112])
    np.testing.assert_array_equal(read_all(wrap(STACK), frames="2::2"), STACK[2::2])


def test_a_slice_of_a_folder_is_small_and_needs_no_listing(tmp_path):
    source = frame_source(save_folder(tmp_path / "a", np.zeros((200, 8, 8), np.uint8)) / "*.png")
    assert source.name == "a" and len(pickle.dumps(source[150:152])) < 1500
    (tmp_path / "a/frame0.png").unlink()
    assert source[150:152].files[0].endswith("frame150.png")
    with pytest.warns(DproxWarning, match=r"skips after frame6.png"):
        (tmp_path / "a/frame7.png").unlink()
        open_frames(tmp_path / "a")


def test_zarr_url():
    zarr.create_array("memory://frames/a.zarr", data=STACK, overwrite=True)
    np.testing.assert_array_equal(read_all("memory://frames/a.zarr"), STACK)
    with pytest.raises(InputError, match="no zarr array"):
        frame_source("memory://frames/absent.zarr")


@pytest.mark.parametrize("cut", [0, 10, 300, -5])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_corrupt_first_frame_fails_alone(tmp_path, suffix, cut):
    first = save_folder(tmp_path / "a", suffix=suffix) / f"frame0.{suffix}"
    first.write_bytes(first.read_bytes()[:cut])
    source = frame_source(tmp_path / "a")
    with pytest.raises(InputError, match=f"frame0.{suffix}"):
        source.read(0)
    np.testing.assert_array_equal(source.read(1), STACK[1])


def test_damaged_and_absent_chunks(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=STACK, chunks=(1, 16, 24))
    (tmp_path / "a.zarr/c/3/0/0").write_bytes(b"torn")
    (tmp_path / "a.zarr/c/5/0/0").unlink()
    source = frame_source(tmp_path / "a.zarr")
    assert "1 of 12 chunks are not stored" in source.warnings[0]
    with pytest.raises(InputError, match="frame 3"):
        source.read(3)
    np.testing.assert_array_equal(source.read(4), STACK[4])


def test_frames_of_different_sizes(tmp_path):
    frames = [STACK[0], STACK[1], STACK[2, :8], STACK[3]]
    for frame in frames:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True)
    for path in (save_folder(tmp_path / "a", frames), tmp_path / "a.tif"):
        with pytest.raises(InputError, match=r"3 of 24x16 uint16.*1 of 24x8.*--size"):
            frame_source(path)
        np.testing.assert_array_equal(read_all(path, size="24x16"), STACK[[0, 1, 3]])
        np.testing.assert_array_equal(read_all(path, frames="2"), [frames[2]])
    Image.fromarray(COLOUR).save(tmp_path / "a/set-up.jpg")
    with pytest.raises(InputError, match=r"mixes PNG, JPEG.*glob"):
        frame_source(tmp_path / "a")


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.tif"])
def test_colour(tmp_path, name):
    path = tmp_path / name
    Image.fromarray(COLOUR).save(path)
    np.testing.assert_array_equal(read_all(path), [COLOUR])
    np.testing.assert_array_equal(read_all(path, channel="g"), [COLOUR[..., 1]])
    np.testing.assert_allclose(read_all(path, colour="grey")[0], Image.fromarray(COLOUR).convert("L"), atol=1)
    for mode in ("RGB", "RGBA", "P"):
        Image.fromarray(COLOUR[..., 0]).convert(mode).save(path)
        np.testing.assert_array_equal(read_all(path), [COLOUR[..., 0]])


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_png_of_sixteen_bits_per_sample(tmp_path, samples):
    pixels = np.ascontiguousarray(STACK[:samples].transpose(1, 2, 0))
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    np.testing.assert_array_equal(
        read_all(tmp_path / "a.png")[0], pixels[..., 0] if samples == 2 else pixels[..., :3]
    )


def test_extra_axes_and_calibration(tmp_path):
    volume = STACK.reshape(3, 2, 2, 16, 24)
    imagej = {"axes": "TZCYX", "finterval": 0.05, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", volume, imagej=True, metadata=imagej, resolution=(4, 4))
    ome = {"axes": "TZCYX", "TimeIncrement": 50, "TimeIncrementUnit": "ms", "PhysicalSizeX": 0.25}
    tifffile.imwrite(tmp_path / "a.ome.tif", volume, metadata=ome, compression="zlib")
    for path in (tmp_path / "a.tif", tmp_path / "a.ome.tif"):
        with pytest.raises(InputError, match="--select z=0 --select c=0"):
            frame_source(path)
        np.testing.assert_array_equal(read_all(path, select="z=1", channel=0), volume[:, 1, 0])
        source = frame_source(path, ReadOptions(select=["z=1", "c=1"], frames="::2"))
        assert (source.fps, source.pixel_size, list(source.numbers)) == (10, 0.25, [0, 2])
        assert frame_source(path, ReadOptions(select="t=1,c=1")).fps is None


def test_axis_orders(tmp_path):
    last = STACK.transpose(1, 2, 0)
    scipy.io.savemat(tmp_path / "a.mat", {"movie": last})
    with pytest.warns(DproxWarning, match="yxt"):
        np.testing.assert_array_equal(open_frames(tmp_path / "a.mat"), STACK)
    np.testing.assert_array_equal(
        read_all(zarr.array(last.transpose(1, 0, 2), chunks=(8, 8, 5)), axes="xyt"), STACK
    )
    tifffile.imwrite(tmp_path / "a.tif", STACK[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), STACK[:3])
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif", axes="syx"), [last[..., :3]])


def test_several_series_or_variables(tmp_path):
    np.savez(tmp_path / "a.npz", **{"0": STACK[:6], "1": STACK[6:]})
    for half in (STACK[:6], STACK[6:]):
        tifffile.imwrite(tmp_path / "a.tif", half, append=True)
    for name in ("a.npz", "a.tif"):
        with pytest.raises(InputError, match=r"several.*--variable"):
            frame_source(tmp_path / name)
        np.testing.assert_array_equal(read_all(tmp_path / name, variable="1"), STACK[6:])


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.mts"])
def test_video_read_in_any_order_equals_decoding_it_through(tmp_path, write_video, name):
    scene = RNG.integers(0, 256, (32, 100), np.uint8)
    path = write_video(tmp_path / name, np.array([scene[:, i : i + 48] for i in range(40)]))
    with av.open(str(path)) as container:
        expected = np.array([frame.to_ndarray(format="gray") for frame in container.decode(video=0)])
    source = frame_source(path)
    assert (source.shape, source.fps, source.warnings) == ((40, 32, 48), 25, ())
    for i in RNG.permutation(40):
        np.testing.assert_array_equal(source.read(i), expected[i])
    np.testing.assert_array_equal(read_all(path, frames="3::2"), expected[3::2])
    assert frame_source(path, ReadOptions(colour="keep")).read(0).shape == (32, 48, 3)


def test_video_in_sequence_is_decoded_once(tmp_path, write_video, monkeypatch):
    source = frame_source(write_video(tmp_path / "a.mp4", RNG.integers(0, 256, (40, 32, 48), np.uint8)))
    opened, original = [], av.open
    monkeypatch.setattr(av, "open", lambda *args, **kwargs: opened.append(args) or original(*args, **kwargs))
    for i in range(10, 40):
        source.read(i)
    assert len(opened) == 1


def test_lossless_video_keeps_sixteen_bits(tmp_path, write_video):
    np.testing.assert_array_equal(read_all(write_video(tmp_path / "a.mkv", STACK, "ffv1", "gray16le")), STACK)
