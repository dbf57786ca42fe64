"""Empty, cut, oversized and hostile files each give one line that names the file."""

import os
import pickle
import re
import struct
import sys
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.io.wavfile
import tifffile
import zarr
from PIL import Image

from dprox.errors import InputError
from dprox.readers import ReadOptions, describe, frame_source, list_records, open_frames, read_signal

RNG = np.random.default_rng(0)
SIGNAL = RNG.normal(size=3000)
STACK = RNG.integers(0, 256, (20, 32, 48), np.uint8)


def save_workbook(path):
    book = openpyxl.Workbook()
    for value in SIGNAL[:50]:
        book.active.append([value])
    book.save(path)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["a"] = SIGNAL


SIGNALS = {
    "a.npy": lambda path: np.save(path, SIGNAL),
    "a.npz": lambda path: np.savez(path, a=SIGNAL),
    "a.mat": lambda path: scipy.io.savemat(path, {"a": SIGNAL, "t": np.arange(3000.0)}),
    "packed.mat": lambda path: scipy.io.savemat(path, {"a": SIGNAL}, do_compression=True),
    "old.mat": lambda path: scipy.io.savemat(path, {"a": SIGNAL}, format="4"),
    "a.h5": save_hdf5,
    "a.wav": lambda path: scipy.io.wavfile.write(path, 8000, SIGNAL),
    "a.xlsx": save_workbook,
}
FRAMES = {
    **{
        f"a.{kind}": lambda path: Image.fromarray(STACK[0]).save(path)
        for kind in ("png", "jpg", "bmp", "tif")
    },
    "stack.tif": lambda path: tifffile.imwrite(path, STACK),
    "plain.tif": lambda path: tifffile.imwrite(path, STACK, metadata=None, compression="zlib"),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "TYX"}),
    "a.ome.tif": lambda path: tifffile.imwrite(path, STACK, metadata={"axes": "TYX"}),
}


def check_cuts(path, opener, capfd):
    content = path.read_bytes()
    opener(path)
    for length in [0, 3, 20, 130, *(int(share * len(content)) for share in (0.11, 0.31, 0.52, 0.77, 0.96))]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=rf"^[^\n]*{re.escape(path.name)}[^\n]*$"):
            opener(path)
            pytest.fail(f"the first {length} of {len(content)} bytes were read")
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SIGNALS | FRAMES)
def test_cut_file(tmp_path, name, capfd):
    (SIGNALS | FRAMES)[name](tmp_path / name)
    check_cuts(tmp_path / name, read_signal if name in SIGNALS else open_frames, capfd)


@pytest.mark.parametrize("name", ["a.mp4", "streamed.mp4", "a.avi", "a.mkv"])
def test_cut_video(tmp_path, write_video, name, capfd):
    options = {"movflags": "faststart"} if name.startswith("streamed") else None
    check_cuts(write_video(tmp_path / name, STACK, "mpeg4", container_options=options), open_frames, capfd)


@pytest.mark.parametrize("name", ["raw1.tdms", "pclamp11_4ch.abf", "matlab_v73.mat"])
def test_cut_instrument_file(tmp_path, data, name, capfd):
    (tmp_path / name).write_bytes((data / "instruments" / name).read_bytes())
    options = ReadOptions(variable="secondvar" if name.endswith(".mat") else None)
    check_cuts(tmp_path / name, lambda path: list_records(path, options), capfd)


def test_cut_lvm(tmp_path, data):
    content = (data / "instruments/short.lvm").read_bytes()
    for length in (25, 300, content.index(b"\t0,914018"), content.index(b"\t1,211888")):
        (tmp_path / "a.lvm").write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated|no samples"):
            read_signal(tmp_path / "a.lvm")


def test_a_mat_element_of_unknown_type_does_not_reach_scipy(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": SIGNAL})
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(
        content.replace(struct.pack("<II", 9, 24000), struct.pack("<II", 255, 24000))
    )
    with pytest.raises(InputError, match="unknown type"):
        read_signal(tmp_path / "a.mat")


def test_headers_that_claim_too_much(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        )
    with pytest.raises(InputError, match="claims 800,000,000,000 bytes"):
        read_signal(tmp_path / "a.npy")
    Image.fromarray(STACK[0]).save(tmp_path / "a.png")
    png = bytearray((tmp_path / "a.png").read_bytes())
    png[16:24] = struct.pack(">II", 10**6, 10**6)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    with pytest.raises(InputError, match="pixels in a frame, over the limit"):
        open_frames(tmp_path / "a.png")
    for shape, opener in [
        ((10**10, 8, 8), frame_source),
        ((10**5, 10**6), list_records),
        ((10**13,), list_records),
    ]:
        zarr.create_array(
            tmp_path / "a.zarr", shape=shape, chunks=(8,) * len(shape), dtype="u1", overwrite=True
        )
        with pytest.raises(InputError, match="over the limit"):
            opener(tmp_path / "a.zarr")


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 2)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", a=trap)
    (tmp_path / "a.dat").write_bytes(pickle.dumps(trap))
    zarr.create_array(
        tmp_path / "a.zarr", shape=(2,), dtype="f8", zarr_format=2, compressors={"id": "pickle"}
    )
    (tmp_path / "a.zarr/0").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "a.npz", "a.dat", "a.zarr"):
        with pytest.raises(InputError, match=r"pickle|not numbers"):
            read_signal(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("module", "extra", "name", "opening"),
    [
        ("h5py", "hdf5", "a.h5", b"\x89HDF\r\n"),
        ("nptdms", "tdms", "a.tdms", b"TDSm"),
        ("pyabf", "abf", "a.abf", b"ABF2\0\0\0\2"),
        ("openpyxl", "excel", "a.xlsx", b"PK\3\4"),
        ("nd2", "nd2", "a.nd2", b"\xda\xce\xbe\n"),
        ("czifile", "czi", "a.czi", b"ZISRAWFILE"),
        ("liffile", "lif", "a.lif", b"p\0\0\0\0\0\0\0*\0\0\0\0<\0"),
        ("mrcfile", "mrc", "a.mrc", b"\0"),
        ("av", "video", "a.mp4", b"\0\0\0 ftyp"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, extra, name, opening):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(opening)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        describe(tmp_path / name)


def test_wrong_paths(tmp_path):
    (tmp_path / "a.bin").write_bytes(RNG.bytes(500))
    (tmp_path / "empty.zarr").mkdir()
    for name, message in [
        ("absent", "no such file"),
        ("*.png", "matches no file"),
        ("", "only: a.bin"),
        ("a.bin", "binary"),
        ("empty.zarr", "unfinished"),
    ]:
        with pytest.raises(InputError, match=message):
            describe(tmp_path / name if name else tmp_path, ReadOptions(frames=None if name else ":"))


@pytest.mark.parametrize(
    "options",
    [
        {"frames": "1:2:0"},
        {"frames": "a"},
        {"rate": -1},
        {"decimal": ";"},
        {"axes": "tt"},
        {"select": "z"},
        {"encoding": "zip"},
        {"channel": 1.5},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} "):
        ReadOptions(**options)
