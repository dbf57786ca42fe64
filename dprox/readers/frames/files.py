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
from dprox.readers.frames.tiff import tiff_stack
from dprox.readers.frames.variables import variable_stack
from dprox.readers.frames.video import video_stack
from dprox.readers.guard import listing, reading
from dprox.readers.options import ReadOptions

_STILLS = (*PICTURES, "TIFF", "PGM")


def frame_files(path: str) -> list[str]:
    """The files of a folder or glob. A few arrays among a folder's pictures are not frames."""
    files = expand(path, (*_STILLS, "NPY"))
    if os.path.isdir(path):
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
    if len(files) == 1:
        return join([(os.path.basename(files[0]), _file_stack(files[0], options, alone=True))], options)
    parts, each = [], replace(options, frames=None, size=None)
    for file in files:
        try:
            with reading(file):
                stack = _file_stack(file, each, alone=False)
        except InputError as error:
            stack = Stack(
                PlaneList((Unreadable(file, str(error).removeprefix(f"{file}: ")),)), None, np.dtype("uint8")
            )
        parts.append((os.path.basename(file), stack))
    stack = join(parts, options)
    warnings = _numbering_gaps([name for name, _ in parts])
    if len(stack.planes) > len(files) and (broken := [name for name, part in parts if not part.size]):
        warnings += (
            f"{listing(broken, 3)} cannot be opened and count as one frame each, "
            "so later frames may be misnumbered",
        )
    note = f"{len(files)} files, from {parts[0][0]} to {parts[-1][0]}"
    return replace(stack, warnings=stack.warnings + warnings, notes=(note,))


def _file_stack(path: str, options: ReadOptions, *, alone: bool) -> Stack:
    kind = format_of(path)
    if kind in CONTAINERS:
        return variable_stack(variables_in(path, kind), path, options)
    if kind in CAMERAS:
        return camera_stack(series_in(path, kind), path, options)
    if kind == "TIFF":
        return tiff_stack(path, options, alone=alone)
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
