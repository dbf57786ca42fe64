"""A user's frame made ready: checked, divided by its reference, cut to its mask, and its flats found."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.kernels.masks import mark_constant
from dprox.texture.leaders import log_leaders, reach
from dprox.texture.masks import BLOCK, block_means, from_blocks, population, shrink, some_pixels
from dprox.texture.options import SegmentOptions
from dprox.texture.strips import for_strips
from dprox.validation import real_array

MASKED = 255
# Constant windows (on images, on signals). Chance does not make the first, even in coarsely quantised
# noise. The second is too large to be a highlight that its surroundings can label.
_FLAT = ((5, 5), (1, 24))
_BLANK = ((16, 16), (1, 256))
ROUNDING = 1e-6  # leaders below this share of the values are rounding errors
_MARGIN = 0.2  # of the frame's side, at most
_FAINT = 2.5  # log₂ of how much weaker than the frame's weakest texture a margin is


Window = tuple[
    tuple[int, int], tuple[int, int]
]  # where an array's first pixel lies, in a frame of what shape


@dataclass(frozen=True, eq=False)
class Frame:
    """The part of a frame that its mask reaches. A signal is one row."""

    image: np.ndarray  # float32, about zero
    textured: np.ndarray  # neither masked, flat nor saturated
    labelled: np.ndarray  # neither masked nor in a large flat area
    box: tuple[slice, slice]  # where this lies in the user's array
    shape: tuple[int, ...]  # of the user's array
    used: np.ndarray  # not masked
    offset: float  # what was taken from the brightness
    chroma: tuple[np.ndarray, ...]  # red less green, and blue less yellow; none if the frame is grey
    blank: float = 0.0  # the share of the unmasked pixels that lie in large flat areas
    window: Window | None = None  # if the user's array is only part of a frame

    def scaled(self, gain: float) -> "Frame":
        """With its brightness and colour multiplied by `gain`."""
        if gain == 1:
            return self
        image, *chroma = (plane * np.float32(gain) for plane in (self.image, *self.chroma))
        return replace(self, image=image, offset=self.offset * gain, chroma=tuple(chroma))

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Of its rows and its columns, from −1 to 1 across the whole frame."""
        origin, whole = self.window or ((0, 0), (1, *self.shape)[-2:])
        down, across = (
            (np.arange(cut.start, cut.stop) + first + 0.5) * (2 / size) - 1
            for cut, first, size in zip(self.box, origin, whole, strict=True)
        )
        return down, across

    def restore(self, field: np.ndarray, fill: float) -> np.ndarray:
        """`field` in the shape of the user's array, with `fill` where there is no label."""
        if field.size == np.prod(self.shape) and self.labelled.all():
            return field.reshape(self.shape)
        full = np.full(self.shape, fill, field.dtype)
        np.copyto(np.atleast_2d(full)[self.box], field, where=self.labelled)
        return full


