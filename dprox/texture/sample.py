"""The tiles on which a dataset's model is fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.cells import energies, pool
from dprox.texture.exposure import Exposure
from dprox.texture.frames import ROUNDING, Frame, Window, prepare, trusted_leaders
from dprox.texture.masks import BLOCK, block_means, some_pixels
from dprox.texture.mixture.scene import Scene, view
from dprox.texture.options import SegmentOptions
from dprox.texture.strokes import read_strokes

# For the paper's procedure.
_TILES = 32  # in a dataset
_SIDE = 160
_WHOLE = 100_000  # a lone frame of up to this many pixels is not cut
# For the default labeller, which needs room around its coarsest filters.
_SCENE_PIXELS = 2_100_000  # in a dataset
_SCENE_SIDE = 256
_OVERLAP = 16  # pixels around a piece with strokes, so that none lies only on a seam
_OUTLIER = 8  # median deviations: a block farther from the median is no more unusual

Box = tuple[slice, slice]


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
    """A frame as it was given, with its `tiles` for the paper's procedure or its `scenes` for texture."""

    pixels: np.ndarray
    mask: ArrayLike | None
    reference: ArrayLike | None
    window: Window | None
    film: int | None
    ndim: int
    exposure: Exposure = field(default_factory=Exposure)
    spread: float = 0.0  # the deviation of its brightness
    marks: np.ndarray | None = None  # strokes: k + 1 on pixels of label k
    tiles: tuple[Tile, ...] = ()
    scenes: tuple[Scene, ...] = ()

    def prepared(self, options: SegmentOptions, by: str) -> Frame:
        """The frame, for the model `by`. It is not kept, as it is several times larger."""
        return prepare(self.pixels, options, self.mask, self.reference, by, self.window)


def sample_frame(
    frame: ArrayLike,
    options: SegmentOptions,
    index: int = 0,
    count: int = 1,
    *,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    strokes: ArrayLike | None = None,
    window: Window | None = None,
    film: int | None = 0,
) -> Sample:
    """Take from one frame the pieces that `fit_model` needs.

    Random pieces alone would miss a rare phase, so half are those that differ most from their frame.

    Args:
        frame: a grey or colour frame, or a signal.
        options: the same for every frame, and for `fit_model`.
        index: which of the sampled frames this is, from 0. It seeds the draw.
        count: how many frames are sampled. The more there are, the less is taken from each.
        mask, reference, strokes: as in `segment_texture`.
        window: as in `apply_model`.
        film: frames with the same number have the same still background. None if the frame is from no film.

    Returns:
        A picklable sample, to hand to `fit_model`.

    Example:
        >>> from dprox.synthetic import BubbleStack
        >>> from dprox.texture import SegmentOptions, sample_frame
        >>> stack = BubbleStack(2, 128, 160, radii=(12, 30))
        >>> samples = [sample_frame(stack.frame(k), SegmentOptions(), k, 2) for k in range(2)]
    """
    prepared = prepare(frame, options, mask, reference, options.models[0], window)
    pixels = frame if isinstance(frame, np.ndarray) else np.asarray(frame, float)
    # A copy, as the caller may read its next frame into the same array.
    sample = Sample(pixels.copy(), mask, reference, window, film, len(prepared.shape))
    if strokes is not None:
        marks = marks_in(prepared, strokes, pixels, least=0 if count > 1 else 2)
        options.with_strokes(max(int(marks.max()), options.phases if count > 1 else 0))
        sample = replace(sample, marks=marks if marks.any() else None)
    if options.by == "labels":
        return sample
    some = prepared.image.ravel()[some_pixels(prepared.used, 50_000)]
    sample = replace(sample, exposure=Exposure.of(prepared), spread=float(some.std(dtype=np.float64)))
    rng = np.random.default_rng([options.seed, index])
    if not options.refine:
        return replace(sample, tiles=_tiles(prepared, options, count, rng))
    if "texture" not in options.models or not _has_texture(prepared):
        return sample
    scene = view(prepared)[0]
    if sample.marks is not None:
        scene = scene.painted(sample.marks)
    return replace(sample, scenes=_scenes(scene, options, count, rng))


def marks_in(frame: Frame, strokes: ArrayLike, pixels: np.ndarray, least: int) -> np.ndarray:
    """The marks of `read_strokes` on the pixels that `frame` uses."""
    marks = np.atleast_2d(read_strokes(strokes, pixels, frame.shape, least))
    kept = marks[frame.box] * frame.used
    if np.setdiff1d(marks[marks > 0], kept[kept > 0]).size:
        raise InputError("all the strokes of one phase lie on masked pixels; move them")
    return kept


