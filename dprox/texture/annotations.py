"""What was drawn onto a picture near its edges: scale bars, lettering and banners. They are no phase."""

from dataclasses import replace

import numpy as np

from dprox.texture.frames import Frame
from dprox.texture.masks import population, shrink

_INK = 0.04  # of the range, from either end: what compression leaves of pure white or black
_EDGE = 0.2  # of each side: the band in which things are drawn
_PEN = 0.02  # of the shorter side: half the width of the boldest stroke
_SLENDER = 8  # area over squared half-width: a disc has π, a square 4, and a letter 20 or more
_FRINGE = 3  # pixels of antialiasing and ringing
_SMALLEST = 100  # pixels a side: a smaller picture has no room for lettering

Mark = tuple[tuple[slice, slice], np.ndarray]  # a box, and its pixels that are ink


def without_annotations(frame: Frame) -> tuple[Frame, np.ndarray]:
    """The frame with them taken out of `used`, and which rows are a banner. A window's are not known."""
    image, banner = frame.image, np.zeros(len(frame.image), bool)
    if frame.window is not None or min(image.shape) < _SMALLEST:
        return frame, banner
    low, high = float(image.min()), float(image.max())
    inks = [
        (image <= low + _INK * (high - low)) & frame.used,
        (image >= high - _INK * (high - low)) & frame.used,
    ]
    for ink in inks:
        share = np.count_nonzero(ink, axis=1) / ink.shape[1]
        for way in (1, -1):
            banner[::way][: _banner_height(share[::way])] = True
    marks = [mark for ink in inks for mark in _marks(ink & ~banner[:, None], image, (high - low) / 4)]
    if not (banner.any() or _is_writing(marks)):
        return frame, banner
    bare = np.repeat(~banner[:, None], image.shape[1], axis=1)
    for box, _ in marks:  # their boxes hold the insides of letters and panels
        bare[box] = False
    used = frame.used & shrink(bare, _FRINGE)
    return (
        (replace(frame, used=used), banner)
        if 2 * population(used) > population(frame.used)
        else (frame, banner & False)
    )


def _is_writing(marks: list[Mark]) -> bool:
    """Whether one of them is a level bar, or three stand on one line."""
    bars = (own.all(axis=1).any() and own.shape[1] >= max(4 * len(own), _SMALLEST / 5) for _, own in marks)
    lines = np.bincount([rows.stop for (rows, _), _ in marks], minlength=1)
    return any(bars) or lines.max() >= 3


def _banner_height(share: np.ndarray) -> int:
    """From each row's `share` of ink: rows of ink with text in them, that end along a straight line."""
    band = share[: int(_EDGE * len(share))]
    full = np.flatnonzero(band > 0.9)
    if not full.size or share[full[-1] + _FRINGE :][:_FRINGE].max() > 0.25:
        return 0
    inside = band[: full[-1] + 1]
    return len(inside) if inside.mean() > 0.5 and inside.min() < 0.98 else 0


def _marks(ink: np.ndarray, image: np.ndarray, step: float) -> list[Mark]:
    """The strokes and panels of `ink` with a sharp `step` around them. None if the centre has such too."""
    from scipy import ndimage

    tall, wide = (int(_EDGE * size) for size in ink.shape)
    total, central = population(ink), population(ink[tall:-tall, wide:-wide])
    if total - central < _SMALLEST / 2 or total > _EDGE * ink.size:
        return []
    regions, _ = ndimage.label(ink, np.ones((3, 3)))
    sizes, boxes = np.bincount(regions[ink]), ndimage.find_objects(regions)
    marks, amounts = [], np.zeros(2)
    for number in np.argsort(-sizes)[:_SMALLEST]:
        if sizes[number] < 2 * _SLENDER:
            break
        rows, columns = box = boxes[number - 1]
        around = tuple(slice(max(cut.start - _FRINGE, 0), cut.stop + _FRINGE) for cut in box)
        own, outside = regions[box] == number, regions[around] != number
        ring = image[around][shrink(outside, _FRINGE - 2) & ~shrink(outside, _FRINGE - 1)]
        if not ring.size or abs(np.median(ring) - image[box][own][0]) < step:
            continue
        depth = ndimage.distance_transform_cdt(np.pad(own, 1)).max()
        stroke = depth <= _PEN * min(ink.shape) and own.sum() >= _SLENDER * depth**2
        if stroke or (not own.all() and ndimage.binary_fill_holes(own).mean() > 0.95):
            inner = tall < (rows.start + rows.stop) / 2 < len(ink) - tall
            inner &= wide < (columns.start + columns.stop) / 2 < ink.shape[1] - wide
            amounts[int(inner)] += own.sum()
            marks += [(box, own)] * (not inner)
    return marks if amounts[1] < amounts[0] / 10 else []
