"""The `denoise` job: total variation on every frame."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from dprox import images
from dprox.errors import InputError
from dprox.images.samples import sample_windows
from dprox.jobs.engine.dataset import Job, Task
from dprox.jobs.engine.inputs import open_all, stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.engine.pool import Pool
from dprox.jobs.frames.denoise_tiles import HALOS, TileTask, join_tiles
from dprox.jobs.frames.stacks import (
    TUNING_FRAMES,
    FrameResult,
    StackDataset,
    StackOptions,
    spread,
    stack_fields,
    usable,
)
from dprox.jobs.frames.tiles import TiledStack
from dprox.options import Options, option, whole
from dprox.readers import ReadOptions, frame_source
from dprox.reuse import once
from dprox.store import Group, Mark
from dprox.store.status import Status


@dataclass(frozen=True)
class TimeOptions(Options):
    """What only a stack can be asked."""

    neighbours: int = option(0, whole(), "Also denoise across this many frames on each side.")


@dataclass(frozen=True)
class Denoising:
    """`dprox.images`, as a method for stacks."""

    options: images.DenoiseOptions
    blend: bool
    lam_factor: float = 1.0

    def bind(self, group: Group) -> "Denoising":
        return self

    def sample(self, frame: list[np.ndarray], index: int, count: int) -> Any:
        return images.sample_frame(
            frame[0], self.options, index, count, neighbours=frame[1:], blend=self.blend
        )

    def fit(self, samples: list[Any], client: Any) -> images.DenoiseModel:
        return images.fit_model(samples, self.options, client).scaled(self.lam_factor)

    def load(self, model: dict[str, Any]) -> images.DenoiseModel:
        return images.DenoiseModel.from_dict(model)

    def apply(self, frame: list[np.ndarray], model: images.DenoiseModel) -> FrameResult:
        result = images.apply_model(frame[0], model, neighbours=frame[1:])
        numbers = {"lam": result.lam, "gap": result.gap}
        return FrameResult({"estimate": result.estimate}, numbers, result.converged, result.warnings)


@dataclass
class PooledModel:
    """The one model of `--tune all`. It is fitted on first use, unless the store holds it already."""

    stacks: list[StackDataset] = field(default_factory=list)
    model: images.DenoiseModel | None = None

    def fitted(self, group: Group, pool: Pool) -> images.DenoiseModel:
        if self.model is None:
            earlier = (each.attrs.get("model") for each in group.peers())
            if stored := next(filter(None, earlier), None):
                self.model = images.DenoiseModel.from_dict(stored)
        if self.model is None:
            self.model = _fit_once(self.stacks[0].method, functools.partial(self._samples, group, pool), pool)
        return self.model

    def _samples(self, group: Group, pool: Pool) -> list[Any]:
        stacks = [self.stacks[at] for at in spread(len(self.stacks), TUNING_FRAMES)]
        answers: list[Any] = []
        for stack in stacks:
            try:
                answers += stack.samples(group, pool, TUNING_FRAMES // len(stacks), len(stacks))
            except InputError as error:
                answers.append(error)
        return usable(answers)


def _fit_once(method: Any, samples: Callable[[], list[Any]], pool: Pool) -> images.DenoiseModel:
    """For all the factors on λ of one input, which are tuned in one task."""
    plain = replace(method, lam_factor=1.0)
    return once(plain, lambda: plain.fit(samples(), pool.client)).scaled(method.lam_factor)


@dataclass(kw_only=True)
class DenoiseDataset(TiledStack):
    """A stack to denoise."""

    method: Denoising
    shared: PooledModel | None

    sampled: ClassVar[tuple[int, int]] = (16, 512)

    def may_split(self) -> bool:
        return self.method.options.kernel is None  # a periodic convolution cannot be cut

    def tile_task(self, frame: int, tile: int, attributes: Mapping[str, Any]) -> Task:
        assert self.tiles
        windows = [] if "model" in attributes else sample_windows(self.tiles.shape, *self.sampled)
        samples = [self.reader(frame, window, self.reach) for window in windows]
        readers = [self.reader(frame, self.tiles.window(tile, halo), self.reach) for halo in HALOS]
        model, dtype = attributes.get("model"), self.planes["estimate"]
        return TileTask(self.method, model, samples, readers, self.tiles, frame, tile, dtype)

    def join(self, group: Group, units: range, marks: Sequence[Mark]) -> FrameResult:
        assert self.tiles
        return join_tiles(group, self.tiles, units, marks, self.method.options.tolerance)

    def keep_model(self, group: Group, model: Any) -> dict[str, Any]:
        # No flags stand in for a noise model, but tuning repeats bit for bit.
        pinned = {"pinned": {"seed": model.options.seed}} if model.tuning else {}
        return super().keep_model(group, model) | pinned

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        if self.shared is None:
            return super().tune(group, pool)
        return self.keep_model(group, self.shared.fitted(group, pool))

    def fitted(self, group: Group, pool: Pool) -> images.DenoiseModel:
        return _fit_once(self.method, functools.partial(self.samples, group, pool), pool)

    def rescale(self, option: str, factor: float) -> None:
        if option != "lam":
            return super().rescale(option, factor)
        self.method = replace(self.method, lam_factor=factor)

    def pool(self, datasets: Sequence[Any]) -> None:
        if self.shared:
            self.shared.stacks = list(datasets)
            for each in datasets:
                each.shared = self.shared

    def follow(self, group: Group) -> None:
        super().follow(group)
        self.planes = {"estimate": group.array("estimate").dtype}

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        noise = group.attrs.get("model", {}).get("noise")
        return super().finalise(group, marks) | ({"noise": noise} if noise else {})


def _precision(dtype: np.dtype) -> np.dtype:
    """float32 if that holds every value of `dtype`, and else float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def _job(
    inputs: Any, options: images.DenoiseOptions, time: TimeOptions, layout: StackOptions, read: ReadOptions
) -> Job:
    if time.neighbours and options.kernel is not None:
        raise InputError("a kernel is undone frame by frame; leave out neighbours")
    shared = PooledModel() if layout.tune == "all" else None

    def datasets(source: Any) -> list[StackDataset]:
        frames = frame_source(source, read)
        dataset = DenoiseDataset(
            **stack_fields(frames),
            frames=frames,
            method=Denoising(options, time.neighbours > 0),
            layout=layout,
            planes={"estimate": _precision(frames.dtype)},
            reach=time.neighbours,
            shared=shared,
        )
        if shared is not None:
            shared.stacks.append(dataset)
        return [dataset]

    return Job("denoise", stored_options(options, time, layout, read), open_all(inputs, datasets))


