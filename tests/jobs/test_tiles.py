"""The layout of tiles, and their pyramid."""

import numpy as np
import pytest

from dprox.images.samples import sample_windows
from dprox.jobs.frames.tiles import Tiles


@pytest.mark.parametrize("shape", [(100, 131), (64, 64), (33, 4100)])
def test_tiles_cover_a_frame_once_and_their_levels_are_the_frames(shape):
    frame, tiles = np.random.default_rng(0).random(shape), Tiles(shape, 32)
    arrays = {"z": np.zeros((1, *shape))}
    arrays |= {f"pyramid/{k}/z": np.zeros((1, *(-(-n >> k) for n in shape))) for k in tiles.levels}
    for tile in range(len(tiles)):
        own = frame[tiles.window(tile, 5)][tiles.core(tile, 5)]
        for name, (origin, block) in tiles.blocks("z", 0, tile, own).items():
            arrays[name][tuple(slice(at, at + n) for at, n in zip(origin, block.shape, strict=True))] += block
    assert np.array_equal(arrays["z"][0], frame)
    for level in tiles.levels:
        (y, x), factor = (n >> level for n in shape), 2**level
        means = frame[: y * factor, : x * factor].reshape(y, factor, x, factor).mean(axis=(1, 3))
        np.testing.assert_allclose(arrays[f"pyramid/{level}/z"][0, :y, :x], means)
        assert arrays[f"pyramid/{level}/z"].all()


@pytest.mark.parametrize("shape", [(5000, 6000), (200_000, 300), (100, 400_000)])
def test_sampled_windows_lie_inside_and_reach_every_quarter(shape):
    corners = np.array([[part.start for part in window] for window in sample_windows(shape, 32, 256)])
    room = np.maximum(np.subtract(shape, 256), 0)
    assert (corners >= 0).all() and (corners <= room).all()
    assert set(4 * corners[:, np.argmax(shape)] // room.max()) == {0, 1, 2, 3}
