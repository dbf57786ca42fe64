"""Rewrite any input as sharded zarr v3, a shard at a time.

The store is built in a hidden folder beside the output and renamed when it is whole, so whatever stops
a conversion, there is either a finished output or none.
"""

import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.engine.execution import Execution
from dprox.jobs.engine.inputs import as_inputs
from dprox.jobs.engine.kind import Output, read_choices
from dprox.jobs.engine.pool import WorkerLost
from dprox.readers import FrameSource, ReadOptions, RecordSource, frame_source, list_records
from dprox.readers.arrays.zarr_store import EVERY_CHUNK_STORED
from dprox.readers.summary import holds_frames
from dprox.store.arrays import create_array, write_block
from dprox.store.claim import CLAIM, claim
from dprox.store.files import move, read_attributes, write_group, writing
from dprox.store.names import unique_names
from dprox.store.visibility import await_files
from dprox.validation import announce

MARK = "dprox_converted"
SHARD_BYTES = 2**26
_CHUNK_SAMPLES = 2**17
_SMALLEST_CHUNK_BYTES = 2**17
_SHARD_COPIES = 3  # held by a task: as read, as compressed chunks, and as joined

Source = FrameSource | RecordSource


@dataclass(frozen=True)
class _Piece:
    """Work that alone owns the files it writes. `items` counts its frames or samples."""

    write: Callable[[], None]
    items: int

    def __call__(self) -> None:
        self.write()


