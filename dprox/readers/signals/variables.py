"""Find the signal, and its time base, among a file's named arrays."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import SAVE_AS_NUMBERS, Variable, choose, fixed_positions, named
from dprox.readers.guard import MAX_CHANNELS, MAX_SAMPLES, check_limit, check_memory, dimensions, listing
from dprox.readers.names import fold, natural_key, role, seconds_in
from dprox.readers.options import ReadOptions
from dprox.readers.signals.columns import table_records
from dprox.readers.signals.record import Clock, Column, Lane, Record
from dprox.readers.signals.timebase import simplest_rate, spacing

_RATES = (
    "rate",
    "fs",
    "sample_rate",
    "samplerate",
    "sampling_rate",
    "samplingrate",
    "sampling_frequency",
    "srate",
    "sfreq",
)
_OBJECTS_WITH_SERIES = ("table", "timetable", "timeseries", "datetime", "duration")  # MATLAB classes
_STEPS = ("dt", "sample_interval", "sampling_interval", "tinterval", "xinc", "xincrement")


def variable_records(variables: Sequence[Variable], options: ReadOptions) -> tuple[list[Record], ReadOptions]:
    """A record for each group of arrays, and the options left to apply: `channel` may name variables."""
    variables = [field for variable in variables for field in _fields(variable)]
    keys, channels = options.given("variable"), options.given("channel")
    if not keys and channels and all(isinstance(key, str) and named(variables, key) for key in channels):
        keys, options = channels, replace(options, channel=None)
    chosen = [found for key in keys for found in choose(variables, key)] or _unaided(variables, options)
    if isinstance(options.group, str):
        chosen += [variable for variable in named(variables, options.group) if variable not in chosen]
    groups: dict[str, list[Variable]] = {}
    for variable in chosen:
        variable.check_numbers()
        groups.setdefault(variable.group, []).append(variable)
    records = []
    for group in sorted(groups, key=natural_key):
        for record in _group_records(groups[group], variables, options):
            records.append(replace(record, label="/".join(filter(None, (group, record.label)))))
    return records, options


def _fields(variable: Variable) -> list[Variable]:
    """A table stored as one structured array is one array with a column for each numeric field."""
    names = [name for name in variable.dtype.names or () if variable.dtype[name].kind in "biuf"]
    if len(variable.shape) != 1 or not names or names == ["real", "imag"]:
        return [variable]
    check_memory(variable.shape, variable.dtype.itemsize)
    rows = variable.fetch((slice(None),))
    table = np.array([rows[name] for name in names], dtype=float)
    attrs = {**variable.attrs, "names": names}
    return [
        Variable(variable.name, table.shape, table.dtype, table.__getitem__, axes=("field", "t"), attrs=attrs)
    ]


def _time_of(
    signal: Variable, length: int, variables: Sequence[Variable], options: ReadOptions
) -> Variable | None:
    """The array that dates `signal`: in its group, or else in the nearest group above."""
    if options.time is not None and fold(str(options.time)) == "none":
        return None
    fitting = [v for v in variables if v is not signal and v.extents == (length,) and v.dtype.kind in "iuf"]
    near = [v for v in fitting if f"/{signal.group}/".startswith(f"/{v.group}/") or not v.group]
    near.sort(key=lambda variable: -len(variable.group))
    if options.time is not None:
        return next(iter(named(near, options.time) or named(fitting, options.time)), None)
    for wanted in ("time", "maybe time"):
        for variable in near:
            if role(variable.leaf) == wanted and (wanted == "time" or spacing(_lane(variable)).rises):
                return variable
    return None


def _lane(vector: Variable) -> Lane:
    return Lane(vector, int(np.argmax(vector.shape)), (0,) * len(vector.shape))


def _unaided(variables: Sequence[Variable], options: ReadOptions) -> list[Variable]:
    """The signal of each group, provided that there is no other candidate."""
    if len(variables) == 1:
        return list(variables)
    series = [v for v in variables if v.dtype.kind in "biufc" and math.prod(v.shape) > 1]
    series = [v for v in series if v.leaf != options.group]
    times = {v: _time_of(v, max(v.shape), variables, options) for v in series}
    # Coordinates, as xarray writes them, bear the name of their own axis.
    candidates = [v for v in series if v not in times.values() and v.axes != (v.leaf,)]
    if not candidates:
        raise InputError(
            f"holds no series of numbers, only: {listing(variables) or 'nothing'}; save a numeric array"
        )
    # Beside a time base, arrays of other lengths are settings, unless they are long enough to be signals.
    if timed := [v for v in candidates if times[v]]:
        shortest = min(max(v.shape) for v in timed)
        candidates = [v for v in candidates if times[v] or max(v.shape) > min(16, shortest)]
    groups = [variable.group for variable in candidates]
    if len(candidates) > 1 and (len(set(groups)) < len(groups) or "" in groups):
        raise InputError(f"holds several variables: {listing(candidates, 30)}; choose with --variable NAME")
    return candidates


def _group_records(
    signals: list[Variable], variables: Sequence[Variable], options: ReadOptions
) -> list[Record]:
    first = signals[0]
    columns = [column for signal in signals for column in _columns(signal, variables, options)]
    length = len(columns[0].samples)
    if any(len(column.samples) != length for column in columns):
        raise InputError(f"{listing(signals)} differ in length; read them one --variable at a time")
    warnings = [warning for signal in signals for warning in signal.audit()]
    if unread := [v for v in variables if v.object_class in _OBJECTS_WITH_SERIES]:
        warnings.append(
            f"{listing(unread, 3)} cannot be read; if one is the signal or its time, {SAVE_AS_NUMBERS}"
        )
    stated = _stated_clock(first, variables)
    anonymous = len(signals) == 1 and not any(column.name for column in columns)
    if time := _time_of(first, length, variables, options):
        warnings += time.audit()
        columns.insert(0, Column(time.leaf, _texts(time, 1, "units", "unit")[0], _lane(time)))
        options = replace(options, time=0)
    elif options.time is None and len(stamps := first.coordinates.get("t", ((), ""))[0]) == length:
        columns.insert(0, Column("time", first.coordinates["t"][1], np.asarray(stamps)))
        options = replace(options, time=0)
    elif options.time is None and (
        len(columns) == 1 or stated or "c" in (first.axis_letters(ReadOptions()) or ())
    ):
        options = replace(options, time="none")
    records = table_records(columns, options, stated)
    if anonymous and options.time is None and len(records[0].channels) < len(columns):
        warnings.append(
            "the first series rises steadily, so it is read as time; if it is a channel, pass --time none"
        )
    notes = (f"variables: {listing(signals)}",) if first.name else ()
    return [replace(r, warnings=(*warnings, *r.warnings), notes=notes + r.notes) for r in records]


def _columns(variable: Variable, variables: Sequence[Variable], options: ReadOptions) -> list[Column]:
    shape = variable.shape
    letters = variable.axis_letters(options) or [str(axis) for axis in range(len(shape))]
    fixed = fixed_positions(letters, shape, options)
    free = [axis for axis, length in enumerate(shape) if length > 1 and axis not in fixed]
    if len(free) > 2:
        raise InputError(
            f"has axes {', '.join(letters)} = {dimensions(shape)}, "
            "but a signal has only channels and samples; "
            f"fix the others, as in --select {letters[free[0]]}=0"
        )
    if "t" in letters and letters.index("t") not in fixed:
        along = letters.index("t")
    else:
        free = [axis for axis in free if letters[axis] != "c"] or free or [0]
        dated = [axis for axis in free if _time_of(variable, shape[axis], variables, options)]
        along = max(dated or free, key=lambda axis: shape[axis])
        if [shape[axis] for axis in free].count(shape[along]) > 1:
            raise InputError(
                f"is square ({dimensions(shape)}); pass --axes ct if its rows are channels, or --axes tc"
            )
    across = [axis for axis, length in enumerate(shape) if length > 1 and axis != along and axis not in fixed]
    count = math.prod(shape[axis] for axis in across)
    check_limit(count, MAX_CHANNELS, "channels")
    check_limit(shape[along], MAX_SAMPLES, "samples")
    names = _texts(variable, count, "names", "channel_names", "channels", "columns", "labels")
    units = _texts(variable, count, "channel_units", "units", "unit")
    columns = []
    for number in range(count):
        position = tuple(number if axis in across else fixed.get(axis, 0) for axis in range(len(shape)))
        name = names[number] or (variable.leaf if count == 1 else "")
        columns.append(Column(name, units[number], Lane(variable, along, position)))
    return columns


def _texts(variable: Variable, count: int, *keys: str) -> list[str]:
    """An attribute that gives one text for each of `count` channels; a lone unit serves them all."""
    for key in keys:
        value = variable.attrs.get(key)
        if isinstance(value, str) and (count == 1 or key.startswith("unit")):
            return [value] * count
        if isinstance(value, list) and len(value) == count and all(isinstance(item, str) for item in value):
            return value
    return [""] * count


def _stated_clock(signal: Variable, variables: Sequence[Variable]) -> Clock | None:
    """A rate or a step given as an attribute, or as a scalar beside the signal."""
    scalars = {
        v.leaf.lower(): v
        for group in ("", signal.group)
        for v in variables
        if v.group == group and not v.extents and v.dtype.kind in "iuf"
    }
    start = signal.number("start", "t0", "start_time", "xorg") or 0.0
    for key in _RATES + _STEPS:
        value = signal.number(key)
        if value is None and key in scalars:
            value = float(scalars[key].fetch((0,) * len(scalars[key].shape)))
        if value and 0 < value < math.inf:
            step = value * (seconds_in(str(signal.attrs.get(f"{key}_unit", ""))) or 1.0)
            return Clock(value if key in _RATES else simplest_rate(step), start, repr(key))
    return None
