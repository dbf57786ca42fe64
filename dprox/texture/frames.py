"""A user's frame made ready: checked, divided by its reference, cut to its mask, and its flats found."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.kernels.blocks import mark_constant
from dprox.texture.leaders import log_leaders, reach
from dprox.texture.masks import BLOCK, block_means, from_blocks, shrink
from dprox.texture.options import SegmentOptions
from dprox.validation import real_array

MASKED = 255
# Constant windows (on images, on signals). Chance does not make the first, even in coarsely quantised
# noise. The second is too large to be a highlight that its surroundings can label.
_FLAT = ((5, 5), (1, 24))
_BLANK = ((16, 16), (1, 256))
_MARGIN = 0.2  # of the frame's side, at most
_FAINT = 2.5  # log₂ of how much weaker than the frame's weakest texture a margin is


@dataclass(frozen=True, eq=False)
class Frame:
    """The part of a frame that its mask reaches. A signal is one row."""

    image: np.ndarray  # float32, about zero
    textured: np.ndarray  # neither masked, flat nor saturated
    labelled: np.ndarray  # neither masked nor in a large flat area
    box: tuple[slice, slice]  # where this lies in the user's array
    shape: tuple[int, ...]  # of the user's array

    def features(self, options: SegmentOptions) -> tuple[np.ndarray, np.ndarray]:
        """The log-leaders, and where they can be trusted. Elsewhere they continue the nearest trusted ones."""
        from scipy import ndimage

        leaders = log_leaders(self.image, options.octave_range, options.wavelet)
        trusted = shrink(self.textured, reach(options.octave_range[1], options.wavelet))
        if not trusted.any():
            return np.zeros_like(leaders), trusted
        # A lone leader vanishes where quantised pixels happen to lie on a plane.
        stride = max(1, trusted.size // 20_000) | 1
        typical = leaders[0].ravel()[::stride][trusted.ravel()[::stride]]
        np.maximum(
            leaders, np.quantile(typical if typical.size else leaders[0][trusted], 0.75) - 12, out=leaders
        )
        means, cover = block_means(leaders, trusted)
        inside = _inside_margins(means[0], cover)
        if not inside.all():
            cover *= inside
            trusted &= from_blocks(inside, trusted.shape)
        if not trusted.all():
            nearest = ndimage.distance_transform_edt(cover == 0, return_distances=False, return_indices=True)
            y, x = np.nonzero(~trusted)
            leaders[:, y, x] = means[:, *nearest][:, y // BLOCK, x // BLOCK]
        return leaders, trusted

    def restore(self, field: np.ndarray, blank: float) -> np.ndarray:
        """`field` in the shape of the user's array, with `blank` where there is no label."""
        if field.size == np.prod(self.shape) and self.labelled.all():
            return field.reshape(self.shape)
        full = np.full(self.shape, blank, field.dtype)
        np.copyto(np.atleast_2d(full)[self.box], field, where=self.labelled)
        return full


def prepare(
    frame: ArrayLike, options: SegmentOptions, mask: ArrayLike | None, reference: ArrayLike | None
) -> Frame:
    """Check a frame. Values under the mask, and those of a numpy masked array, have no effect."""
    pixels = (
        np.ma.getdata(frame) if isinstance(frame, np.ndarray) else real_array(frame, "image", allow_nan=True)
    )
    shape = pixels.shape
    least = 2 ** (options.octave_range[1] + 1)
    if pixels.ndim not in (1, 2):
        raise InputError(
            f"image must be one grey frame (y, x) or a signal, not of shape {shape}; pick a frame or a channel"
        )
    if min(shape) < least:
        raise InputError(
            f"image of shape {shape} is too small: octaves up to {options.octave_range[1]} need {least} "
            "pixels along each axis"
        )
    used = np.ones(shape, bool) if mask is None else _like(mask, "mask", shape) != 0
    if np.ma.is_masked(frame):
        used &= ~np.ma.getmaskarray(frame)
    if reference is not None:
        divisor = _like(reference, "reference", shape)
        lit = used & (divisor > 0) & np.isfinite(divisor)
        if np.count_nonzero(lit) < 0.1 * np.count_nonzero(used) or (divisor[used] < 0).mean() > 0.25:
            raise InputError(
                "reference must be a frame of positive brightness, since frames are divided by it"
            )
        used = lit
    if not used.any():
        raise InputError("mask leaves no pixel; it must be true (non-zero) on the pixels to use")
    whole = bool(used.all())
    exact = np.float32 if np.can_cast(pixels.dtype, np.float32) else np.float64
    if pixels.dtype.kind in "biuf" and not whole:
        pixels = np.where(used, pixels, pixels.dtype.type(0))
    used = np.atleast_2d(used)
    box = _bounding_box(used)
    used = used[box]
    values = np.atleast_2d(real_array(pixels, "image", dtype=exact))[box]
    if min(used.shape[-len(shape) :]) < least:
        raise InputError(f"mask leaves an area of shape {used.shape}, too small for texture; widen it")
    # Saturation is flat before the division, and the reference itself is flat after it.
    versions = [_centred(values, used)]
    if reference is not None:
        versions.append(_centred(values / np.where(used, np.atleast_2d(divisor)[box], 1), used))
    flat = _constant(versions, _FLAT)
    if not flat.any():
        return Frame(versions[-1], used, used, box, shape)
    textured = used & ~flat
    blank = _constant(versions, _BLANK) & used
    if not blank.any() or not textured.any():
        return Frame(versions[-1], textured, used, box, shape)
    from scipy import ndimage

    patches, count = ndimage.label(flat & used)
    large = np.zeros(count + 1, bool)
    large[patches[blank]] = True
    return Frame(versions[-1], textured, used & ~large[patches], box, shape)


def _inside_margins(power: np.ndarray, cover: np.ndarray) -> np.ndarray:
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


def _centred(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """float32 without the offset, which would otherwise use up its digits."""
    row = np.argmax(used[len(used) // 2 :].any(axis=1)) + len(used) // 2
    offset = np.quantile(values[row][used[row]], 0.5, method="lower")
    image = real_array(values - offset, "image", dtype=np.float32)
    if not used.all():
        image *= used
    return image


def _constant(versions: list[np.ndarray], windows: tuple[tuple[int, int], ...]) -> np.ndarray:
    marks = np.zeros(versions[0].shape, bool)
    for image in versions:
        mark_constant(image, *windows[len(image) == 1], marks)
    return marks