def prepare(
    frame: ArrayLike,
    options: SegmentOptions,
    mask: ArrayLike | None,
    reference: ArrayLike | None,
    by: str = "texture",
    window: Window | None = None,
) -> Frame:
    """Check a frame for the model `by`. Values under the mask, or a numpy masked array's, have no effect.

    Only texture sets flat areas aside. Finished labels are kept as whole numbers.
    """
    is_real = isinstance(frame, np.ndarray) and frame.dtype.kind in "biuf"
    pixels = np.ma.getdata(frame) if is_real else real_array(frame, "image", allow_nan=True)
    hidden = np.ma.getmaskarray(frame) if isinstance(frame, np.ma.MaskedArray) else None
    colours = None
    if _is_colour(pixels):
        colours, pixels = pixels[..., :3], _colour_codes(pixels) if by == "labels" else luma(pixels)
        hidden = None if hidden is None else np.asarray(hidden[..., :3].any(axis=2))
    shape = pixels.shape
    least = 1 if by == "labels" else 2 ** (options.octave_range[1] + 1)
    if pixels.ndim not in (1, 2):
        raise InputError(
            f"image must be one grey frame, one (y, x, 3) colour frame or a signal, not of shape {shape}; "
            "pick a frame or a channel, or pass volume=True"
        )
    if min(shape) < least:
        raise InputError(
            f"image of shape {shape} is too small: octaves up to {options.octave_range[1]} need {least} "
            "pixels along each axis"
        )
    used = np.ones(shape, bool) if mask is None else _like(mask, "mask", shape) != 0
    if hidden is not None:
        used &= ~hidden
    if not used.any():
        raise InputError("mask leaves no pixel; it must be true (non-zero) on the pixels to use")
    if reference is not None:
        divisor = _like(luma(np.asarray(reference)), "reference", shape)
        negative = population(used & (divisor < 0)) / population(used)
        used &= (divisor > 0) & np.isfinite(divisor)
        if negative > 0.25 or not used.any():
            raise InputError("reference must be a frame of positive brightness: frames are divided by it")
    if pixels.dtype.kind == "f":
        real_array(pixels if used.all() else np.where(used, pixels, 0), "image", dtype=np.float32)
    box = _bounding_box(np.atleast_2d(used))
    values, used = np.atleast_2d(pixels)[box], np.atleast_2d(used)[box].copy()
    if min(used.shape[-len(shape) :]) < least:
        raise InputError(f"mask leaves an area of shape {used.shape}, too small for texture; widen it")
    if by == "labels":
        if reference is not None:
            raise InputError('by="labels" takes the labels as they are; leave the reference out')
        return Frame(_whole_numbers(values, used), used, used, box, shape, used, 0.0, (), 0.0, window)
    # Saturation is flat before the division, and the reference itself is flat after it.
    image, offset = _centred(values, used)
    versions = [image]
    chroma = () if colours is None or not options.refine else _chroma(colours[box], used)
    if reference is not None:
        exact = np.result_type(values, divisor, np.float32)
        with np.errstate(all="ignore"):
            ratio = np.divide(
                values, np.atleast_2d(divisor)[box], out=np.zeros(used.shape, exact), where=used
            )
        image, offset = _centred(real_array(ratio, "image / reference", dtype=exact), used)
        versions.append(image)
        chroma = tuple(np.divide(plane, divisor[box], out=plane, where=used) for plane in chroma)
    flat = _constant(versions, _FLAT) if by == "texture" else np.zeros(used.shape, bool)
    blank = _constant(versions, _BLANK) if flat.any() else flat
    if not used.all():
        np.copyto(image, 0, where=~used)
    textured = used & ~flat
    if not blank.any() or not textured.any():
        return Frame(image, textured, used, box, shape, used, offset, chroma, 0.0, window)
    from scipy import ndimage

    patches, count = ndimage.label(flat)
    large = np.zeros(count + 1, bool)
    large[patches[blank]] = True
    blank = large[patches]
    share = population(blank) / population(used)
    return Frame(image, textured, used & ~blank, box, shape, used, offset, chroma, share, window)


