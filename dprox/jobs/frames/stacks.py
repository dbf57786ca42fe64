"""What the jobs on frames share: tune once on frames spread over a stack, then run it in ranges."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Dataset, Outcome, Task, cause_of, status_of
from dprox.jobs.engine.fingerprint import stamp_files
from dprox.jobs.engine.pool import Pool
from dprox.jobs.engine.tables import labelled, one_row, stack_tables, tuning_table
from dprox.jobs.frames.reader import FrameReader
from dprox.options import (
    POSITIVE,
    TEXT,
    Options,
    one_of,
    option,
    whole,
)
from dprox.readers import FrameSource, ReadOptions, frame_source
from dprox.store import Group, Mark, Table
from dprox.store.arrays import fill_value
from dprox.store.files import plain

TUNING_FRAMES = 16
# Pixels per unit: 12 frames of 1626×1160. That is seconds of work, and 250 shards for 3000 frames.
_UNIT_PIXELS = 23_000_000
_UNITS_WANTED = 24  # a small stack is still cut up enough to keep a few workers evenly busy


@dataclass(frozen=True)
class StackOptions(Options):
    """How a stack is tuned and cut up, and the size of its pixels and time steps."""

    tune: str = option(
        "dataset",
        one_of("dataset", "all", "frame"),
        "One model per input, one for all inputs, or one per frame.",
    )
    pixel_size: float | None = option(None, POSITIVE, "The side of a pixel, in --pixel-unit.")
    pixel_unit: str | None = option(None, TEXT, "The unit of --pixel-size, such as mm.")
    fps: float | None = option(None, POSITIVE, "Frames per second of the input, before --frames selects any.")
    unit_frames: int | None = option(None, whole(1), "Frames per unit of work, and per shard.")


@dataclass
class FrameResult:
    """One frame's planes by array name, its numbers, and its rows of other tables."""

    planes: dict[str, np.ndarray]
    numbers: dict[str, Any]
    converged: bool
    warnings: Sequence[str]
    tables: dict[str, Table] = field(default_factory=dict)


class Method(Protocol):
    """The mathematics of a job on frames. Models have `to_dict`, `lam`, `tuning` and `warnings`.

    A `frame` is an array, or for a dataset with a `reach`, the list that `FrameReader.read` gives.
    """

    def bind(self, group: Group) -> "Method":
        """A copy that holds what it needs from the store, such as a mask."""

    def sample(self, frame: Any, index: int, count: int) -> Any: ...

    def fit(self, samples: list[Any], client: Any) -> Any: ...

    def load(self, model: dict[str, Any]) -> Any: ...

    def apply(self, frame: Any, model: Any) -> FrameResult: ...


