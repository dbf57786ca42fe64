"""A stack to segment: how its model is fitted or shared, and what is measured in each frame."""

import contextlib
import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dprox import texture
from dprox.errors import InputError
from dprox.jobs.engine.dataset import Task
from dprox.jobs.engine.pool import Pool
from dprox.jobs.frames.segment_options import Region, Strokes, fraction_column, stored_model
from dprox.jobs.frames.stacks import TUNING_FRAMES, FrameResult, StackDataset, pixel_scale, spread, usable
from dprox.jobs.frames.track_store import forget_tracks
from dprox.objects import size_distribution
from dprox.physics.bubbles import measure
from dprox.readers import FrameSource
from dprox.reuse import once
from dprox.store import Group, Mark
from dprox.store.arrays import fill_value
from dprox.store.commands import OWN_MODEL
from dprox.texture.ahead import compile_ahead
from dprox.texture.apply import observe
from dprox.texture.exposure import Exposure
from dprox.texture.frames import MASKED, luma, prepare
from dprox.texture.motion import FEWEST_FRAMES, Motion, still_background

AFTER_FIT = ("contour_weight", "objects", "shape")  # the options that `TextureModel.with_options` takes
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
    background: np.ndarray | None = None
    per_frame: bool = False  # whether each frame has a model of its own, whose counted label may differ
    numbered: bool = False  # whether the store has `objects`
    factors: tuple[tuple[str, float], ...] = ()  # on the λ, α or scale that the fit finds

    def bind(self, group: Group) -> "Segmenting":
        pictures = {
            name: group.array(name)[:] for name in ("mask", "reference", "background") if group.has(name)
        }
        return dataclasses.replace(self, **pictures)

    def sample(
        self, frame: np.ndarray, index: int, count: int, marks: np.ndarray | None = None, film: int = 0
    ) -> Any:
        strokes = None if marks is None else marks[self.region]
        return texture.sample_frame(
            frame[self.region],
            self.options,
            index,
            count,
            mask=self.mask,
            reference=self.reference,
            strokes=strokes,
            film=film,
        )

    def fit(self, samples: list[Any], client: Any) -> texture.TextureModel:
        return self.adjusted(texture.fit_model(samples, self.options, client, fields=self.fields or None))

    def plain(self) -> "Segmenting":
        """Without the choices that come after the fit, which `adjusted` brings back."""
        usual = {name: self.options.declared()[name].default for name in AFTER_FIT}
        return dataclasses.replace(
            self, options=dataclasses.replace(self.options, **usual), factors=(), per_frame=False
        )

    def adjusted(self, model: texture.TextureModel) -> texture.TextureModel:
        scaled = {name: factor * getattr(model, name) for name, factor in self.factors if name != "scale"}
        return dataclasses.replace(model.with_options(self.options), **scaled)

    def load(self, model: dict[str, Any]) -> texture.TextureModel:
        loaded = texture.TextureModel.from_dict(model)
        return loaded if self.background is None else loaded.with_pictures(background=self.background)

    def apply(self, frame: np.ndarray, model: texture.TextureModel) -> FrameResult:
        pictures = frame[self.region], self.mask, self.reference
        plain = model.with_options(self.plain().options)
        finish = once((pictures, plain), lambda: observe(pictures[0], model, *pictures[1:]))
        return self.measured(finish(model, self.fields), frame.shape[:2])

    def measured(self, result: texture.Segmentation, shape: tuple[int, ...]) -> FrameResult:
        """What is stored of the `result` for the region, in a frame of `shape`."""
        model, found = result.model, measure(result, pixel_size=self.pixel_size)
        bubbles = dict(found.bubbles)
        for axis, part in zip(("centroid_y", "centroid_x"), self.region, strict=True):
            bubbles[axis] = bubbles[axis] + part.start * self.pixel_size
        names = ["labels", *["h", "v"] * self.fields, *["objects"] * self.numbered]
        planes = {name: self._in_frame(getattr(result, name), shape) for name in names}
        numbers = {name: getattr(result, name) for name in ("lam", "alpha", "gap")}
        numbers |= {
            name: getattr(found, name) for name in ("gas_fraction", "interface_length", "bubble_count")
        }
        if len(self.names) > 2 or self.per_frame:  # each frame's model may count another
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

    def __post_init__(self) -> None:
        self.given = self.model

    def get(self, group: Group, pool: Pool) -> texture.TextureModel:
        """Only the driver calls this, for one stack at a time."""
        if self.model is None:
            earlier = next((each for each in group.peers() if "model" in each.attrs), None)
            method = self.stacks[0].method
            if earlier:
                self.model = stored_model(earlier)
            else:
                self.model = method.adjusted(once(method.plain(), lambda: self._fit(pool)))
        return self.model

    def _fit(self, pool: Pool) -> texture.TextureModel:
        stacks = [self.stacks[at] for at in spread(len(self.stacks), 2 * TUNING_FRAMES)]
        share = max(1, TUNING_FRAMES // len(stacks))
        picks = []
        for film, stack in enumerate(stacks):
            with contextlib.suppress(InputError):  # it fails alone, when its own turn comes
                method = dataclasses.replace(stack.method, **stack.scenery(pool))
                # Motion is judged on one film, which needs enough frames for its background.
                enough = TUNING_FRAMES // 2 if not film and "motion" in method.options.models else 0
                picks += stack.sample_tasks(method, max(share, enough), film)
        answers = pool.map(functools.partial(pick, index, len(picks)) for index, pick in enumerate(picks))
        if self.strokes:
            method = dataclasses.replace(self.stacks[0].method, **self.stacks[0].scenery(pool))
            for frame, marks in zip(self.strokes.frames, self.strokes.marks, strict=True):
                answers.append(method.sample(frame.read(0), 0, len(picks) + len(self.strokes.frames), marks))
        return stacks[0].method.plain().fit(usable(answers) if answers else [], pool.client)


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

    def rescale(self, option: str, factor: float) -> None:
        alone = not self.shared and self.layout.tune == "dataset"
        if option not in (*self.method.options.parameters, *["scale"] * alone) or (
            self.shared and self.shared.given
        ):
            return super().rescale(option, factor)
        self.method = dataclasses.replace(self.method, factors=(*self.method.factors, (option, factor)))

    def pool(self, datasets: Sequence[Any]) -> None:
        if self.shared and not self.shared.given:
            self.shared.stacks = list(datasets)
            for each in datasets:
                each.shared = self.shared

    def fitted(self, group: Group, pool: Pool) -> texture.TextureModel:
        plain = self.method.plain()
        model = self._fit_once(plain, group, pool)
        if (factor := dict(self.method.factors).get("scale", 1)) != 1:
            if not model.scale:
                raise InputError(f"its phases are told apart by {model.by}, which has no `scale` to vary")
            options = dataclasses.replace(plain.options, scale=max(factor * model.scale, 1), by="texture")
            model = self._fit_once(dataclasses.replace(plain, options=options), group, pool)
        return self.method.adjusted(model)

    def _fit_once(self, method: Segmenting, group: Group, pool: Pool) -> texture.TextureModel:
        stack = copy.copy(self)
        stack.method = method
        return once(method, lambda: method.fit(stack.samples(group, pool), pool.client))

    def scenery(self, pool: Pool) -> dict[str, Any]:
        """The mask and the reference, if there are any, within the region."""
        pictures = {name: picture[self.method.region] for name, picture in self.pictures.items()}
        given = self.shared.given if self.shared else None
        if given and "reference" not in pictures and (carried := given.pictures.get("reference")) is not None:
            pictures["reference"] = carried
        if self.median:
            picks = [self.frames[at : at + 1] for at in spread(len(self.frames), _MEDIAN_FRAMES)]
            (pictures["reference"],) = pool.map([functools.partial(_median, picks, self.method.region)])
        return pictures

    def keep_picture(self, group: Group, name: str, picture: np.ndarray) -> None:
        group.write_array(name, ["roi_y", "roi_x"], picture)

    def sample_tasks(self, method: Segmenting, most: int, film: int) -> list[Callable[[int, int], Any]]:
        """Each takes one sample for a shared model, given its index and how many there are."""
        picks = spread(len(self.frames), most)
        return [functools.partial(_sample, method, self.frames[at : at + 1], film) for at in picks]

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        if not (self.shared and self.shared.model):
            compile_ahead(self.method.options)
        scenery = self.scenery(pool)
        for name, picture in scenery.items():
            self.keep_picture(group, name, picture)
        if self.layout.tune == "frame":
            options = self.method.options
            numbered = options.shape == "round" or (
                options.shape == "auto" and options.models != ("texture",)
            )
            # Each frame's own model says which phase is counted: see `finalise`.
            known = {"gas_label": 1} if options.phases == 2 and not self.method.per_frame else {}
            return known | self._number(group, numbered or options.by == "labels")
        if not self.shared:
            return super().tune(group, pool)
        model = self.shared.get(group, pool)
        return self.keep_model(group, self._with_own_background(model, scenery))

    def _with_own_background(
        self, model: texture.TextureModel, scenery: dict[str, Any]
    ) -> texture.TextureModel:
        """Another film has another background. A saved model keeps its own for as long as that fits."""
        assert self.shared
        if not isinstance(model.phases, Motion) or len(self.frames) < FEWEST_FRAMES:
            return model
        if self.shared.given is None and self is self.shared.stacks[0]:
            return model
        frames = []
        for at in spread(len(self.frames), TUNING_FRAMES):
            with contextlib.suppress(InputError):  # its own unit reports it
                pixels = self.frames.read(at)[self.method.region]
                frames.append(
                    prepare(pixels, model.options, scenery.get("mask"), scenery.get("reference"), "motion")
                )
        if frames and model.exposure:
            gain = model.exposure.gain_from(Exposure.of(frames[0]))
            frames = [frame.scaled(gain) for frame in frames]
        if self.shared.given and model.phases.suits(frames):
            return model
        return model.with_pictures(background=still_background(frames, model.phases).pixels)

    def keep_model(self, group: Group, model: texture.TextureModel) -> dict[str, Any]:
        """Its pictures are arrays of the group, so that tasks and attributes stay small."""
        if (background := model.pictures.get("background")) is not None:
            group.write_array("background", ["roi_y", "roi_x"], background)
        attributes = super().keep_model(group, model.with_pictures(reference=None, background=None))
        if model.scale:
            attributes["parameters"]["scale"] = model.scale
        if len(names := self.method.names) < model.options.phases:  # finished labels say how many they are
            names = (*names, *map(str, range(len(names), model.options.phases)))
        named = model.gas < len(names) and names[model.gas] != str(model.gas)
        rivals = [
            {
                "by": r.by,
                "score": r.score,
                "agreement": r.agreement,
                "close": r.close,
                "option": f"--by {r.by}",
            }
            for r in model.rivals
        ]
        attributes |= {
            "gas_label": model.gas,
            "phase_names": list(names),
            "by": model.by,
            "reason": model.reason.partition(": ")[2],
            "counted": names[model.gas] if named else model.counted_phase,
            "shape": model.shape,
            "rivals": rivals,
        }
        if not (self.shared and self.shared.given):
            attributes["pinned"] = {"model": OWN_MODEL, "strokes": None, "strokes_frame": None}
        return attributes | self._number(group, model.numbered) | self._show_rivals(group, model)

    def _number(self, group: Group, numbered: bool) -> dict[str, Any]:
        """Add the array `objects`, if the labels alone will not give them."""
        if numbered:
            dimensions = dict(zip(("frame", "y", "x"), (len(self.frames), *self.plane_shape()), strict=True))
            coordinates = {"coordinates": "time"} if self.attributes()["fps"] else {}
            self.create_planes(group, "objects", dimensions, "uint32", coordinates)
        return {"numbered": numbered}

    def _show_rivals(self, group: Group, model: texture.TextureModel) -> dict[str, Any]:
        """Where a rival was close, store each model's labels of the middle frame for the report."""
        if not any(rival.close and rival.labeller for rival in model.rivals):
            return {}
        method, at = self.method.bind(group), len(self.frames) // 2
        plain = dataclasses.replace(
            model, options=dataclasses.replace(model.options, objects="auto", shape="any")
        )
        try:
            frame = self.frames.read(at)
            planes = [
                method.apply(frame, dataclasses.replace(plain, phases=rival.labeller)).planes["labels"]
                for rival in model.rivals
            ]
        except InputError:  # the frame's own unit reports it
            return {}
        group.write_array("rivals", ["rival", "y", "x"], np.stack(planes))
        return {"rival_frame": at}

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        # A store from before phases had names is finished with the columns that it began with.
        names, numbered = tuple(attributes.get("phase_names", ())), attributes.get("numbered", False)
        method = dataclasses.replace(self.method, names=names, numbered=numbered)
        planes = self.planes | ({"objects": "uint32"} if numbered else {})
        return StackDataset.task(dataclasses.replace(self, method=method, planes=planes), span, attributes)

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
        attributes, computed = group.attrs, np.isfinite(table["gap"]) if table else None
        columns = [name for name in map(fraction_column, attributes.get("phase_names", ())) if name in table]
        summary |= {f"mean_{name}": table[name][computed].mean() for name in columns}
        summary |= {name: attributes[name] for name in ("by", "counted", "shape") if name in attributes}
        if attributes.get("reason"):
            summary["reason"] = f"by {attributes['by']}: {attributes['reason']}"
        if "counted" not in summary and "gas_label" in attributes:
            summary["counted"] = f"label {attributes['gas_label']}"
        if "bubbles" in attributes.get("tables", {}):
            sizes, cut = (
                group.array(f"bubbles/{name}")[:] for name in ("equivalent_diameter", "touches_border")
            )
            summary |= size_distribution(sizes, cut.astype(bool))
        return summary


def _sample(method: Segmenting, frame: FrameSource, film: int, index: int, count: int) -> Any:
    try:
        return method.sample(frame.read(0), index, count, film=film)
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
