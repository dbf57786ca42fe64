"""The `segment` job: label every frame by texture, and measure its bubbles."""

import dataclasses
import functools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dprox import texture
from dprox.errors import InputError
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.fingerprint import digest
from dprox.jobs.engine.inputs import open_all, stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.engine.pool import Pool
from dprox.jobs.frames.stacks import (
    FrameResult,
    StackDataset,
    StackOptions,
    pixel_scale,
    spread,
    stack_fields,
    usable,
)
from dprox.options import (
    SWITCH,
    Options,
    Values,
    option,
)
from dprox.physics.bubbles import measure
from dprox.readers import FrameSource, ReadOptions, frame_source
from dprox.store import Group, Store
from dprox.store.arrays import fill_value
from dprox.store.status import Status

_MEDIAN_FRAMES = 31
Region = tuple[slice, slice]


@dataclass(frozen=True)
class SceneOptions(Options):
    """What to look at in each frame, and what to keep. Pictures are paths or arrays."""

    roi: Any = option(None, Values(metavar="Y0:Y1,X0:X1"), "Segment only this rectangle; the rest is 255.")
    mask: Any = option(None, Values(metavar="PICTURE"), "Ignore the pixels where this picture is zero.")
    reference: Any = option(
        None,
        Values(metavar="PICTURE|median"),
        "Divide by a liquid-only frame, or by the median of up to 31 frames.",
    )
    model: Any = option(
        None,
        Values(metavar="STORE|JSON"),
        "Apply the model of an earlier run (STORE/INPUT if it has several).",
    )
    fields: bool = option(False, SWITCH, "Also store the regularity h and the power v.")


