"""An xarray or pandas object as a plain array, and what it says of itself besides."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dprox.errors import InputError

# The letters that readers give to axes: t is time, c a channel, and s the colours of a pixel.
AXIS_LETTERS = {
    name: letter
    for letter, names in {
        "t": "time frame frames sample samples",
        "c": "channel channels",
        "s": "colour color rgb",
        "y": "row rows height",
        "x": "col column columns width",
    }.items()
    for name in names.split()
}
SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]\s*([^()\[\]]*[^()\[\]\d\s][^()\[\]]*?)\s*[)\]]")
_TIME = re.compile(r"(?:t|times?|timestamp)(?:_([mµun]?s|min|h))?", re.IGNORECASE)


class Coordinate(NamedTuple):
    """As xarray takes one."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]

    @property
    def unit(self) -> str:
        """That of `numbers`."""
        return "s" if self.values.dtype.kind in "mM" else str(self.attrs.get("units") or "")

    def numbers(self) -> np.ndarray | None:
        """As floats: dates in seconds from the first, and durations in seconds. None for text."""
        values = self.values
        if values.dtype.kind in "mM":
            return (values - values[:1] if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
        if values.dtype.kind not in "iuf":
            return None
        numbers = values.astype(np.float64)
        if values.dtype.kind == "f" and values.itemsize < 8 and len(values) > 1:
            line = np.linspace(numbers[0], numbers[-1], len(numbers))
            if np.abs(numbers - line).max() <= 2 * np.spacing(np.abs(values).max()):  # even, but for rounding
                return line
        return numbers


@dataclass(frozen=True, eq=False)
class Labels:
    """The name, axes, coordinates and attributes of an array. `given` is the order that its owner had."""

    name: str | None
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: Mapping[str, Coordinate] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    given: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        """That of the values, if they have one."""
        return str(self.attrs.get("units") or self.attrs.get("unit") or unit_in(self.name))

    def transposed(self, dims: Sequence[str]) -> "Labels":
        """With the axes in this order."""
        shape = tuple(self.shape[self.dims.index(dim)] for dim in dims)
        return replace(self, dims=tuple(dims), shape=shape, given=self.given or self.dims)

    def named(self, letter: str) -> str | None:
        """The axis whose name, or whose coordinate, says that it is `letter`."""
        for dim in self.dims:
            if AXIS_LETTERS.get(dim.lower(), dim.lower()) == letter:
                return dim
        dated = (c.dims[0] for name, c in self.coords.items() if len(c.dims) == 1 and _is_time(name, c))
        return next(dated, None) if letter == "t" else None

    def along(self, dim: str) -> tuple[str, Coordinate] | None:
        """The coordinate that places the items of an axis, with its name: their times, or else its own."""
        own = {name: each for name, each in self.coords.items() if each.dims == (dim,)}
        names = sorted(own, key=lambda name: name != dim)
        name = next((name for name in names if _is_time(name, own[name])), dim)
        return (name, own[name]) if name in own else None

    def stamps(self, dim: str) -> tuple[np.ndarray | None, str, tuple[str, ...]]:
        """The rising positions along an axis, their unit, and a warning if they do not rise."""
        name, coordinate = self.along(dim) or (dim, None)
        if coordinate is None or (numbers := coordinate.numbers()) is None:
            return None, "", ()
        if not (np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
            return None, "", (f"{name!r} does not rise strictly, so positions are counted in samples",)
        counts = coordinate.values.dtype.kind in "iu" and np.array_equal(numbers, np.arange(len(numbers)))
        if counts and not coordinate.unit and not _is_time(name, coordinate):
            return None, "", ()
        return numbers, coordinate.unit, ()

    def picture(self) -> tuple[str | None, ...]:
        """The axes of rows, columns and colours: by name, else the last ones. There may be no colours."""
        y, x, colour = self.named("y"), self.named("x"), self.named("s")
        if colour is None and len(self.dims) > 2 and self.shape[-1] <= 4 and self.dims[-1] not in (y, x):
            colour = self.dims[-1]
        if y is None or x is None:
            rest = [dim for dim in self.dims if dim not in (colour, self.named("c"))]
            y, x = [None, None, *rest][-2:]
        return y, x, colour

    def spacing(self, dim: str | None) -> tuple[float, str] | None:
        """The step of an axis and its unit, if it has a coordinate that does more than count."""
        coordinate = self.coords.get(dim or "")
        if coordinate is None or (numbers := coordinate.numbers()) is None or len(numbers) < 2:
            return None
        step = float(f"{np.ptp(numbers) / (len(numbers) - 1):.12g}")
        return (step, coordinate.unit) if coordinate.unit or step != 1 else None


def _is_time(name: str, coordinate: Coordinate) -> bool:
    return coordinate.values.dtype.kind in "mM" or bool(_TIME.fullmatch(_quantity(name)))


def _quantity(name: str) -> str:
    return match[1] if (match := _BRACKETED.fullmatch(name)) else name


def unit_in(name: str | None) -> str:
    """The unit that a name holds, as in "Force (N)" and "time_ms", or ''."""
    if match := _BRACKETED.fullmatch(name or ""):
        return match[2]
    return (match[1] or "") if (match := _TIME.fullmatch(name or "")) else ""


def _kind(data: Any) -> str:
    known = (each for each in type(data).__mro__ if each.__module__.partition(".")[0] in ("xarray", "pandas"))
    return next(
        (e.__name__ for e in known if e.__name__ in ("DataArray", "Dataset", "Series", "DataFrame")), ""
    )


def is_labelled(data: Any) -> bool:
    """Whether it is a DataArray, a Dataset, a Series or a DataFrame."""
    return bool(_kind(data))


def unwrap(data: Any) -> tuple[Any, Labels]:
    """The array of a labelled object, as lazy as it was, and its labels. Columns are channels."""
    readers = {"DataArray": _array, "Dataset": _dataset, "Series": _series, "DataFrame": _frame}
    return readers[_kind(data)](data)


def _array(data: Any) -> tuple[Any, Labels]:
    coords = {
        str(name): _coordinate(tuple(map(str, each.dims)), name, each, each.attrs)
        for name, each in data.coords.items()
        if each.ndim <= 1 or each.chunks is None  # a lazy field of positions is not worth computing
    }
    name = None if data.name is None else str(data.name)
    return data.data, Labels(name, tuple(map(str, data.dims)), data.shape, coords, dict(data.attrs))


def _dataset(data: Any) -> tuple[Any, Labels]:
    variables = list(data.data_vars.values())
    if len(variables) == 1:
        return _array(variables[0])
    if len({each.dims for each in variables}) != 1 or variables[0].ndim != 1:
        names = ", ".join(map(str, data.data_vars)) or "none"
        raise InputError(f"the Dataset's variables ({names}) are not the channels of one signal; pass one")
    units = [str(each.attrs.get("units") or "") for each in variables]
    return _array(data.to_dataarray("channel").assign_coords(unit=("channel", units)))


def _series(data: Any) -> tuple[Any, Labels]:
    dim, coords = _index(data.index, "sample")
    name = None if data.name is None else str(data.name)
    return _numbers(data, "the Series"), Labels(name, (dim,), data.shape, coords, dict(data.attrs))


def _frame(data: Any) -> tuple[Any, Labels]:
    dim, coords = _index(data.index, "sample")
    clocks = [at for at, (name, column) in enumerate(data.items()) if _is_clock(str(name), column)]
    if clocks and data.shape[1] > 1 and not any(_is_time(*each) for each in coords.items()):
        times = data.iloc[:, clocks[0]]
        dim, coords = (
            str(times.name),
            {str(times.name): _coordinate((str(times.name),), times.name, times, {})},
        )
        data = data.iloc[:, [at for at in range(data.shape[1]) if at != clocks[0]]]
    if not data.shape[1]:
        raise InputError("the DataFrame has no column; each is a channel")
    values = np.stack([_numbers(column, f"the column {name!r}") for name, column in data.items()])
    across = "channel" if data.columns.name in (None, dim) else str(data.columns.name)
    numbered = data.columns.dtype.kind in "iuf"
    coords[across] = Coordinate((across,), np.array([n if numbered else str(n) for n in data.columns]), {})
    attrs = dict(data.attrs)
    stated = attrs.pop("units") if isinstance(attrs.get("units"), Mapping) else {}
    if any(units := [str(stated.get(name) or unit_in(str(name))) for name in data.columns]):
        coords["unit"] = Coordinate((across,), np.array(units), {})
    if dim in stated and dim in coords:
        coords[dim].attrs["units"] = stated[dim]
    return values.T, Labels(None, (dim, across), data.shape, coords, attrs)


def _is_clock(name: str, column: Any) -> bool:
    """A column called T may be a temperature, so it has to rise too."""
    if column.dtype.kind in "mM":
        return True
    return bool(_TIME.fullmatch(_quantity(name))) and (
        len(_quantity(name)) > 1 or column.is_monotonic_increasing
    )


def _index(index: Any, unnamed: str) -> tuple[str, dict[str, Coordinate]]:
    if index.nlevels > 1:
        levels = {
            str(name or f"level_{at}"): index.get_level_values(at) for at, name in enumerate(index.names)
        }
        return unnamed, {name: _coordinate((unnamed,), name, each, {}) for name, each in levels.items()}
    dim = str(index.name) if index.name is not None else "time" if index.dtype.kind in "fmM" else unnamed
    return dim, {dim: _coordinate((dim,), dim, index, {})}


def _coordinate(dims: tuple[str, ...], name: Any, source: Any, attrs: Mapping[str, Any]) -> Coordinate:
    attrs = dict(attrs)
    if zone := getattr(source.dtype, "tz", None):  # numpy has no zones, so these become UTC
        source = source.to_index() if hasattr(source, "to_index") else source
        values, attrs["time_zone"] = np.array(source.to_numpy(f"datetime64[{source.dtype.unit}]")), str(zone)
    else:
        values = np.array(source.to_timestamp() if type(source).__name__ == "PeriodIndex" else source)
    if values.dtype.kind in "OT":
        values = np.array(list(map(str, values.flat))).reshape(values.shape)
    if values.dtype.kind in "iuf" and (unit := attrs.get("units") or attrs.get("unit") or unit_in(str(name))):
        attrs["units"] = unit
    return Coordinate(dims, values, attrs)


def _numbers(column: Any, what: str) -> np.ndarray:
    if column.dtype.kind not in "biufc":
        raise InputError(f"{what} holds {column.dtype}, not numbers; leave it out, or make it the index")
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(np.float64, na_value=np.nan)
