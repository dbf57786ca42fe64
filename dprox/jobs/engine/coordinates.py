"""The labels of an input that was an xarray or pandas object, into its group and back out.

The subgroup `coordinates` has an array for each coordinate, along the group's own dimensions. The attribute
`labelled` has their names, the names that those dimensions had, and the input's attributes.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from dprox.labelled import Coordinate, Labels
from dprox.readers.arrays.memory import axis_letters
from dprox.readers.arrays.variable import plain_attributes
from dprox.readers.names import seconds_in
from dprox.store import Group

if TYPE_CHECKING:
    import xarray as xr

_FOLDER = "coordinates"
_EPOCH = "nanoseconds since 1970-01-01"


def store_labels(group: Group, labels: Labels, options: dict[str, Any]) -> dict[str, Any]:
    """Write the coordinates into a group whose arrays exist. Returns the attribute `labelled`."""
    main = next(filter(group.has, ("labels", "estimate")), None)
    if main is None:
        return {}
    array = group.array(main)
    sizes = dict(zip(array.metadata.dimension_names, array.shape, strict=True))
    frames = group.array("frame")[:] if group.has("frame") else None
    dims, kept = kept_labels(labels, sizes, frames, options)
    folder = Group(group.path / _FOLDER)
    folder.update()
    scalars = {}
    names: list[str] = []
    for name, (along, values, attrs) in kept.items():
        attrs = _storable(attrs)
        if values.dtype.kind in "mM":
            attrs["units"] = _EPOCH if values.dtype.kind == "M" else "nanoseconds"
            attrs["dtype"], values = (
                values.dtype.name,
                values.astype(f"{values.dtype.kind}8[ns]").astype(np.int64),
            )
        if along:
            folder.write_array(str(len(names)), along, values, **attrs)
            names.append(name)
        else:
            scalars[name] = [values.tolist(), attrs]
    own = {"dims": dims, "coordinates": names, "scalars": scalars, "attrs": _storable(labels.attrs)}
    return own | {"name": labels.name, "origins": _move_origins(group, kept, dims)}


def kept_labels(
    labels: Labels, sizes: dict[str, int], frames: np.ndarray | None, options: dict[str, Any]
) -> tuple[dict[str, str], dict[str, Coordinate]]:
    """What a result's dimensions were called in the input, and the coordinates that still hold along them."""
    letters = dict(
        zip(labels.dims, options.get("axes") or axis_letters(labels, "sample" in sizes), strict=True)
    )
    places = (
        {"t": "sample"} if "sample" in sizes else {"z": "z", "y": "y", "x": "x", "s": "colour", "c": "colour"}
    )
    own = {places[letter]: dim for dim, letter in letters.items() if places.get(letter) in sizes}
    lengths, leading = dict(zip(labels.dims, labels.shape, strict=True)), next(iter(sizes))
    fixed = {str(each).partition("=")[0].strip() for each in options.get("select") or ()}
    free = [dim for dim in labels.dims if dim not in own.values() and not {dim, letters[dim]} & fixed]
    if free and leading not in own:
        own[leading] = max(free, key=lambda dim: (lengths[dim] > 1, letters[dim] in "tz"))
    # Channels that were chosen have their names already, and options take the place of coordinates.
    replaced = {"channel": "channel", "sample": "rate", "frame": "fps", "z": "slice_spacing"}
    replaced |= dict.fromkeys("yx", "pixel_size")
    placed = {dim: name for name, dim in own.items() if not options.get(replaced.get(name, ""))}
    kept = {}
    for name, (dims, values, attrs) in labels.coords.items():
        if set(dims) <= placed.keys():
            if frames is not None and leading == "frame" and own.get(leading) in dims:
                values = values.take(frames, dims.index(own[leading]))
            if values.shape == tuple(sizes[placed[dim]] for dim in dims):
                kept[name] = Coordinate(tuple(placed[dim] for dim in dims), values, attrs)
    return own, kept


