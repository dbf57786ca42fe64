"""One frame of a TIFF file. It keeps its place in the file, so no read searches."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.readers.arrays.variable import Index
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

    def _pixels(self) -> np.ndarray:
        pixels = np.fromfile(self.path, self.raw, math.prod(self.shape), offset=self.offset)
        if pixels.size < math.prod(self.shape):
            raise damaged("it ends inside this frame")
        return pixels

    def _decoded(self) -> np.ndarray:
        import tifffile

        with complaints("tifffile"), tifffile.TiffFile(self.path, is_ome=False, is_scanimage=False) as file:
            file.filehandle.seek(self.offset)
            page = tifffile.TiffPage(file, index=0)
            if not all(page.databytecounts) or is_cut(page):
                raise damaged("this frame's pixels are not all in the file")
            try:
                return page.asarray(maxworkers=1)
            except (ValueError, ImportError, NotImplementedError):
                require("imagecodecs", "tiff")  # tifffile reports a missing codec as any of these.
                raise


def is_cut(page: Any) -> bool:
    """Whether a tifffile page's pixels run past the end of its file."""
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0)
    return not any(page.databytecounts) or end > page.parent.filehandle.size
