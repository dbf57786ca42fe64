"""A video of a stack: contours or tracks over the frames, or the frames beside their denoised versions."""

import functools
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from dprox.errors import InputError
from dprox.jobs.frames.track import gas_label
from dprox.jobs.frames.track_store import is_tracked
from dprox.plotting.frames import MASKED, display_limits, eight_bit, outline_layer
from dprox.plotting.tracks import tint_by_track
from dprox.report.backdrop import Backdrop, sampled_frames
from dprox.report.contents import Contents
from dprox.report.exports.product import Product
from dprox.report.exports.scales import Clock
from dprox.report.words import frame_titles

_PLAYABLE, _USUAL_FPS = (1, 60), 25
_Pictures = Callable[[Contents, Backdrop], Iterator[np.ndarray]]


def products(inputs: list[Contents], fps: float | None) -> Iterator[Product]:
    """A video for each stack. A tracked one has two, of which that coloured by track comes first."""
    for each in inputs:
        if each.is_stack:
            kinds: dict[str, _Pictures] = {"tracks": _coloured_by_track} if is_tracked(each.group) else {}
            kinds |= {"overlay": _overlays} if each.group.has("labels") else {"comparison": _pairs}
            for kind, pictures in kinds.items():
                yield Product(kind, each.group.name, functools.partial(_write, each, pictures, fps))


def _write(contents: Contents, draw: _Pictures, fps: float | None, path: Path) -> list[str]:
    import av

    backdrop, clock = Backdrop.of(contents), Clock.of(contents)
    pictures = draw(contents, backdrop)
    titles = frame_titles(contents, range(contents.status.total))
    codec = "libx264" if "libx264" in av.codecs_available else "mpeg4"
    try:
        with av.open(str(path.absolute()), "w") as container:
            stream = container.add_stream(codec, rate=Fraction(fps or _rate(clock)).limit_denominator(1001))
            assert isinstance(stream, av.VideoStream)
            encoder = stream.codec_context
            encoder.options = {"crf": "20", "preset": "veryfast"} if codec == "libx264" else {"b": "20M"}
            for at, (picture, title) in enumerate(zip(pictures, titles, strict=True)):
                pixels = _captioned(picture, title if contents.computed[at] else f"{title}, not computed")
                if at == 0:
                    encoder.height, encoder.width, encoder.pix_fmt = *pixels.shape[:2], "yuv420p"
                container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
            container.mux(stream.encode())
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise InputError(
            f"{contents.name} cannot be encoded ({error.strerror}); try another --fps, or tiff"
        ) from error
    moved = f"the frames of {contents.name} have moved or changed, so its video shows the results alone"
    return [moved] * (backdrop.frames is None) + clock.warnings


def _rate(clock: Clock) -> float:
    """Real time, if a player can show it."""
    real = 1 / clock.step if clock.timed and clock.step else 0
    return float(real) if _PLAYABLE[0] <= round(real, 3) <= _PLAYABLE[1] else _USUAL_FPS


def _overlays(contents: Contents, backdrop: Backdrop) -> Iterator[np.ndarray]:
    for at, labels in enumerate(contents.planes("labels")):
        yield _laid_over(backdrop.picture(at), _outlines(labels))


def _coloured_by_track(contents: Contents, backdrop: Backdrop) -> Iterator[np.ndarray]:
    from scipy import ndimage

    tracks, gas, row = contents.read("bubbles/track", slice(None)), gas_label(contents.group), 0
    numbered = contents.planes("objects") if contents.group.has("objects") else None
    for at, labels in enumerate(contents.planes("labels")):
        regions = next(numbered) if numbered else ndimage.label(labels == gas)[0]
        count = int(regions.max())
        layer = _outlines(np.where(labels == MASKED, labels, labels == gas))
        tint_by_track(layer, regions, tracks[row : row + count])
        row += count
        yield _laid_over(backdrop.picture(at), layer)


def _outlines(labels: np.ndarray) -> np.ndarray:
    # At least two pixels wide, since video keeps colour at half the resolution.
    return outline_layer(labels, max(2, labels.shape[1] // 500))


def _laid_over(picture: np.ndarray, layer: np.ndarray) -> np.ndarray:
    from PIL import Image

    return np.asarray(Image.alpha_composite(Image.fromarray(picture).convert("RGBA"), Image.fromarray(layer)))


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
