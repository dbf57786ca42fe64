"""An array of frames, tiles or volumes, in the pieces and the order of axes that image formats want."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dprox.report.contents import Contents

_AXES = {"frame": "t", "colour": "c", "z": "z", "y": "y", "x": "x"}  # in OME's order
_MOST_BYTES = 1 << 28  # of slices read at once

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Planes:
    """The array `name`. What has not been computed reads as its fill value."""

    contents: Contents
    name: str

    @cached_property
    def array(self) -> Any:
        return self.contents.array(self.name)

    @cached_property
    def _order(self) -> list[int]:
        names = self.array.metadata.dimension_names
        return [names.index(name) for name in _AXES if name in names]

    @property
    def axes(self) -> str:
        return "".join(_AXES[self.array.metadata.dimension_names[axis]] for axis in self._order)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ordered(self.array.shape)

    @property
    def steps(self) -> tuple[int, ...]:
        """The shape of what is best read at once, as stored: a frame, a tile or a block of a volume."""
        steps = self.array.shards or self.array.chunks
        return (1, *steps[1:]) if self.axes[0] == "t" else tuple(steps)

    def ordered(self, stored: tuple[Any, ...]) -> tuple[Any, ...]:
        """One value for each of the stored axes, in the order of `axes`."""
        return tuple(stored[axis] for axis in self._order)

    def blocks(self, steps: tuple[int, ...]) -> Iterator[tuple[Region, np.ndarray]]:
        """Each block of these stored `steps`, with its place."""
        for region in _grid([range(size) for size in self.array.shape], steps):
            yield self.ordered(region), self._read(region).transpose(self._order)

    def pages(self) -> Iterator[np.ndarray]:
        """Every whole (y, x) plane in turn."""
        steps = [1 if self.axes[0] == "t" else self.array.shape[0], *self.array.shape[1:]]
        if "z" in self.axes:
            depth, plane = len(steps) - 3, math.prod(self.shape[-2:]) * self.array.dtype.itemsize
            steps[depth] = max(1, min(self.array.chunks[depth], _MOST_BYTES // plane))
        for _, block in self.blocks(tuple(steps)):
            yield from block.reshape(-1, *self.shape[-2:])

    @cached_property
    def _vouched(self) -> frozenset[str] | None:
        """The files that may be read, or None for all. That of an unfinished unit may be torn."""
        own = frozenset(file for file in self.contents.vouched if file.startswith(f"{self.name}/c/"))
        gathered = not own and self.contents.attrs.get("finalised") and self.contents.status.done
        return None if self.contents.status.complete or gathered else own

    def _read(self, region: Region) -> np.ndarray:
        if self._vouched is None:
            return self.contents.read(self.name, region)
        values = np.full([part.stop - part.start for part in region], self.array.fill_value, self.array.dtype)
        steps = self.array.shards or self.array.chunks
        for piece in _grid([range(part.start, part.stop) for part in region], steps):
            key = "/".join(str(part.start // step) for part, step in zip(piece, steps, strict=True))
            if f"{self.name}/c/{key}" in self._vouched:
                within = (
                    slice(a.start - b.start, a.stop - b.start) for a, b in zip(piece, region, strict=True)
                )
                values[tuple(within)] = self.contents.read(self.name, piece)
        return values


def _grid(spans: list[range], steps: tuple[int, ...]) -> Iterator[Region]:
    """`spans`, cut at every multiple of `steps`."""
    cuts = (
        [
            slice(max(at, span.start), min(at + step, span.stop))
            for at in range(span.start - span.start % step, span.stop, step)
        ]
        for span, step in zip(spans, steps, strict=True)
    )
    return itertools.product(*cuts)
