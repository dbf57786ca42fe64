"""A volume that is read a slice at a time, with its masks; and the blocks of it that a model is fitted on."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from dprox.errors import InputError
from dprox.objects.blocks import Window, blocks_of, shape_of
from dprox.objects.blockwise import Run
from dprox.texture.frames import luma
from dprox.texture.volume.outline import Outline
from dprox.texture.volume.tones import Block

# What a model is fitted on: one large cube, which holds whole objects, and small blocks spread over the rest.
_CUBE, _SMALL, _LEVELS = 176, (32, 96, 96), 4


class Slices(Protocol):
    """As a `FrameSource`: a part of it holds no more than those slices."""

    def __getitem__(self, part: slice) -> "Slices": ...

    def read(self, position: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class ArraySlices:
    """`Slices` of an array."""

    array: Any

    def __getitem__(self, part: slice) -> "ArraySlices":
        return ArraySlices(self.array[part])

    def read(self, position: int) -> np.ndarray:
        return np.asarray(self.array[position])


@dataclass(frozen=True, eq=False)
class Volume:
    """The `slices` from `first` on, of a volume of this `shape`.

    A voxel is used if it is a number, and lies in `mask` (y, x), in its slice of `masks`, and in the
    `outline`.
    """

    shape: tuple[int, ...]
    slices: Slices
    mask: np.ndarray | None = None
    masks: Slices | None = None
    outline: Outline | None = None
    first: int = 0

    def part(self, span: slice) -> "Volume":
        """With only those slices, so that it travels light."""
        own = slice(span.start - self.first, span.stop - self.first)
        masks = None if self.masks is None else self.masks[own]
        return replace(self, slices=self.slices[own], masks=masks, first=span.start)

    def read(self, z: int) -> tuple[np.ndarray, np.ndarray | None]:
        """A slice as it is stored, and which of its pixels are used, unless all."""
        plane, masks = self.slices.read(z - self.first), [self.mask]
        if self.masks is not None:
            masks.append(self.masks.read(z - self.first) != 0)
        if plane.dtype.kind == "f" and not (finite := np.isfinite(luma(plane))).all():
            masks.append(finite)
        if self.outline and self.outline.layers:
            masks.append(self.outline.inside(luma(plane)))
        given = [mask for mask in masks if mask is not None]
        return plane, functools.reduce(np.logical_and, given) if given else None

    def blocks(self, span: slice, *windows: Window) -> list[Block]:
        """The brightness in these (y, x) `windows` of the slices in `span`. Each slice is read once."""
        planes: list[list[np.ndarray]] = [[] for _ in windows]
        masks: list[Any] = [None] * len(windows)
        for z in range(span.start, span.stop):
            plane, used = self.read(z)
            for at, window in enumerate(windows):
                planes[at].append(luma(plane[window]).copy())
                if used is not None and not used[window].all():
                    if masks[at] is None:
                        masks[at] = np.ones(shape_of((span, *window)), bool)
                    masks[at][z - span.start] = used[window]
        parts = zip(planes, masks, windows, strict=True)
        return [Block(np.stack(values), used, (span, *window), self.shape) for values, used, window in parts]

    def spread(self, most: int) -> list[int]:
        """Up to `most` slices, evenly spread."""
        count = min(most, self.shape[0])
        return [(2 * index + 1) * self.shape[0] // (2 * count) for index in range(count)]


def sample_blocks(volume: Volume, run: Run) -> list[Block]:
    """The blocks to fit a model on, the largest first. A small volume is taken whole."""
    depth, *plane = volume.shape
    if math.prod(volume.shape) <= 1.5 * _CUBE**3:
        tasks = [functools.partial(volume.blocks, slice(0, depth), tuple(slice(0, size) for size in plane))]
    else:
        sides, room = [0, 0, 0], float(_CUBE**3)
        for left, axis in zip(
            (3, 2, 1), np.argsort(volume.shape), strict=True
        ):  # a thin volume gives a plate
            sides[axis] = min(volume.shape[axis], round(room ** (1 / left)))
            room /= sides[axis]
        span, *window = (
            _around(size // 2, side, size) for side, size in zip(sides, volume.shape, strict=True)
        )
        tasks = [functools.partial(volume.part(span).blocks, span, tuple(window))]
        spans = (_around(z, _SMALL[0], depth) for z in volume.spread(_LEVELS))
        tasks += [functools.partial(_small_blocks, volume.part(s), s, turn) for turn, s in enumerate(spans)]
    blocks = [block for some in run(tasks) for block in some if block.used is None or block.used.any()]
    if not blocks:
        raise InputError(
            "no voxel is left to use: all are masked or NaN. `mask` must be true (non-zero) on some"
        )
    return blocks


def _small_blocks(volume: Volume, span: slice, turn: int) -> list[Block]:
    """One where the middle slice varies most, which finds a rare phase; and one to each side in `turn`."""
    plane, used = volume.read((span.start + span.stop) // 2)
    windows = list(_usable(volume.shape[1:], used))
    if not windows:
        return []
    values = luma(plane)
    varied = max(
        windows, key=lambda w: np.var(values[w] if used is None else values[w][used[w]], dtype=float)
    )
    angle = 2 * np.pi * turn / _LEVELS
    outermost = max(
        windows,
        key=lambda w: (w[0].start - windows[-1][0].start / 2) * np.cos(angle) + w[1].start * np.sin(angle),
    )
    return volume.blocks(span, varied, outermost)


def _usable(shape: tuple[int, ...], used: np.ndarray | None) -> Iterator[Window]:
    """Small windows that are at least half as full of used pixels as the fullest."""
    windows = blocks_of(shape, _SMALL[1:])
    sizes = [math.prod(shape_of(w)) if used is None else np.count_nonzero(used[w]) for w in windows]
    fullest = max(sizes)
    return (window for window, size in zip(windows, sizes, strict=True) if 2 * size > fullest)


def _around(centre: int, side: int, size: int) -> slice:
    start = max(min(centre - side // 2, size - side), 0)
    return slice(start, min(start + side, size))