def run_convert(
    inputs: Any,
    output: Output,
    *,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Path:
    """`dprox convert`: write signals or frames to a zarr group, which is quick to read in pieces.

    A lone record or stack is the group's array `data`; several get a subgroup each. Values, names, units,
    time base and pixel size are kept. A conversion that is stopped leaves no output, and does not resume.

    Args:
        inputs: A file, folder, glob or array, or a list of them.
        output: The folder to write, such as "movie.zarr".
        read: How to read the inputs: the keywords of `read_signal` or `open_frames`.
        client: A dask client to work on. By default, this process's threads do the work.
        overwrite: Whether to replace an earlier conversion. Nothing else is ever replaced.

    Returns:
        The absolute path of the output.

    Example:
        >>> import dprox, numpy as np
        >>> np.save("movie.npy", np.zeros((20, 48, 64), np.uint16))
        >>> path = dprox.run_convert("movie.npy", "movie.zarr", read={"frames": "::2"})
        >>> dprox.open_frames(path).shape
        (10, 48, 64)
    """
    execution = Execution(client=client, workers=0, overwrite=overwrite)
    return convert(inputs, output, ReadOptions(**read_choices(read)), execution)


def convert(inputs: Any, output: str | os.PathLike, read: ReadOptions, execution: Execution) -> Path:
    """Convert `inputs` on the workers that `execution` describes, and return the output's path."""
    if "://" in os.fspath(output):
        raise InputError(f"the output must be on a file system, not at {output}")
    target = Path(output).resolve()
    _check_free(target, execution.overwrite)
    sources: list[Source] = []
    for each in as_inputs(inputs):
        sources += [frame_source(each, read)] if holds_frames(each, read) else list_records(each, read)
    for source in sources:
        if source.path and Path(source.path).resolve().is_relative_to(target):
            raise InputError(f"the input {source.path} lies in the output {output}; choose another output")
        announce(source.warnings)
    with _staging(target) as staged:
        names = unique_names(source.name for source in sources) if len(sources) > 1 else [""]
        _write(
            {staged / name: source for name, source in zip(names, sources, strict=True)}, target, execution
        )
        write_group(staged, {MARK: 1})
        _check_free(target, execution.overwrite)
        with writing(target):
            if target.exists():
                move(target, staged.with_name("replaced"))
            move(staged, target)
    return target


def _check_free(target: Path, overwrite: bool) -> None:
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    if MARK not in (read_attributes(target) or {}):
        raise InputError(
            f"{target} exists and is not a conversion, so it is left alone; choose another output"
        )
    if not overwrite:
        raise InputError(f"{target} holds an earlier conversion; choose another output, or use --overwrite")


@contextmanager
def _staging(target: Path) -> Iterator[Path]:
    """A folder to build in, on the output's file system, cleared of what a killed conversion left."""
    home = target.with_name(f".{target.name}.dprox-converting")
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {target}: {error.strerror}") from error

    def clear() -> None:
        for leftover in home.iterdir():
            if leftover.name != CLAIM:
                shutil.rmtree(leftover, ignore_errors=True)

    try:
        with claim(home):
            clear()
            try:
                # Under a new name, so that a killed run's straggling worker cannot write into this one.
                yield home / os.urandom(8).hex()
            finally:
                clear()
    finally:
        with suppress(OSError):  # only once the claim is closed, for Windows; and not if another run has it
            home.rmdir()


def _write(sources: Mapping[Path, Source], target: Path, execution: Execution) -> None:
    counts = [len(s) if isinstance(s, FrameSource) else s.shape[1] for s in sources.values()]
    items = "frames" if all(isinstance(s, FrameSource) for s in sources.values()) else "samples"
    execution.progress.start(items, sum(counts))

    def pieces() -> Iterator[_Piece]:
        for folder, source in sources.items():
            if len(sources) > 1:
                write_group(folder, {})
            yield from (
                _stack_pieces(source, folder)
                if isinstance(source, FrameSource)
                else _record_pieces(source, folder)
            )

    with writing(target), execution.pool(target, memory=_SHARD_COPIES * SHARD_BYTES) as pool:
        for piece, result in pool.stream(list(pieces())):
            if isinstance(result, WorkerLost):
                raise result
            execution.progress.advance(piece.items)


def _shard_length(total: int, chunk: int, item_bytes: int) -> int:
    """As many whole chunks as fit in a shard, and no more than the array needs."""
    return chunk * max(1, min(SHARD_BYTES // (chunk * item_bytes), -(-total // chunk)))


def _attributes(source: Source, **facts: Any) -> dict[str, Any]:
    known = {name: value for name, value in facts.items() if value not in (None, "")}
    return known | {"source": source.name, EVERY_CHUNK_STORED: True}


def _stack_pieces(source: FrameSource, folder: Path) -> Iterator[_Piece]:
    """A chunk is one frame, or a few if they are small."""
    frame_bytes = math.prod(source.frame_shape) * source.dtype.itemsize
    chunk = min(max(_SMALLEST_CHUNK_BYTES // frame_bytes, 1), len(source))
    shard = _shard_length(len(source), chunk, frame_bytes)
    create_array(
        folder / "data",
        dict(zip(("z" if source.is_z_stack else "frame", "y", "x", "colour"), source.shape, strict=False)),
        source.dtype,
        chunks=(chunk, *source.frame_shape),
        shards=(shard, *source.frame_shape),
        attributes=_attributes(
            source,
            fps=source.fps,
            pixel_size=source.pixel_size,
            pixel_height=source.pixel_height,
            pixel_unit=source.pixel_unit,
            slice_spacing=source.slice_spacing,
        ),
    )
    if source.times is not None:
        create_array(
            folder / "time", {"frame": len(source)}, float, chunks=(len(source),), attributes={"units": "s"}
        )
        write_block(folder / "time", (0,), source.times)
    for start in range(0, len(source), shard):
        part = source[start : start + shard]
        yield _Piece(partial(_write_frames, part, folder / "data", start), len(part))


def _write_frames(part: FrameSource, array: Path, start: int) -> None:
    await_files([array / "zarr.json"])
    block = np.empty(part.shape, part.dtype)
    for position in range(len(part)):
        block[position] = part.read(position)
    write_block(array, (start, *(0 for _ in part.frame_shape)), block)


def _record_pieces(source: RecordSource, folder: Path) -> Iterator[_Piece]:
    """A chunk is a stretch of one channel; a shard spans all channels."""
    channels, samples = source.shape
    chunk = min(_CHUNK_SAMPLES, samples, max(SHARD_BYTES // (8 * channels), 1))
    shard = _shard_length(samples, chunk, 8 * channels)
    create_array(
        folder / "data",
        {"channel": channels, "sample": samples},
        np.float64,
        chunks=(1, chunk),
        shards=(channels, shard),
        attributes=_attributes(
            source, names=source.names, channel_units=source.units, rate=source.rate, start=source.start
        ),
    )
    if source.uneven:
        attributes = _attributes(source, units="s")
        create_array(
            folder / "time",
            {"sample": samples},
            np.float64,
            chunks=[chunk],
            shards=[shard],
            attributes=attributes,
        )
    windows = [range(start, min(start + shard, samples)) for start in range(0, samples, shard)]
    # A file that can only be parsed whole goes to one worker.
    for share in [[window] for window in windows] if source.lazy else [windows]:
        yield _Piece(partial(_write_windows, source, folder, share), sum(map(len, share)))


def _write_windows(source: RecordSource, folder: Path, windows: Sequence[range]) -> None:
    await_files(folder / name / "zarr.json" for name in ("data", "time")[: 1 + source.uneven])
    for window in windows:
        write_block(folder / "data", (0, window.start), source.read_window(window.start, window.stop))
        if (times := source.read_times(window.start, window.stop)) is not None:
            write_block(folder / "time", (window.start,), times)
