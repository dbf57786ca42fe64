"""The tiles of a CZI file, through czifile.

The library has two interfaces: that of 2019, the last for Python 3.11, and that of 2026. Only this module
knows. Tiles are decoded here, since the first predates Zstandard and turns JPEG's colours round.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dprox.errors import InputError
from dprox.readers.cameras.raw import check_size
from dprox.readers.guard import complaints, damaged, require, without_warnings

_PICTURE_CODECS = {1: "jpeg8_decode", 4: "jpegxr_decode"}  # These give red first.
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_BYTES_APART = b"\3\1\1"  # the header that says that all low bytes precede all high bytes
COMPRESSIONS = (0, *_PICTURE_CODECS, _ZSTD, _ZSTD_WITH_HEADER)


class Tile(NamedTuple):
    """`place` is its offset in the file, and `starts` its position along each axis, by letter.

    `shape` is (y, x, samples). A `scaled` tile is stored at another size, as a pyramid's are. A `thick` one
    spans further axes, as a line scan does.
    """

    place: int
    starts: dict[str, int]
    shape: tuple[int, int, int]
    dtype: np.dtype
    compression: int
    scaled: bool
    thick: bool


def czi_contents(path: str) -> tuple[list[Tile], str, np.ndarray]:
    """The file's tiles, its XML description, and the seconds at which its time points were taken."""
    with without_warnings(), _opened(path) as file:
        header = file.header
        places = [header.directory_position, header.metadata_position, header.attachment_directory_position]
        check_size(path, max(places) + 1)
        # The library's own list may leave out the tiles that lie in other files.
        entries = _segment(file, places[0]).data().entries if places[0] else file.subblock_directory
        if header.file_part or any(entry.file_part for entry in entries):
            raise InputError(
                "is part of a CZI that is split over files, which is not read; save it as one file"
            )
        attachments = file.attachment_directory if places[2] else ()
        # The library reads on where a file is cut short, so see that its last segment is all there.
        end = max(*places, *(entry.file_position for entry in (*entries, *attachments)))
        check_size(path, end + 1)
        last = _segment(file, end)
        check_size(path, last.data_offset + last.used_size)
        stamps = (each.file_position for each in attachments if each.name == "TimeStamps")
        times = next((_segment(file, place).data().data() for place in stamps), ())
        return list(map(_tile, entries)), file.metadata() or "<none/>", np.asarray(times, float)


def read_tiles(path: str, places: list[int]) -> Iterator[np.ndarray]:
    """The tiles at these offsets, each as (y, x, samples) with red first."""
    with _opened(path) as file:
        for place in places:
            block = _segment(file, place).data()
            yield _decoded(block.data(raw=True), _tile(block.directory_entry))


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    czifile = require("czifile", "czi")
    settings = {} if hasattr(czifile, "CziSegment") else {"multifile": False}
    with complaints("czifile"), czifile.CziFile(path, **settings) as file:
        yield file


def _segment(file: Any, place: int) -> Any:
    czifile = require("czifile", "czi")
    if hasattr(czifile, "CziSegment"):
        return czifile.CziSegment(file, place)
    return czifile.Segment(file._fh, place)


def _tile(entry: Any) -> Tile:
    recent = hasattr(entry, "dims")
    letters = (entry.dims if recent else entry.axes)[:-1]  # The last axis is that of the samples.
    starts, sizes = (dict(zip(letters, each, strict=False)) for each in (entry.start, entry.shape))
    starts["M"] = max(entry.mosaic_index or 0, 0)
    starts["S"] = max(entry.scene_index, 0) if recent else starts.get("S", 0)
    if recent and entry.pixel_type.name == "UNKNOWN":
        raise InputError("has a type of pixel that is not read; export it as OME-TIFF")
    shape = (sizes.pop("Y", 1), sizes.pop("X", 1), entry.shape[-1])
    if min(shape) < 1:
        raise damaged("it lists a tile with no pixels")
    return Tile(
        entry.file_position,
        {"Y": 0, "X": 0} | starts,
        shape,
        np.dtype(entry.dtype).base,
        int(entry.compression),
        scaled=entry.stored_shape != entry.shape,
        thick=any(size > 1 for size in sizes.values()),
    )


def _decoded(data: bytes, tile: Tile) -> np.ndarray:
    if codec := _PICTURE_CODECS.get(tile.compression):
        return getattr(require("imagecodecs", "czi"), codec)(data).reshape(tile.shape)
    header = data[: data[0]] if tile.compression == _ZSTD_WITH_HEADER else b""
    if tile.compression:
        data = require("imagecodecs", "czi").zstd_decode(data[len(header) :])
    if header == _BYTES_APART and tile.dtype.itemsize == 2:
        data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
    pixels = np.ndarray(tile.shape, tile.dtype, data)
    return pixels[..., [2, 1, 0, 3][: tile.shape[2]]] if tile.shape[2] > 1 else pixels
