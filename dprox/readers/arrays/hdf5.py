"""HDF5 files, and MAT v7.3 files, which are HDF5 with every array transposed."""

from functools import partial
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable, plain_attributes
from dprox.readers.guard import require

MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def hdf5_variables(path: str, *, matlab: bool = False) -> list[Variable]:
    """Every dataset of the file, read lazily."""
    h5py = require("h5py", "hdf5")
    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        attrs: dict[str, Any] = {}
        parts = name.split("/")
        for depth in range(len(parts) + 1):
            attrs |= _attributes(file["/" + "/".join(parts[:depth])])
        if matlab and (
            name[0] == "#" or attrs.get("matlab_class") not in MATLAB_NUMBERS or attrs.get("matlab_empty")
        ):
            return
        if "matlab_sparse" in attrs:
            return
        turn = slice(None, None, -1 if matlab else 1)
        variables.append(
            Variable(
                name,
                node.shape[turn],
                node.dtype,
                partial(_fetch, path, name, matlab),
                lazy=True,
                axes=tuple(axis.label for axis in node.dims),
                chunks=node.chunks and node.chunks[turn],
                attrs=attrs,
                matlab=matlab,
                audit=partial(_audit, path, name),
            )
        )

    with _open(path) as file:
        file.visititems(visit)
    return variables


def _open(path: str) -> Any:
    h5py = require("h5py", "hdf5")
    try:
        return h5py.File(path, "r")
    except BlockingIOError:
        raise InputError("is locked by a program that is writing it; close that program first") from None
    except OSError:
        # Many cluster file systems have no locks. Any other fault comes up again.
        return h5py.File(path, "r", locking=False)


def _attributes(node: Any) -> dict[str, Any]:
    readable = {}
    for key in node.attrs:
        try:
            readable[key] = node.attrs[key]
        except (OSError, TypeError):
            continue  # A type that numpy lacks is no name, unit or rate.
    return plain_attributes(readable)


def _fetch(path: str, name: str, transposed: bool, index: Index) -> np.ndarray:
    # A file left open would stop its owner from writing to it.
    with _open(path) as file:
        return np.asarray(file[name][index[::-1]]).T if transposed else np.asarray(file[name][index])


def _audit(path: str, name: str) -> tuple[str, ...]:
    with _open(path) as file:
        dataset = file[name]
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
