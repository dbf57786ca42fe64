"""MATLAB files. Fields of structures are variables too, named structure/field."""

import os
import struct
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dprox.readers.arrays.hdf5 import MATLAB_NUMBERS, hdf5_variables
from dprox.readers.arrays.variable import Variable, Whole
from dprox.readers.guard import check_memory, damaged

_HEADER_BYTES = 128


def matlab_variables(path: str) -> list[Variable]:
    """The numeric arrays of a MAT file of any version, shaped as MATLAB shows them."""
    with open(path, "rb") as file:
        header = file.read(_HEADER_BYTES)
    if header.startswith(b"MATLAB 7.3"):
        return hdf5_variables(path, matlab=True)
    if header.startswith(b"MATLAB"):
        _check_length(path, "<" if header.endswith(b"IM") else ">")
    from scipy.io import whosmat

    variables = []
    for name, shape, kind in whosmat(path, appendmat=False):
        if kind in MATLAB_NUMBERS or kind in ("struct", "cell"):
            check_memory(shape, 1)
            for leaf, array in _load(path, name).items():
                fetch = Whole(partial(_load_leaf, path, name, leaf))
                fetch.array = array
                variables.append(Variable(leaf, array.shape, array.dtype, fetch, matlab=True))
    return variables


def _check_length(path: str, byte_order: str) -> None:
    """Follow the variables' lengths to the end of the file, as scipy stops quietly at some cuts."""
    size, position = os.path.getsize(path), _HEADER_BYTES
    with open(path, "rb") as file:
        while position + 8 <= size:
            file.seek(position + 4)
            position += 8 + struct.unpack(f"{byte_order}I", file.read(4))[0]
    if position != size:
        raise damaged(f"it ends inside a variable, after {size:,} bytes")


def _load(path: str, name: str) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        return dict(_leaves(name, loadmat(path, appendmat=False, variable_names=[name])[name]))


def _load_leaf(path: str, name: str, leaf: str) -> np.ndarray:
    return _load(path, name)[leaf]


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.hasobject:
        for number, item in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}/{number}"
            if value.dtype.names:
                for field in value.dtype.names:
                    yield from _leaves(f"{prefix}/{field}", item[field])
            else:
                yield from _leaves(prefix, item)
