"""A segmented stack: contours over sampled frames, then the measurements."""

import itertools
import math
from collections.abc import Iterator

from dprox.plotting.frames import MASKED, outline_layer
from dprox.report.backdrop import Backdrop, sampled_frames
from dprox.report.blocks import Allowance, Block, Gallery, Note, Picture, picture_url
from dprox.report.contents import Contents
from dprox.report.sections.stacks import (
    FRAMES_MOVED,
    PICTURE_PIXELS,
    charts,
    over_time,
    reduction,
    size_caption,
)
from dprox.report.words import frame_titles

_PHASE_COLOURS = ("yellow", "cyan", "pink", "green", "orange")  # as `outline_layer` draws labels from 1 on


def segment_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Contours over sampled frames, then the measurements."""
    labels, backdrop = contents.array("labels"), Backdrop.of(contents)
    columns = 3 if labels.shape[2] > labels.shape[1] else 4
    wanted = min(max(allowance.pixels // min(math.prod(labels.shape[1:]), PICTURE_PIXELS), 1), 2 * columns)
    picks = sampled_frames(contents, wanted)
    factor = reduction(labels.shape[1:3], allowance.pixels // len(picks))
    pictures, masked = [], False
    for pick, title in zip(picks, frame_titles(contents, picks), strict=True):
        plane = contents.read("labels", pick)[factor // 2 :: factor, factor // 2 :: factor]
        layer = outline_layer(plane, max(1, round(plane.shape[1] / 400)))
        under = backdrop.picture(pick, factor)[: plane.shape[0], : plane.shape[1]]
        pictures.append(Picture(picture_url(under), title, picture_url(layer, exact=True)))
        masked |= MASKED in plane
    # Pure noise, or labels that are all specks, compress far less than frames usually do.
    while (
        len(pictures) > 1 and sum(len(p.url) + len(p.layer or "") for p in pictures) > 1.5 * allowance.pixels
    ):
        pictures = pictures[::2]
    if backdrop.frames is None:
        yield Note(FRAMES_MOVED)
    caption = f"{size_caption(contents, labels.shape, len(pictures))} {_legend(contents)}"
    caption += " Masked pixels are veiled in blue." if masked else ""
    yield Gallery(pictures, min(len(pictures), columns), caption)
    yield from over_time(contents)
    yield from charts(contents)


def _legend(contents: Contents) -> str:
    phases, given = contents.options.get("phases") or 2, contents.options.get("phase_names")
    if phases == 2 and not given:
        return "Gas is outlined in yellow."
    names = given or [f"phase {label}" for label in range(phases)]
    outlines = ", ".join(
        f"{name} in {colour}" for name, colour in zip(names[1:], itertools.cycle(_PHASE_COLOURS))
    )
    measured = names[contents.attrs.get("gas_label", phases - 1)]
    return f"Outlined: {outlines}. The rest is {names[0]}. Bubbles are the regions of {measured}."
