"""Phantom .cine movies, after Vision Research's "Cine File Format".

Parsed here because no library will do: pycine is under the GPL, pims refuses colour mosaics and makes a
Python object of every frame's time stamp, and FFmpeg rescales the counts.
"""

import struct
from dataclasses import dataclass
from functools import cache

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.cameras.raw import MOSAIC_WARNING, Packing, check_size, read_bytes
from dprox.readers.cameras.series import Position, Series, colour_axis
from dprox.readers.guard import MAX_FRAMES, check_limit, damaged

_JPEG, _MOSAIC = 1, 2  # CINEFILEHEADER.Compression
_PACKED_BITS = {256: 10, 1024: 12}  # by BITMAPINFOHEADER.biCompression
_TIME_STAMPS = 1002  # the type of the tagged block that holds them
_MOST_BLOCKS = 64  # The format defines fewer than twenty types.
_STAMP_SECONDS = 2.0**-32
_CLOCK_SECONDS = 1e-6  # Older cameras round their stamps to this.

_SETUP = {  # the fields used: their offset in SETUP, and their type
    "FrameRate16": (0, "<H"),
    "bFlipH": (756, "<i"),
    "bFlipV": (760, "<i"),
    "FrameRate": (768, "<I"),
    "Rotate": (884, "<i"),
    "dFrameRate": (10400, "<d"),
}


@dataclass(frozen=True)
class _Pictures(Packing):
    """`table` is the offset of the frames' offsets. `turns` are quarter turns, anticlockwise."""

    path: str
    table: int
    pointer: np.dtype
    flipped_axes: tuple[int, ...]
    turns: int

    def __call__(self, position: Position) -> np.ndarray:
        entry = read_bytes(self.path, self.table + position[0] * self.pointer.itemsize, self.pointer.itemsize)
        start = int(entry.view(self.pointer)[0])
        # An annotation comes first. It starts with its own length, and ends with that of the pixels.
        (annotation,) = _fields(self.path, start, "<I")
        (stored,) = _fields(self.path, start + annotation - 4, "<I")
        height = self.shape[0]
        row = self.size // height
        # As in any Windows bitmap, unpacked rows may be padded to four bytes.
        padded = self.size if self.bits % 8 else height * (row + -row % 4)
        if annotation < 8 or stored not in (self.size, padded):
            raise damaged(f"this frame has {stored:,} bytes, where its size needs {self.size:,}")
        data = read_bytes(self.path, start + annotation, stored)
        values = self.picture(data if stored == self.size else data.reshape(height, -1)[:, :row].flatten())
        if self.bits == 10:
            values = _linear_counts()[values]
        return np.rot90(np.flip(values, self.flipped_axes), self.turns)


@cache
def _linear_counts() -> np.ndarray:
    """The sensor's 12-bit count for each packed 10-bit code.

    Cameras pack through the curve of ITU-R BT.709, with black at 64 and white at code 1014, count 4064. The
    constants are fitted to the format's table, which this follows within one count from code 1 up.
    """
    codes = np.arange(1024)
    toe, curve = 64.43 + 0.939 * (codes - 64), 63.54 + 4001.2 * ((codes + 31.1) / 1045.1) ** (1 / 0.45)
    return np.rint(np.select([codes < 146, codes <= 1014], [toe, curve], 4095)).astype(np.uint16)


