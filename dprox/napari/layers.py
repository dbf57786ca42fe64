"""One input's arrays as lazy layers, with their scale and units."""

from collections.abc import Iterator, Mapping
from typing import Any

import dask.array as da
import numpy as np

from dprox.errors import InputError
from dprox.images.samples import LARGE_FRAME
from dprox.jobs.frames.reader import DecodedFrames
from dprox.jobs.frames.segment_options import region_of
from dprox.jobs.frames.stacks import reopen_frames
from dprox.jobs.frames.track_store import is_tracked
from dprox.jobs.frames.volume_input import reopen_volumes
from dprox.napari.placement import Axis, layer_arguments, scale_options, source_axes, stored_axes
from dprox.napari.planes import Planes, Window
from dprox.napari.scene import Scene
from dprox.plotting.frames import MASKED, PHASE_COLOURS, Limits, display_limits
from dprox.readers import FrameSource, ReadOptions
from dprox.report.backdrop import done_frames
from dprox.report.contents import Contents
from dprox.report.datasets import input_dataset

Layer = tuple[Any, dict[str, Any], str]

SCENE, MEASURED = "dprox scene", "dprox options"  # keys of a layer's metadata
_SAMPLED = 2048  # pixels a side that set the contrast, and that the last level of a pyramid may have
_FIELDS = {"estimate": "fit", "h": "regularity h", "v": "power v"}


def input_layers(contents: Contents, prefix: str = "") -> Iterator[Layer]:
    """The frames if they are where they were, then what was computed from them."""
    attrs, axes = contents.attrs, stored_axes(contents)
    scene, placement, limits = _scene(contents, axes), layer_arguments(axes), None
    first = 0 if attrs.get("volume") else int(done_frames(contents).argmax())

    def common(name: str, **measured: Any) -> dict[str, Any]:
        return placement | {"name": prefix + name, "metadata": {SCENE: scene, MEASURED: measured}}

    if data := _input(contents):
        limits = _limits(data[0], axes, first)
        yield _image(data, common("frames"), limits)
    for name, title in _FIELDS.items():
        if contents.group.has(name):
            data = _stored(contents, name)
            style = {} if name == "estimate" else {"colormap": "viridis", "visible": False}
            own = (not style and limits) or _limits(data[0], axes, first)
            # A model that is taught on this array must be applied to it, and not to the frames.
            itself = Scene(str(contents.group.path.absolute() / name), scene.scale, scene.scale)
            yield _image(data, common(title) | style | {"metadata": {SCENE: itself}}, own)
    if contents.group.has("labels"):
        counted = {"objects": attrs.get("gas_label"), "shape": attrs.get("shape", "any")}
        style = {"colormap": phase_colours(), "opacity": 0.35}
        yield _levels(_stored(contents, "labels"), common("labels", **counted) | style, "labels")
    # Objects that span several units are numbered at the end.
    if contents.group.has("objects") and (contents.is_stack or attrs["finalised"]):
        style = {"opacity": 0.5, "visible": not attrs.get("volume")}
        yield _levels(_stored(contents, "objects"), common("objects") | style, "labels")
    if is_tracked(contents.group) and contents.status.summary.get("tracks"):
        yield _tracks(contents, placement | {"name": f"{prefix}tracks"})


