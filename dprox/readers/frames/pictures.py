"""PNG, JPEG and BMP files, at their full bit depth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.frames.stack import PlaneList, Stack
from dprox.readers.guard import require

_GREY_TYPES = {"1": "uint8", "L": "uint8", "LA": "uint8", "I;16": "uint16", "I;16B": "uint16", "I": "uint16"}


def picture_stack(path: str, kind: str) -> Stack:
    """One frame, known from the file's header alone."""
    with _open(path, kind) as image:
        if kind == "PNG" and image.n_frames > 1:
            raise InputError(
                f"is an animation of {image.n_frames} frames; save them as TIFF or as separate files"
            )
        # Pillow keeps only the high byte of 16-bit PNG that has several samples per pixel.
        deep = kind == "PNG" and image.mode not in _GREY_TYPES and ";16" in str(image.tile[0].args)
        if deep:
            require("imagecodecs", "tiff")
        dtype = np.dtype("uint16" if deep else _GREY_TYPES.get(image.mode, "uint8"))
        planes = PlaneList((_Picture(path, kind, deep),))
        return Stack(planes, (image.height, image.width), dtype, colour=image.mode not in _GREY_TYPES)


def _open(path: str, kind: str) -> Any:
    # Image.open would apply Pillow's own pixel limit, which is below ours and can only be changed globally.
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

    openers: dict[str, Any] = {
        "PNG": PngImagePlugin.PngImageFile,
        "JPEG": JpegImagePlugin.JpegImageFile,
        "BMP": BmpImagePlugin.BmpImageFile,
    }
    return openers[kind](path)


@dataclass(frozen=True)
class _Picture:
    path: str
    kind: str
    deep: bool

    def read(self) -> np.ndarray:
        if self.kind == "PNG":
            with _open(self.path, self.kind) as image:
                image.verify()  # Decoding alone checks neither the checksums nor the end of the file.
        if self.deep:
            with open(self.path, "rb") as file:
                return require("imagecodecs", "tiff").png_decode(file.read())
        with _open(self.path, self.kind) as image:
            if image.mode in _GREY_TYPES:
                return np.array(image).astype(_GREY_TYPES[image.mode], copy=False)
            return np.array(image if image.mode in ("RGB", "RGBA") else image.convert("RGBA"))
