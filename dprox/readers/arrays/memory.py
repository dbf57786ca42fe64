"""Arrays handed over in Python: numpy, dask, zarr, xarray, or anything that numpy converts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable, plain_attributes
from dprox.readers.arrays.zarr_store import zarr_variable


@dataclass(frozen=True, eq=False)
class InMemory:
    """Fetches parts of an array that no worker can open for itself."""

    array: Any

    def __call__(self, index: Index) -> np.ndarray:
        part = self.array[index]
        if isinstance(part, np.ma.MaskedArray):
            return np.ma.filled(part.astype(np.float64), np.nan)
        if _library(part) != "dask":
            return np.asarray(part)
        # Inside a task, a nested cluster computation could wait for ever; only futures need one.
        from distributed import futures_of

        return np.asarray(part.compute(scheduler=None if futures_of(part) else "synchronous"))

    def cut(self, index: Index) -> "InMemory":
        """A part that pickles without the rest."""
        part = self.array[index]
        if _library(part) == "dask":
            import dask

            (part,) = dask.optimize(part)
        return InMemory(part)


def _library(array: Any) -> str:
    return type(array).__module__.partition(".")[0]


def memory_variable(array: Any) -> tuple[Variable, str]:
    """Wrap `array`. Also gives the folder behind it, if it is a zarr array on disk, else ''."""
    axes, attrs, chunks = None, {}, None
    if _library(array) == "xarray":
        axes, attrs, array = tuple(map(str, array.dims)), plain_attributes(array.attrs), array.data
    if _library(array) == "zarr":
        if not hasattr(array, "shape"):
            raise InputError("is a zarr group; pass one of its arrays, or its path")
        if "Memory" not in type(array.store).__name__:
            root = getattr(array.store, "root", None)
            return zarr_variable(array, "", {}), str((root / array.path).absolute()) if root else ""
        chunks, attrs = array.chunks, plain_attributes(array.attrs)
    elif _library(array) == "dask":
        if np.isnan(array.shape).any():
            raise InputError("has chunks of unknown size; call compute_chunk_sizes() on it first")
        chunks = array.chunksize
    else:
        try:
            array = array if np.ma.is_masked(array) else np.asarray(array)
        except ValueError:
            raise InputError("is not rectangular; pass an array of numbers, or a path") from None
    dtype = np.dtype(np.float64) if np.ma.is_masked(array) else array.dtype
    return Variable("", array.shape, dtype, InMemory(array), True, axes, chunks, attrs), ""
