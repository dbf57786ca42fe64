"""Which frames of a stack a report shows: the first, the last, those that warned, then an even spread."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, zip_longest

import numpy as np

from dprox.report.backdrop import done_frames, items_per_frame
from dprox.report.blocks import Allowance, Note, Picture, Step, Stepper
from dprox.report.contents import Contents
from dprox.report.words import UNCONVERGED, count, frame_titles, speller

_MOST_STEPS = 200
_LARGEST = 4_200_000  # pixels of one picture
_LONGEST_SIDE = 8000  # well within what WebP and a phone's canvas can hold
_BYTES, _DRAWN = 1, 5  # per pixel of the allowance: what the page may hold, and the pixels to encode


def frame_stepper(
    contents: Contents,
    allowance: Allowance,
    shape: tuple[int, ...],
    pictures: Callable[[int, int], list[Picture]],
    caption: str,
    *,
    columns: int = 1,
) -> Stepper | Note:
    """As many frames of an array of `shape` (frame, y, x) as the allowance holds.

    `pictures(position, factor)` makes the `columns` pictures of one frame, `factor` times smaller.
    """
    if not (done := np.flatnonzero(done_frames(contents))).size:
        return Note("No frame has been computed whole yet.")
    factor = reduction(shape, 2 * allowance.pixels // columns)
    most = min(max(_DRAWN * allowance.pixels * factor**2 // (columns * shape[1] * shape[2]), 3), _MOST_STEPS)
    warned, made, size = frame_warnings(contents), {}, 0
    for position in _by_importance(done, warned, most):
        made[position] = pictures(position, factor)
        size += sum(
            len(each.url) + len(each.regions["bytes"] if each.regions else "") for each in made[position]
        )
        if len(made) >= 3 and size * (1 + 1 / len(made)) > _BYTES * allowance.pixels:
            break
    positions, numbers = sorted(made), contents.array("frame")[:]
    steps = [
        Step(title, made[at], warned.get(at, []), int(numbers[at]))
        for at, title in zip(positions, frame_titles(contents, positions), strict=True)
    ]
    width, unit = shape[2] // factor * factor * contents.attrs["pixel_size"], contents.attrs["pixel_unit"]
    return Stepper(
        steps, columns, f"{_extent(contents, shape, steps, factor, warned)} {caption}", width, unit
    )


def reduction(shape: tuple[int, ...], pixels: int) -> int:
    """The whole factor that brings one frame of an array of `shape` (frame, y, x) within `pixels`."""
    area = math.sqrt(shape[1] * shape[2] / min(pixels, _LARGEST))
    return min(math.ceil(max(area, max(shape[1:3]) / _LONGEST_SIDE)), *shape[1:3])


def frame_warnings(contents: Contents) -> dict[int, list[str]]:
    """What needs a look, by the frame's position. A store may know only which unit of frames warned."""
    tiles, done = items_per_frame(contents), done_frames(contents)
    found: dict[int, list[str]] = {item // tiles: [UNCONVERGED] for item in contents.status.unconverged}
    numbers, size = contents.array("frame")[:].tolist(), contents.attrs["unit_size"]
    positions = {number: at for at, number in enumerate(numbers)}
    for unit, mark in enumerate(contents.group.marks()):
        if mark is None or not mark.warnings:
            continue
        span = range(len(numbers))[unit * size // tiles :][:size]
        if "frame_warnings" in mark.rows:
            table = contents.group.mark_table(unit, "frame_warnings")
            pairs = [
                (positions[n], str(text)) for n, text in zip(table["frame"], table["warning"], strict=True)
            ]
        else:
            among = f"among frames {numbers[span[0]]} to {numbers[span[-1]]}: " * (len(span) > 1)
            pairs = [(at, among + text) for at in span for text in dict.fromkeys(mark.warnings)]
        for at, text in pairs:
            found.setdefault(at, []).append(text)
    spelt = speller(contents)
    return {
        at: [spelt(text) for text in dict.fromkeys(texts)] for at, texts in sorted(found.items()) if done[at]
    }


def _by_importance(done: np.ndarray, warned: dict[int, list[str]], most: int) -> list[int]:
    """Up to `most` positions. Warnings take turns, so that a common one does not crowd out a rare one."""
    by_text: dict[str, list[int]] = {}
    for at, texts in warned.items():
        for text in texts:
            by_text.setdefault(text, []).append(at)
    turns = zip_longest(*(_spread(each) for each in sorted(by_text.values(), key=len)))
    order = chain(done[[0, -1]].tolist(), chain.from_iterable(turns), _spread(done.tolist()))
    return list(dict.fromkeys(at for at in order if at is not None))[:most]


def _spread(values: list[int]) -> Iterator[int]:
    """All of `values` by repeated halving, so that any number of the first are spread over them."""
    spans = deque([(0, len(values))])
    while spans:
        start, stop = spans.popleft()
        if start < stop:
            middle = (start + stop) // 2
            yield values[middle]
            spans += [(start, middle), (middle + 1, stop)]


def _extent(
    contents: Contents, shape: tuple[int, ...], steps: list[Step], factor: int, warned: dict[int, list[str]]
) -> str:
    size, unit = contents.attrs["pixel_size"], contents.attrs["pixel_unit"]
    height = shape[1] * contents.attrs.get("pixel_height", size)
    text = count(shape[0], "frame") if len(steps) == shape[0] else f"{len(steps)} of {shape[0]:,} frames"
    text += f", {shape[2]} px wide by {shape[1]} px high"
    text += "" if unit == "px" else f" ({shape[2] * size:.4g} × {height:.4g} {unit})"
    text += f", reduced {factor} times." if factor > 1 else "."
    if (shown := sum(bool(step.warnings) for step in steps)) < len(warned):
        text += f" Of {len(warned):,} frames that warned, {shown} are here."
    if len(steps) < done_frames(contents).sum() or factor > 1:
        text += " `dprox view` shows every frame in full."
    return text
