"""A frame's number means one picture, however the frame is reached."""

import av
import numpy as np
import pytest

from dprox.readers import frame_source

SCENE = np.kron(np.random.default_rng(0).integers(0, 256, (2, 9), np.uint8), np.ones((8, 8), np.uint8))
FRAMES = np.array([SCENE[:, i : i + 16] for i in range(50)])


def check_numbering(path, count):
    with av.open(str(path)) as container:
        expected = [frame.to_ndarray(format="gray") for frame in container.decode(video=0)]
    source = frame_source(path)
    assert (len(source), len(expected), source.fps, source.warnings) == (count, count, 25, ())
    for i, picture in enumerate(expected):
        np.testing.assert_array_equal(source[i : i + 1].read(0), picture)
        np.testing.assert_array_equal(source.read(i), picture)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mpg", "mpeg1video"), ("a.vob", "mpeg2video"), ("a.ts", "mpeg2video"), ("a.ts", "mpeg4")],
)
def test_small_mpeg(tmp_path, write_video, name, codec):
    check_numbering(write_video(tmp_path / name, FRAMES, codec, codec_options={"bf": "2"}), 50)


def test_a_stream_that_opens_with_frames_that_cannot_be_shown(tmp_path, write_video):
    path = write_video(tmp_path / "a.m2v", FRAMES, "mpeg2video", codec_options={"bf": "2"})
    content = path.read_bytes()
    path.write_bytes(content[content.index(b"\0\0\1\xb3", 4) :])
    check_numbering(path, 41)


def test_a_mov_trimmed_through_its_edit_list(tmp_path, write_video):
    content = bytearray(write_video(tmp_path / "a.mov", FRAMES).read_bytes())
    entry = content.index(b"elst") + 12
    duration, start = (int.from_bytes(content[at : at + 4]) for at in (entry, entry + 4))
    content[entry : entry + 8] = (duration * 2 // 5).to_bytes(4) + (start + 11 * 512).to_bytes(4)
    (tmp_path / "a.mov").write_bytes(content)
    check_numbering(tmp_path / "a.mov", 20)
