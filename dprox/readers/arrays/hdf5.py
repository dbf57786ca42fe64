"""HDF5 files."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable, plain_attributes
from dprox.readers.guard import require

Route = tuple[str | int, ...]
"""The way to a dataset: names of members, and positions in arrays of references."""
# NetCDF-4 keeps a dimension that has no coordinates as an empty dataset, which it marks so.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def hdf5_variables(path: str) -> list[Variable]:
    """Every dataset of the file, read lazily."""
    h5py = require("h5py", "hdf5")
    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        if str(node_attributes(node).get("name")).startswith(_BARE_DIMENSION):
            return
        attrs: dict[str, Any] = {}
        parts = name.split("/")
        for depth in range(len(parts) + 1):
            attrs |= node_attributes(file["/" + "/".join(parts[:depth])])
        variable = dataset_variable(path, (name,), name, node, attrs, matlab=False)
        variables.append(
            replace(variable, axes=(variable.leaf,)) if node.is_scale and node.ndim == 1 else variable
        )

    with open_hdf5(path) as file:
        file.visititems(visit)
    return variables


def dataset_variable(
    path: str, route: Route, name: str, dataset: Any, attrs: dict[str, Any], *, matlab: bool
) -> Variable:
    """Wrap an open dataset, which is transposed if `matlab` wrote it."""
    turn = slice(None, None, -1 if matlab else 1)
    return Variable(
        name,
        dataset.shape[turn],
        dataset.dtype,
        partial(_fetch, path, route, matlab),
        lazy=True,
        axes=None if matlab else tuple(map(_axis_name, dataset.dims)),
        chunks=dataset.chunks and dataset.chunks[turn],
        attrs=attrs,
        matlab=matlab,
        audit=partial(_audit, path, route, name),
    )


def _axis_name(axis: Any) -> str:
    """Its label or, as in NetCDF-4, the name of its dimension scale."""
    try:
        return axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
    except (AttributeError, OSError, RuntimeError):  # a scale that is not there
        return ""


def open_hdf5(path: str) -> Any:
    """An h5py file, for reading."""
    h5py = require("h5py", "hdf5")
    try:
        return h5py.File(path, "r")
    except BlockingIOError:
        raise InputError("is locked by a program that is writing it; close that program first") from None
    except OSError:
        # Many cluster file systems have no locks. Any other fault comes up again.
        return h5py.File(path, "r", locking=False)


def node_attributes(node: Any) -> dict[str, Any]:
    """The plain attributes of a group or a dataset."""
    readable = {}
    for key in node.attrs:
        try:
            readable[key] = node.attrs[key]
        except (OSError, TypeError):
            continue  # A type that numpy lacks is no name, unit or rate.
    return plain_attributes(readable)


def _follow(file: Any, route: Route) -> Any:
    node = file
    for step in route:
        node = node[step] if isinstance(step, str) else file[node[np.unravel_index(step, node.shape)]]
    return node


def _fetch(path: str, route: Route, transposed: bool, index: Index) -> np.ndarray:
    # A file left open would stop its owner from writing to it.
    with open_hdf5(path) as file:
        dataset = _follow(file, route)
        return np.asarray(dataset[index[::-1]]).T if transposed else np.asarray(dataset[index])


def _audit(path: str, route: Route, name: str) -> tuple[str, ...]:
    with open_hdf5(path) as file:
        dataset = _follow(file, route)
        if dataset.is_virtual or dataset.external:
            return (
                f"{name} takes its data from other files; any that are missing read as {dataset.fillvalue}",
            )
        if not dataset.id.get_storage_size():
            raise InputError(f"{name} was created but never written; record or export it again")
        if dataset.chunks:
            total = int(np.prod(-(-np.array(dataset.shape) // dataset.chunks), dtype=float))
            if absent := total - dataset.id.get_num_chunks():
                return (
                    f"{absent} of the {total} chunks of {name} were never written and read as "
                    f"{dataset.fillvalue}",
                )
    return ()