def trusted_leaders(
    image: np.ndarray, textured: np.ndarray, options: SegmentOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The log-leaders, and where they can be trusted. Elsewhere they continue their neighbours."""
    from scipy import ndimage

    leaders = log_leaders(image, options.octave_range, options.wavelet)
    trusted = shrink(textured, reach(options.octave_range[1], options.wavelet))
    some = some_pixels(trusted, 20_000)
    typical = np.quantile(leaders[0].ravel()[some], 0.75) if some.size else -np.inf
    if not some.size or 2.0**typical < ROUNDING * np.quantile(np.abs(image.ravel()[some]), 0.9):
        return np.zeros_like(leaders), np.zeros_like(trusted)
    # A lone leader vanishes where quantised pixels happen to lie on a plane.
    np.maximum(leaders, np.float32(typical - 12), out=leaders)
    means, cover = block_means(leaders, trusted)
    inside = inside_margins(means[0], cover)
    if not inside.all():
        cover *= inside
        trusted &= from_blocks(inside, trusted.shape)
    if not trusted.all():
        nearest = ndimage.distance_transform_edt(cover == 0, return_distances=False, return_indices=True)
        y, x = np.nonzero(~trusted)
        leaders[:, y, x] = means[:, *nearest][:, y // BLOCK, x // BLOCK]
    return leaders, trusted


def inside_margins(power: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """The blocks within narrow margins that hold nothing but a faint noise, and would pass for a phase."""
    inside = np.ones(cover.shape, bool)
    rows, columns = (int(_MARGIN * size) for size in cover.shape)
    centre = slice(rows, len(cover) - rows), slice(columns, cover.shape[1] - columns)
    if not cover[centre].any():
        return inside
    loud = (power > np.quantile(power[centre][cover[centre] > 0], 0.1) - _FAINT) & (cover > 0)
    for view, share, widest in ((inside, loud.mean(axis=1), rows), (inside.T, loud.mean(axis=0), columns)):
        for direction in (1, -1):
            width = int(np.argmax(share[::direction] > 0.1))
            # The next two lines of blocks straddle the margin's edge.
            if 0 < width <= widest and (cover if view is inside else cover.T)[::direction][:width].any():
                view[::direction][: width + 2] = False
    return inside if (inside & (cover > 0)).any() else np.ones_like(inside)


def _like(data: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(data)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        raise InputError(
            f"{name} must be numbers of the image's shape {shape}, not {array.dtype} of {array.shape}"
        )
    return array


def _bounding_box(used: np.ndarray) -> tuple[slice, slice]:
    rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _is_colour(pixels: np.ndarray) -> bool:
    return pixels.ndim == 3 and pixels.shape[2] in (3, 4) and pixels.dtype.kind in "biuf"


def luma(colours: np.ndarray) -> np.ndarray:
    """A frame's brightness: exactly the common value where its channels agree. Opacity is ignored."""
    if not _is_colour(colours):
        return colours
    red, green, blue = (colours[..., k].astype(np.result_type(colours, np.float32)) for k in range(3))
    with np.errstate(all="ignore"):  # anything may lie under the mask
        return green + 0.299 * (red - green) + 0.114 * (blue - green)


def _colour_codes(colours: np.ndarray) -> np.ndarray:
    """A whole number for each colour of a picture of labels: its grey level if it is grey."""
    red, green, blue = (_whole_numbers(colours[..., k], True).astype(np.int64) for k in range(3))
    return np.where((red == green) & (green == blue), green, (red + 1 << 32) + (green << 16) + blue)


def _whole_numbers(values: np.ndarray, used: np.ndarray | bool) -> np.ndarray:
    values = np.where(used, values, values.dtype.type(0))
    if values.min() < 0 or (values.dtype.kind == "f" and (values != np.rint(values)).any()):
        raise InputError(
            'by="labels" needs whole numbers from 0; for grey levels or probabilities, use by="tone"'
        )
    return values if values.dtype.kind in "iu" else values.astype(np.int64)


def _chroma(colours: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, ...]:
    red, green, blue = (np.where(used, colours[..., k], 0).astype(np.float32) for k in range(3))
    planes = red - green, blue - (red + green) / 2
    return planes if any(plane.any() for plane in planes) else ()


def _centred(values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, float]:
    """float32 less an offset, which would use up its digits. Unused pixels are NaN, so never flat."""
    exact = np.result_type(values, np.float32)
    row = np.argmax(used[len(used) // 2 :].any(axis=1)) + len(used) // 2
    offset = np.quantile(values[row][used[row]].astype(exact), 0.5, method="lower")
    image = np.empty(used.shape, np.float32)

    def strip(top: int, bottom: int) -> None:
        with np.errstate(all="ignore"):  # anything may lie under the mask
            np.subtract(values[top:bottom], offset, out=image[top:bottom], dtype=exact)
        np.copyto(image[top:bottom], np.nan, where=~used[top:bottom])

    for_strips(strip, used.shape)
    return image, float(offset)


def flat_pixels(image: np.ndarray) -> np.ndarray:
    """The pixels of a float32 image that lie in a constant patch."""
    return _constant([image], _FLAT)


def _constant(versions: list[np.ndarray], windows: tuple[tuple[int, int], ...]) -> np.ndarray:
    """The pixels in a window over which any of the `versions` of a frame is constant."""
    marks = np.empty(versions[0].shape, bool)
    height, width = windows[len(marks) == 1]

    def strip(top: int, bottom: int) -> None:
        rows = slice(max(top - height + 1, 0), bottom + height - 1)
        found = np.zeros(marks[rows].shape, bool)
        for image in versions:
            mark_constant(image[rows], height, width, found)
        marks[top:bottom] = found[top - rows.start : bottom - rows.start]

    for_strips(strip, marks.shape, least=8 * height)
    return marks
