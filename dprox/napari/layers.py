"""One input's arrays as lazy layers, with their scale and units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dprox.images.samples import LARGE_FRAME
from dprox.jobs.frames.reader import DecodedFrames
from dprox.jobs.frames.segment_options import region_of
from dprox.jobs.frames.stacks import reopen_frames
from dprox.jobs.frames.track_store import is_tracked
from dprox.napari.planes import Planes, Window
from dprox.napari.scene import Scene
from dprox.plotting.frames import MASKED, PHASE_COLOURS, display_limits
from dprox.readers import FrameSource, ReadOptions
from dprox.report.backdrop import done_frames
from dprox.report.contents import Contents

Layer = tuple[Any, dict[str, Any], str]

SCENE, MEASURED = "dprox scene", "dprox options"  # keys of a layer's metadata
_LENGTHS = {"m", "cm", "mm", "µm", "μm", "um", "nm", "pm", "Å", "km", "inch"}  # that napari knows
_EVEN = 0.01  # of a step, by which times may depart from an even spacing
_SAMPLED = 2048  # pixels a side that set the contrast, and that the last level of a pyramid may have
_FIELDS = {"estimate": "fit", "h": "regularity h", "v": "power v"}


def input_layers(contents: Contents, prefix: str = "") -> Iterator[Layer]:
    """The frames if they are where they were, then what was computed from them."""
    main = "labels" if contents.group.has("labels") else "estimate"
    frames, placement = reopen_frames(contents.group), _placement(contents)
    scene, done = _scene(contents, placement), done_frames(contents)
    first, limits = int(done.argmax()), None
    levels = contents.attrs.get("pyramid_levels", 0)

    def common(name: str, **metadata: Any) -> dict[str, Any]:
        own = {"name": prefix + name, "metadata": {SCENE: scene, MEASURED: metadata}}
        return placement | own

    if frames is not None:
        data = frame_pyramid(frames, levels)
        limits = display_limits(_sample(data[0], first))
        yield _image(data, common("frames"), limits)
    for name, title in _FIELDS.items():
        if contents.group.has(name):
            data = _stored(contents, name, done)
            own = limits if limits and name == "estimate" else display_limits(_sample(data[0], first))
            style = {} if name == "estimate" else {"colormap": "viridis", "visible": False}
            yield _image(data, common(title) | style, own)
    if main == "labels":
        counted = {"objects": contents.attrs.get("gas_label"), "shape": contents.attrs.get("shape", "any")}
        style = {"colormap": phase_colours(), "opacity": 0.35}
        yield _levels(_stored(contents, "labels", done), common("labels", **counted) | style, "labels")
    if contents.group.has("objects"):
        yield _levels(_stored(contents, "objects", done), common("objects") | {"opacity": 0.5}, "labels")
    if is_tracked(contents.group) and contents.status.summary.get("tracks"):
        yield _tracks(contents, placement | {"name": f"{prefix}tracks"})


def frames_layer(frames: FrameSource, options: Mapping[str, Any]) -> Layer:
    """Frames that no job has seen yet, read with `options`."""
    size, unit = frames.pixel_size or 1.0, frames.pixel_unit if frames.pixel_size else "px"
    times = None if frames.times is not None or not frames.fps else np.arange(len(frames)) / frames.fps
    placement = _axes(np.array(frames.numbers), times, frames.pixel_height or size, size, unit)
    scene = Scene(frames.path, options, _scale_options(placement, unit))
    rows, columns = frames.shape[1:3]
    large = rows * columns > LARGE_FRAME
    data = frame_pyramid(frames, (max(rows, columns) // _SAMPLED).bit_length() if large else 0)
    arguments = placement | {"name": frames.name, "metadata": {SCENE: scene}}
    return _image(data, arguments, display_limits(_sample(data[0], 0)))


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


def _stored(contents: Contents, name: str, done: np.ndarray) -> list[Planes]:
    """An array and its pyramid. A frame that no mark vouches for may be torn, and is not read."""

    def level(path: str) -> Planes:
        array = contents.array(path)

        def read(position: int, window: Window) -> np.ndarray:
            if done[position]:
                return contents.read(path, (position, *window))
            return np.broadcast_to(np.array(array.fill_value, array.dtype), array.shape[1:])[window].copy()

        return Planes(array.shape, array.dtype, read)

    paths = [name, *(f"pyramid/{at + 1}/{name}" for at in range(contents.attrs.get("pyramid_levels", 0)))]
    return [level(path) for path in paths if contents.group.has(path)]


def _sample(planes: Planes, position: int) -> np.ndarray:
    """The middle of a frame."""
    return planes[
        position, *(slice(max(size - _SAMPLED, 0) // 2, (size + _SAMPLED) // 2) for size in planes.shape[1:3])
    ]


def _image(data: list[Planes], arguments: dict[str, Any], limits: tuple[float, float]) -> Layer:
    return _levels(data, arguments | {"rgb": data[0].ndim == 4, "contrast_limits": limits}, "image")


def _levels(data: list[Planes], arguments: dict[str, Any], kind: str) -> Layer:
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


def _placement(contents: Contents) -> dict[str, Any]:
    attrs = contents.attrs
    times = contents.array("time")[:] if contents.group.has("time") else None
    size = attrs["pixel_size"]
    return _axes(
        contents.array("frame")[:], times, attrs.get("pixel_height", size), size, attrs["pixel_unit"]
    )


def _axes(
    numbers: np.ndarray, times: np.ndarray | None, height: float, width: float, unit: str
) -> dict[str, Any]:
    """The first axis is in seconds if the frames are evenly spaced in time, and else counts them."""
    timed = times is not None and len(times) > 1
    if times is not None and timed:
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        timed = bool(np.abs(times - even).max() < _EVEN * step)
    along = times if timed and times is not None else numbers
    length = unit if unit in _LENGTHS else "pixel"
    return {
        "axis_labels": ("time" if timed else "frame", "y", "x"),
        "scale": (float(along[-1] - along[0]) / max(len(along) - 1, 1) or 1.0, height, width),
        "translate": (float(along[0]), 0.0, 0.0),
        "units": ("s" if timed else "pixel", length, length),
    }


def _scale_options(placement: dict[str, Any], unit: str) -> dict[str, Any]:
    step, _, width = placement["scale"]
    options = {"pixel_size": width, "pixel_unit": unit} if (width, unit) != (1, "px") else {}
    return options | ({"fps": float(f"{1 / step:.12g}")} if placement["units"][0] == "s" else {})


def _scene(contents: Contents, placement: dict[str, Any]) -> Scene:
    stored, group = contents.options, contents.group
    options = {
        name: stored.get(name) for name in (*ReadOptions.declared(), "pixel_size", "pixel_unit", "fps")
    }
    roi, shape = stored.get("roi"), (len(contents.array("y")[:]), len(contents.array("x")[:]))
    region = region_of([slice(*ends) for ends in roi] if isinstance(roi, list) else roi, shape)
    if roi is not None:
        options["roi"] = ",".join(f"{part.start}:{part.stop}" for part in region)
    pictures = {name: contents.array(name) for name in ("mask", "reference") if group.has(name)}
    scale = _scale_options(placement, contents.attrs["pixel_unit"])
    return Scene(contents.attrs["source"], options, scale, region, pictures)