@dataclass(kw_only=True)
class StackDataset(Dataset):
    """A series of frames. `planes` gives the type of each array that has a plane per frame."""

    frames: FrameSource
    method: Method
    layout: StackOptions
    planes: dict[str, Any]
    reach: int | None = None  # how many frames on each side the method sees; at least 1 for a shared model

    item: ClassVar[str] = "frame"

    def __post_init__(self) -> None:
        self.items = len(self.frames)
        self.unit_size = self._unit_for(self.items)

    def _unit_for(self, frames: int) -> int:
        fitting = min(_UNIT_PIXELS // self._pixels, math.ceil(frames / _UNITS_WANTED), 256, self.items)
        return self.layout.unit_frames or max(1, fitting)

    def repeat(self, times: int) -> None:
        if self.item == "frame":
            self.unit_size = self._unit_for(times * self.items)

    @property
    def _pixels(self) -> int:
        return math.prod(self.frames.shape[1:])

    def attributes(self) -> dict[str, Any]:
        size, unit = pixel_scale(self.frames, self.layout)
        fps = self.layout.fps or (self.frames.fps and self.frames.fps * abs(self.frames.numbers.step))
        known = {"pixel_size": size, "pixel_unit": unit, "fps": fps, "warnings": self.frames.warnings}
        height = None if self.layout.pixel_size else self.frames.pixel_height
        return known | ({"pixel_height": height} if height else {})

    def memory(self) -> int:
        stored = sum(np.dtype(dtype).itemsize for dtype in self.planes.values())
        shared = 16 * bool(self.variant.setting)  # a frame's features are kept for the next setting
        return self._pixels * (160 + (3 * stored + shared) * self.unit_size + 60 * (self.reach or 0))

    def file_count(self) -> int:
        return (1 + len(self.planes)) * len(self.spans()) + 70

    def plane_shape(self) -> tuple[int, ...]:
        """The shape of one frame's share of each of `planes`."""
        return self.frames.shape[1:]

    def create(self, group: Group) -> None:
        shape, attributes = (len(self.frames), *self.plane_shape()), self.attributes()
        dimensions = dict(zip(("frame", "y", "x", "colour"), shape, strict=False))
        coordinates = {"coordinates": "time"} if attributes["fps"] else {}
        for name, dtype in self.planes.items():
            self.create_planes(group, name, dimensions, dtype, coordinates)
        numbers = np.array(self.frames.numbers)
        group.write_array("frame", ["frame"], numbers)
        if attributes["fps"]:
            measured = None if self.layout.fps else self.frames.times
            times = numbers / attributes["fps"] if measured is None else measured
            group.write_array("time", ["frame"], times, units="s")
        width = attributes["pixel_size"]
        for axis, side in (("y", attributes.get("pixel_height", width)), ("x", width)):
            positions = np.arange(dimensions[axis]) * side
            group.write_array(axis, [axis], positions, units=attributes["pixel_unit"])

    def create_planes(
        self, group: Group, name: str, dimensions: dict[str, int], dtype: Any, attributes: dict[str, Any]
    ) -> None:
        """Describe one of `planes`, with a shard for each unit."""
        shape = self.plane_shape()
        chunks, shards = (1, *shape), (self.unit_size, *shape)
        group.create_array(name, dimensions, dtype, chunks=chunks, shards=shards, attributes=attributes)

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        if self.layout.tune == "frame":
            return {}
        return self.keep_model(group, self.fitted(group, pool))

    def fitted(self, group: Group, pool: Pool) -> Any:
        """The model of this stack alone."""
        return self.method.fit(self.samples(group, pool), pool.client)

    def samples(self, group: Group, pool: Pool, most: int = TUNING_FRAMES, inputs: int = 1) -> list[Any]:
        """Of up to `most` frames spread over the stack, for a model that `inputs` such stacks share."""
        readers = self.sample_readers(most, None if self.reach is None else max(self.reach, 1))
        answers = pool.map(
            functools.partial(sample_one, self.method, group, reader, index, inputs * len(readers))
            for index, reader in enumerate(readers)
        )
        return usable(answers)

    def sample_readers(self, most: int, reach: int | None) -> list[FrameReader]:
        """A reader for each sample."""
        return [FrameReader(self.frames, range(at, at + 1), reach) for at in spread(len(self.frames), most)]

    def keep_model(self, group: Group, model: Any) -> dict[str, Any]:
        """Store the model's trace, and return the attributes that hold the rest."""
        if model.tuning:
            group.write_table("tuning", len(model.tuning), [tuning_table(model.tuning)])
        parameters = {name: getattr(model, name, None) for name in ("lam", "alpha", "sigma", "order")}
        return {
            "model": model.to_dict(),
            "parameters": {name: value for name, value in parameters.items() if value is not None},
            "warnings": [*self.frames.warnings, *model.warnings],
        }

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        reader, model = FrameReader(self.frames, span, self.reach), attributes.get("model")
        return FrameTask(self.method, reader, self.planes, self.plane_shape(), model)

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        super().finalise(group, marks)
        return self.summary(group)

    def summary(self, group: Group) -> dict[str, Any]:
        """What the stored table of frames comes to."""
        table = group.table("frames")
        if not table:
            return {}
        averaged = [name for name in ("gas_fraction", "interface_length", "bubble_count") if name in table]
        computed = np.isfinite(table["gap"])
        return {f"mean_{name}": table[name][computed].mean() for name in averaged} | {
            "gap": table["gap"][computed].max()
        }


def stack_fields(frames: FrameSource) -> dict[str, Any]:
    """The fields that every dataset made from `frames` shares."""
    return {"name": frames.name, "source": frames.path or None, "files": frames.files}


def pixel_scale(frames: FrameSource, layout: StackOptions) -> tuple[float, str]:
    """The side of a pixel, and its unit: as given, else as the file says, else one pixel."""
    if layout.pixel_size:
        return layout.pixel_size, layout.pixel_unit or "unit"
    return (frames.pixel_size, frames.pixel_unit or "unit") if frames.pixel_size else (1.0, "px")


def spread(length: int, most: int) -> list[int]:
    """Up to `most` positions, evenly spread."""
    count = min(length, most)
    return [(2 * index + 1) * length // (2 * count) for index in range(count)]


def usable(answers: list[Any]) -> list[Any]:
    """Those that are not errors. A bad frame is reported by its own unit, unless no frame is left."""
    good = [answer for answer in answers if not isinstance(answer, InputError)]
    if not good:
        raise answers[0]
    return good


def reopen_frames(group: Group) -> FrameSource | None:
    """The frames that a group was computed from, if they are still where they were, unchanged."""
    options = group.options
    if group.attrs["source"] is None:
        return None
    try:
        frames = frame_source(group.attrs["source"], ReadOptions.of_store(options))
        return frames if not frames.files or stamp_files(frames.files) == group.sources else None
    except InputError:
        return None


def sample_one(method: Method, group: Group, reader: FrameReader, index: int, count: int) -> Any:
    """The sample of the reader's first frame, or the error that it raised."""
    try:
        return method.bind(group).sample(reader.read(0), index, count)
    except InputError as error:
        return error


@dataclass(frozen=True)
class FrameTask:
    """The work of one unit. Without a stored `model`, each frame is fitted its own."""

    method: Method
    reader: Any  # a `FrameReader`
    planes: dict[str, Any]
    shape: tuple[int, ...]
    model: dict[str, Any] | None

    def __call__(self, group: Group) -> Outcome:
        return replace(self, method=self.method.bind(group)).run()

    def run(self) -> Outcome:
        """With a method that is bound."""
        method, reader, span, planes, shape = (
            self.method,
            self.reader,
            self.reader.span,
            self.planes,
            self.shape,
        )
        shared = None if self.model is None else method.load(self.model)
        blocks = {
            name: np.full((len(span), *shape), fill_value(dtype), dtype) for name, dtype in planes.items()
        }
        outcome = Outcome(
            {name: ((span.start, *[0] * (block.ndim - 1)), block) for name, block in blocks.items()}
        )
        parts = []
        for at, (item, frame_number) in enumerate(zip(span, reader.numbers, strict=True)):
            try:
                frame = reader.read(at)
                model = shared or method.load(plain(method.fit([method.sample(frame, 0, 1)], None).to_dict()))
                result = method.apply(frame, model)
            except Exception as error:
                outcome.failures[item] = cause_of(error)
                continue
            for name, plane in result.planes.items():
                blocks[name][at] = plane
            if not result.converged:
                outcome.unconverged.append(item)
            outcome.warnings += result.warnings
            tables = result.tables | (
                {} if shared or not model.tuning else {"tuning": tuning_table(model.tuning)}
            )
            if result.warnings:
                tables["frame_warnings"] = {"warning": np.array(list(result.warnings))}
            row = one_row(result.numbers) | {"status": status_of([result.converged])}
            parts.append(
                {name: labelled(table, frame=frame_number) for name, table in tables.items()}
                | {"frames": row}
            )
        reader.release()
        outcome.tables = stack_tables(parts)
        return outcome
