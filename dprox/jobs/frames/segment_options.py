"""The options of the `segment` job that are not the method's, and the reading of the files that they name."""

import dataclasses
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dprox import texture
from dprox.errors import InputError
from dprox.options import SWITCH, Options, Values, option
from dprox.readers import FrameSource, ReadOptions, frame_source
from dprox.store import Group, Store
from dprox.texture.options import COUNTED, MOST_PHASES
from dprox.texture.strokes import is_painted, read_strokes_on
from dprox.validation import integer

Region = tuple[slice, slice]
_FEWEST_FOR_MEDIAN = 5  # frames


def fraction_column(phase: str) -> str:
    """The name of the column that holds the area fraction of the phase so named."""
    return "fraction_" + re.sub(r"\W+", "_", phase).strip("_")[:50]


def _phase_names(value: Any, name: str) -> tuple[str, ...]:
    listed = value.split(",") if isinstance(value, str) else value
    if not isinstance(listed, list | tuple) or not all(isinstance(each, str) for each in listed):
        raise InputError(f"{name} must be a name for each phase, such as liquid,gas; not {value!r}")
    names = tuple(" ".join(each.split()) for each in listed)
    if len({fraction_column(each).casefold() for each in names} - {fraction_column("")}) < len(names):
        raise InputError(f"{name} must differ from each other in letters or digits, not {value!r}")
    return names


def _frame_numbers(value: Any, name: str) -> int | tuple[int, ...]:
    if isinstance(value, str) and re.fullmatch(r"\d+(,\d+)*", text := value.replace(" ", "")):
        value = list(map(int, text.split(",")))
    listed = [integer(each, name) for each in (value if np.ndim(value) == 1 and len(value) else [value])]
    return listed[0] if len(listed) == 1 else tuple(listed)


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
    strokes: Any = option(
        None,
        Values(metavar="PICTURE"),
        "Learn the phases from marks on frames of the first input: labels 1, 2… or pure colours.",
    )
    strokes_frame: Any = option(
        None,
        Values(_frame_numbers, metavar="N[,N…]"),
        "The frames that were marked, counted from 0 in the input. The default is the first selected ones.",
    )
    phase_names: Any = option(None, Values(_phase_names, metavar="NAME,NAME"), "Names of the labels 0, 1…")
    track: bool = option(False, SWITCH, "Then follow the bubbles through time, as `dprox track` does.")

    def check(self) -> None:
        if self.strokes is None and self.strokes_frame is not None:
            raise InputError("strokes_frame says which frame the strokes are on; give strokes too")
        if self.strokes is not None and self.model is not None:
            raise InputError(
                "the phases are fixed by the model; leave the strokes out, or leave the model out"
            )

    @property
    def median(self) -> bool:
        """Whether the reference is the median of the frames."""
        return isinstance(self.reference, str) and self.reference == "median"

    def pictures(self) -> dict[str, np.ndarray]:
        """The mask and the reference, if they were given as pictures."""
        pictures = {}
        if self.mask is not None:
            pictures["mask"] = _picture(self.mask, "mask") != 0
        if self.reference is not None and not self.median:
            pictures["reference"] = _picture(self.reference, "reference").astype(np.float32)
        return pictures

    def counting(self, options: texture.SegmentOptions) -> texture.SegmentOptions:
        """`options` with the label of the phase that `objects` names."""
        if options.objects in (self.phase_names or ()):
            return dataclasses.replace(options, objects=self.phase_names.index(options.objects))
        if isinstance(options.objects, str) and options.objects not in COUNTED:
            raise InputError(
                f"objects must be auto, dark, bright, a label or in `phase_names`, not {options.objects!r}"
            )
        return options

    def names(self, phases: int) -> tuple[str, ...]:
        """Of each label: those given, or else its number."""
        if self.phase_names and len(self.phase_names) != phases:
            raise InputError(
                f"phase_names has {len(self.phase_names)} names for {phases} phases; name each label in "
                "turn, or change phases"
            )
        return self.phase_names or tuple(map(str, range(phases)))


@dataclass(frozen=True, eq=False)
class Strokes:
    """The marks of `texture.strokes.read_strokes` (frame, y, x), and the frames that they are on."""

    marks: np.ndarray
    frames: list[FrameSource]

    @classmethod
    def read(cls, scene: SceneOptions, source: Any, read: ReadOptions) -> "Strokes":
        """Those of `scene`, on frames of `source` that `read` need not select."""
        given = scene.strokes_frame
        film = frame_source(source, read if given is None else dataclasses.replace(read, frames=None))
        pictures = _strokes_pictures(scene.strokes, film.shape[1:3])
        if given is None and len(pictures) > 1 and len(pictures) != len(film):
            film = frame_source(source, dataclasses.replace(read, frames=None))
        places = np.ravel(range(len(film) if len(pictures) > 1 else 1) if given is None else given).tolist()
        if max(places) >= len(film):
            raise InputError(
                f"strokes_frame is {max(places)}, but {film.name} has frames 0 to {len(film) - 1}"
            )
        if len(places) != len(pictures):
            raise InputError(
                f"the strokes have {len(pictures)} pictures for {len(places)} frames; give a picture for "
                "each frame of the input, or list the marked frames in `strokes_frame`"
            )
        pairs = [(picture, film[at : at + 1]) for picture, at in zip(pictures, places, strict=True)]
        pairs = [pair for pair in pairs if is_painted(pair[0])] or pairs[:1]
        frames = [frame for _, frame in pairs]
        marks = read_strokes_on([p for p, _ in pairs], [frame.read(0) for frame in frames], film.shape[1:3])
        painted = marks.any(axis=(1, 2))
        return cls(marks[painted], [frames[at] for at in np.flatnonzero(painted)])


