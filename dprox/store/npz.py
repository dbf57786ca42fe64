""".npz archives of plain arrays. numpy takes longer over a short column's header than over its data."""

import functools
import io
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

_WORTH_DEFLATING = 1024  # bytes
_MAGIC = npy.magic(1, 0)


def pack(arrays: Mapping[str, Any]) -> bytes:
    """The archive. It holds no clock, so the same arrays give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in arrays.items():
            if (values := np.asarray(values)).dtype.hasobject:
                raise TypeError(f"{name} holds objects; make it numbers or fixed-width text")
            content = _header(values.dtype, values.shape) + values.tobytes()
            how = zipfile.ZIP_DEFLATED if len(content) > _WORTH_DEFLATING else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content, how, compresslevel=1)
    return buffer.getvalue()


def unpack(file: IO[bytes], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names start with `prefix`, by the rest of their names."""
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.startswith(prefix)]
        return {
            member.filename[len(prefix) : -len(".npy")]: _array(archive.read(member)) for member in members
        }


@functools.lru_cache(256)
def _header(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    buffer = io.BytesIO()
    npy.write_array_header_1_0(buffer, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return buffer.getvalue()


def _array(content: bytes) -> np.ndarray:
    start = len(_MAGIC) + 2 + int.from_bytes(content[len(_MAGIC) : len(_MAGIC) + 2], "little")
    shape, fortran, dtype = _described(content[:start])
    if not dtype.itemsize:
        return np.empty(shape, dtype)
    return np.frombuffer(content, dtype, offset=start).reshape(shape, order="F" if fortran else "C").copy()


@functools.lru_cache(256)
def _described(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    if not header.startswith(_MAGIC):
        raise ValueError("not an array")
    return npy.read_array_header_1_0(io.BytesIO(header[len(_MAGIC) :]))
