"""A denoised stack: sampled frames before and after."""

import math
from collections.abc import Iterator

import numpy as np

from dprox.plotting.frames import display_limits, eight_bit
from dprox.plotting.signals import spread
from dprox.report.backdrop import Backdrop, reduced, sampled_frames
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

_DETAIL = 360  # pixels a side: about a third of the page's width


def denoise_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Sampled frames before and after, with what was removed."""
    estimate, backdrop = contents.array("estimate"), Backdrop.of(contents)
    size = min(math.prod(estimate.shape[1:3]), PICTURE_PIXELS)
    picks = sampled_frames(contents, min(max(allowance.pixels // (4 * size), 1), 3))
    factor = reduction(estimate.shape[1:3], allowance.pixels // (4 * len(picks)))
    pictures: list[Picture] = []
    for pick, title in zip(picks, frame_titles(contents, picks), strict=True):
        planes = (backdrop.frame(pick), contents.read("estimate", pick))
        pictures += _comparison(*planes, factor, title)
        # Shrinking a picture averages its noise away, so a large one is also shown pixel for pixel.
        if pick == picks[-1] and min(estimate.shape[1:3]) > 1.4 * _DETAIL:
            side = min(_DETAIL, math.isqrt(allowance.pixels // 12))
            centre = tuple(slice((n - side) // 2, (n + side) // 2) for n in estimate.shape[1:3])
            before = None if planes[0] is None else planes[0][centre]
            pictures += _comparison(before, planes[1][centre], 1, f"centre of {title}")
    if backdrop.frames is None:
        yield Note(FRAMES_MOVED)
    caption = size_caption(contents, estimate.shape, len(picks))
    if backdrop.frames is not None:
        caption += " The residual should be noise with faint edges: anything more was smoothed away."
    yield Gallery(pictures, 3, caption)
    yield from over_time(contents)
    yield from charts(contents)


def _comparison(data: np.ndarray | None, fit: np.ndarray, factor: int, title: str) -> list[Picture]:
    limits = display_limits(fit if data is None else data)
    after = f"denoised, shown from {limits[0]:.4g} to {limits[1]:.4g}"
    views = [(fit, limits, f"{title}, {after}")]
    if data is not None:
        reach = 3 * spread(data - fit) or 1.0
        views = [
            (data, limits, title),
            (fit, limits, after),
            (data - fit, (-reach, reach), f"residual, ±{reach:.3g}"),
        ]
    return [
        Picture(picture_url(reduced(eight_bit(plane, grey), factor)), text) for plane, grey, text in views
    ]
