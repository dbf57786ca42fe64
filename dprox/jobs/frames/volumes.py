"""The `segment` job on volumes: from its options to its datasets."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.fingerprint import digest, stamp_files
from dprox.jobs.engine.inputs import as_inputs, open_all, stored_options, token_of
from dprox.jobs.frames.segment_options import SceneOptions, Strokes, check_frames, load_model, region_of
from dprox.jobs.frames.stacks import StackOptions, pixel_scale
from dprox.jobs.frames.volume_input import (
    VolumeOptions,
    files_of,
    open_volumes,
    slice_distance,
    wants_outline,
)
from dprox.jobs.frames.volume_stack import SharedVolumeModel, VolumeDataset
from dprox.readers import FrameSource, ReadOptions, frame_source
from dprox.store import Group, Store
from dprox.texture import SegmentOptions
from dprox.texture.volume.fit import reuse
from dprox.texture.volume.model import VolumeModel
from dprox.texture.volume.source import Volume


def volume_job(
    inputs: Any,
    options: SegmentOptions,
    scene: SceneOptions,
    layout: StackOptions,
    depth: VolumeOptions,
    read: ReadOptions,
) -> Job:
    """The arguments are those of the `segment` job."""
    unsuited = {
        "`reference`": scene.reference is not None,
        "fields=True": scene.fields,
        "track=True": scene.track,
        'tune="frame"': layout.tune == "frame",
        'by="motion"': options.by == "motion",
    }
    for name in filter(unsuited.get, unsuited):
        raise InputError(f"{name} is for frames, not for a volume; leave it out, or leave volume=True out")
    model = None if scene.model is None else reuse(_load_model(scene.model), options)
    strokes = None if scene.strokes is None else Strokes.read(scene, as_inputs(inputs)[0], read)
    options = (
        model.options if model else options.with_strokes(int(strokes.marks.max())) if strokes else options
    )
    shared = SharedVolumeModel(model) if model or strokes or layout.tune == "all" else None
    outlined = wants_outline(scene.mask)
    mask = None if scene.mask is None or outlined else frame_source(scene.mask, ReadOptions(colour="grey"))

    def datasets(source: Any) -> list[VolumeDataset]:
        series = open_volumes(source, read)
        frames = series[0]
        check_frames(frames, {}, False, bool(layout.pixel_size))
        if len(frames) < 2:
            raise InputError(f"{frames.name} is one slice, not a volume; give a stack, or its slices' folder")
        masks = _masks(mask, scene.roi, frames, read)
        dataset = VolumeDataset(
            name=frames.name,
            source=frames.path or None,
            files=files_of(series),
            frames=frames,
            volumes=[Volume(frames.shape[:3], slices, **masks) for slices in series],
            options=options,
            layout=layout,
            slice_spacing=slice_distance(frames, depth.slice_spacing, pixel_scale(frames, layout)[0]),
            names=scene.names(options.phases),
            outlined=outlined,
            shared=shared,
        )
        if shared and strokes and not shared.datasets:
            shared.strokes = list(zip(_painted(strokes, frames), strokes.marks, strict=True))
        if shared:
            shared.datasets.append(dataset)
        return [dataset]

    stamp = mask and digest(stamp_files(mask.files, "" if mask.files else token_of(scene.mask)))
    scenery = {
        "roi": scene.roi if isinstance(scene.roi, str | None) else [[s.start, s.stop] for s in scene.roi],
        "mask": "sample" if outlined else stamp and f"picture {stamp}",
        "model": model and f"model {digest(model.to_dict())}",
        "strokes": strokes and f"picture {digest(strokes.marks)}",
        "strokes_frame": scene.strokes_frame,
        "phase_names": scene.phase_names,
    }
    return Job("segment", stored_options(options, layout, depth, read, **scenery), open_all(inputs, datasets))


def _load_model(source: Any) -> VolumeModel:
    """A volume's model, or one of frames, from wherever `load_model` takes one."""
    if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
        return VolumeModel.load(source)
    group = Group(Path(source))
    groups = [group] if "units" in group.attrs else Store.open(source).groups()
    models = {digest(m): m for each in groups if (m := each.attrs.get("model", {})).get("kind") == "volume"}
    if len(models) == 1:
        return VolumeModel.from_dict(*models.values())
    return VolumeModel.of_slices(load_model(source))


def _masks(mask: FrameSource | None, roi: Any, frames: FrameSource, read: ReadOptions) -> dict[str, Any]:
    """Those of a `Volume`. A mask of the whole input loses the slices that the input loses."""
    plane, masks = None, {}
    if roi is not None:
        plane = np.zeros(frames.shape[1:3], bool)
        plane[region_of(roi, plane.shape)] = True
    if mask:
        chosen = mask if len(mask) in (1, len(frames)) else mask[read.frame_slice()]
        if mask.shape[1:3] != frames.shape[1:3] or (len(mask) > 1 and len(chosen) != len(frames)):
            raise InputError(
                f"the mask is {mask.shape}: neither a slice of {frames.name}, nor {frames.shape[:3]}"
            )
        if len(mask) > 1:
            masks["masks"] = chosen
        else:
            plane = (mask.read(0) != 0) & (True if plane is None else plane)
    return {"mask": plane, **masks}


def _painted(strokes: Strokes, frames: FrameSource) -> list[int]:
    numbers = [each.numbers[0] for each in strokes.frames]
    if not set(numbers) <= set(frames.numbers):
        raise InputError("`strokes_frame` must be among the slices that `frames` selects")
    return [frames.numbers.index(number) for number in numbers]
