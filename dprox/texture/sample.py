"""The tiles on which a dataset's model is fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.frames import prepare
from dprox.texture.masks import BLOCK, block_means
from dprox.texture.options import SegmentOptions

_TILES = 32  # in a dataset
_SIDE = 160
_WHOLE = 100_000  # a lone frame of up to this many pixels is not cut


@dataclass(frozen=True, eq=False)
class Tile:
    """A piece of a prepared frame, with its log-leaders (octave, y, x)."""

    image: np.ndarray
    leaders: np.ndarray
    trusted: np.ndarray  # where the leaders see textured pixels only
    variety: float = 0.0  # how much of it is unlike the rest of its frame
    typical: bool = True  # drawn at random, and not only for its variety

    def cut(self, rows: slice, columns: slice) -> "Tile":
        """A copy of a part."""
        image, leaders, trusted = (
            a[..., rows, columns].copy() for a in (self.image, self.leaders, self.trusted)
        )
        return replace(self, image=image, leaders=leaders, trusted=trusted)


@dataclass(frozen=True, eq=False)
class Sample:
    """One frame's tiles: in turn, the most unusual that is left and one drawn at random."""

    tiles: tuple[Tile, ...]
    ndim: int
    divided: bool  # by a reference


def sample_frame(
    frame: ArrayLike,
    options: SegmentOptions,
    index: int = 0,
    count: int = 1,
    *,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Sample:
    """Sample frame number `index`, one of `count` frames that `fit_model` will get.

    Random tiles alone would miss a rare phase, so half are those that differ most from their frame.
    """
    prepared = prepare(frame, options, mask, reference)
    leaders, trusted = prepared.features(options)
    ndim = len(prepared.shape)
    side = _WHOLE if count == 1 and trusted.size <= _WHOLE else _SIDE ** (3 - ndim)
    rows, columns = (_cuts(size, side) for size in trusted.shape)
    windows = [(y, x) for y in rows for x in columns if trusted[y, x].any()]
    cover = np.array([trusted[window].mean() for window in windows])
    windows = [window for window, share in zip(windows, cover, strict=True) if share >= cover.max() / 4]
    oddity = _oddity(leaders, trusted)
    variety = [float(oddity[tuple(_in_blocks(cut) for cut in window)].mean()) for window in windows]
    drawn = np.random.default_rng([options.seed, index]).permutation(len(windows))
    turns = np.column_stack([np.argsort(variety, kind="stable")[::-1], drawn]).ravel().tolist()
    whole = Tile(prepared.image, leaders, trusted)
    wanted = max(2, math.ceil(_TILES / count))
    typical = drawn if wanted >= len(windows) else drawn[: wanted // 2]
    tiles = tuple(
        replace(whole.cut(*windows[k]), variety=variety[k], typical=k in typical)
        for k in list(dict.fromkeys(turns))[:wanted]
    )
    return Sample(tiles, ndim, reference is not None)


def gather(samples: Sequence[Sample]) -> list[Tile]:
    """The tiles of all `samples`, cut to one shape, the most varied first."""
    if not samples:
        raise InputError("there is no frame to fit a texture model on")
    if len({(sample.ndim, sample.divided) for sample in samples}) > 1:
        raise InputError("one model needs all images or all signals, and a reference for all or for none")
    tiles = sorted((tile for sample in samples for tile in sample.tiles), key=lambda tile: -tile.variety)
    height, width = np.min([tile.image.shape for tile in tiles], axis=0) if tiles else (0, 0)
    return [tile.cut(slice(height), slice(width)) for tile in tiles]


def mosaic(tiles: Sequence[Tile]) -> Tile:
    """The tiles end to end, as one frame. A line of pixels at each seam is marked as unusable."""
    axis = -1 if len(tiles[0].image) == 1 else -2
    image, leaders, trusted = (
        np.concatenate([getattr(tile, name) for tile in tiles], axis)
        for name in ("image", "leaders", "trusted")
    )
    size = tiles[0].image.shape[axis]
    np.moveaxis(trusted, axis, 0)[size::size] = False
    return Tile(image, leaders, trusted)


def _cuts(size: int, longest: int) -> list[slice]:
    parts = math.ceil(size / longest)
    return [slice(k * (size // parts), (k + 1) * (size // parts)) for k in range(parts)]


def _in_blocks(cut: slice) -> slice:
    return slice(cut.start // BLOCK, math.ceil(cut.stop / BLOCK))


def _oddity(leaders: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """For each block, from 0 to 1, how far its leaders lie from the frame's median. Area beats strength."""
    means, cover = block_means(leaders, trusted)
    if not cover.any():
        return cover
    deviations = np.abs(means - np.median(means[:, cover > 0], axis=1)[:, None, None])
    spread = np.median(deviations[:, cover > 0], axis=1)[:, None, None] + 1e-6
    return np.minimum((deviations / (8 * spread)).max(axis=0), 1) ** 2 * cover
