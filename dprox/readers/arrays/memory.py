"""Arrays handed over in Python: numpy, dask, zarr, xarray, pandas, or anything that numpy converts."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.labelled import Labels, is_labelled, unwrap
from dprox.readers.arrays.variable import Index, Variable, axis_letter, plain_attributes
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


def memory_variable(array: Any, *, signal: bool = False) -> tuple[Variable, str]:
    """Wrap `array`. Also gives the folder behind it, if it is a zarr array on disk, else ''."""
    if is_labelled(array):
        values, labels = unwrap(array)
        return _with_labels(memory_variable(values)[0], labels, signal), ""
    attrs, chunks = {}, None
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
    return Variable("", array.shape, dtype, InMemory(array), True, None, chunks, attrs), ""


def axis_letters(labels: Labels, signal: bool) -> list[str]:
    """What each axis is, of a `signal` or of frames. Others keep their names, by which they are selected."""
    lengths = dict(zip(labels.dims, labels.shape, strict=True))
    if signal:
        longest = max(
            reversed(lengths), key=lambda dim: (dim != labels.named("c"), lengths[dim]), default=None
        )
        found = {labels.named("t") or longest: "t"}
    else:
        found = {labels.named("t"): "t"} | dict(zip(labels.picture(), "yxs", strict=True))
        found = {dim: letter for dim, letter in found.items() if dim != labels.named("c")}
    return [found.get(dim) or axis_letter(dim) for dim in labels.dims]


def _with_labels(variable: Variable, labels: Labels, signal: bool) -> Variable:
    letters, attrs = axis_letters(labels, signal), plain_attributes(labels.attrs)
    coordinates: dict[str, tuple[np.ndarray, str]] = {}
    doubts: tuple[str, ...] = ()
    for dim, letter in zip(labels.dims, letters, strict=True):
        own = labels.coords.get(dim)
        if letter == "t":
            stamps, unit, doubts = labels.stamps(dim)
            # The numbers of some frames, or of some samples, are not their times.
            numbered = not unit and (labels.along(dim) or [dim])[0].lower() in ("frame", "frames")
            if stamps is not None and not numbered:
                coordinates["t"] = stamps, unit or "s"
        elif letter in "zyx" and not signal:
            if own and (step := labels.spacing(dim)) and (positions := own.numbers()) is not None:
                coordinates[letter] = positions, step[1] or "unit"
        elif own:
            attrs.setdefault("names", list(map(str, own.values.tolist())))
    if labels.name and len(letters) == 1:
        attrs.setdefault("names", [labels.name])
    if "unit" in labels.coords and any(units := np.ravel(labels.coords["unit"].values).tolist()):
        attrs.setdefault("channel_units", units)
    if signal and len(letters) == 2:
        letters = [letter if letter == "t" else "c" for letter in letters]
    return replace(
        variable,
        axes=tuple(letters),
        attrs=attrs,
        coordinates=coordinates,
        audit=functools.partial(tuple, doubts),
    )
