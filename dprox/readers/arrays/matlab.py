"""MATLAB files. Fields of structures are variables too, named structure/field."""

import os
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from dprox.readers.arrays.matlab73 import MATLAB_NUMBERS, matlab73_variables
from dprox.readers.arrays.variable import Variable, Whole, matlab_object
from dprox.readers.guard import check_memory, damaged, without_warnings

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_SPARSE, _PLAIN_CLASSES, _COMPLEX = 5, range(4, 16), 0x800
_ELEMENT_TYPES = {*range(1, 8), 9, *range(12, 19)}


def matlab_variables(path: str) -> list[Variable]:
    """The numeric arrays of a MAT file of any version, shaped as MATLAB shows them, and its objects."""
    with open(path, "rb") as file:
        header = file.read(_HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            return matlab73_variables(path)
        if not (header.startswith(b"MATLAB") or header.endswith((b"\1IM", b"\0MI"))):
            return list(_variables(path, file))  # version 4
        _check_elements(file, "<" if header.endswith(b"IM") else ">", _HEADER_BYTES, os.path.getsize(path))
        from scipy.io.matlab import varmats_from_mat

        # One at a time, since scipy cannot list a file that holds an object. The nameless one has their data.
        parts = [part for name, part in varmats_from_mat(file) if name]
    return [variable for part in parts for variable in _variables(path, part)]


def _variables(path: str, part: BinaryIO) -> Iterator[Variable]:
    """The variables of the file at `path` that lie in `part`, which is a MAT file of its own."""
    from scipy.io import whosmat

    try:
        listed = whosmat(part)
    except TypeError:  # An object has no shape.
        listed = [("None", (), "opaque")]
    for name, shape, kind in listed:
        if kind not in (*MATLAB_NUMBERS, "struct", "cell", "opaque"):
            continue
        check_memory(shape, 1)
        for leaf, array in _load(part, name).items():
            if isinstance(array, str):
                yield matlab_object(leaf, array)
            else:
                fetch = Whole(partial(_load_leaf, path, name, leaf))
                fetch.array = array
                yield Variable(leaf, array.shape, array.dtype, fetch, matlab=True)


def _check_elements(file: BinaryIO, byte_order: str, start: int, stop: int) -> list[int]:
    """The types of the elements. scipy stops quietly at some cuts, and crashes on a type out of place."""
    position, kinds = start, []
    while position + 8 <= stop:
        file.seek(position)
        kind, length = struct.unpack(f"{byte_order}II", file.read(8))
        if kind >> 16:  # a small element, whose length and data are packed into the tag
            kind, length = kind & 0xFFFF, 0
        if kind not in _ELEMENT_TYPES:
            raise damaged(f"the element at byte {position:,} has an unknown type")
        if kind == _MATRIX and length and position + 8 + length <= stop:
            (flags,) = struct.unpack(f"{byte_order}8xI", file.read(12))
            parts = _check_elements(file, byte_order, position + 8, position + 8 + length)
            # Flags, shape and name; two arrays of indices if sparse; the real part; perhaps the imaginary.
            needed = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
            if flags & 0xFF in _PLAIN_CLASSES and (
                len(parts) < needed or {_MATRIX, _COMPRESSED} & set(parts)
            ):
                raise damaged(f"the array at byte {position:,} lacks a part")
        kinds.append(kind)
        position += 8 + length + (0 if kind == _COMPRESSED else -length % 8)
    if not 0 <= position - stop < (1 if start == _HEADER_BYTES else 8):
        raise damaged(f"it ends inside a variable, at byte {stop:,}")
    return kinds


def _load(source: str | BinaryIO, name: str) -> dict[str, Any]:
    from scipy.io import loadmat

    with without_warnings():
        return dict(_leaves(name, loadmat(source, appendmat=False, variable_names=[name])[name]))


def _load_leaf(path: str, name: str, leaf: str) -> np.ndarray:
    return _load(path, name)[leaf]


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | str]]:
    """The arrays within `value`, and the class of each object."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        # Its fields are its own name (not in every scipy), its type system, its class and its address.
        *own, _, kind, _ = (
            field.decode("latin-1") if isinstance(field, bytes) else field for field in value.item()
        )
        yield (own and own[0]) or name, str(kind)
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
