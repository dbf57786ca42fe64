"""The zarr arrays of a store: large ones written a unit at a time, and tables written at the end."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, ZstdCodec

from dprox.store.files import flush, plain
from dprox.store.marks import Table

NOT_COMPUTED = 255  # the fill of uint8 arrays
_TABLE_CHUNK = 1 << 16


def fill_value(dtype: Any) -> Any:
    """What an unwritten value reads as. It should never pass for a result."""
    return {"f": np.nan, "u": NOT_COMPUTED, "i": -1, "b": False}.get(np.dtype(dtype).kind, "")


def create_array(
    folder: Path,
    dimensions: Mapping[str, int],
    dtype: Any,
    *,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> zarr.Array:
    """Describe an array in `folder`. Whatever else the folder holds is left alone."""
    shape, dtype = tuple(dimensions.values()), np.dtype(dtype)
    # Byte shuffling is what lets measured floats compress; labels are runs, which zstd takes as they are.
    numeric = dtype.kind == "f"
    (folder / "zarr.json").unlink(missing_ok=True)
    array = zarr.create_array(
        zarr.storage.LocalStore(folder),
        shape=shape,
        dtype=str if dtype.kind in "UT" else dtype,
        chunks=tuple(chunks or (max(size, 1) for size in shape)),
        shards=None if shards is None else tuple(shards),
        compressors=BloscCodec(cname="lz4", shuffle="shuffle") if numeric else ZstdCodec(level=1),
        fill_value=fill_value(dtype),
        dimension_names=tuple(dimensions),
        attributes=plain(dict(attributes or {})),
        config={"write_empty_chunks": True},
    )
    return array


def write_block(folder: Path, origin: Sequence[int], block: np.ndarray) -> dict[Path, int]:
    """Write whole shards (or chunks) starting at `origin`, onto the disk. Returns their files' sizes."""
    array = zarr.open_array(zarr.storage.LocalStore(folder), mode="r+", zarr_format=3)
    array = array.with_config({"write_empty_chunks": True})
    spans = []
    for start, size, step, total in zip(
        origin, block.shape, array.shards or array.chunks, array.shape, strict=True
    ):
        if start % step or (size % step and start + size != total):
            raise ValueError(f"a block at {tuple(origin)} would share a file of {folder} with another unit")
        spans.append(range(start // step, -(-(start + size) // step)))
    files = [
        folder.joinpath("c", *(str(span[at]) for span, at in zip(spans, index, strict=True)))
        for index in np.ndindex(*map(len, spans))
    ]
    for file in files:
        file.unlink(missing_ok=True)  # zarr would read an edge shard first, and a killed run's may be torn
    array[tuple(slice(start, start + size) for start, size in zip(origin, block.shape, strict=True))] = block
    return {file: flush(file) for file in files}


def write_table(
    folder: Path,
    dimension: str,
    length: int,
    pieces: Iterable[Table],
    attributes: Mapping[str, Mapping[str, Any]],
) -> None:
    """Write one array per column from consecutive `pieces`, holding about one chunk at a time."""
    arrays: dict[str, zarr.Array] = {}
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
                write_block(folder / name, [written], values[:rows])
        held, written = [{name: values[rows:] for name, values in joined.items()}], written + rows

    seen = 0
    for piece in filter(None, pieces):
        held.append(piece)
        seen += len(next(iter(piece.values())))
        if seen - written >= _TABLE_CHUNK:
            drain((seen - written) // _TABLE_CHUNK * _TABLE_CHUNK)
    if held:
        drain(seen - written)
