"""A user's strokes: a label image, or pure colours painted over a copy of the frame."""

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.texture.options import MOST_PHASES

# Red, green, blue, yellow, magenta and cyan, as 4·red + 2·green + blue. Those present are numbered in turn.
_COLOURS = (4, 2, 1, 6, 5, 3)
_PURE = 0.5  # of the full range, between a colour's channels: the usual paint programs' primaries have 0.55
_FRINGE = 0.02  # of the most used colour: less is the blend along another stroke's edge


def read_strokes(strokes: ArrayLike, frame: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The marks (uint8) of `strokes` on a `frame` of `shape` pixels: 0 where unmarked, k + 1 on label k."""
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
    if (count := np.count_nonzero(np.bincount(marks.ravel())[1:])) < 2:
        raise InputError(
            f"strokes mark {'only one phase' if count else 'nothing'}; mark at least two, the background "
            "included, with the values 1, 2… or in pure red, green, blue…"
        )
    return marks


def _from_numbers(picture: np.ndarray) -> np.ndarray:
    values = np.union1d(picture, [0])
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