def frames_layer(frames: FrameSource, options: Mapping[str, Any]) -> Layer:
    """Frames that no job has seen yet, read with `options`."""
    axes, (rows, columns) = source_axes(frames), frames.shape[1:3]
    levels = (max(rows, columns) // _SAMPLED).bit_length() if rows * columns > LARGE_FRAME else 0
    data, scene = frame_pyramid(frames, levels), Scene(frames.path, options, scale_options(axes))
    arguments = layer_arguments(axes) | {"name": frames.name, "metadata": {SCENE: scene}}
    return _image(data, arguments, _limits(data[0], axes, 0))


def phase_colours(shift: int = 0) -> dict[int | None, Any]:
    """The report's colour of each label. Strokes have a `shift` of 1, and show label 0 in blue."""
    count = MASKED - 1 - shift
    colours = np.column_stack([np.resize(PHASE_COLOURS, (count, 3)) / 255, np.ones(count)])
    palette: dict[int | None, Any] = {
        label + shift: tuple(colour) for label, colour in enumerate(colours.tolist(), 1)
    }
    return palette | {
        shift: (0.1, 0.3, 1, 1),
        0: (0, 0, 0, 0),
        MASKED: (0.27, 0.35, 0.63, 1),
        None: (0, 0, 0, 0),
    }


def frame_pyramid(frames: FrameSource, levels: int) -> list[Planes]:
    """The frames, then `levels` versions that each keep every other row and column of the one before."""
    decoded = DecodedFrames(1)

    def level(step: int) -> Planes:
        def read(position: int, window: Window) -> np.ndarray:
            rows, columns = (slice(part.start * step, (part.stop - 1) * step + 1) for part in window)
            height, strips = max(LARGE_FRAME // (columns.stop - columns.start) // step, 1) * step, []
            for top in range(rows.start, rows.stop, height):
                strip = slice(top, min(top + height, rows.stop)), columns
                part = frames.read_window(position, strip)
                strips.append(
                    (decoded.read(frames, position)[strip] if part is None else part)[::step, ::step].copy()
                )
            return np.concatenate(strips)

        count, height, width, *colours = frames.shape
        return Planes((count, -(-height // step), -(-width // step), *colours), frames.dtype, read)

    return [level(2**power) for power in range(levels + 1)]


def _input(contents: Contents) -> list[Any]:
    """The levels of the frames, or none if they have moved."""
    if not contents.attrs.get("volume"):
        frames = reopen_frames(contents.group)
        return [] if frames is None else frame_pyramid(frames, contents.attrs.get("pyramid_levels", 0))
    volumes = [frame_pyramid(each, 0)[0] for each in reopen_volumes(contents.group) or ()]
    if contents.array("labels").ndim == 3 or not volumes:
        return volumes
    chunks, meta = (1, *volumes[0].shape[1:]), np.empty((0,) * volumes[0].ndim, volumes[0].dtype)
    return [da.stack([da.from_array(each, chunks, name=False, fancy=False, meta=meta) for each in volumes])]


def _stored(contents: Contents, name: str) -> list[Any]:
    """An array and its pyramid. What no mark vouches for may be torn, and is not read."""
    if contents.attrs.get("volume"):  # whose chunks span many slices
        return [input_dataset(contents)[name].data]
    done = done_frames(contents)

    def level(path: str) -> Planes:
        array = contents.array(path)

        def read(position: int, window: Window) -> np.ndarray:
            if done[position]:
                return contents.read(path, (position, *window))
            return np.broadcast_to(np.array(array.fill_value, array.dtype), array.shape[1:])[window].copy()

        return Planes(array.shape, array.dtype, read)

    paths = [name, *(f"pyramid/{at + 1}/{name}" for at in range(contents.attrs.get("pyramid_levels", 0)))]
    return [level(path) for path in paths if contents.group.has(path)]


def _limits(data: Any, axes: list[Axis], position: int) -> Limits:
    """The contrast that suits the middle of a frame, or of a volume's middle slice, if it can be read."""
    index: list[Any] = [position]
    if axes[-3].name == "z":
        index = [0] * (len(axes) - 3) + [data.shape[len(axes) - 3] // 2]
    sizes = data.shape[len(index) : len(axes)]
    middle = [slice(max(size - _SAMPLED, 0) // 2, (size + _SAMPLED) // 2) for size in sizes]
    try:
        return display_limits(np.asarray(data[*index, *middle]))
    except InputError:
        return 0.0, float(np.iinfo(data.dtype).max if data.dtype.kind in "iu" else 1)


def _image(data: list[Any], arguments: dict[str, Any], limits: Limits) -> Layer:
    colours = data[0].shape[len(arguments["scale"]) :]
    return _levels(data, arguments | {"rgb": bool(colours), "contrast_limits": limits}, "image")


def _levels(data: list[Any], arguments: dict[str, Any], kind: str) -> Layer:
    return data if len(data) > 1 else data[0], arguments | {"multiscale": len(data) > 1}, kind


def _tracks(contents: Contents, arguments: dict[str, Any]) -> Layer:
    columns = ["track_id", "t", "y", "x"]
    paths, events = (
        contents.table("trajectories", columns),
        contents.table("track_events", ["parent", "child"]),
    )
    parents: dict[int, list[int]] = {}
    for parent, child in zip(events["parent"].tolist(), events["child"].tolist(), strict=True):
        if parent != child:
            parents.setdefault(child, []).append(parent)
    return np.column_stack([paths[name] for name in columns]), arguments | {"graph": parents}, "tracks"


def _scene(contents: Contents, axes: list[Axis]) -> Scene:
    stored, group = contents.options, contents.group
    options = {
        name: stored.get(name) for name in (*ReadOptions.declared(), "pixel_size", "pixel_unit", "fps")
    }
    roi, shape = stored.get("roi"), (len(contents.array("y")[:]), len(contents.array("x")[:]))
    region = region_of([slice(*ends) for ends in roi] if isinstance(roi, list) else roi, shape)
    if roi is not None:
        options["roi"] = ",".join(f"{part.start}:{part.stop}" for part in region)
    pictures = {name: contents.array(name) for name in ("mask", "reference") if group.has(name)}
    return Scene(contents.attrs["source"], options, scale_options(axes), region, pictures)
