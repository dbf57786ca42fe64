"""The `segment` job: label every frame, and measure its phases and bubbles."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from dprox import texture
from dprox.errors import InputError
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.fingerprint import digest
from dprox.jobs.engine.inputs import as_inputs, open_all, stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.frames.segment_options import SceneOptions, Strokes, check_frames, load_model, region_of
from dprox.jobs.frames.segment_stack import AFTER_FIT, SegmentDataset, Segmenting, SharedModel
from dprox.jobs.frames.segment_tiles import TiledSegmentDataset
from dprox.jobs.frames.stacks import StackOptions, pixel_scale, stack_fields
from dprox.jobs.frames.track import track_store
from dprox.jobs.frames.volume_input import VolumeOptions, open_film, wants_outline
from dprox.jobs.frames.volumes import volume_job
from dprox.readers import ReadOptions
from dprox.store.status import Status
from dprox.texture.motion import FEWEST_FRAMES, too_short


def _job(
    inputs: Any,
    options: texture.SegmentOptions,
    scene: SceneOptions,
    layout: StackOptions,
    depth: VolumeOptions,
    read: ReadOptions,
) -> Job:
    if options.by == "labels" and scene.phase_names:
        options = dataclasses.replace(options, phases=max(len(scene.phase_names), 2))
    options = scene.counting(options)
    if depth.volume:
        return volume_job(inputs, options, scene, layout, depth, read)
    if wants_outline(scene.mask):
        raise InputError('mask="sample" finds the outline of a volume; add volume=True, or give a picture')
    pictures, strokes = scene.pictures(), None
    model = None if scene.model is None else load_model(scene.model)
    if layout.tune == "frame" and (model or scene.strokes is not None):
        raise InputError("a saved model or strokes give one model for all frames; leave --tune frame out")
    if layout.tune == "frame" and options.by == "motion":
        raise InputError('by="motion" needs the whole film for its background; leave tune="frame" out')
    if model:
        model = model.allow(options)
        options = model.options
    if not options.refine or (model and model.by == "texture" and not model.scale):  # these see no colour
        read = dataclasses.replace(read, colour=read.colour or "grey")
    if scene.strokes is not None:
        strokes = Strokes.read(scene, as_inputs(inputs)[0], read)
        options = options.with_strokes(int(strokes.marks.max()))
    shared = SharedModel(model, strokes) if model or strokes or layout.tune == "all" else None
    planes = {"labels": "uint8"} | (dict.fromkeys(("h", "v"), "float32") if scene.fields else {})
    names = scene.names(options.phases)

    per_frame = layout.tune == "frame" and (options.objects != "auto" or options.by == "labels")

    def datasets(source: Any) -> list[SegmentDataset]:
        frames = open_film(source, read)
        check_frames(frames, pictures, scene.median, bool(layout.pixel_size))
        region = region_of(scene.roi, frames.shape[1:3])
        if options.by == "motion" and not model and len(frames) < FEWEST_FRAMES:
            raise InputError(f"{frames.name}: {too_short(len(frames))}")
        stack = TiledSegmentDataset(
            **stack_fields(frames),
            frames=frames,
            method=Segmenting(
                options, region, scene.fields, pixel_scale(frames, layout)[0], names, per_frame=per_frame
            ),
            layout=layout,
            planes=planes,
            pictures=pictures,
            median=scene.median,
            shared=shared,
        )
        if shared:
            shared.stacks.append(stack)
        return [stack]

    scenery = {
        "roi": scene.roi if isinstance(scene.roi, str | None) else [[s.start, s.stop] for s in scene.roi],
        "mask": None,
        "reference": "median" if scene.median else None,
        "model": model and f"model {digest(model.to_dict())}",
        "fields": scene.fields,
        "strokes": strokes
        and f"picture {digest(strokes.marks[0] if len(strokes.marks) == 1 else strokes.marks)}",
        "strokes_frame": scene.strokes_frame,
        "phase_names": scene.phase_names,
    } | {name: f"picture {digest(picture)}" for name, picture in pictures.items()}
    stored = stored_options(options, layout, depth, read, **scenery)
    return Job("segment", stored, open_all(inputs, datasets), track_store if scene.track else None)


SEGMENT = JobKind(
    _job,
    (texture.SegmentOptions, SceneOptions, StackOptions, VolumeOptions),
    "frames",
    before={"colour": "grey"},
    sharing=AFTER_FIT,
)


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
    scale: float | None = None,
    strokes: Any = None,
    strokes_frame: int | Sequence[int] | None = None,
    phase_names: str | Sequence[str] | None = None,
    track: bool = False,
    by: str = "auto",
    objects: str | int = "auto",
    shape: str = "auto",
    volume: bool = False,
    slice_spacing: float | None = None,
    table: Any = None,
    vary: Any = None,
) -> Status:
    """`dprox segment`: label every frame as `segment_texture` does, and measure its phases and bubbles.

    Args:
        inputs: a stack of frames or a list of them, each a path, a pattern or an array.
        output: the zarr store to write. If it is half finished, the run resumes.
        method, phases, octaves, wavelet, lam, alpha, refine, contour_weight, search, seed, tolerance, scale:
            as in `segment_texture`.
        roi: "Y0:Y1,X0:X1" or two slices. Only this rectangle is labelled; the rest is 255.
        mask: a picture, as a path or an array, that is zero on the pixels to ignore.
        reference: a picture of the background alone to divide by, or "median" for that of up to 31 frames.
        model: a `TextureModel`, its file, or an earlier store (or one input's group) to take it from.
        fields: also store the regularity h and the power v.
        tune: "dataset" fits a model to each input, "all" one to all of them, and "frame" one to each frame.
        pixel_size, pixel_unit: the side of a pixel, and its unit. The default is what the file says.
        fps: frames per second of the input, before `frames` selects any.
        unit_frames: frames per unit of work, and per shard.
        frames: which frames to use, as a slice or as text such as "0:100:2".
        read: further arguments of `open_frames`, such as `{"channel": 1}`.
        client: a dask client to run on.
        overwrite: start afresh, even if `output` holds results.
        strokes: a picture, as a path or an array, of marks on a frame of the first input, as in
            `segment_texture`; or a stack or a list of such pictures. Their model applies to every input.
        strokes_frame: the frames that were marked, counted from 0 in the input. By default one picture is on
            the first frame selected, and a stack has a picture for each frame.
        phase_names: a name for each label in turn, as a list or with commas.
        track: then follow the bubbles through time, as `run_track` does.
        by, objects, shape: as in `segment_texture`. On 5 frames or more, "auto" also tries "motion".
            `objects` may be one of `phase_names`.
        volume: take each stack as one 3-D sample, and (t, z, y, x) data as a series of them. `mask` may then
            also be a volume, or "sample", which finds its outline in air.
        slice_spacing: the distance between the input's slices, in `pixel_unit`. The default is the file's.
        table, vary: as in `run_filter`.

    Returns:
        The store's `Status`. A frame that fails does not raise: see `failed`, and each input's `failures`.

    Example:
        >>> import dprox, numpy as np
        >>> from dprox.synthetic import BubbleStack
        >>> stack = BubbleStack(2, 128, 160, radii=(12, 30))
        >>> frames = np.stack([stack.frame(0), stack.frame(1)])
        >>> status = dprox.run_segment(frames, "phases.zarr", phase_names="liquid,gas")
        >>> 0.1 < float(status.inputs[0].summary["mean_fraction_gas"]) < 0.4
        True
    """
    return SEGMENT.run(**locals())
