"""A stack to segment whose frames are too large for one unit of work.

A unit labels a tile, with a halo. The objects are then joined across the tiles, and measured.
"""

import functools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dprox import texture
from dprox.errors import InputError
from dprox.images.samples import sample_windows
from dprox.jobs.engine.dataset import Outcome, Task
from dprox.jobs.engine.pool import Pool
from dprox.jobs.frames.joining import GIVEN, UNSHAPED, StoredFrame
from dprox.jobs.frames.reader import WindowReader
from dprox.jobs.frames.segment_options import fraction_column
from dprox.jobs.frames.segment_stack import SegmentDataset, Segmenting
from dprox.jobs.frames.stacks import TUNING_FRAMES, FrameResult, spread, usable
from dprox.jobs.frames.tiles import TiledStack, Tiles
from dprox.objects.blocks import Window, blocks_of, origin_of, overlap, shape_of, widened, within
from dprox.store import Group, Mark
from dprox.texture.frames import MASKED, prepare
from dprox.texture.given import Given
from dprox.texture.mixture.labeller import Mixture
from dprox.texture.mixture.tiled import Glance, Overview, TiledMixture
from dprox.tuning.search import Tuning

_HALO = 32  # pixels, for tones
_CELLS = 8  # in a texture's halo


@dataclass(frozen=True)
class _Part:
    """A `window` of the region of a frame, counted from the region's first pixel."""

    method: Segmenting
    reader: WindowReader
    window: Window

    @property
    def place(self) -> Any:
        return origin_of(self.window), shape_of(self.method.region)

    def pictures(self, group: Group | None) -> dict[str, Any]:
        """Its part of the mask and of the reference: from the `group`, or else as the method has them."""
        names = ("mask", "reference")
        if group is None:
            return {name: getattr(self.method, name) for name in names}
        return {name: group.array(name)[self.window] if group.has(name) else None for name in names}


