"""Open one file, or many as one stack."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays import variables_in
from dprox.readers.cameras import series_in
from dprox.readers.formats import CAMERAS, CONTAINERS, PICTURES, expand, format_by_suffix, format_of
from dprox.readers.frames.cameras import camera_stack
from dprox.readers.frames.pictures import picture_stack
from dprox.readers.frames.stack import PlaneList, Stack, Unreadable, join
from dprox.readers.frames.tiff.reader import tiff_stack
from dprox.readers.frames.tiff.sets import FileSets
from dprox.readers.frames.variables import variable_stack
from dprox.readers.frames.video.index import video_stack
from dprox.readers.guard import cause, listing
from dprox.readers.options import ReadOptions

_STILLS = (*PICTURES, "TIFF", "PGM")


def frame_files(path: str) -> list[str]:
    """The files of a folder or glob. A few arrays among a folder's pictures are not frames."""
    files = expand(path, (*_STILLS, "NPY", *CAMERAS))
    if os.path.isdir(path):
        # Pictures beside a camera's own file were exported from it.
        files = [file for file in files if format_by_suffix(file) in (*_STILLS, "NPY")] or files
        stills = [file for file in files if format_by_suffix(file) in _STILLS]
        if 2 * len(stills) > len(files):
            files = stills
        kinds = {format_by_suffix(file): os.path.splitext(file)[1] for file in files}
        if len(kinds) > 1:
            example = os.path.join(path, f"*{next(iter(kinds.values()))}")
            raise InputError(f"mixes {listing(kinds)} files; choose with a quoted glob, such as '{example}'")
    return files


def files_stack(files: Sequence[str], options: ReadOptions) -> Stack:
    """The frames of `files`, end to end. Among several, one that cannot be opened is one failing frame."""
    files = _one_per_photron_movie(files)
    if len(files) == 1:
        return join([(os.path.basename(files[0]), _file_stack(files[0], options, None))], options)
    opened, sets, each = [], FileSets(files), replace(options, frames=None, size=None)
    for file in files:
        if not sets.is_read_elsewhere(file):
            opened.append((file, _stack_or_failure(file, each, sets)))
    parts = [(os.path.basename(file), stack) for file, stack in opened if not sets.is_read_elsewhere(file)]
    if len(parts) == 1 and not parts[0][1].size:
        parts[0][1].planes.read(0)
    stack = join(parts, options)
    warnings = _numbering_gaps([name for name, _ in parts]) if len(parts) == len(files) else ()
    if len(stack.planes) > len(parts) and (broken := [name for name, part in parts if not part.size]):
        warnings += (
            f"{listing(broken, 3)} cannot be opened and count as one frame each, "
            "so later frames may be misnumbered",
        )
    recordings = len(parts) < len(files) or format_by_suffix(files[0]) in set(CAMERAS) - set(_STILLS)
    if recordings and 1 < len(parts) < len(stack.planes):
        warnings += (f"{len(parts)} separate recordings are read end to end; name one to read it alone",)
    note = f"{len(files)} files, from {os.path.basename(files[0])} to {os.path.basename(files[-1])}"
    notes = (note, *stack.notes) if len(parts) == 1 else (note,)
    return replace(stack, warnings=stack.warnings + warnings, notes=notes)


def _one_per_photron_movie(files: Sequence[str]) -> list[str]:
    """A Photron movie is two files, and either stands for both."""
    movies = {os.path.splitext(file)[0]: file for file in files if format_by_suffix(file) == "Photron"}
    return [file for file in files if format_by_suffix(file) != "Photron" or file in movies.values()]


def _stack_or_failure(path: str, options: ReadOptions, sets: FileSets) -> Stack:
    try:
        return _file_stack(path, options, sets)
    except Exception as error:  # See `reading`.
        return Stack(PlaneList((Unreadable(path, cause(error)),)), None, np.dtype("uint8"))


def _file_stack(path: str, options: ReadOptions, sets: FileSets | None) -> Stack:
    kind = format_of(path)
    if kind in CONTAINERS:
        return variable_stack(variables_in(path, kind), path, options)
    if kind in CAMERAS:
        return camera_stack(series_in(path, kind), path, options)
    if kind == "TIFF":
        return tiff_stack(path, options, sets)
    if kind not in (*PICTURES, "video"):
        raise InputError(
            f"is not an image, a video or an array (it reads as {kind}); for a signal, use filter"
        )
    if options.select or options.axes or options.variable:
        raise InputError(
            f"is {kind}, which has nothing for --select, --axes or --variable to choose; leave them out"
        )
    return video_stack(path, options) if kind == "video" else picture_stack(path, kind)


def _numbering_gaps(names: Sequence[str]) -> tuple[str, ...]:
    """Warn where files that are mostly numbered one by one skip a number."""
    matches = [re.fullmatch(r"(.*?)(\d{1,18})(\D*)", name) for name in names]
    numbers = [int(match[2]) for match in matches if match]
    if len(numbers) < len(names) or len({(match[1], match[3]) for match in matches if match}) > 1:
        return ()
    gaps = np.flatnonzero(np.diff(numbers) > 1).tolist()
    if not 0 < len(gaps) <= len(names) // 6:
        return ()
    return (f"the numbering skips after {listing((names[i] for i in gaps), 3)}; frames may be missing",)
