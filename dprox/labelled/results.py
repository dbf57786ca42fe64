"""`to_xarray()`, which is made from a result's fields."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from dprox.labelled.labels import SECONDS, Coordinate, Labels

if TYPE_CHECKING:
    import xarray as xr

R = TypeVar("R")

_INSTANTS = ("time", "time_low", "time_high")
# The units of fields and columns, by name, from those of the input's values, times and positions.
_UNITS = {
    name: unit
    for unit, names in {
        "{value}": "data estimate baseline sigma level size depth",
        "{time}": "time time_low time_high duration dwell waiting_time lifetime",
        "{value}/{time}": "slope loading_slope peak_rate",
        "1/{time}": "rate rate_low rate_high",
        "{length}": "interface_length perimeter equivalent_diameter centroid_y centroid_x",
        "{length}²": "area",
    }.items()
    for name in names.split()
}
# Of length, in a volume's measurements.
_POWERS = {"specific_surface": -1, "interface_area": 2, "area": 2, "volume": 3, "equivalent_diameter": 1}
_POWERS |= {f"centroid_{axis}": 1 for axis in "zyx"}
_EXPONENTS = {-1: "⁻¹", 1: "", 2: "²", 3: "³"}


class Labelled:
    """A dataclass of results that remembers the labels of its input."""

    _axes: ClassVar[tuple[str, ...]] = ("channel", "sample")  # of an input that had no labels
    _rows: ClassVar[str] = "row"  # what a row of the field `table` is
    _elapsed: ClassVar[tuple[str, ...]] = ()  # columns in seconds since the first sample

    def to_xarray(self) -> "xr.Dataset":
        """The result as a Dataset, with the input's coordinates, names and units.

        The input is `data`. A table's columns lie along a dimension of their own, and bear its name: those of
        `segments` are `segment_start` and so on. Numbers are variables, and words are attributes.
        """
        import xarray as xr

        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}  # type: ignore[arg-type]
        fields |= {name: getattr(self, name) for name in getattr(self, "_facts", ())}
        fields = {"data" if name == "z" else name: value for name, value in fields.items()}
        labels = self._labels(fields)
        units, clock = self._units(labels), self._clock(labels)
        if (measures := fields.pop("measures", None)) is not None:
            side, length = labels.spacing(labels.picture()[1]) or (1.0, "px")
            fields |= _scaled(measures.summary, side) | {"bubbles": _scaled(measures.bubbles, side)}
            units |= {name: length + _EXPONENTS[power] for name, power in _POWERS.items() if length}
        variables, attrs = {}, dict(labels.attrs) | ({"name": labels.name} if labels.name else {})
        for name in ("units", "unit", "long_name", "standard_name"):
            attrs.pop(name, None)
        for name, dims, values, quantity in self._variables(fields, labels):
            unit = units.get(quantity.removesuffix("_error"))
            if quantity in self._elapsed and (found := labels.along(labels.dims[-1])):
                values, unit = _since_first(found[1], values)
            elif quantity in _INSTANTS and clock and clock.values.dtype.kind == "M":
                values, unit = _since_first(clock, values)
            elif quantity.startswith("centroid_") and (measures is not None or self._took("pixel_size")):
                values = _placed(values, labels, quantity[-1])
            own = {"units": unit} if unit else {}
            if name in ("data", "estimate"):
                own = ({"long_name": labels.name} if labels.name else {}) | dict(labels.attrs) | own
            variables[f"{name}_" if name in {*labels.coords, *labels.dims} else name] = (dims, values, own)
        attrs |= {name: value for name, value in fields.items() if isinstance(value, str)}
        if "warnings" in fields:
            attrs["warnings"] = "\n".join(fields["warnings"])
        used = {dim for dims, *_ in variables.values() for dim in dims}
        coords = {name: tuple(each) for name, each in labels.coords.items() if used >= set(each.dims)}
        return xr.Dataset(variables, coords, attrs).transpose(*labels.given, ..., missing_dims="ignore")

    def _labels(self, fields: Mapping[str, Any]) -> Labels:
        """The input's, with any times that were given apart."""
        labels = labels_of(self)
        if labels is None:
            shape = max(
                (np.shape(each) for each in fields.values() if isinstance(each, np.ndarray)),
                key=len,
                default=(),
            )
            labels = Labels(None, self._plain_axes(shape), shape)
        if fields.get("times") is not None and not self._took("times"):
            name = "time" if "time" not in labels.coords else "times"
            times = {name: Coordinate(labels.dims[-1:], fields["times"], {})}
            labels = dataclasses.replace(labels, coords={**labels.coords, **times})
        return labels

    def _took(self, argument: str) -> bool:
        """Whether an argument came from the coordinates."""
        return argument in self.__dict__.get("_from_coordinates", ())

    def _plain_axes(self, shape: tuple[int, ...]) -> tuple[str, ...]:
        return self._axes[len(self._axes) - len(shape) :] if len(shape) != 1 else ("sample",)

    def _clock(self, labels: Labels) -> Coordinate | None:
        """The coordinate that the result's times come from."""
        return found[1] if self._took("times") and (found := labels.along(labels.dims[-1])) else None

    def _units(self, labels: Labels) -> dict[str, str]:
        each = set(labels.coords["unit"].values.flat) if "unit" in labels.coords else set()
        clock, step = self._clock(labels), labels.spacing(labels.picture()[1])
        known = {
            "value": labels.unit or (str(each.pop()) if len(each) == 1 else ""),
            "time": clock.unit if clock else "sample" if getattr(self, "times", None) is None else "",
            "length": step[1] if step and self._took("pixel_size") else "",
        }
        bends = getattr(getattr(self, "options", None), "order", 1) == 2 and self._rows == "change"
        forms = _UNITS | ({"size": _UNITS["slope"]} if bends else {})
        return {
            name: form.format(**known)
            for name, form in forms.items()
            if all(unit or f"{{{base}}}" not in form for base, unit in known.items())
        } | self._own_units()

    def _own_units(self) -> dict[str, str]:
        """Those that do not follow from a field's name in the usual way."""
        return {}

    def _variables(
        self, fields: Mapping[str, Any], labels: Labels
    ) -> Iterator[tuple[str, tuple[str, ...], Any, str]]:
        """Each one's name, dimensions, values, and the quantity that tells its unit."""
        for name, value in fields.items():
            if isinstance(value, dict) and all(isinstance(each, np.ndarray) for each in value.values()):
                row = self._rows if name == "table" else name.removesuffix("s")
                row += "_row" * (row in {*labels.dims, *labels.coords, *fields})
                for column, values in value.items():
                    # A state's rows have a column `state`, and `bubble_count` must stay free.
                    yield row if column == row else f"{row}_{column}", (row,), values, column
            elif isinstance(value, bool | int | float | np.number | np.bool_):
                yield name, (), value, name
            elif isinstance(value, np.ndarray) and name not in ("times", "changes"):
                yield name, _dimensions(name, value.shape, labels), value, name
            elif isinstance(value, tuple) and value and all(isinstance(each, float) for each in value):
                yield name, (f"{name}_0",), np.array(value), name