DENOISE = JobKind(_job, (images.DenoiseOptions, TimeOptions, StackOptions), "frames")


def run_denoise(
    inputs: Any,
    output: Output,
    *,
    lam: float | None = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    kernel: Any = None,
    tolerance: float | None = None,
    order: int | str = "auto",
    neighbours: int = 0,
    tune: str = "dataset",
    pixel_size: float | None = None,
    pixel_unit: str | None = None,
    fps: float | None = None,
    unit_frames: int | None = None,
    frames: str | slice | None = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
    table: Any = None,
    vary: Any = None,
) -> Status:
    """`dprox denoise`: denoise every frame of some stacks, with a model fitted as in `denoise_image`.

    The noise is measured on the differences of consecutive frames. Run it again to resume.

    Args:
        inputs: a path, a pattern or an array (frames, y, x), or a list of them.
        output: the zarr store to write.
        lam, noise, search, seed, kernel, tolerance, order: as in `denoise_image`.
        neighbours: also denoise across this many frames on each side, wherever nothing has moved.
        tune: "dataset" fits one model per input, "all" one for all inputs, and "frame" one per frame.
        pixel_size: the side of a pixel, in place of the file's.
        pixel_unit: the unit of `pixel_size`.
        fps: frames per second of the input, in place of the file's.
        unit_frames: frames per unit of work. No result depends on it.
        frames: which to take, as a slice or "start:stop:step".
        read: other choices of `open_frames`, by name.
        client: a dask client on which to run.
        overwrite: replace a store that holds another run.
        table, vary: as in `run_filter`.

    Returns:
        The store's status, as `info` gives it. A frame that fails is listed there, and does not raise.

    Example:
        >>> import numpy as np
        >>> import dprox
        >>> stack = np.tri(48) + np.random.default_rng(0).normal(0, 0.2, (5, 48, 48))
        >>> dprox.run_denoise(stack, "denoised.zarr", neighbours=2).complete
        True
    """
    return DENOISE.run(**locals())
