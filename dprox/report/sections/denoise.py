"""A denoised stack: its frames before and after."""

from collections.abc import Iterator

import numpy as np

from dprox.plotting.facts import distinct
from dprox.plotting.frames import display_limits, eight_bit
from dprox.plotting.signals import spread
from dprox.report.backdrop import Backdrop, done_frames, reduced_plane
from dprox.report.blocks import Allowance, Answer, Block, Note, Picture
from dprox.report.contents import Contents
from dprox.report.sections.stacks import FRAMES_MOVED, charts, over_time
from dprox.report.stepper import frame_stepper
from dprox.report.words import GREY_LEVELS, count


def denoise_blocks(contents: Contents, allowance: Allowance) -> Iterator[Block]:
    """Frames before and after, with what was removed."""
    shape, backdrop = contents.array("estimate").shape, Backdrop.of(contents)
    sigma = contents.numbers().get("sigma")
    noise = f" The noise had σ = {sigma:.3g} {GREY_LEVELS}." if isinstance(sigma, float) else ""
    yield Answer(f"{count(int(done_frames(contents).sum()), 'frame')} denoised.{noise}")

    def pictures(position: int, factor: int) -> list[Picture]:
        fit = reduced_plane(contents, "estimate", position, factor)
        if backdrop.frames is None:
            return _comparison(fit, fit)[1:2]
        data = backdrop.frame(position, factor)
        return _comparison(np.full(fit.shape, np.nan) if data is None else data, fit)

    if backdrop.frames is None:
        yield Note(FRAMES_MOVED)
        yield frame_stepper(contents, allowance, shape, pictures, "")
    else:
        caption = "The residual should be noise with faint edges: anything more was smoothed away."
        yield frame_stepper(contents, allowance, shape, pictures, caption, columns=3)
    yield from over_time(contents)
    yield from charts(contents)


def _comparison(data: np.ndarray, fit: np.ndarray) -> list[Picture]:
    low, high = limits = display_limits(data, fit)
    reach, scale = 3 * spread(data - fit) or 1.0, " to ".join(distinct([low, high]))
    return [
        Picture.of(eight_bit(data, limits), "data"),
        Picture.of(eight_bit(fit, limits), f"denoised, shown from {scale}"),
        Picture.of(eight_bit(data - fit, (-reach, reach)), f"residual, ±{reach:.3g}"),
    ]
