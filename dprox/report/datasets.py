"""One input's arrays in a store, as a lazy xarray Dataset."""

import json
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from dprox.jobs.engine.coordinates import restore_labels
from dprox.jobs.engine.settings import value_text
from dprox.readers.guard import reading
from dprox.report.contents import Contents
from dprox.store import Group

_MAIN_TABLES = {"frames": "frame", "channels": "channel"}
_WORKINGS = ("given_objects", "unshaped_labels")  # arrays that a job needs on its way
_MOST_INDEXED = 1 << 22  # samples. The times of a longer record stay lazy, so `sel` cannot use them.


@dataclass(frozen=True)
class _Stored:
    """What dask needs of a stored array. If only some files are `vouched` for, others read as fill."""

    group: Group
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    vouched: frozenset[str] | None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        """`index` lies within one chunk."""
        with reading(str(self.group.path / self.name)):
            array = self.group.array(self.name)
            if self.vouched is not None:
                firsts = (at.start or 0 if isinstance(at, slice) else at for at in index)
                place = (
                    str(at // size) for at, size in zip(firsts, array.shards or array.chunks, strict=True)
                )
                if "/".join([self.name, "c", *place]) not in self.vouched:
                    return np.broadcast_to(np.array(array.fill_value, self.dtype), self.shape)[index].copy()
            return np.asarray(array[index])


def input_dataset(contents: Contents, found: Mapping[str, xr.Variable] | None = None) -> xr.Dataset:
    """The arrays of one input at one setting. Only coordinates and values by frame or channel are read.

    Variables that were `found` elsewhere take the place of stored ones.
    """
    variables = {
        name: stored_variable(contents, name)
        for name in _array_names(contents.group)
        if name not in _WORKINGS
    }
    if (place := contents.place) is not None:
        variables = {
            name: each[(place[0], *map(slice, place[1][1 - each.ndim :]))]
            for name, each in variables.items()
            if each.ndim > 1
        }
    for table, dimension in _MAIN_TABLES.items():
        units = contents.units(table)
        for column, values in contents.table(table).items():
            attrs = variables[column].attrs if column in variables else {}
            values = np.array(values.tolist()) if values.dtype.kind == "T" else values
            variables[column] = xr.Variable(dimension, values, attrs | _unit(units.get(column)))
    dataset = xr.Dataset(variables | dict(_surfaces(contents)) | dict(found or {}))
    if contents.is_record and "estimate" in dataset:
        dataset = _with_record_labels(dataset, contents)
    if "time" in dataset:
        dataset = dataset.set_coords("time")
        if dataset["time"].size <= _MOST_INDEXED:
            dataset = dataset.assign_coords(time=dataset["time"].variable.compute()).set_xindex("time")
    numbers = {name: value for name, value in contents.numbers().items() if np.isscalar(value)}
    said = numbers | {"complete": contents.status.complete, "warnings": "\n".join(contents.status.warnings)}
    # NetCDF has no booleans.
    dataset.attrs = {name: int(value) if isinstance(value, bool) else value for name, value in said.items()}
    dataset = restore_labels(dataset, contents.group)
    identity = contents.identity({*map(str, dataset.variables), *map(str, dataset.dims)})
    return dataset.assign_coords({name: np.nan if at is None else at for name, at in identity.items()})


def varied_dataset(settings: Sequence[Contents]) -> xr.Dataset:
    """One input at every setting, with a dimension for each option that was varied."""
    parts = [input_dataset(each) for each in settings]
    if not settings[0].setting:
        return parts[0]
    options = list(settings[0].setting)
    taken = {*map(str, parts[0].variables)}
    names = [f"{name}_setting" if f"{name}_setting" in taken else name for name in options]

    def joined(members: list[int], depth: int) -> xr.Dataset:
        if depth == len(options):
            return parts[members[0]].drop_vars(names)
        by_value: dict[Any, list[int]] = {}
        for at in members:
            by_value.setdefault(settings[at].setting[options[depth]], []).append(at)
        mixed = len({isinstance(value, str) for value in by_value}) > 1 or None in by_value
        values = [value_text(value) if mixed else value for value in by_value]
        return xr.concat(
            [joined(each, depth + 1) for each in by_value.values()],
            xr.DataArray(values, dims=names[depth], name=names[depth]),
            data_vars="all",
            coords="minimal",
            compat="override",
            join="exact",
            combine_attrs="drop_conflicts",
        )

    return joined(list(range(len(parts))), 0)


def _array_names(group: Group, folder: str = ".") -> list[str]:
    documents = sorted((group.path / folder).glob("*/zarr.json"))
    with reading(str(group.path)):
        return [
            each.parent.name for each in documents if json.loads(each.read_bytes())["node_type"] == "array"
        ]


def stored_variable(contents: Contents, name: str) -> xr.Variable:
    """An array of the input's group. It is lazy, unless it has one value a frame or channel."""
    array = contents.group.array(name)
    dims, attrs = array.metadata.dimension_names, _attributes(array)
    if len(dims) == 1 and dims != ("sample",):
        with reading(str(contents.group.path / name)):
            return xr.Variable(dims, array[:], attrs)
    vouched = None if contents.status.complete or dims[0].startswith("roi_") else contents.vouched
    stored = _Stored(contents.group, name, array.shape, array.dtype, vouched)
    # The store may be replaced while a scheduler still holds its chunks, so names are never reused.
    key, meta = f"{name}-{uuid.uuid4().hex}", np.empty((0,) * array.ndim, array.dtype)
    return xr.Variable(dims, da.from_array(stored, array.chunks, key, fancy=False, meta=meta), attrs)


def _attributes(array: Any) -> dict[str, Any]:
    return {name: value for name, value in array.attrs.items() if name not in ("coordinates", "_FillValue")}


def _unit(unit: str | None) -> dict[str, str]:
    return {"units": unit} if unit else {}


def _surfaces(contents: Contents) -> Iterator[tuple[str, xr.Variable]]:
    """A sweep's. Each method has a grid of its own, so it gives its name to the arrays and their axes."""
    for method in contents.attrs.get("axes", ()):
        for name in _array_names(contents.group, method):
            path = f"{method}/{name}"
            dims = contents.array(path).metadata.dimension_names
            *own, key = (each if each == "frame" else f"{method}_{each}" for each in (*dims, name))
            yield key, xr.Variable(own, contents.read(path, ...))


def _with_record_labels(dataset: xr.Dataset, contents: Contents) -> xr.Dataset:
    channels, samples = contents.channels(), dataset.sizes["sample"]
    units = channels["unit"].tolist()
    dataset = dataset.drop_vars(["channel", "unit"], errors="ignore").assign_coords(
        channel=channels["channel"].tolist(), unit=("channel", units)
    )
    for name in {"data", "estimate", "sigma"} & set(dataset):
        dataset[name].attrs |= _unit(units[0] if len(set(units)) == 1 else None)
    if "time" not in dataset and (times := contents.times(0, samples)) is not None:
        dataset["time"] = ("sample", times, {"units": "s"})
    return dataset
