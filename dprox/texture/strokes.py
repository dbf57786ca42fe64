"""A user's strokes: a label image, or pure colours painted over a copy of the frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.frames import Frame
from dprox.texture.labeller import Labeller
from dprox.texture.levels import midpoints
from dprox.texture.lighting import blurred
from dprox.texture.motion import Motion
from dprox.texture.options import MOST_PHASES
from dprox.texture.tone import Tones

# Red, green, blue, yellow, magenta and cyan, as 4·red + 2·green + blue. Those present are numbered in turn.
_COLOURS = (4, 2, 1, 6, 5, 3)
_PURE = 0.5  # of the full range, between a colour's channels: the usual paint programs' primaries have 0.55
_CLEARLY = 0.03  # of the strokes: what one stroke that strays can change
_FRINGE = 0.02  # of the most used colour: less is the blend along another stroke's edge


def read_strokes(strokes: ArrayLike, frame: np.ndarray, shape: tuple[int, ...], least: int = 2) -> np.ndarray:
    """The marks (uint8) of `strokes` on a `frame` of `shape` pixels: 0 where unmarked, k + 1 on label k.

    They must mark at `least` so many phases.
    """
    picture = np.asarray(strokes)
    coloured = picture.ndim == 3 and picture.shape[2] in (3, 4)
    if picture.dtype.kind not in "biuf":
        raise InputError(
            f"strokes must be an array of numbers, not {type(strokes).__name__}; read the picture first"
        )
    if (picture.shape[:2] if coloured else picture.shape) != shape:
        raise InputError(
            f"strokes must have the frame's shape {shape}, not {picture.shape}; paint on a copy of the "
            "frame, and save it at the same size"
        )
    if coloured and picture.shape[2] == 4:
        picture = picture[..., :3] * (picture[..., 3:] > picture[..., 3].max() / 2)
    if coloured and np.ptp(picture.astype(np.float32), axis=2).any():
        marks = _from_colours(picture, frame)
    else:
        marks = _from_numbers(picture[..., 0] if coloured else picture)
    if (count := len(np.unique(marks[marks > 0]))) < least:
        raise InputError(
            f"strokes mark {'only one phase' if count else 'nothing'}; mark at least two, the background "
            "included, with the values 1, 2… or in pure red, green, blue…"
        )
    return marks


def read_strokes_on(
    pictures: Sequence[np.ndarray], frames: Sequence[np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """The marks (frame, y, x) of a picture for each frame. A colour has the same number in all of them."""
    if len(pictures) == 1 or any(picture.shape[:2] != shape for picture in pictures):
        return np.stack([read_strokes(*pair, shape) for pair in zip(pictures, frames, strict=True)])
    if len({picture.shape for picture in pictures}) > 1:
        raise InputError("strokes must be all label images, or all painted in colour")
    tall = (len(pictures) * shape[0], shape[1])
    return read_strokes(np.concatenate(pictures), np.concatenate(frames), tall).reshape(-1, *shape)


def is_painted(picture: np.ndarray) -> bool:
    """False for an empty label image, or a grey copy of a frame in a stack of coloured ones."""
    return bool(
        picture.any()
        and (picture.ndim != 3 or np.ptp(picture[..., :3], axis=2).any() or np.mean(picture == 0) > 0.5)
    )


def agreement(labels: Sequence[np.ndarray], marks: Sequence[np.ndarray | None]) -> dict[int, float]:
    """For each label that is painted, the share of its strokes that get it."""
    found, wanted = _under(labels, marks)
    return {int(k): float(np.mean(found[wanted == k] == k)) for k in np.unique(wanted)}


def follow_strokes(
    labeller: Labeller, frames: Sequence[Frame], marks: Sequence[np.ndarray | None]
) -> Labeller:
    """Tones or motion with the strokes' numbers. Texture has learnt from them already.

    Strokes see little of a phase, so the levels of the whole frames are kept unless the strokes' own levels
    follow them clearly better.
    """
    if isinstance(labeller, Motion):
        found, wanted = _under([labeller.observe(frame).solve(1.0, None)[0] for frame in frames], marks)
        turn = sorted(np.unique(wanted).tolist(), key=lambda k: found[wanted == k].mean())
        return replace(labeller, tones=replace(labeller.tones, labels=tuple(turn[: len(labeller.numbers)])))
    if not isinstance(labeller, Tones):
        return labeller
    tones, wanted = _under([blurred(labeller.flattened(frame)) for frame in frames], marks)
    painted = np.unique(wanted)
    levels, first = np.unique([np.median(tones[wanted == k]) for k in painted], return_index=True)
    order = painted[first]

    def faithful(thresholds: np.ndarray) -> float:
        right = order[np.searchsorted(thresholds, tones)] == wanted
        return float(np.mean([right[wanted == k].mean() for k in painted]))

    if (
        len(levels) != len(labeller.levels)
        or faithful(midpoints(levels)) > faithful(labeller.thresholds) + _CLEARLY
    ):
        labeller = replace(labeller, levels=tuple(levels.tolist()))
    return replace(labeller, labels=tuple(order.tolist()))


def _under(planes: Sequence[np.ndarray], marks: Sequence[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray]:
    """The values of `planes` under the strokes, and the strokes' labels."""
    pairs = [
        (plane[own > 0], own[own > 0] - 1)
        for plane, own in zip(planes, marks, strict=True)
        if own is not None
    ]
    values, labels = map(np.concatenate, zip(*pairs, strict=True))
    return values, labels


def _from_numbers(picture: np.ndarray) -> np.ndarray:
    values = np.union1d(picture[picture != 0], [0])
    if len(values) > MOST_PHASES + 1 or values[0] < 0 or (values != np.rint(values)).any():
        raise InputError(
            f"strokes must be 0 where unmarked and 1 to {MOST_PHASES} on the phases, or pure colours over a "
            "copy of the frame; if you painted in colour, save the picture as RGB"
        )
    # Visible greys, such as 128 and 255, are numbered in turn.
    return (picture if values[-1] <= MOST_PHASES else np.searchsorted(values, picture)).astype(np.uint8)


def _from_colours(picture: np.ndarray, frame: np.ndarray) -> np.ndarray:
    paint = _unit_range(picture)
    low, high = paint.min(axis=2), paint.max(axis=2)
    painted = high - low >= _PURE
    if frame.ndim == 3:  # its own strong colours are no strokes
        painted &= np.abs(paint - _unit_range(frame[..., :3])).max(axis=2) > _PURE / 4
    codes = ((paint > ((low + high) / 2)[..., None]) * (4, 2, 1)).sum(axis=2) * painted
    counts = np.bincount(codes.ravel(), minlength=8)
    present = [code for code in _COLOURS if counts[code] > _FRINGE * counts[1:].max()]
    table = np.zeros(8, np.uint8)
    table[present] = np.arange(len(present)) + 1
    return table[codes]


def _unit_range(picture: np.ndarray) -> np.ndarray:
    top = float(np.nanmax(picture))
    return picture.astype(np.float32) / (1 if top <= 1 else max(top, 255))