def _has_texture(frame: Frame) -> bool:
    """Whether a frame is more than flats and ramps, judged on some rows and columns."""
    for image, textured in ((frame.image, frame.textured), (frame.image.T, frame.textured.T)):
        lines, kept = (each[:: 1 + len(each) // 100] for each in (image, textured))
        bends = np.abs(np.diff(lines, 2, axis=1))[kept[:, 2:] & kept[:, 1:-1] & kept[:, :-2]]
        if bends.size and bends.max() > ROUNDING * np.abs(lines).max():
            return True
    return False


def _tiles(frame: Frame, options: SegmentOptions, count: int, rng: np.random.Generator) -> tuple[Tile, ...]:
    leaders, trusted = trusted_leaders(frame.image, frame.textured, options)
    side = _WHOLE if count == 1 and trusted.size <= _WHOLE else _SIDE ** (3 - len(frame.shape))
    windows = _windows(trusted, side, 1)
    variety, drawn, turns = _in_turn(windows, _outlier_scores(*block_means(leaders, trusted)), BLOCK, rng)
    whole = Tile(frame.image, leaders, trusted)
    wanted = max(2, math.ceil(_TILES / count))
    typical = drawn if wanted >= len(windows) else drawn[: wanted // 2]
    return tuple(
        replace(whole.cut(*windows[k]), variety=variety[k], typical=k in typical) for k in turns[:wanted]
    )


def _scenes(scene: Scene, options: SegmentOptions, count: int, rng: np.random.Generator) -> tuple[Scene, ...]:
    if scene.image.size * count <= _SCENE_PIXELS:
        return (scene,)
    is_signal = len(scene.image) == 1
    side = max(_SCENE_SIDE, 8 * round(options.scale or 0)) ** (1 + is_signal)
    windows = _windows(scene.usable, side, BLOCK)
    log_energy = energies(scene.image, BLOCK, 1).mean(axis=1)
    fields = np.stack(
        [np.log(log_energy + 1e-4 * log_energy.mean()), *(pool(tone, BLOCK // 2) for tone in scene.tones)]
    )
    unusual = _outlier_scores(fields, pool(scene.usable, BLOCK))
    turns = _in_turn(windows, unusual, BLOCK ** (1 + is_signal), rng)[2]
    wanted = max(2, round(_SCENE_PIXELS / count / scene.image[windows[0]].size))
    marks = scene.marks
    painted = [] if marks is None else _windows(marks > 0, side, BLOCK, 0)
    widened = [
        tuple(slice(max(cut.start - _OVERLAP, 0), cut.stop + _OVERLAP) for cut in each) for each in painted
    ]
    others = [windows[k] for k in turns[:wanted] if windows[k] not in painted]
    return tuple(scene.cut(*window) for window in (*widened, *others))


def _windows(wanted: np.ndarray, side: int, unit: int, least: float = 0.25) -> list[Box]:
    """Equal windows, in whole `unit`s, with at least that share of the `wanted` pixels of the fullest."""
    rows, columns = (_cuts(size, side, unit) for size in wanted.shape)
    windows = [(y, x) for y in rows for x in columns if wanted[y, x].any()]
    cover = np.array([wanted[window].mean() for window in windows])
    return [window for window, share in zip(windows, cover, strict=True) if share >= least * cover.max()]


def _in_turn(
    windows: list[Box], unusual: np.ndarray, block: int, rng: np.random.Generator
) -> tuple[list[float], np.ndarray, list[int]]:
    """Each window's variety, a random order, and in turn the most varied window left and a random one."""
    variety = [
        float(unusual[tuple(slice(cut.start // block, math.ceil(cut.stop / block)) for cut in window)].mean())
        for window in windows
    ]
    drawn = rng.permutation(len(windows))
    turns = np.column_stack([np.argsort(variety, kind="stable")[::-1], drawn]).ravel().tolist()
    return variety, drawn, list(dict.fromkeys(turns))


def gather(samples: Sequence[Sample]) -> list[Tile]:
    """The tiles of all `samples`, cut to one shape, the most varied first."""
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


def _cuts(size: int, longest: int, unit: int) -> list[slice]:
    parts = math.ceil(size / longest)
    length = size // parts + -(size // parts) % unit
    return [slice(k * length, (k + 1) * length) for k in range(parts)]


def _outlier_scores(means: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """For each block, from 0 to 1, how far its `means` lie from the frame's median. Area beats strength."""
    if not cover.any():
        return cover
    deviations = np.abs(means - np.median(means[:, cover > 0], axis=1)[:, None, None])
    spread = np.median(deviations[:, cover > 0], axis=1)[:, None, None] + 1e-6
    return np.minimum((deviations / (_OUTLIER * spread)).max(axis=0), 1) ** 2 * cover