@dataclass(kw_only=True)
class TiledSegmentDataset(SegmentDataset, TiledStack):
    """It is a `SegmentDataset` unless its frames are large."""

    def may_split(self) -> bool:
        """h and v, the paper's thresholds, a background, a released model and a frame's own need it whole."""
        given, options = self.shared.given if self.shared else None, self.method.options
        whole = given is not None and (given.by == "motion" or (given.by == "texture" and not given.scale))
        return options.refine and not (
            whole or self.method.fields or options.by == "motion" or self.layout.tune == "frame"
        )

    @property
    def _pixels(self) -> int:
        return self.tiles.side**2 if self.tiles else super()._pixels

    def _part(self, frame: int, window: Window, method: Segmenting | None = None) -> _Part:
        y, x = (
            slice(a.start + b.start, a.stop + b.start)
            for a, b in zip(window, self.method.region, strict=True)
        )
        return _Part(method or self.method, self.reader(frame, (y, x)), window)

    def keep_picture(self, group: Group, name: str, picture: np.ndarray) -> None:
        if not self.tiles:
            return super().keep_picture(group, name, picture)
        dimensions = dict(zip(("roi_y", "roi_x"), picture.shape, strict=True))
        group.create_array(name, dimensions, picture.dtype, chunks=(self.tiles.side,) * 2)
        group.write_block(name, (0, 0), picture)
        return None

    def sample_tasks(self, method: Segmenting, most: int, film: int) -> list[Callable[[int, int], Any]]:
        if not self.tiles:
            return super().sample_tasks(method, most, film)
        shape, picks, tasks = shape_of(method.region), spread(len(self.frames), most), []
        count = most if method.mask is None else math.ceil(most / max(method.mask[::16, ::16].mean(), 0.05))
        for index, window in enumerate(sample_windows(shape, count, self.sampled[1])):
            cut = {
                n: p[window].copy() for n in ("mask", "reference") if (p := getattr(method, n)) is not None
            }
            if "mask" not in cut or cut["mask"].any():
                part = self._part(picks[index * len(picks) // count], window, replace(method, **cut))
                tasks.append(functools.partial(_sample, part))
        return tasks  # type: ignore[return-value]

    def samples(self, group: Group, pool: Pool, most: int = TUNING_FRAMES, inputs: int = 1) -> list[Any]:
        if not self.tiles:
            return super().samples(group, pool, most, inputs)
        tasks = self.sample_tasks(self.method.bind(group), most, 0)
        if not tasks:
            raise InputError(
                "`mask` leaves next to no pixel; it must be true (non-zero) on the pixels to use"
            )
        return usable(pool.map(functools.partial(task, at, len(tasks)) for at, task in enumerate(tasks)))

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        attributes = super().tune(group, pool)
        if not self.tiles:
            return attributes
        model = texture.TextureModel.from_dict(attributes["model"])
        if model.by == "motion":
            raise InputError('its frames are too large to share a model of motion; give by="motion"')
        dimensions = dict(zip(("frame", "y", "x"), self.frames.shape, strict=False))
        if name := _extra_array(model):
            self.create_planes(
                group, name, dimensions, "uint32" if name == GIVEN else "uint8", {}, pyramid=False
            )
        if isinstance(model.phases, Mixture):
            attributes["overviews"] = [self._overview(group, pool, at) for at in range(len(self.frames))]
        return attributes

    def _overview(self, group: Group, pool: Pool, frame: int) -> dict[str, Any]:
        assert self.tiles
        shape = shape_of(self.method.region)
        windows = blocks_of(shape, (self.tiles.side,) * 2)
        glances = pool.map(functools.partial(_glance, self._part(frame, window), group) for window in windows)
        pairs = ((origin_of(w), glance) for w, glance in zip(windows, glances, strict=True) if glance)
        return asdict(Overview.of(shape, pairs))

    def _show_rivals(self, group: Group, model: texture.TextureModel) -> dict[str, Any]:
        return {} if self.tiles else super()._show_rivals(group, model)

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        return TiledStack.task(self, span, attributes) if self.tiles else super().task(span, attributes)

    def tile_task(self, frame: int, tile: int, attributes: Mapping[str, Any]) -> Task:
        assert self.tiles
        model, region = _model(json.dumps(attributes["model"])), self.method.region
        name, halo, grid = _extra_array(model), _HALO, 1
        if isinstance(mixture := model.phases, Mixture):
            grid = max(
                mixture.bank.side, 2 ** (mixture.bank.octaves + 1)
            )  # so that all tiles have the same cells
            halo = max(2 * _HALO, _CELLS * mixture.bank.side)
            model = replace(model, phases=TiledMixture(mixture, Overview(**attributes["overviews"][frame])))
        part = None
        if own := overlap(self.tiles.window(tile), region):
            wide = widened(within(own, region), halo, shape_of(region))
            part = self._part(frame, tuple(slice(span.start - span.start % grid, span.stop) for span in wide))
        plain = replace(model, options=replace(model.options, shape="any"))
        return functools.partial(_label_tile, plain, part, self.tiles, frame, tile, name)

    def finalise_on(self, pool: Pool, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        if not self.tiles:
            return super().finalise_on(pool, group, marks)
        self._run = pool.map
        try:
            return self.finalise(group, marks)
        finally:
            del self._run

    def join(self, group: Group, units: range, marks: Sequence[Mark]) -> FrameResult:
        assert self.tiles
        model = texture.TextureModel.from_dict(group.attrs["model"])
        counts = np.sum([mark.summary["counts"] for mark in marks], axis=0)
        stored = StoredFrame.of(
            group, units.start // len(self.tiles), marks, self.tiles, model, _extra_array(model)
        )
        found, counts = stored.measure(counts, self.method.pixel_size, self._run)
        numbers = {"lam": model.lam, "alpha": model.alpha, "gap": max(mark.summary["gap"] for mark in marks)}
        numbers |= {
            name: getattr(found, name) for name in ("gas_fraction", "interface_length", "bubble_count")
        }
        if len(names := group.attrs["phase_names"]) > 2:
            numbers["gas_label"] = model.gas
        numbers |= {
            fraction_column(name): n / (counts.sum() or np.nan) for name, n in zip(names, counts, strict=True)
        }
        return FrameResult(
            {}, numbers, not any(mark.unconverged for mark in marks), (), {"bubbles": found.bubbles}
        )


@functools.lru_cache(1)
def _model(text: str) -> texture.TextureModel:
    """Read once for all tiles, and without its trace, which their tasks need not carry."""
    return replace(texture.TextureModel.from_dict(json.loads(text)), tuning=Tuning())


def _extra_array(model: texture.TextureModel) -> str | None:
    """The array that units fill for the joining, if the labels will not do."""
    return GIVEN if model.phases == Given() else UNSHAPED if model.shape == "round" else None


def _sample(part: _Part, index: int, count: int) -> Any:
    try:
        pixels, options = part.reader.read(0), part.method.options
        return texture.sample_frame(
            pixels, options, index, count, **part.pictures(None), window=part.place, film=None
        )
    except InputError as error:
        return error


def _glance(part: _Part, group: Group) -> Glance | None:
    try:
        return Glance.of(prepare(part.reader.read(0), part.method.options, **part.pictures(group)))
    except InputError:  # it is masked; or else its own unit reports it
        return None


def _label_tile(
    model: texture.TextureModel,
    part: _Part | None,
    tiles: Tiles,
    frame: int,
    tile: int,
    extra: str | None,
    group: Group,
) -> Outcome:
    window, item = tiles.window(tile), frame * len(tiles) + tile
    labels, given = np.full(shape_of(window), MASKED, np.uint8), np.zeros(shape_of(window), np.uint32)
    outcome = Outcome(summary={"gap": 0.0})
    if part and _has_room((pictures := part.pictures(group))["mask"], model):
        pixels, own = part.reader.read(0), overlap(window, part.method.region)
        assert own
        result = texture.apply_model(pixels, model, **pictures, window=part.place)
        source, target = within(own, part.reader.window), within(own, window)
        labels[target] = result.labels[source]
        if extra == GIVEN:
            given[target] = _own_numbers(pixels[source]) * (labels[target] != MASKED)
        outcome = Outcome(unconverged=[item] * (not result.converged), summary={"gap": result.gap})
        outcome.warnings = [
            text for text in result.warnings if text not in model.warnings and "flat or sat" not in text
        ]
    outcome.summary["counts"] = [
        int(np.count_nonzero(labels == label)) for label in range(model.options.phases)
    ]
    if extra != UNSHAPED:
        outcome.blocks = tiles.blocks("labels", frame, tile, labels)
    if extra:
        outcome.blocks[extra] = (frame, *origin_of(window)), (given if extra == GIVEN else labels)[None]
    return outcome


def _has_room(mask: np.ndarray | None, model: texture.TextureModel) -> bool:
    """Whether a mask leaves enough of a window to label. Less can only be a crumb of the mask."""
    least = 1 if model.by == "labels" else 2 << model.options.octave_range[1]
    return mask is None or min(int(mask.any(axis=axis).sum()) for axis in (0, 1)) >= least


def _own_numbers(pixels: np.ndarray) -> np.ndarray:
    if pixels.ndim == 3:
        return np.einsum("yxc,c->yx", pixels.astype(np.uint32), np.array([1 << 16, 1 << 8, 1], np.uint32))
    if pixels.max() >= 2**32:
        raise InputError(f"the objects of a large frame must have numbers under 2³², not {pixels.max()}")
    return pixels.astype(np.uint32)
