"""From the series of a TIFF file to a stack."""

import logging
import math
import os
import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable
from dprox.readers.calibration import aspect_warnings
from dprox.readers.frames.axes import Axes, frame_axes
from dprox.readers.frames.stack import Plane, PlaneList, Stack, Unreadable, join
from dprox.readers.frames.tiff.metadata import Metadata, pixel_aspect
from dprox.readers.frames.tiff.pages import Page, is_cut
from dprox.readers.frames.tiff.samples import check_colour_space, may_be_colour, sample_notes, sample_warnings
from dprox.readers.frames.tiff.sets import FileSets, home, members, open_described
from dprox.readers.guard import MAX_FRAMES, check_limit, complaints, damaged, dimensions, listing
from dprox.readers.names import find, natural_key
from dprox.readers.options import ReadOptions

_DESCRIPTIONS = (270, 34118, 34682)  # the tags of OME and ImageJ, of Zeiss, and of FEI


def tiff_stack(path: str, options: ReadOptions, sets: FileSets | None) -> Stack:
    """The frames of a file and of the others in its acquisition: all of them, or those that `sets` lists."""
    with complaints("tifffile") as logged, open_described(path) as file:
        _check_pages(file, logged)
        series, files = list(file.series), members(file.series)
        listed = sets.listed if sets and not files <= sets.listed else None
        if sets:
            sets.add(path, files)
        if listed:
            series = [one for one in series if members([one]) & listed]
        if options.variable:
            names = [one.name or str(number) for number, one in enumerate(series)]
            series = [series[find(key, names, "variable")] for key in options.given("variable")]
        # Pages appended one at a time each make a series; anything larger is an acquisition of its own.
        several = len(series) > 1 and any(one.size > one.keyframe.size for one in series)
        if several and not (options.variable or options.size or series[0].kind == "generic"):
            found = listing(
                f"{number} ({one.name + ', ' if one.name else ''}{dimensions(one.shape)})"
                for number, one in enumerate(series)
            )
            raise InputError(f"holds several series: {found}; choose with --variable NUMBER")
        metadata = Metadata(file)
        parts = [
            (f"series {i}", _series_stack(one, metadata, options, listed)) for i, one in enumerate(series)
        ]
    stack = join(parts, options)
    read = sorted(stack.planes.paths(), key=natural_key)
    if not sets and read[0] != os.path.realpath(path):
        warning = f"it is part of an acquisition, which is read from its start in {os.path.basename(read[0])}"
        return replace(stack, warnings=(*stack.warnings, warning))
    return stack


def _check_pages(file: Any, logged: Sequence[logging.LogRecord]) -> None:
    """tifffile only logs the loss of pages, as it does harmless faults in tags, and goes on with the rest."""
    if not len(file.pages):
        raise damaged("it has no page")
    if _description_is_cut(file):
        raise damaged("it ends inside the description of its pictures")
    kind = file.series[0].kind
    errors = [record for record in logged if record.levelno >= logging.ERROR]
    # Micro-Manager's files have an index, and need no chain from page to page.
    if not errors or kind in ("mmstack", "ndtiff"):
        return
    file.filehandle.seek(file.pages.next_page_offset)
    chain_ends = file.filehandle.read(file.tiff.offsetsize) == struct.pack(file.tiff.offsetformat, 0)
    if not chain_ends or (kind == "generic" and (file.is_shaped or file.is_imagej)):
        raise damaged(re.sub(r"<.*?> ", "", errors[-1].getMessage()))


def _description_is_cut(file: Any) -> bool:
    """Descriptions are often written last. Without one, channels would pass for time, and units be lost."""
    handle, form = file.filehandle, file.tiff
    handle.seek(file.pages.first.offset)
    (count,) = struct.unpack(form.tagnoformat, handle.read(form.tagnosize))
    layout = file.byteorder + ("HHQ8s" if file.is_bigtiff else "HHI4s")
    tags = struct.iter_unpack(layout, handle.read(count * form.tagsize))
    return any(
        code in _DESCRIPTIONS
        and length > len(value)
        and struct.unpack(form.offsetformat, value)[0] + length > handle.size
        for code, _, length, value in tags
    )


