"""Cameras' and microscopes' own formats: their values, their laziness, and what damage does."""

import os
import pickle
import shutil
import struct
import time
import tracemalloc

import numpy as np
import pytest
import tifffile

from dprox.errors import InputError
from dprox.readers import ReadOptions, describe, frame_source
from tests.readers import cameras

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 4096, (5, 12, 14), np.uint16)
COLOUR = RNG.integers(0, 4096, (5, 12, 14, 3), np.uint16)
LIF_AXES = [(1, 14, 2, 13e-6, "m"), (2, 12, 28, 11e-6, "m"), (4, 5, 336, 2.0, "s")]
WRITERS = {
    "a.cine": lambda path: cameras.write_cine(path, GREY),
    "packed.cine": lambda path: cameras.write_cine(path, GREY, 12),
    "a.cih": lambda path: cameras.write_photron(path, GREY),
    "packed.cihx": lambda path: cameras.write_photron(path, GREY, 12),
    "a.pgm": lambda path: cameras.write_pgm(path, GREY),
    "a.mrc": lambda path: cameras.write_mrc(path, GREY),
    "a.lif": lambda path: cameras.write_lif(path, GREY, LIF_AXES, [(0, 0)]),
    "a.czi": lambda path: cameras.write_czi(path, [(frame, {"T": t}) for t, frame in enumerate(GREY)]),
    "zstd.czi": lambda path: cameras.write_czi(path, [(f, {"T": t}) for t, f in enumerate(GREY)], zstd=True),
}


def opened(path, **options):
    return frame_source(path, ReadOptions(**options))


def pixels(path, **options):
    """Every frame, as a worker gets it."""
    source = opened(path, **options)
    return np.array([pickle.loads(pickle.dumps(source[i : i + 1])).read(0) for i in range(len(source))])


