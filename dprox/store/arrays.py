"""The zarr arrays of a store: large ones written a unit at a time, and tables written at the end.

zarr takes milliseconds to create or open an array, and a short record has twenty. So metadata and plain
chunks are written here, byte for byte as zarr reads them, and only shards go through zarr.
"""

import itertools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8, Zstd, blosc

from dprox.store.checksums import CODEC, signed_chunk
from dprox.store.files import flush, open_current, plain, write_bytes
from dprox.store.marks import Table

blosc.use_threads = False  # as zarr has it: threads would order the blocks of a chunk by chance

NOT_COMPUTED = 255  # the fill of uint8 arrays
_TABLE_CHUNK = 1 << 18


def fill_value(dtype: Any) -> Any:
    """What an unwritten value reads as. It should never pass for a result."""
    if np.dtype(dtype).kind == "u" and np.dtype(dtype).itemsize > 1:
        return 0  # numbered objects start at 1, and 255 would be one of them
    return {"f": np.nan, "u": NOT_COMPUTED, "i": -1, "b": False}.get(np.dtype(dtype).kind, "")


def create_array(
    folder: Path,
    dimensions: Mapping[str, int],
    dtype: Any,
    *,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Describe an array in `folder`, and return its metadata. The rest of the folder is left alone."""
    shape, dtype = [int(size) for size in dimensions.values()], np.dtype(dtype)
    chunks, codecs = [int(size) for size in chunks or (max(size, 1) for size in shape)], _codecs(dtype)
    if shards is not None:
        index = [_named("bytes", endian="little"), CODEC]
        sharding = {"chunk_shape": chunks, "codecs": codecs, "index_codecs": index, "index_location": "end"}
        chunks, codecs = [int(size) for size in shards], [_named("sharding_indexed", **sharding)]
    metadata = {
        "shape": shape,
        "data_type": "string" if dtype.kind in "UT" else dtype.name,
        "chunk_grid": _named("regular", chunk_shape=chunks),
        "chunk_key_encoding": _named("default", separator="/"),
        "fill_value": "NaN" if dtype.kind == "f" else fill_value(dtype),
        "codecs": codecs,
        "attributes": plain(dict(attributes or {})),
        "dimension_names": list(dimensions),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    write_bytes(os.path.join(folder, "zarr.json"), json.dumps(metadata).encode(), durable=False)
    return metadata


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _codecs(dtype: np.dtype) -> list[dict[str, Any]]:
    """Byte shuffling is what lets measured floats compress; labels are runs, which zstd takes as they are."""
    zstd = _named("zstd", level=1, checksum=False)
    if dtype.kind in "UT":
        return [_named("vlen-utf8"), zstd, CODEC]
    layout = _named("bytes", endian="little") if dtype.itemsize > 1 else {"name": "bytes"}
    shuffled = _named("blosc", typesize=dtype.itemsize, cname="lz4", clevel=5, shuffle="shuffle", blocksize=0)
    return [layout, shuffled if dtype.kind == "f" else zstd, CODEC]


def _encoded(values: np.ndarray, dtype: np.dtype, shape: Sequence[int]) -> bytes:
    """A chunk of this `shape` that begins with `values`, through `_codecs`."""
    is_text = dtype.kind in "UT"
    chunk = values.astype(object if is_text else dtype.newbyteorder("<"), order="C", copy=False)
    if chunk.shape != tuple(shape):
        values, chunk = chunk, np.full(shape, fill_value(dtype), chunk.dtype)
        chunk[tuple(map(slice, values.shape))] = values
    if dtype.kind == "f":
        return signed_chunk(Blosc("lz4", 5, Blosc.SHUFFLE).encode(chunk))
    return signed_chunk(Zstd(1).encode(VLenUTF8().encode(chunk.ravel()) if is_text else chunk))


def write_block(folder: Path, origin: Sequence[int], block: np.ndarray) -> dict[Path, int]:
    """Write whole shards (or chunks) starting at `origin`. Returns their files' sizes."""
    with open_current(folder / "zarr.json") as file:
        metadata = json.load(file)
    return {Path(path): size for path, size in _write_files(folder, metadata, origin, block).items()}


def _write_files(
    folder: Path, metadata: dict[str, Any], origin: Sequence[int], block: np.ndarray
) -> dict[str, int]:
    steps, along = metadata["chunk_grid"]["configuration"]["chunk_shape"], []
    for start, size, step, total in zip(origin, block.shape, steps, metadata["shape"], strict=True):
        if start % step or start + size > total or (size % step and start + size != total):
            raise ValueError(f"a block at {tuple(origin)} would share a file of {folder} with another unit")
        along.append([(str((start + at) // step), slice(at, at + step)) for at in range(0, size, step)])
    parts = {
        os.path.join(folder, "c", *(key for key, _ in place)): block[tuple(cut for _, cut in place)]
        for place in itertools.product(*along)
    }
    dtype = np.dtype(str if metadata["data_type"] == "string" else metadata["data_type"])
    if metadata["codecs"] != _codecs(dtype):
        _write_through_zarr(folder, origin, block, list(map(Path, parts)))
        return {path: flush(Path(path)) for path in parts}
    sizes = {}
    for path, values in parts.items():
        write_bytes(path, content := _encoded(values, dtype, steps), durable=False)
        sizes[path] = len(content)
    return sizes


def _write_through_zarr(folder: Path, origin: Sequence[int], block: np.ndarray, files: list[Path]) -> None:
    import zarr

    array = zarr.open_array(zarr.storage.LocalStore(folder), mode="r+", zarr_format=3)
    array = array.with_config({"write_empty_chunks": True})
    for file in files:
        file.unlink(missing_ok=True)  # zarr would read an edge shard first, and a killed run's may be torn
    array[tuple(slice(start, start + size) for start, size in zip(origin, block.shape, strict=True))] = block


def write_table(
    folder: Path,
    dimension: str,
    length: int,
    pieces: Iterable[Table],
    attributes: Mapping[str, Mapping[str, Any]],
) -> None:
    """Write one array per column from consecutive `pieces`, holding about one chunk at a time."""
    arrays: dict[str, dict[str, Any]] = {}
    held: list[Table] = []
    written = 0

    def drain(rows: int) -> None:
        nonlocal held, written
        joined = {name: np.concatenate([piece[name] for piece in held]) for name in held[0]}
        for name, values in joined.items():
            if name not in arrays:
                arrays[name] = create_array(
                    folder / name,
                    {dimension: length},
                    values.dtype,
                    chunks=[min(max(length, 1), _TABLE_CHUNK)],
                    attributes=attributes.get(name),
                )
            if rows:
                _write_files(folder / name, arrays[name], [written], values[:rows])
        held, written = [{name: values[rows:] for name, values in joined.items()}], written + rows

    seen = 0
    for piece in filter(None, pieces):
        held.append(piece)
        seen += len(next(iter(piece.values())))
        if seen - written >= _TABLE_CHUNK:
            drain((seen - written) // _TABLE_CHUNK * _TABLE_CHUNK)
    if held:
        drain(seen - written)