def _storable(attrs: Any) -> dict[str, Any]:
    plain = {str(name): next(iter(plain_attributes({name: value}).values())) for name, value in attrs.items()}
    return {
        name: value for name, value in plain.items() if value is not None and name not in ("name", "values")
    }


def _move_origins(group: Group, kept: dict[str, Coordinate], dims: dict[str, str]) -> dict[str, list[float]]:
    """Let `time`, `z`, `y` and `x` begin where the input's did. Returns each position's origin and sign."""
    origins, named = {}, dataclasses.replace(Labels(None, (), ()), coords=kept)
    for axis in "zyx":
        own = kept.get(dims.get(axis, ""))
        if own and group.has(axis) and (positions := own.numbers()) is not None:
            group.write_array(axis, [axis], positions, **dict(group.array(axis).attrs))
            origins[axis] = [positions[0], -1.0 if positions[-1] < positions[0] else 1.0]
    name, clock = named.along("frame") or ("", None)
    if clock and clock.values.dtype.kind != "M" and name != "frame" and group.has("time"):
        times, scale = clock.numbers(), seconds_in(clock.unit.partition(" since ")[0] or "s")
        if times is not None and scale:
            group.write_array("time", ["frame"], times * scale, units="s")
    return origins


def restore_labels(dataset: "xr.Dataset", group: Group) -> "xr.Dataset":
    """`dataset`, which holds the group's arrays, with the labels that its input had."""
    stored = group.attrs.get("labelled")
    if not stored:
        return dataset
    coords = {
        name: _decoded((), np.array(value), attrs) for name, (value, attrs) in stored["scalars"].items()
    }
    for number, name in enumerate(stored["coordinates"]):
        array = group.array(f"{_FOLDER}/{number}")
        coords[name] = _decoded(array.metadata.dimension_names, array[:], dict(array.attrs))
    return with_labels(dataset, stored["dims"], coords, stored["name"], stored["attrs"])


def _decoded(dims: tuple[str, ...], values: np.ndarray, attrs: dict[str, Any]) -> Coordinate:
    attrs.pop("_FillValue", None)
    if "dtype" in attrs:
        dtype, _ = np.dtype(attrs.pop("dtype")), attrs.pop("units")
        values = values.astype(f"{dtype.kind}8[ns]").astype(dtype)
    return Coordinate(dims, np.array(values.tolist()) if values.dtype.kind == "T" else values, attrs)


def with_labels(
    dataset: "xr.Dataset", dims: dict[str, str], coords: dict[str, Coordinate], name: str | None, attrs: Any
) -> "xr.Dataset":
    """`dataset`, in a store's dimensions, under the names `dims` and with the `coords` of `kept_labels`."""
    import xarray as xr

    dims = {own: dim for own, dim in dims.items() if own in dataset.dims}
    # Frames keep their numbers. Other axes have one coordinate, which the input's replaces.
    gone = {*coords, *(own for own, dim in dims.items() if dim in coords and own != "frame")}
    variables: dict[Any, Any] = {key: each for key, each in dataset.variables.items() if key not in gone}
    placed = {key for key in variables if key in dataset.coords} | coords.keys()
    variables |= {key: xr.Variable(*each) for key, each in coords.items()}
    variables = {
        key: xr.Variable([dims.get(dim, dim) for dim in each.dims], each.data, each.attrs)
        for key, each in variables.items()
    }
    for key in variables.keys() & {"data", "estimate"}:
        variables[key].attrs = ({"long_name": name} if name else {}) | variables[key].attrs | dict(attrs)
    renamed = xr.Dataset(variables, attrs=dataset.attrs).set_coords(placed)
    if "time" in renamed.coords and "time" not in renamed.xindexes and renamed["time"].ndim == 1:
        renamed = renamed.set_xindex("time") if renamed["time"].chunks is None else renamed
    return renamed
