"""Frames too large for one unit of work: their tiles, and the pyramid that the tiles write.

A unit is one tile of one frame. It reads the tile with a halo, and owns one file of each array at each level
of the pyramid. Level k is `pyramid/k/NAME`, with 2ᵏ times fewer rows and columns than the array NAME.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from dprox.images.samples import LARGE_FRAME, sample_windows
from dprox.jobs.engine.dataset import FAILED, Task, status_of
from dprox.jobs.engine.tables import concatenated, labelled, one_row
from dprox.jobs.frames.reader import DecodedFrames, FrameReader, Window, WindowReader
from dprox.jobs.frames.stacks import FrameResult, StackDataset, spread
from dprox.store import Group, Mark, Table
from dprox.store.results import empty_like

SIDE = 1536  # of a tile: about a camera's frame, and a multiple of every level's factor
_CHUNKS = 3  # along a tile's side, so that a viewer need not decode all of it
_OVERVIEW = 1024  # pixels along the longer side of the last level, at most


@dataclass(frozen=True)
class Tiles:
    """The squares that cover a frame of `shape` (y, x), numbered row by row. The last ones are cut short."""

    shape: tuple[int, ...]
    side: int

    @property
    def grid(self) -> tuple[int, int]:
        """How many tiles lie down and across."""
        return -(-self.shape[0] // self.side), -(-self.shape[1] // self.side)

    @property
    def levels(self) -> range:
        """Those of the pyramid. A tile must halve exactly."""
        wanted = math.ceil(math.log2(max(*self.shape, 2 * _OVERVIEW) / _OVERVIEW))
        return range(1, min(wanted + 1, (self.side & -self.side).bit_length()))

    def __len__(self) -> int:
        return math.prod(self.grid)

    def window(self, tile: int, halo: int = 0) -> Window:
        """Where a tile lies in the frame, with `halo` more pixels on each side that has them."""
        y, x = (
            slice(max(at * self.side - halo, 0), min((at + 1) * self.side + halo, size))
            for at, size in zip(divmod(tile, self.grid[1]), self.shape, strict=True)
        )
        return y, x

    def at(self, y: int, x: int) -> int:
        """The tile that holds a pixel."""
        return y // self.side * self.grid[1] + x // self.side

    def core(self, tile: int, halo: int) -> Window:
        """Where the tile itself lies in `window(tile, halo)`."""
        pairs = zip(self.window(tile), self.window(tile, halo), strict=True)
        y, x = (slice(own.start - wide.start, own.stop - wide.start) for own, wide in pairs)
        return y, x

    def blocks(
        self, name: str, frame: int, tile: int, values: np.ndarray, *, full_size: bool = True
    ) -> dict[str, tuple[Sequence[int], np.ndarray]]:
        """The `Outcome.blocks` that store a tile's `values` in the array `name` and in its pyramid."""
        y, x = (part.start for part in self.window(tile))
        rest = [0] * (values.ndim - 2)
        blocks: dict[str, Any] = {name: ((frame, y, x, *rest), values[None])} if full_size else {}
        for level in self.levels:
            values = _halved(values)
            blocks[f"pyramid/{level}/{name}"] = (frame, y >> level, x >> level, *rest), values[None]
        return blocks


