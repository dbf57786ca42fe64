"""A video of a stack: contours over the frames, or the frames beside their denoised versions."""

import functools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from dprox.errors import InputError
from dprox.plotting.frames import display_limits, eight_bit, outline_layer
from dprox.report.backdrop import Backdrop, sampled_frames
from dprox.report.contents import Contents
from dprox.report.exports.product import Product
from dprox.report.words import frame_titles

_PLAYABLE, _USUAL_FPS = (1, 60), 25


def products(inputs: list[Contents], fps: float | None) -> Iterator[Product]:
    """A video for each stack."""
    for each in inputs:
        if each.is_stack:
            kind = "overlay" if each.group.has("labels") else "comparison"
            yield Product(kind, each.group.name, functools.partial(_write, each, fps))


def _write(contents: Contents, fps: float | None, path: Path) -> list[str]:
    import av

    backdrop = Backdrop.of(contents)
    pictures = _overlays(contents, backdrop) if contents.group.has("labels") else _pairs(contents, backdrop)
    titles = frame_titles(contents, range(contents.status.total))
    codec = "libx264" if "libx264" in av.codecs_available else "mpeg4"
    try:
        with av.open(str(path.absolute()), "w") as container:
            stream = container.add_stream(
                codec, rate=Fraction(fps or _rate(contents)).limit_denominator(1001)
            )
            assert isinstance(stream, av.VideoStream)
            stream.options = {"crf": "20", "preset": "veryfast"} if codec == "libx264" else {"b": "20M"}
            for at, (picture, title) in enumerate(zip(pictures, titles, strict=True)):
                pixels = _captioned(picture, title if contents.computed[at] else f"{title}, not computed")
                if at == 0:
                    stream.height, stream.width, stream.pix_fmt = *pixels.shape[:2], "yuv420p"
                container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
            container.mux(stream.encode())
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise InputError(
            f"{contents.name} cannot be encoded ({error.strerror}); try another --fps, or tiff"
        ) from error
    moved = f"the frames of {contents.name} have moved or changed, so its video shows the results alone"
    return [moved] if backdrop.frames is None else []


def _rate(contents: Contents) -> float:
    """Real time, if a player can show it."""
    times = contents.array("time")[:2] if contents.group.has("time") else np.empty(0)
    real = 1 / (times[1] - times[0]) if len(times) == 2 else 0
    return float(real) if _PLAYABLE[0] <= round(real, 3) <= _PLAYABLE[1] else _USUAL_FPS


def _overlays(contents: Contents, backdrop: Backdrop) -> Iterator[np.ndarray]:
    from PIL import Image

    for at, labels in enumerate(contents.planes("labels")):
        # At least two pixels wide, since video keeps colour at half the resolution.
        layer = Image.fromarray(outline_layer(labels, max(2, labels.shape[1] // 500)))
        yield np.asarray(Image.alpha_composite(Image.fromarray(backdrop.picture(at)).convert("RGBA"), layer))


def _pairs(contents: Contents, backdrop: Backdrop) -> Iterator[np.ndarray]:
    limits = display_limits(*(contents.read("estimate", at) for at in sampled_frames(contents, 4)))
    for at, fit in enumerate(contents.planes("estimate")):
        data = backdrop.frame(at)
        sides = (
            [fit] if backdrop.frames is None else [np.full_like(fit, np.nan) if data is None else data, fit]
        )
        yield np.hstack([eight_bit(side, limits) for side in sides])


def _captioned(picture: np.ndarray, title: str) -> np.ndarray:
    """RGB bytes with `title` in a strip below. Both sides are even, as the codec needs."""
    from PIL import Image, ImageDraw

    height, width = picture.shape[:2]
    strip = max(16, width // 40)
    canvas = Image.new("RGB", (width + width % 2, height + strip + (height + strip) % 2))
    canvas.paste(Image.fromarray(picture).convert("RGB"))
    ImageDraw.Draw(canvas).text((4, height + strip // 8), title, "white", font_size=0.7 * strip)
    return np.asarray(canvas)