def _strokes_pictures(source: Any, shape: tuple[int, ...]) -> Sequence[np.ndarray]:
    """From a picture, a stack of them, or a list of either."""
    if isinstance(source, list | tuple):
        return [picture for each in source for picture in _strokes_pictures(each, shape)]
    if isinstance(source, np.ndarray):
        return list(source) if source.shape[1:3] == shape and source.shape[:2] != shape else [source]
    stack = frame_source(source, ReadOptions(colour=None))
    return [stack.read(at) for at in range(len(stack))] if len(stack) > 1 else [_strokes_picture(source)]


def _strokes_picture(source: Any) -> np.ndarray:
    """A palette of a few colours on index 0 is a label image, as Fiji saves one: its indices count."""
    from PIL import Image

    picture = _picture(source, "strokes", colour=None)
    if picture.ndim == 3 and Path(str(source)).suffix.lower() in (".png", ".gif", ".bmp"):
        with Image.open(source) as image:
            indices = np.array(image) if image.mode == "P" else None
        if (
            indices is not None
            and indices.max() <= MOST_PHASES
            and np.bincount(indices.ravel()).argmax() == 0
        ):
            return indices
    return picture


def load_model(source: Any) -> texture.TextureModel:
    """A model from itself, its JSON file, a store of one input, or one input's group."""
    if isinstance(source, texture.TextureModel):
        return source
    if not os.path.isdir(source):
        return texture.TextureModel.load(source)
    group = Group(Path(source))
    store = Store.open(group.path.absolute().parent if "units" in group.attrs else source)
    groups = [group] if "units" in group.attrs else store.groups()
    one_for_all = store.attrs.get("options", {}).get("tune") == "all"
    if one_for_all or any(store.attrs.get("options", {}).get(name) for name in ("model", "strokes")):
        groups = [each for each in groups if "model" in each.attrs][:1] or groups[:1]
    if len(groups) > 1:
        raise InputError(f"{source} has a model per input; name one, such as {groups[0].path}")
    if store.attrs["job"] != "segment" or "model" not in groups[0].attrs:
        raise InputError(f"{source} holds no texture model: `segment` stores one, unless with --tune frame")
    return stored_model(groups[0])


def stored_model(group: Group) -> texture.TextureModel:
    """An input's model, with the pictures that it needs."""
    model = texture.TextureModel.from_dict(group.attrs["model"])
    return model.with_pictures(**{name: group.array(name)[:] for name in model.pictures if group.has(name)})


def _picture(source: Any, role: str, colour: str | None = "grey") -> np.ndarray:
    frames = frame_source(source, ReadOptions(colour=colour))
    if len(frames) != 1:
        raise InputError(f"the {role} must be one picture, and {frames.name} has {len(frames)} frames")
    return frames.read(0)


def check_frames(frames: FrameSource, pictures: dict[str, np.ndarray], median: bool, measured: bool) -> None:
    """Refuse frames that the pictures do not fit. `measured` is whether the user gave their pixels' size."""
    if frames.pixel_size and frames.pixel_height and not measured:
        side = (frames.pixel_size * frames.pixel_height) ** 0.5
        raise InputError(
            f"{frames.name} has pixels that are not square ({frames.pixel_size:g} wide and "
            f"{frames.pixel_height:g} {frames.pixel_unit} high), so lengths and shapes would be wrong; "
            "resample it, or pass --pixel-size 1 --pixel-unit px to measure in pixels (for right areas, "
            f"--pixel-size {side:.6g} --pixel-unit {frames.pixel_unit})"
        )
    for role, picture in pictures.items():
        if picture.shape != frames.shape[1:3]:
            raise InputError(
                f"the {role} is {picture.shape}, but {frames.name} has frames of {frames.shape[1:3]}"
            )
    if median and len(frames) < _FEWEST_FOR_MEDIAN:
        raise InputError(
            f"a median reference needs at least {_FEWEST_FOR_MEDIAN} frames, "
            f"and {frames.name} has {len(frames)}"
        )


def region_of(roi: Any, shape: tuple[int, ...]) -> Region:
    """The rows and columns that `roi` names, in frames of `shape`."""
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