def _halved(values: np.ndarray) -> np.ndarray:
    """The means of 2 × 2 pixels; for integers, which are labels, one of the four."""
    if values.dtype.kind != "f":
        return np.ascontiguousarray(values[::2, ::2])
    odd = [(0, size % 2 * (axis < 2)) for axis, size in enumerate(values.shape)]
    even = np.pad(values, odd, "edge") if np.any(odd) else values
    rows = even[::2] + even[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4


@dataclass(kw_only=True)
class TiledStack(StackDataset):
    """A stack whose frames are split if they are large. Its items are then tiles, frame after frame.

    A subclass gives `tile_task` and `join`.
    """

    tiles: Tiles | None = field(default=None, init=False)

    # How many windows stand for a large frame in the tuning, and their side.
    sampled: ClassVar[tuple[int, int]] = (16, 1024)

    def __post_init__(self) -> None:
        self._decoded = DecodedFrames(1 + 2 * (self.reach or 0))
        self._split(SIDE if math.prod(self.frames.shape[1:3]) > LARGE_FRAME and self.may_split() else None)

    def may_split(self) -> bool:
        """Whether the method can work in tiles, with the options given."""
        return True

    def tile_task(self, frame: int, tile: int, attributes: Mapping[str, Any]) -> Task:
        """The work of one unit. It is item `frame`·len(tiles) + `tile`, and so is its mark."""
        raise NotImplementedError

    def join(self, group: Group, units: range, marks: Sequence[Mark]) -> FrameResult:
        """A frame's numbers and tables, with no planes, from the `marks` of its `units`, all successful."""
        raise NotImplementedError

    def reader(self, frame: int, window: Window, reach: int | None = None) -> WindowReader:
        """Its `read(0)` gives a window of a frame, as `FrameReader` gives the whole."""
        return WindowReader(self.frames, frame, window, reach, self._decoded)

    def _split(self, side: int | None) -> None:
        super().__post_init__()
        self.tiles = None if side is None else Tiles(self.frames.shape[1:3], side)
        self.item = "tile" if self.tiles else "frame"  # type: ignore[misc]
        if self.tiles:
            self.items, self.unit_size = len(self.frames) * len(self.tiles), 1

    def follow(self, group: Group) -> None:
        self._split(group.attrs.get("tiles", {}).get("side"))
        super().follow(group)

    def rows(self) -> int:
        return len(self.frames)

    @property
    def _pixels(self) -> int:
        if not self.tiles:
            return super()._pixels
        return self.tiles.side**2 * math.prod(self.frames.shape[3:])

    def file_count(self) -> int:
        return super().file_count() * (1 + len(self.tiles.levels) if self.tiles else 1)

    def attributes(self) -> dict[str, Any]:
        if not self.tiles:
            return super().attributes()
        layout = {"side": self.tiles.side, "per_frame": len(self.tiles)}
        return super().attributes() | {"tiles": layout, "pyramid_levels": len(self.tiles.levels)}

    def create_planes(
        self,
        group: Group,
        name: str,
        dimensions: dict[str, int],
        dtype: Any,
        attributes: dict[str, Any],
        pyramid: bool = True,
    ) -> None:
        if not self.tiles:
            return super().create_planes(group, name, dimensions, dtype, attributes)
        side, rest = self.tiles.side, self.plane_shape()[2:]
        chunk = side if side % _CHUNKS else side // _CHUNKS
        chunks, shards = (1, chunk, chunk, *rest), (1, side, side, *rest)
        layout: dict[str, Any] = {"chunks": chunks, "shards": shards}
        if np.dtype(dtype).kind != "f":  # a tile of labels decodes faster than a shard opens
            layout = {"chunks": shards}
        group.create_array(name, dimensions, dtype, **layout, attributes=attributes)
        return self.create_pyramid(group, name, dimensions, dtype) if pyramid else None

    def create_pyramid(self, group: Group, name: str, dimensions: dict[str, int], dtype: Any) -> None:
        """Describe the reduced levels of an array that has these `dimensions` at full size."""
        assert self.tiles
        Group(group.path / "pyramid").update()
        for level in self.tiles.levels:
            Group(group.path / "pyramid" / str(level)).update()
            reduced = dimensions | {axis: -(-dimensions[axis] >> level) for axis in "yx"}
            chunks = (1, *[self.tiles.side >> level] * 2, *list(dimensions.values())[3:])
            group.create_array(f"pyramid/{level}/{name}", reduced, dtype, chunks=chunks)

    def sample_readers(self, most: int, reach: int | None) -> list[FrameReader]:
        if not self.tiles:
            return super().sample_readers(most, reach)
        windows, picks = sample_windows(self.tiles.shape, *self.sampled), spread(len(self.frames), most)
        return [
            self.reader(picks[index * len(picks) // len(windows)], window, reach)
            for index, window in enumerate(windows)
        ]

    def task(self, span: range, attributes: Mapping[str, Any]) -> Task:
        if not self.tiles:
            return super().task(span, attributes)
        return self.tile_task(*divmod(span.start, len(self.tiles)), attributes)

    def finalise(self, group: Group, marks: Sequence[Mark]) -> dict[str, Any]:
        if not self.tiles:
            return super().finalise(group, marks)
        self._decoded.clear()
        frames = list(self._joined(group, marks))
        found = [frame for frame in frames if frame]
        for name in dict.fromkeys(name for frame in found for name in frame):
            if name == "frames":
                failed = empty_like(found[0][name], 1) | {"status": np.full(1, FAILED, np.uint8)}
                table = concatenated([frame.get(name, failed) for frame in frames])
            else:
                table = concatenated([frame[name] for frame in found if name in frame])
            length, along = len(next(iter(table.values()))), "frame" if name == "frames" else None
            group.write_table(name, length, [table], dimension=along, attributes=self.column_attributes(name))
        return self.summary(group)

    def _joined(self, group: Group, marks: Sequence[Mark]) -> Iterator[dict[str, Table]]:
        """Each frame's rows. One that has lost a tile has none."""
        assert self.tiles
        for frame, number in enumerate(self.frames.numbers):
            units = range(frame * len(self.tiles), (frame + 1) * len(self.tiles))
            own = marks[units.start : units.stop]
            if any(mark.failures for mark in own):
                yield {}
                continue
            result = self.join(group, units, own)
            if fresh := [text for text in result.warnings if text not in group.attrs["warnings"]]:
                group.update(warnings=[*group.attrs["warnings"], *fresh])
            tables = {name: labelled(table, frame=number) for name, table in result.tables.items() if table}
            yield tables | {"frames": one_row(result.numbers) | {"status": status_of([result.converged])}}