def _dimensions(name: str, shape: tuple[int, ...], labels: Labels) -> tuple[str, ...]:
    """The input's axes, or its leading ones: a value for each channel, or a label for each coloured pixel."""
    fits = shape == labels.shape[: len(shape)] and not name.endswith("_times")
    return labels.dims[: len(shape)] if fits else tuple(f"{name}_{axis}" for axis in range(len(shape)))


def _scaled(in_pixels: Mapping[str, Any], side: float) -> dict[str, Any]:
    return {n: value * side ** _POWERS[n] if n in _POWERS else value for n, value in in_pixels.items()}


def _placed(distances: np.ndarray, labels: Labels, axis: str) -> np.ndarray:
    """Distances from the first pixel, as positions along z, y or x."""
    coordinate = labels.coords.get((labels.named("z"), *labels.picture())["zyx".index(axis)] or "")
    if coordinate is None or (positions := coordinate.numbers()) is None:
        return distances
    return positions[0] + (distances if positions[-1] >= positions[0] else -distances)


def _since_first(clock: Coordinate, seconds: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Seconds since a clock's first stamp, as it would show them, with their unit."""
    if clock.values.dtype.kind in "mM":
        return clock.values[0] + (seconds * 1e9).round().astype("timedelta64[ns]"), None
    if (clock.values.dtype.kind == "f" or clock.unit) and (scale := SECONDS.get(clock.unit)):
        return clock.values[0] + seconds / scale, clock.unit or "s"
    return seconds, "s"


def attach(result: R, labels: Labels, taken: Collection[str] = ()) -> R:
    """Give a frozen result the labels of its input. `taken` are the arguments that came from them."""
    result.__dict__.update(_input_labels=labels, _from_coordinates=tuple(taken))
    return result


def labels_of(result: Any) -> Labels | None:
    """What `attach` gave it."""
    return result.__dict__.get("_input_labels") if isinstance(result, Labelled) else None
