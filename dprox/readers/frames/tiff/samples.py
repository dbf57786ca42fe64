"""What the samples of a TIFF page stand for. tifffile gives them as stored."""

from typing import Any

import numpy as np

from dprox.errors import InputError

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PALETTE, _YCBCR = 0, 1, 3, 6  # PhotometricInterpretation
_OTHER_SPACES = {5: "CMYK", _YCBCR: "YCbCr", 8: "L*a*b*", 9: "L*a*b*", 10: "L*a*b*"}
_JPEG = (6, 7, 33007, 34892)  # These compressions decode YCbCr to RGB.
_ALPHA = {1, 2}  # ExtraSamples


def may_be_colour(page: Any) -> bool:
    """False where reading the samples as grey or RGB with alpha would drop a measured channel."""
    grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
    return not grey or page.samplesperpixel in (1, 3) or bool(_ALPHA & set(page.extrasamples))


def check_colour_space(page: Any) -> None:
    """Refuse samples that would be taken for red, green and blue, and are not."""
    space = _OTHER_SPACES.get(page.photometric)
    if space and not (page.photometric == _YCBCR and page.compression in _JPEG):
        raise InputError(f"has {space} colours; save it as RGB or grey, or read one with --select s=0")


def sample_warnings(page: Any) -> tuple[str, ...]:
    """A palette may only display measured values, as microscopes' do, or may be the picture's colours."""
    file = page.parent
    if page.photometric != _PALETTE or page.colormap is None or file.is_imagej or file.is_ome or file.is_lsm:
        return ()
    steps = np.diff(np.trim_zeros(page.colormap.sum(axis=0, dtype=int), "b"))
    if file.is_sem or (steps >= 0).all() or (steps <= 0).all():
        return ()
    return (
        "its values are read as stored, without its palette, which is not in order of brightness; "
        "if the colours are the picture, save it as RGB or grey",
    )


def sample_notes(page: Any) -> tuple[str, ...]:
    """Say where viewers show the negative of what is read."""
    return ("values as stored, with 0 for white",) * (page.photometric == _WHITE_IS_ZERO)
