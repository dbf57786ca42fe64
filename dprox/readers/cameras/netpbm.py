"""PGM and PPM pictures. Parsed here because Pillow stretches 10- and 12-bit counts to 16 bits."""

import math
import os
import re
from functools import partial

import numpy as np

from dprox.errors import InputError
from dprox.readers.cameras.raw import RawPictures, check_size, read_bytes
from dprox.readers.cameras.series import Position, Series, colour_axis
from dprox.readers.guard import damaged

_HEADER_BYTES = 2**16
_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|%s)++0*([1-9]\d{0,17})" % _COMMENT
_HEADER = re.compile(rb"P([2356])%s(?:%s)?\s" % (_NUMBER * 3, _COMMENT))


def netpbm_series(path: str) -> list[Series]:
    """The picture, or the pictures of a binary file that holds several like ones end to end."""
    with open(path, "rb") as file:
        header = _HEADER.match(file.read(_HEADER_BYTES))
    if not header or int(header[4]) >= 2**16:
        raise damaged("it does not start as PGM and PPM files do")
    kind, width, height, largest = map(int, header.groups())
    sizes = {"y": height, "x": width} | colour_axis(3 if kind in (3, 6) else 1)
    shape, dtype, start = tuple(sizes.values()), np.dtype("u1" if largest < 256 else ">u2"), header.end()
    if kind in (2, 3):
        check_size(path, start + 2 * math.prod(shape) - 1)
        return [Series(sizes, dtype, partial(_written_out, path, start, shape, dtype, largest))]
    length, size = start + math.prod(shape) * dtype.itemsize, os.path.getsize(path)
    check_size(path, length)
    # One byte should end the header. Programs on Windows write two, which would shift every pixel.
    if header.string[start - 1 : start + 1] == b"\r\n" and size % length:
        start, length = start + 1, length + 1
    count, rest = divmod(size, length)
    if count > 1 and read_bytes(path, (count - 1) * length, len(header[0])).tobytes() != header[0]:
        count, rest = 1, rest + (count - 1) * length
    elif rest >= start and read_bytes(path, count * length, len(header[0])).tobytes() == header[0]:
        raise damaged("it ends inside its last picture")
    # A line ending or two may follow the pixels.
    warnings = (f"{rest:,} bytes after its pixels are not read; check the file",) * (rest > 2)
    pictures = partial(_checked, RawPictures(path, start, (length,), shape, dtype), largest)
    return [Series({"t": count} | sizes, dtype, pictures, warnings=warnings)]


def _checked(pictures: RawPictures, largest: int, position: Position) -> np.ndarray:
    picture = pictures(position)
    if picture.max() > largest:
        raise InputError(
            f"has values over the {largest} that its header allows, as when the two bytes of each are "
            "written in the wrong order; save it as TIFF"
        )
    return picture


def _written_out(
    path: str, start: int, shape: tuple[int, ...], dtype: np.dtype, largest: int, _: Position
) -> np.ndarray:
    with open(path, "rb") as file:
        values = np.array(re.sub(_COMMENT, b"", file.read()[start:]).split(), np.int64)
    if values.size != math.prod(shape) or values.min() < 0 or values.max() > largest:
        raise damaged(f"it does not hold {math.prod(shape):,} values from 0 to {largest}")
    return values.astype(dtype).reshape(shape)