def cine_series(path: str) -> list[Series]:
    """The movie, in the sensor's counts and the way up that the camera's software shows it."""
    compression, version, count, bitmap, setup_start, table = _fields(path, 0, "<4xHH12xIIII")
    width, height, depth, packing = _fields(path, bitmap, "<4xii2xHI")
    if compression == _JPEG:
        raise InputError(
            "is a JPEG-compressed cine, which only Phantom's software reads; save it as Cine Raw"
        )
    if (
        compression > _MOSAIC
        or version > 1
        or depth not in (8, 16, 24, 48, _PACKED_BITS.get(packing))
        or packing not in (0, *_PACKED_BITS)
    ):
        raise InputError(
            f"is a kind of cine that is not read (version {version}, compression {compression}, "
            f"{depth} bits, packing {packing}); save it as unpacked Cine Raw, or as TIFF"
        )
    if width < 1 or not height or not count:
        raise damaged(f"its header claims {count} frames of {width}×{height}")
    samples = 3 if depth in (24, 48) else 1
    bits = _PACKED_BITS.get(packing, depth // samples)
    setup, setup_end = _setup(path, setup_start)
    # Rows run from the bottom up, as in any Windows bitmap, unless they are packed. Colour is blue first.
    bottom_up = height > 0 and not packing
    flips = (bottom_up != bool(setup["bFlipV"]), bool(setup["bFlipH"]), samples == 3)
    pictures = _Pictures(
        (abs(height), width, *colour_axis(samples).values()),
        bits,
        path,
        table,
        np.dtype("<u8" if version else "<u4"),
        tuple(axis for axis, flipped in enumerate(flips) if flipped),
        {90: 1, -90: -1, 180: 2, -180: 2, 270: -1}.get(int(setup["Rotate"]), 0),
    )
    _check_table(pictures, count)
    fps = setup["FrameRate"] or setup["FrameRate16"]
    if abs(setup["dFrameRate"] - fps) <= 1:
        fps = setup["dFrameRate"]
    timing = Calibration.stated(fps=fps, times=_times(path, setup_end, table, count), tick=_CLOCK_SECONDS)
    rows, columns = pictures.shape[:2][:: -1 if pictures.turns % 2 else 1]
    notes = {
        f"recorded at {fps:.6g} frames/s, but the saved frames' own times are used": timing.fps != fps > 0,
        "packed 10-bit codes, read as the sensor's linear 12-bit counts": bits == 10,
        "flipped or turned as its header asks": setup["bFlipV"] or setup["bFlipH"] or pictures.turns,
    }
    return [
        Series(
            {"t": count, "y": rows, "x": columns} | colour_axis(samples),
            pictures.dtype,
            pictures,
            timing,
            notes=tuple(note for note, holds in notes.items() if holds),
            warnings=(MOSAIC_WARNING,) * (compression == _MOSAIC),
        )
    ]


def _fields(path: str, offset: int, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, read_bytes(path, max(offset, 0), struct.calcsize(layout)).tobytes())


def _setup(path: str, start: int) -> tuple[dict[str, float], int]:
    """The camera's settings, and where they end. Those that came after the file's version are 0."""
    (length,) = _fields(path, start, "<142xH")
    data = read_bytes(path, start, length).tobytes()
    return {
        name: struct.unpack_from(kind, data, offset)[0] if offset + struct.calcsize(kind) <= length else 0
        for name, (offset, kind) in _SETUP.items()
    }, start + length


def _check_table(pictures: _Pictures, count: int) -> None:
    """Refuse a file that does not hold every frame that it lists."""
    table_bytes, frame_bytes = count * pictures.pointer.itemsize, 8 + pictures.size
    check_size(pictures.path, pictures.table + table_bytes + count * frame_bytes)
    check_limit(count, MAX_FRAMES, "frames")
    offsets = read_bytes(pictures.path, pictures.table, table_bytes).view(pictures.pointer)
    check_size(pictures.path, int(offsets.max()) + frame_bytes)


def _times(path: str, start: int, stop: int, count: int) -> np.ndarray:
    """The seconds from the first frame to each, if the tagged blocks from `start` to `stop` tell."""
    for _ in range(_MOST_BLOCKS):
        if start + 8 > stop:
            break
        length, kind = _fields(path, start, "<IH")
        if kind == _TIME_STAMPS and length == 8 + 8 * count:
            # The two lowest bits are flags.
            stamps = read_bytes(path, start + 8, 8 * count).view("<i8") & ~3
            return (stamps - stamps[0]) * _STAMP_SECONDS
        start += max(length, 8)
    return np.empty(0)
