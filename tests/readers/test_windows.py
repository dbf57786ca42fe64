"""Part of a frame is what the whole frame holds there."""

import numpy as np
import pytest
import tifffile

from dprox.readers import frame_source

WRITERS = {
    "raw.tif": tifffile.imwrite,
    "swapped.tif": lambda path, z: tifffile.imwrite(path, z, byteorder=">"),
    "strips.tif": lambda path, z: tifffile.imwrite(path, z, compression="zlib", rowsperstrip=7),
    "tiles.tif": lambda path, z: tifffile.imwrite(path, z, compression="zlib", tile=(16, 32)),
    "array.npy": np.save,
    "columns.npy": lambda path, z: np.save(path, np.asfortranarray(z)),
}


@pytest.mark.parametrize("shape", [(70, 90), (2, 70, 90), (2, 70, 90, 3)])
@pytest.mark.parametrize("name", WRITERS)
def test_a_window_is_read_alone(tmp_path, name, shape):
    rng = np.random.default_rng(0)
    WRITERS[name](tmp_path / name, rng.integers(0, 60_000, shape, np.uint16))
    frames = frame_source(tmp_path / name)
    whole = frames.read(-1)
    for rows, columns in [((0, 70), (0, 90)), *np.sort(rng.permutation(70)[:20].reshape(5, 2, 2))]:
        window = slice(*rows), slice(*columns)
        assert np.array_equal(frames.read_window(len(frames) - 1, window), whole[window])
