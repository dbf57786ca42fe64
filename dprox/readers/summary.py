"""Say how an input will be read."""

import math
import os
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays import variables_in
from dprox.readers.arrays.memory import memory_variable
from dprox.readers.arrays.variable import choose
from dprox.readers.formats import (
    CONTAINERS,
    FRAME_FORMATS,
    SIGNAL_FORMATS,
    expand,
    format_by_suffix,
    format_of,
    is_path,
)
from dprox.readers.frames.source import FrameSource, frame_source
from dprox.readers.guard import dimensions, one_line, reading
from dprox.readers.names import split_unit
from dprox.readers.options import ReadOptions
from dprox.readers.signals.source import RecordSource, list_records

_MOST_RECORDS = 20
_NARROWEST_PICTURE = 33  # A 2-D array with fewer rows is likelier a set of channels.


def holds_frames(source: Any, options: ReadOptions) -> bool:
    """Whether `source` is frames rather than signals, for commands that take either."""
    if options.axes:
        return {"y", "x"} <= set(options.axes)
    if options.frames or options.size or options.colour or isinstance(source, list | tuple):
        return True
    if not is_path(source):
        with reading("the array"):
            variables = [memory_variable(source)[0]]
    else:
        with reading(os.fspath(source)):
            files = expand(os.fspath(source), FRAME_FORMATS + SIGNAL_FORMATS + CONTAINERS)
            if len(files) > 1 and any(format_by_suffix(file) in FRAME_FORMATS for file in files):
                return True
            kind = format_of(files[0])
            if kind not in CONTAINERS:
                return kind in FRAME_FORMATS
            variables = variables_in(files[0], kind)
            if options.variable:
                variables = choose(variables, options.given("variable")[0])
    if not variables:
        return False
    largest = max(variables, key=lambda variable: math.prod(variable.shape))
    letters = set(largest.axis_letters(options) or ())
    if {"y", "x"} <= letters or letters in ({"t"}, {"c", "t"}):
        return "y" in letters
    extents = largest.extents
    if len(extents) == 2:
        return min(extents) >= _NARROWEST_PICTURE and max(extents) < 20 * min(extents)
    return len(extents) > 2


def describe(source: Any, options: ReadOptions | None = None) -> str:
    """Plain text on what `source` holds and how it is understood. Ambiguity is an InputError, as in a job."""
    options = options or ReadOptions()
    if holds_frames(source, options):
        lines = _frame_lines(frame_source(source, options))
    else:
        records = list_records(source, options)
        lines = [line for record in records[:_MOST_RECORDS] for line in _record_lines(record)]
        if len(records) > 1:
            shown = f", of which the first {_MOST_RECORDS}" if len(records) > _MOST_RECORDS else ""
            lines.insert(0, f"{len(records)} records{shown}:")
    return "\n".join(map(one_line, lines))


def _remarks(source: FrameSource | RecordSource) -> list[str]:
    return [f"  {note}" for note in source.notes] + [f"  warning: {warning}" for warning in source.warnings]


def _record_lines(record: RecordSource) -> list[str]:
    channels, samples = record.shape
    clock = "no time base (--rate gives one)"
    if record.rate:
        uneven = " on average (unevenly spaced)" if record.uneven else ""
        clock = f"{record.rate:.9g} Hz{uneven} from {record.start:.12g} s"
    lines = [f"{record.name}: {channels} channel{'s' * (channels > 1)} × {samples} samples, {clock}"]
    for name, unit, values in zip(record.names, record.units, record.read_window(0, 3), strict=True):
        label = f"{name} [{unit}]" if unit and split_unit(name)[1] != unit else name
        lines.append(f"  {label}: {', '.join(f'{value:.9g}' for value in values)}{', …' * (samples > 3)}")
    return lines + _remarks(record)


def _frame_lines(source: FrameSource) -> list[str]:
    height, width, *colour = source.frame_shape
    facts = [
        f"{len(source)} frame{'s' * (len(source) > 1)} of {dimensions((width, height))} (width × height)"
    ]
    facts.append(f"{source.dtype} {'colour' if colour else 'grey'}")
    if source.fps:
        uneven = "" if source.times is None else f", unevenly, over {np.ptp(source.times):.6g} s"
        facts.append(f"{source.fps:.6g} frames/s{uneven}")
    if source.pixel_size:
        sides = "×".join(f"{side:.6g}" for side in (source.pixel_size, source.pixel_height) if side)
        facts.append(f"pixels of {sides} {source.pixel_unit}".strip())
    if source.is_z_stack and source.slice_spacing:
        facts.append(f"slices {source.slice_spacing:.6g} {source.pixel_unit} apart")
    try:
        frame = source.read(0)
        first = f"first frame: values from {frame.min()} to {frame.max()}"
    except InputError as error:
        if len(source) == 1:
            raise
        first = f"warning: {error}"
    return [f"{source.name}: {', '.join(facts)}", f"  {first}", *_remarks(source)]
