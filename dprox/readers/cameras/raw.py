"""Pixels that lie in a file uncompressed, as whole bytes or packed bit after bit."""

import math
import os
from dataclasses import dataclass

import numpy as np

from dprox.readers.cameras.series import Position
from dprox.readers.guard import damaged

MOSAIC_WARNING = (
    "it is a colour sensor's raw mosaic (Bayer), read as grey, so its 2×2 pattern will look like texture "
    "or noise; to avoid that, save it interpolated from the camera's software"
)


def read_bytes(path: str, offset: int, count: int) -> np.ndarray:
    """Exactly `count` bytes from `offset`."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if offset + count > size:
            raise damaged(f"it ends at byte {size:,}, and {offset + count:,} are needed")
        return np.fromfile(file, np.uint8, count, offset=offset)


def check_size(path: str, claimed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if claimed > (size := os.path.getsize(path)):
        raise damaged(f"its header claims {claimed:,} bytes and {size:,} are there")


@dataclass(frozen=True)
class Packing:
    """A picture of `shape` whose values take `bits` each."""

    shape: tuple[int, ...]
    bits: int

    @property
    def size(self) -> int:
        """The bytes that it takes."""
        return -(-math.prod(self.shape) * self.bits // 8)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("uint8" if self.bits == 8 else "uint16")

    def picture(self, data: np.ndarray) -> np.ndarray:
        return _unpack(data, self.bits, math.prod(self.shape)).reshape(self.shape)


def _unpack(data: np.ndarray, bits: int, count: int) -> np.ndarray:
    """`count` unsigned values, end to end: whole bytes lowest first, or 10 or 12 `bits` highest first."""
    if not bits % 8:
        return data.view(f"<u{bits // 8}")
    group = math.lcm(bits, 8)
    rows = np.pad(data, (0, -len(data) % (group // 8))).reshape(-1, group // 8)
    values = np.empty((len(rows), group // bits), np.uint16)
    for column in range(values.shape[1]):
        byte, skipped = divmod(column * bits, 8)
        pair = rows[:, byte].astype(np.uint16) << 8 | rows[:, byte + 1]
        values[:, column] = pair >> (16 - skipped - bits) & (1 << bits) - 1
    return values.ravel()[:count]


@dataclass(frozen=True)
class RawPictures:
    """Pictures of `shape` and `dtype`, from byte `start`, `strides` bytes apart along each leading axis."""

    path: str
    start: int
    strides: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, position: Position) -> np.ndarray:
        offset = self.start + sum(at * stride for at, stride in zip(position, self.strides, strict=True))
        data = read_bytes(self.path, offset, math.prod(self.shape) * self.dtype.itemsize)
        return data.view(self.dtype).reshape(self.shape)