@dataclass(frozen=True)
class Segmenting:
    """`dprox.texture`, as a method for stacks."""

    options: texture.SegmentOptions
    region: Region
    fields: bool
    pixel_size: float
    mask: np.ndarray | None = None
    reference: np.ndarray | None = None

    def bind(self, group: Group) -> "Segmenting":
        pictures = {name: group.array(name)[:] for name in ("mask", "reference") if group.has(name)}
        return dataclasses.replace(self, **pictures)

    def sample(self, frame: np.ndarray, index: int, count: int) -> Any:
        return texture.sample_frame(
            frame[self.region], self.options, index, count, mask=self.mask, reference=self.reference
        )

    def fit(self, samples: list[Any], client: Any) -> texture.TextureModel:
        return texture.fit_model(samples, self.options, client)

    def load(self, model: dict[str, Any]) -> texture.TextureModel:
        return texture.TextureModel.from_dict(model)

    def apply(self, frame: np.ndarray, model: texture.TextureModel) -> FrameResult:
        result = texture.apply_model(
            frame[self.region], model, mask=self.mask, reference=self.reference, fields=self.fields
        )
        found = measure(result, pixel_size=self.pixel_size, gas=model.options.phases - 1)
        bubbles = dict(found.bubbles)
        for axis, part in zip(("centroid_y", "centroid_x"), self.region, strict=True):
            bubbles[axis] = bubbles[axis] + part.start * self.pixel_size
        names = ("labels", "h", "v") if self.fields else ("labels",)
        planes = {name: self._in_frame(getattr(result, name), frame.shape) for name in names}
        numbers = {name: getattr(result, name) for name in ("lam", "alpha", "gap")}
        numbers |= {
            name: getattr(found, name) for name in ("gas_fraction", "interface_length", "bubble_count")
        }
        return FrameResult(planes, numbers, result.converged, result.warnings, {"bubbles": bubbles})

    def _in_frame(self, plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if plane.shape == shape:
            return plane
        whole = np.full(shape, fill_value(plane.dtype), plane.dtype)
        whole[self.region] = plane
        return whole


@dataclass(kw_only=True)
class SegmentDataset(StackDataset):
    """A stack to segment. Its mask and reference go into the store, where workers read them."""

    region: Region
    pictures: dict[str, np.ndarray]
    median: bool
    model: texture.TextureModel | None

    def tune(self, group: Group, pool: Pool) -> dict[str, Any]:
        for name, picture in self.pictures.items():
            group.write_array(name, ["roi_y", "roi_x"], picture[self.region])
        if self.median:
            picks = [self.frames[at : at + 1] for at in spread(self.items, _MEDIAN_FRAMES)]
            (median,) = pool.map([functools.partial(_median, picks, self.region)])
            group.write_array("reference", ["roi_y", "roi_x"], median)
        return super().tune(group, pool) if self.model is None else self.keep_model(group, self.model)

    def column_attributes(self, table: str) -> dict[str, dict[str, Any]]:
        unit = pixel_scale(self.frames, self.layout)[1]
        lengths = ("interface_length", "perimeter", "centroid_y", "centroid_x", "equivalent_diameter")
        units = dict.fromkeys(lengths, unit) | {"area": f"{unit}²"}
        return super().column_attributes(table) | {name: {"units": unit} for name, unit in units.items()}


def _job(
    inputs: Any, options: texture.SegmentOptions, scene: SceneOptions, layout: StackOptions, read: ReadOptions
) -> Job:
    read = dataclasses.replace(read, colour=read.colour or "grey")
    median = isinstance(scene.reference, str) and scene.reference == "median"
    pictures = {}
    if scene.mask is not None:
        pictures["mask"] = _picture(scene.mask, "mask") != 0
    if scene.reference is not None and not median:
        pictures["reference"] = _picture(scene.reference, "reference").astype(np.float32)
    model = None if scene.model is None else load_model(scene.model)
    if model is not None:
        if options not in (texture.SegmentOptions(), model.options) or layout.tune == "frame":
            raise InputError("a saved model fixes the method and its parameters; leave those options out")
        options = model.options
    planes = {"labels": "uint8"} | (dict.fromkeys(("h", "v"), "float32") if scene.fields else {})

    def datasets(source: Any) -> list[SegmentDataset]:
        frames = frame_source(source, read)
        _check_fit(frames, pictures, median)
        region = _region(scene.roi, frames.shape[1:])
        method = Segmenting(options, region, scene.fields, pixel_scale(frames, layout)[0])
        stack = SegmentDataset(
            **stack_fields(frames),
            frames=frames,
            method=method,
            layout=layout,
            planes=planes,
            region=region,
            pictures=pictures,
            median=median,
            model=model,
        )
        return [stack]

    scenery = {
        "roi": scene.roi if isinstance(scene.roi, str | None) else [[s.start, s.stop] for s in scene.roi],
        "mask": None,
        "reference": "median" if median else None,
        "model": model and f"model {digest(model.to_dict())}",
        "fields": scene.fields,
    } | {name: f"picture {digest(picture)}" for name, picture in pictures.items()}
    return Job("segment", stored_options(options, layout, read, **scenery), open_all(inputs, datasets))


SEGMENT = JobKind(_job, (texture.SegmentOptions, SceneOptions, StackOptions), "frames")


def run_segment(
    inputs: Any,
    output: Output,
    *,
    method: str = "coupled",
    phases: int = 2,
    octaves: tuple[int, int] | None = None,
    wavelet: str = "db2",
    lam: float | None = None,
    alpha: float | None = None,
    refine: bool = True,
    contour_weight: float = 1.0,
    search: str = "auto",
    seed: int = 0,
    tolerance: float | None = None,
    roi: Any = None,
    mask: Any = None,
    reference: Any = None,
    model: Any = None,
    fields: bool = False,
    tune: str = "dataset",
    pixel_size: float | None = None,
    pixel_unit: str | None = None,
    fps: float | None = None,
    unit_frames: int | None = None,
    frames: str | slice | None = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox segment`: apply `segment_texture` to every frame with one model, and measure the bubbles."""
    return SEGMENT.run(**locals())


def load_model(source: Any) -> texture.TextureModel:
    """A model from itself, its JSON file, a store of one input, or one input's group."""
    if isinstance(source, texture.TextureModel):
        return source
    if not os.path.isdir(source):
        return texture.TextureModel.load(source)
    group = Group(Path(source))
    store = Store.open(group.path.absolute().parent if "units" in group.attrs else source)
    groups = [group] if "units" in group.attrs else store.groups()
    if len(groups) > 1:
        raise InputError(f"{source} has a model per input; name one, such as {groups[0].path}")
    if store.attrs["job"] != "segment" or "model" not in groups[0].attrs:
        raise InputError(f"{source} holds no texture model: only `segment` with --tune dataset stores one")
    return texture.TextureModel.from_dict(groups[0].attrs["model"])


def _picture(source: Any, role: str) -> np.ndarray:
    frames = frame_source(source, ReadOptions(colour="grey"))
    if len(frames) != 1:
        raise InputError(f"the {role} must be one picture, and {frames.name} has {len(frames)} frames")
    return frames.read(0)


def _check_fit(frames: FrameSource, pictures: dict[str, np.ndarray], median: bool) -> None:
    if len(frames.shape) > 3:
        raise InputError(f"{frames.name} is in colour, and textures are grey; use --colour grey or --channel")
    for role, picture in pictures.items():
        if picture.shape != frames.shape[1:]:
            raise InputError(
                f"the {role} is {picture.shape}, but {frames.name} has frames of {frames.shape[1:]}"
            )
    if median and len(frames) < 5:
        raise InputError(f"a median reference needs at least 5 frames, and {frames.name} has {len(frames)}")


def _region(roi: Any, shape: tuple[int, ...]) -> Region:
    if roi is None:
        roi = slice(None), slice(None)
    elif isinstance(roi, str):
        match = re.fullmatch(r"(\d*):(\d*),(\d*):(\d*)", roi.replace(" ", ""))
        if not match:
            raise InputError(f"roi must be Y0:Y1,X0:X1 in pixels, such as 20:1600,0:1100; not {roi!r}")
        top, bottom, left, right = (int(text) if text else None for text in match.groups())
        roi = slice(top, bottom), slice(left, right)
    rows, columns = (
        slice(part.start or 0, size if part.stop is None else part.stop)
        for part, size in zip(roi, shape, strict=True)
    )
    if not (0 <= rows.start < rows.stop <= shape[0] and 0 <= columns.start < columns.stop <= shape[1]):
        raise InputError(
            f"the roi is empty or reaches beyond frames of {shape[0]} rows and {shape[1]} columns"
        )
    return rows, columns


def _median(picks: list[FrameSource], region: Region) -> np.ndarray:
    answers: list[Any] = []
    for frame in picks:
        try:
            answers.append(frame.read(0)[region])
        except InputError as error:
            answers.append(error)
    return np.median(usable(answers), axis=0, overwrite_input=True).astype(np.float32)
