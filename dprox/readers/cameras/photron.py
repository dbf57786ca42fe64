"""Photron movies: bare pixels in a .mraw file, described by a .cihx (XML) or .cih (text) file beside it.

Parsed here because pyMRAW loads a packed movie whole, and reads no colour.
"""

import os
import re
from dataclasses import dataclass

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.cameras.raw import MOSAIC_WARNING, Packing, check_size, read_bytes
from dprox.readers.cameras.series import Position, Series, colour_axis
from dprox.readers.guard import damaged

_HEADER_BYTES = 2**22  # The description comes first; a .cihx may go on with records for every frame.
_XML_PATHS = {  # for each field of a .cih, the elements that lead to it in a .cihx
    "File Format": "imageFileInfo fileFormat",
    "Total Frame": "frameInfo totalFrame",
    "Save Step": "frameInfo skipFrame",
    "Record Rate(fps)": "recordInfo recordRate",
    "Image Width": "imageDataInfo resolution width",
    "Image Height": "imageDataInfo resolution height",
    "Color Type": "imageDataInfo colorInfo type",
    "Color Bit": "imageDataInfo colorInfo bit",
    "EffectiveBit Depth": "imageDataInfo effectiveBit depth",
    "EffectiveBit Side": "imageDataInfo effectiveBit side",
}


@dataclass(frozen=True)
class _Pictures(Packing):
    """`spare_bits` lie below the sensor's own in each value."""

    path: str
    spare_bits: int

    def __call__(self, position: Position) -> np.ndarray:
        return self.picture(read_bytes(self.path, position[0] * self.size, self.size)) >> self.spare_bits


def photron_series(path: str) -> list[Series]:
    """The movie, given either of its two files."""
    header = _sibling(path, (".cihx", ".cih"), "which gives the frames' size")
    fields = _fields(header)
    calibration = Calibration.stated(fps=fields.get("Record Rate(fps)"))
    if (saved_as := fields.get("File Format", "mraw")).lower() != "mraw":
        rate = f", with --fps {calibration.fps:g}" if calibration.fps else ""
        raise InputError(f"describes frames that were saved as {saved_as[:20]}; open those instead{rate}")
    movie = _sibling(path, (".mraw",), "which holds the frames")
    count, height, width, depth = (
        _whole(fields, name) for name in ("Total Frame", "Image Height", "Image Width", "Color Bit")
    )
    samples = 3 if depth > 16 else 1
    if (bits := depth // samples) not in (8, 10, 12, 16) or depth % samples:
        raise InputError(f"has {depth} bits per pixel, which is not read; save it with 16 bits, or as TIFF")
    spare_bits = 0
    if fields.get("EffectiveBit Side", "").lower() == "higher":
        spare_bits = max(bits - _whole(fields, "EffectiveBit Depth"), 0)
    pictures = _Pictures((height, width, *colour_axis(samples).values()), bits, movie, spare_bits)
    check_size(movie, count * pictures.size)
    warnings = []
    if (size := os.path.getsize(movie)) >= (count + 1) * pictures.size:
        warnings.append(
            f"its header accounts for {count * pictures.size:,} of the {size:,} bytes of frames; "
            "check that the two files belong together"
        )
    if re.search("raw|bayer", fields.get("Color Type", "").lower()) and samples == 1:
        warnings.append(MOSAIC_WARNING)
    if calibration.fps and re.fullmatch(r"[2-9]|[1-9][0-9]{1,8}", step := fields.get("Save Step", "")):
        warnings.append(
            f"it was recorded at {calibration.fps:.6g} frames/s, but its header says that one frame in "
            f"{step} was saved; if so, for times and speeds, pass --fps {calibration.fps / int(step):.6g}"
        )
    return [
        Series(
            {"t": count, "y": height, "x": width} | colour_axis(samples),
            pictures.dtype,
            pictures,
            calibration,
            files=(header, movie),
            notes=(f"values shifted down by {spare_bits} bits, to the sensor's counts",) * bool(spare_bits),
            warnings=tuple(warnings),
        )
    ]


def _sibling(path: str, suffixes: tuple[str, ...], purpose: str) -> str:
    base, own = os.path.splitext(path)
    if own.lower() in suffixes:
        return path
    for suffix in (*suffixes, *map(str.upper, suffixes)):
        if os.path.isfile(base + suffix):
            return base + suffix
    missing = os.path.basename(base) + " or ".join(suffixes)
    raise InputError(f"is half of a Photron movie; put {missing}, {purpose}, beside it")


def _fields(header: str) -> dict[str, str]:
    """The header's fields, by their names in a .cih."""
    with open(header, "rb") as file:
        text = file.read(_HEADER_BYTES).decode("latin-1")
    if "<cih>" not in text:
        lines = (line.partition(":") for line in reversed(text.splitlines()))
        return {name.strip(): value.strip() for name, _, value in lines}
    if "</cih>" not in text:
        raise damaged(f"{os.path.basename(header)} ends inside its description")
    # Comments are in the computer's own code page, whatever the XML declares, so an XML parser would stop.
    fields = {}
    for name, elements in _XML_PATHS.items():
        inner = text
        for element in elements.split():
            inner = inner.partition(f"<{element}>")[2].partition(f"</{element}>")[0]
        if inner.strip():
            fields[name] = inner.strip()
    return fields


def _whole(fields: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,17}", fields.get(name, "")):
        raise damaged(f"its header gives no usable {name}")
    return int(fields[name])
