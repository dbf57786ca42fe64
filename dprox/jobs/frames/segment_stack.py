"""A stack to segment: how its model is fitted or shared, and what is measured in each frame."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dprox import texture
from dprox.errors import InputError
from dprox.jobs.engine.dataset import Task
from dprox.jobs.engine.pool import Pool
from dprox.jobs.frames.segment_options import Region, Strokes, fraction_column
from dprox.jobs.frames.stacks import TUNING_FRAMES, FrameResult, StackDataset, pixel_scale, spread, usable
from dprox.jobs.frames.track_store import forget_tracks
from dprox.physics.bubbles import measure
from dprox.readers import FrameSource
from dprox.store import Group, Mark, Store
from dprox.store.arrays import fill_value
from dprox.texture.ahead import compile_ahead
from dprox.texture.frames import MASKED, luma

_MEDIAN_FRAMES = 31


@dataclass(frozen=True)
class Segmenting:
    """`dprox.texture`, as a method for stacks."""

    options: texture.SegmentOptions
    region: Region
    fields: bool
    pixel_size: float
    names: tuple[str, ...]  # of the labels
    mask: np.ndarray | None = None
    reference: np.ndarray | None = None

    def bind(self, group: Group) -> "Segmenting":
        pictures = {name: group.array(name)[:] for name in ("mask", "reference") if group.has(name)}
        return dataclasses.replace(self, **pictures)

    def sample(self, frame: np.ndarray, index: int, count: int, marks: np.ndarray | None = None) -> Any:
        strokes = None if marks is None else marks[self.region]
        return texture.sample_frame(
            frame[self.region],
            self.options,
            index,
            count,
            mask=self.mask,
            reference=self.reference,
            strokes=strokes,
        )

    def fit(self, samples: list[Any], client: Any) -> texture.TextureModel:
        return texture.fit_model(samples, self.options, client)

    def load(self, model: dict[str, Any]) -> texture.TextureModel:
        return texture.TextureModel.from_dict(model)

    def apply(self, frame: np.ndarray, model: texture.TextureModel) -> FrameResult:
        result = texture.apply_model(
            frame[self.region], model, mask=self.mask, reference=self.reference, fields=self.fields
        )
        found = measure(result, pixel_size=self.pixel_size, gas=model.gas)
        bubbles = dict(found.bubbles)
        for axis, part in zip(("centroid_y", "centroid_x"), self.region, strict=True):
            bubbles[axis] = bubbles[axis] + part.start * self.pixel_size
        names = ("labels", "h", "v") if self.fields else ("labels",)
        planes = {name: self._in_frame(getattr(result, name), frame.shape[:2]) for name in names}
        numbers = {name: getattr(result, name) for name in ("lam", "alpha", "gap")}
        numbers |= {
            name: getattr(found, name) for name in ("gas_fraction", "interface_length", "bubble_count")
        }
        if len(self.names) > 2:  # fewer phases may have been found
            numbers["gas_label"] = model.gas
        if self.names:
            seen = np.count_nonzero(result.labels != MASKED) or np.nan
            for label, name in enumerate(self.names):
                numbers[fraction_column(name)] = np.count_nonzero(result.labels == label) / seen
        return FrameResult(planes, numbers, result.converged, result.warnings, {"bubbles": bubbles})

    def _in_frame(self, plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if plane.shape == shape:
            return plane
        whole = np.full(shape, fill_value(plane.dtype), plane.dtype)
        whole[self.region] = plane
        return whole


@dataclass
class SharedModel:
    """One model for all the `stacks` of a job: given, or fitted when the first of them is tuned."""

    model: texture.TextureModel | None = None
    strokes: Strokes | None = None  # on the first stack
    stacks: list["SegmentDataset"] = field(default_factory=list)

    def get(self, group: Group, pool: Pool) -> texture.TextureModel:
        """Only the driver calls this, for one stack at a time."""
        if self.model is None:
            earlier = (each.attrs.get("model") for each in Store(group.path.parent).groups())
            stored = next(filter(None, earlier), None)
            self.model = texture.TextureModel.from_dict(stored) if stored else self._fit(pool)
        return self.model

    def _fit(self, pool: Pool) -> texture.TextureModel:
        stacks = [self.stacks[at] for at in spread(len(self.stacks), 2 * TUNING_FRAMES)]
        share = max(1, TUNING_FRAMES // len(stacks))
        picks = []
        for stack in stacks:
            with contextlib.suppress(InputError):  # it fails alone, when its own turn comes
                method = dataclasses.replace(stack.method, **stack.scenery(pool))
                picks += [(method, stack.frames[at : at + 1]) for at in spread(stack.items, share)]
        answers = pool.map(
            functools.partial(_sample, *pick, index, len(picks)) for index, pick in enumerate(picks)
        )
        if self.strokes:
            method = dataclasses.replace(self.stacks[0].method, **self.stacks[0].scenery(pool))
            answers.append(method.sample(self.strokes.frame.read(0), 0, len(picks) + 1, self.strokes.marks))
        return stacks[0].method.fit(usable(answers) if answers else [], pool.client)


@dataclass(kw_only=True)
class SegmentDataset(StackDataset):
    """A stack to segment. Its mask and reference go into the store, where workers read them."""

    method: Segmenting
    pictures: dict[str, np.ndarray]
    median: bool
    shared: SharedModel | None

    def plane_shape(self) -> tuple[int, ...]:
        return self.frames.shape[1:3]

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"phase_names": list(self.method.names)}

    def stays_in_driver(self) -> bool:
        return self.shared is not None

    def scenery(self, pool: Pool) -> dict[str, Any]:
        """The mask and the reference, if there are any, within the region."""
        pictures = {name: picture[self.method.region] for name, picture in self.pictures.items()}
        if self.median:
            picks = [self.frames[at : at + 1] for at in spread(self.items, _MEDIAN_FRAMES)]
            (pictures["reference"],) = pool.map([functools.partial(_median, picks, self.method.region)])
        return pictures

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        if not (self.shared and self.shared.model):
            compile_ahead(self.method.options)
        for name, picture in self.scenery(pool).items():
            group.write_array(name, ["roi_y", "roi_x"], picture)
        if self.layout.tune == "frame":
            # With more phases, each frame's own model says which is gas: see `finalise`.
            return {"gas_label": 1} if self.method.options.phases == 2 else {}
        return (
            self.keep_model(group, self.shared.get(group, pool)) if self.shared else super().tune(group, pool)
        )

    def keep_model(self, group: Group, model: texture.TextureModel) -> dict[str, Any]:
        attributes = super().keep_model(group, model)
        attributes["gas_label"] = model.gas
        if model.scale:
            attributes["parameters"]["scale"] = model.scale
        return attributes

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        if "phase_names" in attributes or not self.method.names:
            return super().task(span, attributes)
        # A store from before phases had names is finished with the columns that it began with.
        return dataclasses.replace(self, method=dataclasses.replace(self.method, names=())).task(
            span, attributes
        )

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        unit = pixel_scale(self.frames, self.layout)[1]
        lengths = ("interface_length", "perimeter", "centroid_y", "centroid_x", "equivalent_diameter")
        units = dict.fromkeys(lengths, unit) | {"area": f"{unit}²"}
        names = {fraction_column(name): {"long_name": name} for name in self.method.names}
        return (
            super().column_attributes(table) | names | {name: {"units": unit} for name, unit in units.items()}
        )

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        forget_tracks(group)  # of the labels as they were before failed frames were tried again
        summary, table = super().finalise(group, marks), group.table("frames")
        if (
            "gas_label" in table
            and len(gases := np.unique(table["gas_label"][np.isfinite(table["gap"])])) == 1
        ):
            group.update(gas_label=int(gases[0]))
        columns = [column for column in map(fraction_column, self.method.names) if column in table]
        return summary | {f"mean_{name}": table[name][np.isfinite(table["gap"])].mean() for name in columns}


def _sample(method: Segmenting, frame: FrameSource, index: int, count: int) -> Any:
    try:
        return method.sample(frame.read(0), index, count)
    except InputError as error:
        return error


def _median(picks: list[FrameSource], region: Region) -> np.ndarray:
    answers: list[Any] = []
    for frame in picks:
        try:
            answers.append(luma(frame.read(0)[region]))
        except InputError as error:
            answers.append(error)
    return np.median(usable(answers), axis=0, overwrite_input=True).astype(np.float32)