@pytest.mark.quick
@pytest.mark.parametrize("name", WRITERS)
def test_frames_are_as_written(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(pixels(path), GREY, strict=True)
    np.testing.assert_array_equal(pixels(tmp_path, frames="1::2"), GREY[1::2])
    assert opened(path).warnings == ()


@pytest.mark.parametrize("frames", [GREY.astype("u1"), COLOUR, COLOUR.astype("u1")])
@pytest.mark.parametrize("name", ["a.cine", "a.cihx", "a.ppm"])
def test_other_depths_and_colour(tmp_path, name, frames):
    if name == "a.ppm":
        cameras.write_pgm(tmp_path / name, frames, frames.max())
    else:
        (cameras.write_cine if name == "a.cine" else cameras.write_photron)(tmp_path / name, frames)
    np.testing.assert_array_equal(pixels(tmp_path / name), frames, strict=True)


def test_a_cine_is_turned_as_its_header_asks(tmp_path):
    for setup, expected in [({756: 1}, GREY[:, :, ::-1]), ({760: 1}, GREY[:, ::-1])]:
        for bits in (None, 12):
            path = cameras.write_cine(tmp_path / "a.cine", GREY, bits, setup=setup)
            np.testing.assert_array_equal(pixels(path), expected)
    path = cameras.write_cine(tmp_path / "a.cine", GREY, setup={884: 90})
    np.testing.assert_array_equal(pixels(path)[:, 0], GREY[:, :, -1])  # The right edge comes to the top.


def test_ten_bit_codes_of_a_cine_become_linear_counts(tmp_path):
    codes = np.arange(1024, dtype=np.uint16).reshape(1, 32, 32)
    counts = pixels(cameras.write_cine(tmp_path / "a.cine", codes, 10)).ravel().astype(int)
    assert (np.diff(counts) >= 0).all()
    table = {1: 5, 64: 64, 144: 139, 256: 290, 512: 998, 768: 2267, 1014: 4064, 1023: 4095}
    assert np.abs(counts[list(table)] - list(table.values())).max() <= 1


def test_a_cines_stamps_beat_its_stated_rate(tmp_path):
    thinned = opened(cameras.write_cine(tmp_path / "a.cine", GREY, steps=[2e-3] * 4))
    assert (thinned.fps, thinned.times, thinned.warnings) == (pytest.approx(500), None, ())
    dropped = opened(cameras.write_cine(tmp_path / "a.cine", GREY, steps=[2e-4, 2e-4, 4e-4, 2e-4]))
    assert dropped.fps == 5000
    assert dropped.times * 1e4 == pytest.approx([0, 2, 4, 8, 10], abs=1e-4)
    assert "after frame 2" in dropped.warnings[0]


def test_photron(tmp_path):
    path = cameras.write_photron(tmp_path / "a.cihx", GREY << 4, side="Higher")
    np.testing.assert_array_equal(pixels(path.with_suffix(".mraw")), GREY)
    np.testing.assert_array_equal(pixels(tmp_path / "a.*"), GREY)
    assert (opened(path).fps, opened(path).files) == (20000, (str(path), str(path.with_suffix(".mraw"))))
    np.testing.assert_array_equal(pixels(cameras.write_photron(path, GREY >> 2, 10, effective=10)), GREY >> 2)
    path.unlink()
    with pytest.raises(InputError, match=r"put a\.cihx or \.cih"):
        opened(path.with_suffix(".mraw"))


def test_pgm_written_out(tmp_path):
    (tmp_path / "a.pgm").write_text("P2 3 2 # size\n1023\n1 2 3\n# row\n4 5 1000\n")
    assert pixels(tmp_path / "a.pgm").tolist() == [[[1, 2, 3], [4, 5, 1000]]]


def test_pgm_as_careless_programs_write_it(tmp_path):
    path, picture = tmp_path / "a.pgm", GREY[0].astype(">u2").tobytes()
    for ending in (b"", b"\r\n"):
        path.write_bytes(b"P5\r\n14 12\r\n4095\r\n" + picture + ending)
        np.testing.assert_array_equal(pixels(path), GREY[:1])
    path.write_bytes(b"P5 14 12 4095\n" + GREY[0].astype("<u2").tobytes())
    with pytest.raises(InputError, match="wrong order"):
        pixels(path)
    path.write_bytes(cameras.write_pgm(path, GREY).read_bytes()[:-9])
    check_refused(path)


def test_lif_with_channels_line_by_line_and_with_padded_colour(tmp_path):
    both = np.stack([GREY, GREY + 1], axis=2)  # t, y, c, x
    axes = [(1, 14, 2, 13e-6, "m"), (2, 12, 56, 22e-6, "m"), (4, 5, 672, 2.0, "s")]
    path = cameras.write_lif(tmp_path / "a.lif", both, axes, [(0, 0), (0, 28)])
    np.testing.assert_array_equal(pixels(path, channel=1), GREY + 1)
    source = opened(path, channel=1)
    assert (source.fps, source.pixel_size, source.pixel_height) == pytest.approx((2, 1, 2))
    rows = np.pad(COLOUR[0, :, :, ::-1].astype("u1").reshape(12, 42), [(0, 0), (0, 2)])
    cameras.write_lif(path, rows, [(1, 14, 3, 0, ""), (2, 12, 44, 0, "")], [(3, 0), (2, 1), (1, 2)])
    np.testing.assert_array_equal(pixels(path), COLOUR[:1].astype("u1"))


def test_czi_scenes_and_mosaics(tmp_path):
    tiles = [(GREY[m], {"X": 100 + 14 * m, "Y": -7, "M": m, "S": 1}) for m in range(2)]
    path = cameras.write_czi(tmp_path / "a.czi", [(GREY[4], {"M": 0, "S": 0}), *tiles])
    assert "only the first of its series" in opened(path).warnings[0]
    np.testing.assert_array_equal(pixels(path), GREY[4:])
    np.testing.assert_array_equal(pixels(path, variable=1), [np.hstack(GREY[:2])])
    assert opened(path).pixel_size == pytest.approx(0.2)


@pytest.mark.parametrize("zstd", [False, True])
def test_czi_colour_and_pyramids(tmp_path, zstd):
    tiles = [(COLOUR[0], {"C": 0}), (COLOUR[0, ::2, ::2], {"C": 0, "zoom": 2})]
    np.testing.assert_array_equal(pixels(cameras.write_czi(tmp_path / "a.czi", tiles, zstd)), COLOUR[:1])
    cameras.write_czi(tmp_path / "a.czi", [*tiles, (COLOUR[1], {"C": 1, "zoom": 2})], zstd)
    with pytest.raises(InputError, match="another scale"):
        opened(tmp_path / "a.czi")


def test_nd2_colour_is_stored_blue_first(tmp_path, data):
    import nd2

    content = (data / "cameras/cluster.nd2").read_bytes()
    for name, old, new in [("uiComp", 2, 6), ("uiWidth", 38, 12), ("uiWidthBytes", 152, 144)]:
        if name == "uiWidthBytes":
            with pytest.raises(InputError, match="padded rows"):
                opened(tmp_path / "a.nd2")
        field = f"{name}\0".encode("utf-16-le")
        content = content.replace(field + struct.pack("<I", old), field + struct.pack("<I", new))
        (tmp_path / "a.nd2").write_bytes(content)
    values = nd2.imread(data / "cameras/cluster.nd2")[:, 0].transpose(0, 2, 3, 1).reshape(3, -1)
    stored = values[:, : 31 * 72].reshape(3, 31, 12, 2, 3)[:, :, :, 1]
    np.testing.assert_array_equal(pixels(tmp_path / "a.nd2", select="z=0,c=1"), stored[..., ::-1])


@pytest.mark.parametrize(
    ("name", "options", "shape", "mean", "fps", "size"),
    [
        ("cine_781.cine", {}, (15, 256, 256), 2696.85, pytest.approx(9003, 1e-4), None),
        ("cine_legacy.cine", {}, (97, 128, 128), 4174.71, 35087, None),
        ("chart1.cine", {}, (1, 1080, 2048), None, 25, None),
        ("beam.cihx", {}, (4, 80, 1024), [76, 83, 79], 50000, None),
        ("s_1_t_1_c_1_z_1.czi", {}, (1, 325, 475), [3700, 3692, 3765], None, 1.0833),
        ("EMD-3197.map", {}, (20, 20, 20), [-1.80131, -1.66185], None, 11.4),
        ("ndtiffv3.0_test", {"channel": 0}, (5, 32, 32), [3276, 4260], None, 1),
        ("test_tiff_Zeiss_SEM_512pix.tif", {}, (1, 384, 512), None, None, 5.825),
        ("FEI-Helios-Ebeam-8bits.tif", {}, (1, 442, 512), None, None, 3.3724),
    ],
)
def test_public_files(data, name, options, shape, mean, fps, size):
    source, found = opened(data / "cameras" / name, **options), pixels(data / "cameras" / name, **options)
    assert (found.shape, source.fps, source.pixel_size) == (shape, fps, size and pytest.approx(size, 1e-4))
    if mean:
        assert (found.mean() if np.isscalar(mean) else found[0, 0, : len(mean)]) == pytest.approx(mean, 1e-5)


def test_public_files_equal_their_libraries_reading(data):
    import liffile
    import nd2

    whole = nd2.imread(path := data / "cameras/cluster.nd2")
    np.testing.assert_array_equal(pixels(path, select="z=4", channel=0), whole[:, 4, 0])
    np.testing.assert_array_equal(pixels(path, select="t=2,c=1"), whole[2, :, 1])
    source = opened(path, select="z=0,c=0")
    assert (source.pixel_size, 1 / source.fps) == pytest.approx((0.1678, 10.648), 1e-3)
    for number in (0, 1):
        whole = liffile.imread(path := data / "cameras/xz-example.lif", number)
        np.testing.assert_array_equal(pixels(path, variable=number, channel=1), whole[:, 1])


def test_a_zeiss_pixel_size_that_its_field_contradicts_warns(data):
    assert "--pixel-size 11.65" in opened(data / "cameras/test_tiff_Zeiss_SEM_512pix.tif").warnings[0]


@pytest.mark.parametrize(
    ("name", "opening", "called"),
    [
        ("IM0001", b"II*\0".ljust(128, b"\0") + b"DICM\2\0", "DICOM"),
        ("a.fit", b"SIMPLE  =   T", "FITS"),
        ("a.spe", b"\0\0\1", "SPE"),
        ("a.seq", b"\xed\xfe\0\0", "Norpix"),
        ("a.sif", b"Andor Technology Multi-Channel File\n", "SIF"),
        ("a.im7", b"\0\0\0\0", "IM7"),
        ("a.dm3", b"\0\0\0\3", "DM3"),
        ("a.ibw", b"\5\0", "Igor"),
    ],
)
def test_other_formats_are_named(tmp_path, name, opening, called):
    (tmp_path / name).write_bytes(opening + bytes(300))
    with pytest.raises(InputError, match=f"{called}.*pass the array.*TIFF"):
        describe(tmp_path / name)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.cine", "a.cihx", "a.tif", "a.mrc"])
def test_one_frame_of_four_gigabytes_is_cheap(tmp_path, name):
    path, shape = tmp_path / name, (2800, 1024, 1024)
    size = 1024 * 1536
    if name == "a.cine":
        with path.open("wb") as file:
            file.write(cameras.cine_header(shape[0], shape[1:], 16, size, packing=1024))
            file.seek((shape[0] - 1) * (size + 12), os.SEEK_CUR)
            file.write(cameras.cine_frame(bytes(size)))
    elif name == "a.cihx":
        with cameras.write_photron_header(path, shape, 12).with_suffix(".mraw").open("wb") as file:
            file.truncate(shape[0] * size)
    elif name == "a.mrc":
        with cameras.write_mrc(path, GREY).open("r+b") as file:
            file.write(struct.pack("<3i", *shape[::-1]))
            file.truncate(1024 + shape[0] * 2**21)
    else:
        tifffile.imwrite(path, shape=shape, dtype="u2", bigtiff=True)
    assert peak_bytes(lambda: pixels(path, frames="-1")) < 30e6
    assert len(pickle.dumps(opened(path)[5:6])) < 2000


def check_refused(path, **options):
    with pytest.raises(InputError, match=r"^[^\n]*(truncated|incomplete)[^\n]*$"):
        opened(path, **options)


@pytest.mark.parametrize("name", [*WRITERS, "cluster.nd2", "s_1_t_1_c_1_z_1.czi", "xz-example.lif"])
def test_a_cut_file_is_refused(tmp_path, request, name):
    path = tmp_path / name
    if name in WRITERS:
        WRITERS[name](path)
    else:
        shutil.copyfile(request.getfixturevalue("data") / "cameras" / name, path)
    if name == "a.pgm":
        cameras.write_pgm(path, GREY[:1])
    cut = path.with_suffix(".mraw") if "cih" in name else path
    for share in (0.97, 0.77, 0.52, 0.31, 0.11, 0.02):
        os.truncate(cut, int(share * cut.stat().st_size) + 1)
        check_refused(path)


@pytest.mark.quick
def test_a_header_that_claims_too_much_is_refused(tmp_path):
    many = struct.pack("<i", 2**30)
    for name, old, new in [
        ("a.cine", struct.pack("<2I", 5, 44), many + struct.pack("<I", 44)),
        ("a.cine", struct.pack("<2i", 14, 12), 2 * many),
        ("a.cih", b"Frame : 5", b"Frame : 6"),
        ("a.pgm", b"14 12", b"99999 9999"),
        ("a.mrc", struct.pack("<3i", 14, 12, 5), struct.pack("<3i", 14, 12, 6)),
        ("a.lif", 'ts="5"'.encode("utf-16-le"), 'ts="9"'.encode("utf-16-le")),
        ("a.czi", b"Y\0\0\0" + struct.pack("<iifi", 0, 12, 0, 12), b"Y" + bytes(7) + many + bytes(4) + many),
    ]:
        content = WRITERS[name](tmp_path / name).read_bytes()
        assert old in content
        (tmp_path / name).write_bytes(content.replace(old, new))
        check_refused(tmp_path / name)


def test_an_nd2_that_claims_too_much_or_was_stopped(tmp_path, data):
    content, path = (data / "cameras/cluster.nd2").read_bytes(), tmp_path / "a.nd2"
    path.write_bytes(content[:-5000])
    with pytest.raises(InputError, match=r"truncated.*index at its end"):
        opened(path)
    field = "uiSequenceCount\0".encode("utf-16-le")
    path.write_bytes(content.replace(field + struct.pack("<I", 30), field + struct.pack("<I", 10**6)))
    check_refused(path)
    path.write_bytes(content.replace(field + struct.pack("<I", 30), field + struct.pack("<I", 25)))
    source = opened(path, select="z=0,c=0")
    assert (len(source), "25 of the 30" in source.warnings[0]) == (2, True)
    path.write_bytes(content.replace(b"ImageDataSeq|20!", b"ImageDataSeq|99!"))
    with pytest.raises(InputError, match="not in the file"):
        opened(path, select="z=0,c=0").read(2)


@pytest.mark.parametrize("name", WRITERS)
def test_a_mutated_header_reads_or_is_refused_cheaply(tmp_path, name):
    rng, path = np.random.default_rng(1), WRITERS[name](tmp_path / name)
    content, outcomes = path.read_bytes(), set()
    places = np.flatnonzero(np.frombuffer(content, np.uint8)[: max(len(content) - GREY.nbytes, 400)])
    words = [b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", bytes(4), b"9999", b"-1"]

    def attempt():
        try:
            source = opened(path)
            outcomes.add(source.read(0).shape == source.read(-1).shape == source.frame_shape)
        except InputError as error:
            outcomes.add("refused" if "\n" not in str(error) else False)

    pixels(path)  # Imports are not counted.
    for _ in range(60):
        mutant = bytearray(content)
        for place in rng.choice(places, rng.integers(1, 4)):
            word = words[rng.integers(len(words))] if rng.random() < 0.5 else rng.bytes(1)
            mutant[place : place + len(word)] = word
        path.write_bytes(mutant)
        start = time.thread_time()
        assert peak_bytes(attempt) < 20e6
        assert time.thread_time() - start < 1
    assert outcomes == {True, "refused"}