def _letters(series: Any, options: ReadOptions) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the axes, and warnings."""
    letters, warnings = list(series.axes.lower()), []
    if series.kind == "shaped" and letters == ["s", "y", "x"] and not options.axes:
        letters[0] = "t"  # tifffile saves any array of 3 or 4 frames as colour planes.
        warnings.append(
            f"its {series.shape[0]} planes are read as frames; if they are colours, pass --axes syx"
        )
    if series.kind == "generic" and series.keyframe.parent.is_ome:
        warnings.append(
            "its OME description cannot be used, or is in a file that is not there, so every page is read "
            "as a frame, and any channels or depths are mixed in with time"
        )
    unknown = [axis for axis, letter in enumerate(letters) if letter in "qi"]
    for axis in unknown:
        letters[axis] = "t" if len(unknown) == 1 and "t" not in letters else str(axis)
    return tuple(letters), tuple(warnings)


def _positions(series: Any, split: int, listed: frozenset[str] | None) -> list[Sequence[int]]:
    """The positions to read along each axis: all, or those with a page in the `listed` files."""
    positions: list[Sequence[int]] = [range(length) for length in series.shape]
    if listed and split:
        inside = [page is not None and home(page) in listed for page in series]
        positions[:split] = [
            np.unique(at).tolist() for at in np.reshape(inside, series.shape[:split]).nonzero()
        ]
    return positions


def _series_stack(
    series: Any, metadata: Metadata, options: ReadOptions, listed: frozenset[str] | None
) -> Stack:
    page = series.keyframe
    letters, warnings = _letters(series, options)
    # The leading axes count pages; the others lie within a page.
    split = next(axis for axis in range(series.ndim + 1) if math.prod(series.shape[axis:]) <= page.size)
    check_limit(math.prod(series.shape[:split]), MAX_FRAMES, "pages")
    positions = _positions(series, split, listed)
    shape = tuple(map(len, positions))
    variable = Variable("", shape, series.dtype, np.asarray, axes=letters)
    axes = frame_axes(variable, options, colour=may_be_colour(page))
    if len(axes.picture) == 3:
        check_colour_space(page)
    rows = metadata.rows_above_banner(page)
    planes = _planes(series, min(split, *axes.picture), axes, positions, rows)
    planned = len(planes)
    while planes and planes[-1] is None:
        planes.pop()
    if not planes:
        raise InputError("has no page stored for the frames chosen; copy all the files of the set")
    if len(planes) < planned:
        warnings += (
            f"only {len(planes)} of the {planned} frames that it lists are stored; "
            "the acquisition was stopped early, or files of the set are missing",
        )
    lost = Unreadable(home(page), "is listed in the metadata but not stored; copy all the files of the set")
    calibration = metadata.calibration(series)
    if not calibration.pixel_size:
        warnings += aspect_warnings(pixel_aspect(page))
    along = "t" if axes.along == "z" and metadata.slices_are_times() else axes.along
    if along == "t" and axes.frame is not None:
        calibration = calibration.of_frames(positions[axes.frame][: len(planes)])
    return Stack(
        PlaneList(tuple(plane or lost for plane in planes)),
        (rows or shape[axes.picture[0]], shape[axes.picture[1]]),
        series.dtype,
        colour=len(axes.picture) == 3,
        calibration=calibration,
        along=along,
        time_points=axes.time_points,
        warnings=(*warnings, *metadata.warnings(page), *sample_warnings(page), *axes.warnings),
        notes=(
            axes.note,
            *metadata.notes(),
            *sample_notes(page),
            *[f"the banner under row {rows} is left out"] * bool(rows),
        ),
    )


def _planes(
    series: Any, split: int, axes: Axes, positions: list[Sequence[int]], rows: int | None
) -> list[Plane | None]:
    """Each frame's page, or None if it is not stored. The first `split` axes count pages."""
    shape, file = tuple(series.shape), series.keyframe.parent
    start = None if series.is_multifile else series.dataoffset
    if start is not None and start + series.nbytes > file.filehandle.size:
        raise damaged(
            f"its header claims {series.nbytes:,} bytes of pixels in a file of {file.filehandle.size:,}"
        )
    path, raw, order = home(series.keyframe), file.byteorder + series.dtype.char, axes.order
    page_bytes = series.nbytes // math.prod(shape[:split])
    planes: list[Plane | None] = []
    last = None
    within: tuple[tuple[int, ...], Index, tuple[int, ...]] = (shape[split:], (), order)
    for number in range(1 if axes.frame is None else len(positions[axes.frame])):
        index: Any = list(axes.index(number))
        index[axes.picture[0]] = slice(rows)
        place = 0
        for axis in range(split):
            place = place * shape[axis] + positions[axis][index[axis]]
        if within[1] != tuple(index[split:]):  # Frames share it where they can, as there may be millions.
            within = (within[0], tuple(index[split:]), order)
        if start is not None:
            planes.append(Page(path, start + place * page_bytes, raw, *within))
        elif (found := series[place]) is None:
            planes.append(None)
        else:
            # NDTiff's index leads to the pixels, not to their directory.
            offset, kind = (found.dataoffsets[0], raw) if series.kind == "ndtiff" else (found.offset, None)
            planes.append(Page(home(found), offset, kind, *within))
            last = found
    if last is not None and is_cut(last):
        raise damaged("it ends inside its last frame")
    return planes
