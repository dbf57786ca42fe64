"""NumPy's .npy and .npz. Arrays of Python objects are pickles, and are never loaded."""

import io
import math
import os
import zipfile
from functools import lru_cache, partial
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy_format

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable, Whole
from dprox.readers.guard import check_memory, damaged

Order = Literal["C", "F"]

_SMALL = 1 << 16  # bytes that are quicker read than mapped


def npy_variables(path: str) -> list[Variable]:
    """The one array of a .npy file, read lazily."""
    with open(path, "rb") as file:
        shape, order, dtype = _header(file, os.path.getsize(path))
        start = file.tell()
    if dtype.hasobject:
        raise InputError(
            "holds pickled Python objects, which can run code and are never opened; save a numeric array"
        )
    return [Variable("", shape, dtype, partial(_fetch_npy, path, start, shape, order, dtype), lazy=True)]


def npz_variables(path: str) -> list[Variable]:
    """The arrays of a .npz archive. Each is loaded whole."""
    variables = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _header(file, member.file_size)
                fetch = Whole(partial(_load_member, path, member.filename, member.file_size))
                variables.append(Variable(member.filename.removesuffix(".npy"), shape, dtype, fetch))
    return variables


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], Order, np.dtype]:
    first = npy_format.read_magic(file) == (1, 0)
    length = file.read(2 if first else 4)
    shape, fortran, dtype = _parsed(length + file.read(min(int.from_bytes(length, "little"), _SMALL)), first)
    claimed = math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and file.tell() + claimed > size:
        raise damaged(f"its header claims {claimed:,} bytes of data and {size - file.tell():,} follow")
    return shape, "F" if fortran else "C", dtype


@lru_cache(256)
def _parsed(header: bytes, first: bool) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Parsing takes longer than reading a short trace, and the files of a folder repeat their headers."""
    return (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(
        io.BytesIO(header)
    )


def _fetch_npy(
    path: str, start: int, shape: tuple[int, ...], order: Order, dtype: np.dtype, index: Index
) -> np.ndarray:
    with open(path, "rb") as file:
        if (size := math.prod(shape) * dtype.itemsize) <= _SMALL:
            file.seek(start)
            return np.array(np.frombuffer(file.read(size), dtype).reshape(shape, order=order)[index])
        # A map that outlived the read would count every page touched as this process's memory.
        return np.array(np.memmap(file, dtype, "r", start, shape, order)[index])


def _load_member(path: str, member: str, size: int) -> np.ndarray:
    check_memory([size], 1)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return npy_format.read_array(file, allow_pickle=False)
