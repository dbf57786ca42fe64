"""One frame of a TIFF file. It keeps its place in the file, so no read searches."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.readers.arrays.variable import Index
from dprox.readers.frames.stack import Window
from dprox.readers.guard import complaints, damaged, require


@dataclass(frozen=True, slots=True)
class Page:
    """A frame in a page. At `offset` is its directory or, if `raw` gives their type, its bare pixels."""

    path: str
    offset: int
    raw: str | None
    shape: tuple[int, ...]
    index: Index
    order: tuple[int, ...]

    def read(self) -> np.ndarray:
        page = self._pixels() if self.raw else self._decoded()
        return page.reshape(self.shape)[self.index].transpose(self.order)

    def read_window(self, window: Window) -> np.ndarray | None:
        """Reads only the rows, strips or tiles that the window meets."""
        if self.raw:
            pixels = np.memmap(self.path, self.raw, "r", self.offset, self.shape)
            return np.array(pixels[self.index].transpose(self.order)[window])
        if self.order != tuple(range(len(self.order))) or not all(type(at) is slice for at in self.index[:2]):
            return None
        part = self._decoded(window)
        return None if part is None else part[(slice(None), slice(None), *self.index[2:])]

    def _pixels(self) -> np.ndarray:
        pixels = np.fromfile(self.path, self.raw, math.prod(self.shape), offset=self.offset)
        if pixels.size < math.prod(self.shape):
            raise damaged("it ends inside this frame")
        return pixels

    def _decoded(self, window: Window | None = None) -> Any:
        import tifffile

        with complaints("tifffile"), tifffile.TiffFile(self.path, is_ome=False, is_scanimage=False) as file:
            file.filehandle.seek(self.offset)
            page = tifffile.TiffPage(file, index=0)
            if not all(page.databytecounts) or is_cut(page):
                raise damaged("this frame's pixels are not all in the file")
            try:
                return page.asarray(maxworkers=1) if window is None else _segments(page, window)
            except (ValueError, ImportError, NotImplementedError):
                require("imagecodecs", "tiff")  # tifffile reports a missing codec as any of these.
                raise


def _segments(page: Any, window: Window) -> np.ndarray | None:
    """A window of a tifffile page whose samples are interleaved. For any other, None."""
    if page.shaped[:2] != (1, 1):
        return None
    (top, bottom), (left, right) = ((part.start, part.stop) for part in window)
    height, width = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.shape[1])
    pixels, handle = (
        np.empty((bottom - top, right - left, page.shaped[4]), page.dtype),
        page.parent.filehandle,
    )
    for y, x in itertools.product(
        range(top - top % height, bottom, height), range(left - left % width, right, width)
    ):
        number = y // height * math.ceil(page.shape[1] / width) + x // width
        handle.seek(page.dataoffsets[number])
        coded = handle.read(page.databytecounts[number])
        segment = page.decode(coded, number, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0][0]
        part = segment[max(top - y, 0) : bottom - y, max(left - x, 0) : right - x]
        pixels[max(y - top, 0) :, max(x - left, 0) :][: part.shape[0], : part.shape[1]] = part
    return pixels.reshape(*pixels.shape[:2], *page.shape[2:])


def is_cut(page: Any) -> bool:
    """Whether a tifffile page's pixels run past the end of its file."""
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0)
    return not any(page.databytecounts) or end > page.parent.filehandle.size
