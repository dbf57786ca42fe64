"""NumPy's .npy and .npz. Arrays of Python objects are pickles, and are never loaded."""

import math
import os
import zipfile
from functools import partial
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy_format

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable, Whole
from dprox.readers.guard import check_memory, damaged

Order = Literal["C", "F"]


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
    shape, fortran, dtype = (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(
        file
    )
    claimed = math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and file.tell() + claimed > size:
        raise damaged(f"its header claims {claimed:,} bytes of data and {size - file.tell():,} follow")
    return shape, "F" if fortran else "C", dtype


def _fetch_npy(
    path: str, start: int, shape: tuple[int, ...], order: Order, dtype: np.dtype, index: Index
) -> np.ndarray:
    # A map that outlived the read would count every page touched as this process's memory.
    with open(path, "rb") as file:
        return np.array(np.memmap(file, dtype, "r", start, shape, order)[index])


def _load_member(path: str, member: str, size: int) -> np.ndarray:
    check_memory([size], 1)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return npy_format.read_array(file, allow_pickle=False)
