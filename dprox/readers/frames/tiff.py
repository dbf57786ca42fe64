"""TIFF: multi-page, ImageJ, OME and BigTIFF. Each frame keeps its place in the file, so no read searches."""

import logging
import math
import os
import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable
from dprox.readers.calibration import Calibration
from dprox.readers.frames.axes import frame_axes
from dprox.readers.frames.stack import Plane, PlaneList, Stack, Unreadable, join
from dprox.readers.guard import MAX_FRAMES, check_limit, complaints, damaged, dimensions, listing, require
from dprox.readers.names import find, seconds_in
from dprox.readers.options import ReadOptions

_LOST_PAGES = re.compile(r"page offset|corrupted|invalid or corrupted|failed to reshape|cannot be reshaped")


@dataclass(frozen=True)
class _Page:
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
            if not all(page.databytecounts) or _end(page) > file.filehandle.size:
                raise damaged("this frame's pixels are not all in the file")
            try:
                return page.asarray(maxworkers=1)
            except (ValueError, ImportError, NotImplementedError) as error:
                if "imagecodecs" in str(error):
                    require("imagecodecs", "tiff")
                raise


def _end(page: Any) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0)


def tiff_stack(path: str, options: ReadOptions, *, alone: bool) -> Stack:
    """The frames of a file. Unless it is read `alone`, OME metadata that spans files is not followed."""
    import tifffile

    with complaints("tifffile") as logged, tifffile.TiffFile(path) as file:
        if (
            not alone
            and file.is_ome
            and len(set(re.findall(r'FileName="([^"]*)"', file.ome_metadata or ""))) > 1
        ):
            file.is_ome = False
        if not len(file.pages):
            raise damaged("it has no page")
        series = list(file.series)
        for record in logged:
            if record.levelno >= logging.ERROR and _LOST_PAGES.search(record.getMessage()):
                raise damaged(re.sub(r"<.*?> ", "", record.getMessage()))
        if options.variable:
            names = [one.name or str(number) for number, one in enumerate(series)]
            series = [series[find(key, names, "variable")] for key in options.given("variable")]
        # Pages appended one at a time each make a series; anything larger is an acquisition of its own.
        several = len(series) > 1 and any(one.size > one.keyframe.size for one in series)
        if several and not (options.variable or options.size or series[0].kind == "generic"):
            found = listing(f"{number} ({dimensions(one.shape)})" for number, one in enumerate(series))
            raise InputError(f"holds several series: {found}; choose with --variable NUMBER")
        return join(
            [(f"series {i}", _series_stack(file, one, options)) for i, one in enumerate(series)], options
        )


def _series_stack(file: Any, series: Any, options: ReadOptions) -> Stack:
    shape, page = tuple(series.shape), series.keyframe
    letters = list(series.axes.lower())
    warnings = []
    if series.kind == "shaped" and letters == ["s", "y", "x"] and not options.axes:
        letters[0] = "t"  # tifffile saves any array of 3 or 4 frames as colour planes.
        warnings.append(f"its {shape[0]} planes are read as frames; if they are colours, pass --axes syx")
    unknown = [axis for axis, letter in enumerate(letters) if letter in "qi"]
    for axis in unknown:
        letters[axis] = "t" if len(unknown) == 1 and "t" not in letters else str(axis)
    axes = frame_axes(Variable("", shape, series.dtype, np.asarray, axes=tuple(letters)), options)

    # The leading axes count pages; the others lie within a page.
    split = next(axis for axis in range(len(shape) + 1) if math.prod(shape[axis:]) <= page.size)
    split = min(split, *axes.picture)
    pages = math.prod(shape[:split])
    check_limit(pages, MAX_FRAMES, "pages")
    start = series.dataoffset
    if start is not None and start + series.nbytes > file.filehandle.size:
        raise damaged(
            f"its header claims {series.nbytes:,} bytes of pixels in a file of {file.filehandle.size:,}"
        )
    if start is None and series[-1] is not None and _end(series[-1]) > series[-1].parent.filehandle.size:
        raise damaged("it ends inside its last frame")
    path, raw, order = file.filehandle.path, file.byteorder + series.dtype.char, axes.order
    planes: list[Plane] = []
    for number in range(1 if axes.frame is None else shape[axes.frame]):
        index: Any = axes.index(number)
        position = int(np.ravel_multi_index(index[:split], shape[:split])) if split else 0
        if start is not None:
            offset = start + position * (series.nbytes // pages)
            planes.append(_Page(path, offset, raw, shape[split:], index[split:], order))
        elif (found := series[position]) is None:
            planes.append(
                Unreadable(path, "is listed in the metadata but not stored; copy all the files of the set")
            )
        else:
            home = os.path.abspath(found.parent.filehandle.path)
            planes.append(_Page(home, found.offset, None, shape[split:], index[split:], order))
    fps, pixel_size, pixel_unit = _calibration(file)
    return Stack(
        PlaneList(tuple(planes)),
        (shape[axes.picture[0]], shape[axes.picture[1]]),
        series.dtype,
        colour=len(axes.picture) == 3,
        calibration=Calibration.stated(fps=fps if axes.in_time else None, width=pixel_size, unit=pixel_unit),
        warnings=(*warnings, *axes.warnings),
        notes=(axes.note,),
    )


def _calibration(file: Any) -> tuple[float | None, float | None, str]:
    """Frames per second, pixel size and its unit. A plain TIFF's resolution is only for printing."""
    step, size, unit = 0.0, 0.0, ""
    if file.is_ome and (pixels := ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")) is not None:
        step = float(pixels.get("TimeIncrement", 0)) * (seconds_in(pixels.get("TimeIncrementUnit", "s")) or 0)
        size, unit = float(pixels.get("PhysicalSizeX", 0)), pixels.get("PhysicalSizeXUnit", "µm")
    elif metadata := file.imagej_metadata:
        step = float(metadata.get("finterval", 0)) * (seconds_in(str(metadata.get("tunit", "s"))) or 0)
        if not step and metadata.get("fps"):
            step = 1 / float(metadata["fps"])
        unit = str(metadata.get("unit", "")).replace("\\u00B5", "µ")
        pixels, length = file.pages.first.tags.valueof("XResolution", (0, 1))
        size = length / pixels if pixels and unit not in ("", "pixel", "pixels") else 0.0
    return 1 / step if step > 0 else None, size or None, unit if size else ""
