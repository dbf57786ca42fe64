"""What one frame contributes to a model: tiles on which to tune, and patches that show the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.images.defects import MEDIAN_DEVIATION, bridged
from dprox.images.options import DenoiseOptions, as_fields
from dprox.images.spectra import SIDE

# Pixels tuned on: all of a small image; then a sixteenth, within these bounds.
FEWEST_PIXELS, _MOST_PIXELS = 2**17, 2**19
LARGE_FRAME = 2**24  # pixels, beyond which a frame is tuned on windows, and a job splits it into tiles
_TILE = 64, 512  # long rows suit the kernels, and cross more of a scene than a square would
_PATCHES, _FEWEST_PATCHES = 700, 30  # on which the noise is measured; on fewer, it is taken to be white
_CHANGING = 0.15  # of neighbours must differ in a patch that shows noise; two drawn edges give 0.12
_MOST_GAPS = 0.7  # of a patch
_AROUND = 5  # pixels a side, whose mean stands in for a gap


@dataclass(frozen=True, eq=False)
class Sample:
    """The first axis of a tile, and of `patches`, runs over the frame and then its neighbours in time."""

    shape: tuple[int, ...]  # (channels, y, x)
    tiles: tuple[np.ndarray, ...] = ()  # each (frames, channels, y, x)
    patches: np.ndarray | None = None  # (1 or 2, channels, n, SIDE, SIDE), for a camera's noise
    relief: np.ndarray | None = None  # see `_relief`
    variances: np.ndarray | None = None  # of each channel's noise, if it is not measured on patches

    @classmethod
    def of(
        cls,
        frames: list[np.ndarray],
        options: DenoiseOptions,
        index: int = 0,
        count: int = 1,
        blend: bool = False,
    ) -> "Sample":
        """Sample the first of `frames`, each (channels, y, x), which is number `index` of `count`."""
        fields, patches, variances = frames[0], None, None
        if options.lam is not None and not blend:
            return cls(fields.shape)
        if options.noise == "paper":
            variances = np.nan_to_num(np.nanvar(fields, axis=(1, 2), ddof=1, dtype=np.float64))
        elif isinstance(options.noise, str):
            if min(fields.shape[1:]) >= SIDE:
                patches = _patches(frames[:2], math.ceil(_PATCHES / count), (options.seed, index))
            if patches is None or patches.shape[2] * count < _FEWEST_PATCHES:
                patches, variances = None, haar_variances(fields)
        tiles = _tiles(frames if blend else frames[:1], options, index, count)
        return cls(fields.shape, tiles, patches, None if patches is None else _relief(fields), variances)


def sample_frame(
    frame: ArrayLike,
    options: DenoiseOptions,
    index: int = 0,
    count: int = 1,
    *,
    neighbours: Sequence[ArrayLike] = (),
    blend: bool = False,
) -> Sample:
    """Sample frame number `index`, one of `count` that `fit_model` will get.

    `neighbours` come nearest first. The first shows the noise, and with `blend` all may be averaged in.
    """
    return Sample.of(as_frames(frame, neighbours, options)[0], options, index, count, blend)


def sample_windows(shape: Sequence[int], count: int, side: int) -> list[tuple[slice, slice]]:
    """Squares spread evenly over a frame, on a Fibonacci lattice, which falls in step with no mosaic."""
    sides = [min(side, size) for size in shape[:2]]
    long = int(shape[1] > shape[0])
    windows = []
    for index in range(count):
        places = np.roll([(index + 0.5) / count, (index + 0.5) * (math.sqrt(5) - 1) / 2 % 1], long)
        y, x = (int(at * (size - own)) for at, size, own in zip(places, shape[:2], sides, strict=True))
        windows.append((slice(y, y + sides[0]), slice(x, x + sides[1])))
    return windows


def as_frames(
    frame: ArrayLike, neighbours: Sequence[ArrayLike], options: DenoiseOptions
) -> tuple[list[np.ndarray], int | None]:
    """`as_fields` for a frame and those of its neighbours that hold anything."""
    fields, axis = as_fields(frame, options)
    others = [as_fields(each, options, "a neighbour")[0] for each in neighbours if not np.isnan(each).all()]
    if any(other.shape != fields.shape for other in others):
        raise InputError(f"neighbours must be shaped as the frame is, {np.shape(frame)}")
    return [fields, *others], axis


def columns(samples: Sequence[Sample]) -> list[np.ndarray]:
    """The tiles joined into a few, since a solve has a fixed cost. A seam is just one more edge."""
    tiles = [tile for sample in samples for tile in sample.tiles]
    frames, width = max(len(tile) for tile in tiles), min(tile.shape[3] for tile in tiles)
    # A frame near an end of its stack has fewer neighbours, which is as if they were all gaps.
    absent = [np.full((frames - len(tile), *tile.shape[1:]), np.nan, tile.dtype) for tile in tiles]
    tiles = [np.concatenate(pair)[..., :width] for pair in zip(tiles, absent, strict=True)]
    count = min(len(tiles), 2 if len(tiles) <= 12 else 4)
    ends = pairwise(len(tiles) * column // count for column in range(count + 1))
    return [np.concatenate(tiles[start:stop], axis=2) for start, stop in ends]


def _tiles(
    frames: list[np.ndarray], options: DenoiseOptions, index: int, count: int
) -> tuple[np.ndarray, ...]:
    """A small image whole. Else a seeded stratified sample of its tiles."""
    fields = frames[0]
    pixels = fields[0].size * count
    # A periodic convolution cannot be cut.
    if options.kernel is not None:
        return (np.array([bridged(fields)[0]]),)
    if pixels <= FEWEST_PIXELS:
        return (np.array(frames),)
    rows, spans = map(_cuts, fields.shape[1:], _TILE)
    places = [(slice(None), y, x) for x in spans for y in rows]
    places = [at for at in places if not np.isnan(fields[at][:, ::8, ::8]).all()] or places
    share = min(max(pixels / 16, FEWEST_PIXELS), _MOST_PIXELS) / count
    wanted = min(len(places), math.ceil(share / fields[places[0]][0].size))
    strata = np.arange(wanted + 1) * len(places) // wanted
    picks = np.random.default_rng([options.seed, index]).integers(strata[:-1], strata[1:])
    return tuple(np.array([frame[places[pick]] for frame in frames]) for pick in picks)


def _cuts(size: int, longest: int) -> list[slice]:
    length = size // math.ceil(size / longest)
    return [slice(start, start + length) for start in range(0, size - length + 1, length)]


def _patches(frames: list[np.ndarray], most: int, seed: tuple[int, int]) -> np.ndarray:
    """About `most` patches, spread evenly, but for those that are drawn, padded, saturated or missing."""
    # An odd stride does not fall in step with the blocks of a JPEG.
    stride = max(4, int(math.sqrt(frames[0][0].size / most))) | 1
    views = (np.lib.stride_tricks.sliding_window_view(frame, (SIDE, SIDE), axis=(1, 2)) for frame in frames)
    patches = np.array([view[:, ::stride, ::stride] for view in views])
    patches = patches.reshape(*patches.shape[:2], -1, SIDE * SIDE)
    if (gaps := np.isnan(patches).any(axis=0)).any():
        shares = gaps.mean(axis=2)
        shares = shares[shares.min(axis=1) <= _MOST_GAPS].max(axis=0, initial=0)  # a channel may be all gaps
        kept = shares <= (0 if np.mean(shares == 0) > 0.25 else _MOST_GAPS)
        patches = _redrawn(patches[:, :, kept], gaps[:, kept], seed) if kept.any() else patches[:, :, :0]
    changes = np.count_nonzero(patches[0, :, :, 1::4] != patches[0, :, :, ::4], axis=2).max(axis=0)
    noisy = changes > _CHANGING * SIDE * SIDE / 4
    return (patches if noisy.all() else patches[:, :, noisy]).reshape(*patches.shape[:2], -1, SIDE, SIDE)


def _relief(fields: np.ndarray) -> np.ndarray:
    """The power of the patches' means, as a covariance between channels, once quadratic shading is gone."""
    stride = max(SIDE // 2, math.isqrt(fields[0].size // _PATCHES))
    views = np.lib.stride_tricks.sliding_window_view(fields, (SIDE, SIDE), axis=(1, 2))[:, ::stride, ::stride]
    present = ~np.isnan(views)
    with np.errstate(invalid="ignore"):
        means = views.sum(axis=(3, 4), dtype=np.float64, where=present) / present.sum(axis=(3, 4))
    known = (np.isfinite(means) | np.isnan(means).all(axis=(1, 2), keepdims=True)).all(axis=0)
    (y, x), values = np.nonzero(known), np.nan_to_num(means[:, known].T)
    shading = np.column_stack([y**a * x**b for a in range(3) for b in range(3 - a)]).astype(float)
    left = values - shading @ np.linalg.lstsq(shading, values)[0]
    return SIDE**2 * np.einsum("na,nb->ab", left, left) / max(len(left), 1)


def _redrawn(patches: np.ndarray, gaps: np.ndarray, seed: int | tuple[int, int]) -> np.ndarray:
    """Each gap takes the mean around it, plus the noise of a random known pixel of its patch, the last axis.

    A smooth guess alone would hide noise.
    """
    from scipy import ndimage

    def local(values: np.ndarray) -> np.ndarray:
        squares = values.reshape(*values.shape[:-1], -1, math.isqrt(values.shape[-1]))
        # A trace of the whole patch serves where nothing near is known.
        near = ndimage.uniform_filter(squares, _AROUND, axes=(-2, -1)).reshape(values.shape)
        return near + 1e-3 * values.mean(axis=-1, keepdims=True)

    known = np.where(gaps, 0, patches.astype(np.float64))
    weights = local((~gaps).astype(np.float64))
    smooth = np.divide(local(known), weights, out=np.zeros(known.shape), where=weights > 0)
    known_first, counts = np.argsort(gaps, axis=-1, kind="stable"), (~gaps).sum(axis=-1, keepdims=True)
    draws = (np.random.default_rng(seed).random(gaps.shape) * counts).astype(int)
    sources = np.broadcast_to(np.take_along_axis(known_first, draws, -1), patches.shape)
    return np.where(gaps, smooth + np.take_along_axis(known - smooth, sources, -1), known)


def haar_variances(fields: np.ndarray) -> np.ndarray:
    """Of white noise, from the median size of the finest diagonal detail (Donoho and Johnstone 1994)."""
    details = np.abs(np.diff(np.diff(fields.astype(np.float64), axis=1), axis=2)) / 2
    known = (each[~np.isnan(each)] for each in details)
    return np.square([np.median(each) / MEDIAN_DEVIATION if each.size else 0.0 for each in known])
