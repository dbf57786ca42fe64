"""Zarr v2 and v3, local or behind an fsspec URL, with OME-Zarr's axes and scales."""

import asyncio
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.readers.arrays.variable import Index, Variable, plain_attributes
from dprox.readers.calibration import converted
from dprox.readers.formats import is_url
from dprox.readers.guard import check_memory, damaged
from dprox.readers.names import natural_key, seconds_in

EVERY_CHUNK_STORED = "every_chunk_stored"
"""An attribute by which a writer promises that no chunk was left out for being blank."""
# Requests to a server at a time, and in all when an array is opened: about ten seconds' worth.
_REQUESTS, _MOST_ASKED_FOR = 32, 10_000


def zarr_variables(path: str) -> list[Variable]:
    """The array at `path`, or every array under the group there."""
    import zarr

    try:
        root = zarr.open(path, mode="r")
    except ImportError as error:
        raise InputError(f"this kind of URL needs another package ({error}); pip install it") from None
    except FileNotFoundError:
        raise InputError(
            "no zarr array or group is there; check the path (URLs are read only as zarr)"
        ) from None
    if isinstance(root, zarr.Array):
        return [zarr_variable(root, "", {})]
    variables = list(_walk(root, "", {}))
    if not variables and is_url(path):
        raise InputError("is a group that is empty or cannot be listed; give the URL of an array in it")
    return variables


def _walk(group: Any, prefix: str, inherited: dict[str, Any]) -> Iterator[Variable]:
    attrs = inherited | plain_attributes(group.attrs)
    if pyramids := group.attrs.get("ome", group.attrs).get("multiscales"):
        yield from _levels(group, prefix, pyramids[0], attrs)
        return
    for name, node in sorted(group.members(), key=lambda member: natural_key(member[0])):
        if hasattr(node, "shape"):
            yield zarr_variable(node, prefix + name, attrs)
        else:
            yield from _walk(node, f"{prefix}{name}/", attrs)


def _levels(group: Any, prefix: str, pyramid: dict[str, Any], attrs: dict[str, Any]) -> Iterator[Variable]:
    """The resolution levels of an OME-Zarr image. All but the first are marked as reduced."""
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    channels = group.attrs.get("ome", group.attrs).get("omero", {}).get("channels", [])
    for level, dataset in enumerate(pyramid["datasets"]):
        scales = np.ones(len(axes))
        for holder in (dataset, pyramid):
            for transformation in holder.get("coordinateTransformations", []):
                scales *= transformation.get("scale", 1.0)
        found = {"reduced": level > 0, "names": [channel.get("label", "") for channel in channels]}
        steps = {
            axis["name"]: (scale, axis.get("unit", ""))
            for axis, scale in zip(axes, scales.tolist(), strict=True)
        }
        if unit := steps.get("x", (0, ""))[1]:
            sides = {"pixel_size": "x", "pixel_height": "y", "slice_spacing": "z"}
            found |= {name: converted(*steps.get(axis, (0, "")), unit) for name, axis in sides.items()}
            found["pixel_unit"] = unit
        step, unit = steps.get("t", (0, ""))
        if step > 0 and (seconds := seconds_in(unit)):
            found["fps"] = 1 / (step * seconds)
        variable = zarr_variable(group[dataset["path"]], prefix + dataset["path"], attrs | found)
        yield replace(variable, axes=tuple(axis["name"] for axis in axes))


def zarr_variable(array: Any, name: str, inherited: dict[str, Any]) -> Variable:
    """Wrap an open zarr array, which pickles as its address and metadata."""
    attrs = inherited | plain_attributes(array.attrs)
    axes = getattr(array.metadata, "dimension_names", None) or attrs.get("_array_dimensions")
    return Variable(
        name,
        array.shape,
        array.dtype,
        partial(_fetch, array),
        lazy=True,
        axes=axes and tuple(axes),
        chunks=array.chunks,
        attrs=attrs,
        audit=partial(_audit, array),
    )


def _folder(array: Any) -> str | None:
    root = getattr(array.store, "root", None)
    return os.path.join(root, array.path) if root else None


def _fetch(array: Any, index: Index) -> np.ndarray:
    if (
        array.metadata.zarr_format == 2
        and '"pickle"' in json.dumps(array.metadata.to_dict(), default=str).lower()
    ):
        raise InputError("is encoded with pickle, which can run code and is never opened; save plain numbers")
    if array.attrs.get(EVERY_CHUNK_STORED):
        spans = []
        for part, length, step in zip(index, array.shape, array.shards or array.chunks, strict=True):
            first, stop, _ = part.indices(length) if isinstance(part, slice) else (part, part + 1, 1)
            spans.append(range(first // step, -(-stop // step)))
        if absent := _absent(array, itertools.product(*spans)):
            raise damaged(f"its chunk {absent[0]} is missing or empty")
    return np.asarray(array[index])


def _absent(array: Any, chunks: Iterable[tuple[int, ...]]) -> list[str]:
    """The keys of those of the array's `chunks`, or shards, that are not stored or are empty."""
    keys = list(map(array.metadata.encode_chunk_key, chunks))
    if folder := _folder(array):
        files = (os.path.join(folder, key) for key in keys)
        return [
            key
            for key, file in zip(keys, files, strict=True)
            if not (os.path.isfile(file) and os.path.getsize(file))
        ]

    from zarr.abc.store import RangeByteRequest
    from zarr.core.sync import sync

    async def first_bytes(batch: list[str]) -> list[Any]:
        return await asyncio.gather(
            *((array.store_path / key).get(byte_range=RangeByteRequest(0, 1)) for key in batch)
        )

    batches = (keys[start : start + _REQUESTS] for start in range(0, len(keys), _REQUESTS))
    found = [each for batch in batches for each in sync(first_bytes(batch))]
    return [key for key, each in zip(keys, found, strict=True) if not each]


def _audit(array: Any) -> tuple[str, ...]:
    """Zarr leaves out chunks that hold only the fill value, so an absent one may be blank or lost."""
    check_memory(array.chunks, array.dtype.itemsize)
    if array.attrs.get(EVERY_CHUNK_STORED):
        return ()
    steps = array.shards or array.chunks
    grid = [-(-length // step) for length, step in zip(array.shape, steps, strict=True)]
    total = math.prod(grid)
    if folder := _folder(array):
        names = ((name, parent) for parent, _, names in os.walk(folder) for name in names)
        stored = sum(
            _is_chunk(name) and os.path.getsize(os.path.join(parent, name)) > 0 for name, parent in names
        )
    elif total <= _MOST_ASKED_FOR:
        stored = total - len(_absent(array, itertools.product(*map(range, grid))))
    else:
        return (
            f"its {total:,} chunks are too many to check; any that is missing reads as {array.fill_value}",
        )
    if stored >= total:
        return ()
    return (
        f"{total - stored} of {total} chunks are not stored and read as {array.fill_value}; "
        "unless those parts are blank, the array was not completely written or copied",
    )


def _is_chunk(name: str) -> bool:
    return name.replace(".", "").removeprefix("c").isdecimal()
