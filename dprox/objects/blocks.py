"""A frame or a volume in blocks, and numbered blocks held compressed."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dprox.kernels.moments import look_up

Window = tuple[slice, ...]  # a start and a stop for each axis


def blocks_of(shape: Sequence[int], sides: Sequence[int]) -> list[Window]:
    """The blocks that cover an array, in raster order. The last ones are cut short."""
    spans = (
        [slice(at, min(at + side, size)) for at in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    )
    return list(itertools.product(*spans))


def widened(window: Window, halo: int | Sequence[int], shape: Sequence[int]) -> Window:
    """A window with `halo` more voxels on each side, as far as an array of `shape` has them."""
    halos = np.broadcast_to(halo, len(window)).tolist()
    return tuple(
        slice(max(span.start - more, 0), min(span.stop + more, size))
        for span, more, size in zip(window, halos, shape, strict=True)
    )


def within(window: Window, outer: Window) -> Window:
    """Where a window lies in the array that was cut out at `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(window, outer, strict=True))


def overlap(first: Window, second: Window) -> Window | None:
    """What two windows share, if anything."""
    spans = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )
    return spans if all(span.start < span.stop for span in spans) else None


def origin_of(window: Window) -> tuple[int, ...]:
    """A window's first voxel."""
    return tuple(span.start for span in window)


def shape_of(window: Window) -> tuple[int, ...]:
    """A window's size along each axis."""
    return tuple(span.stop - span.start for span in window)


def flat_places(places: np.ndarray, window: Window, shape: Sequence[int]) -> np.ndarray:
    """Flat indices into the array cut out at `window`, as flat indices into the whole."""
    indices = np.unravel_index(places, shape_of(window))
    return np.ravel_multi_index([at + span.start for at, span in zip(indices, window, strict=True)], shape)


@dataclass(frozen=True)
class Patch:
    """The uint32 numbers in a window. They are runs, so they take about a fortieth of their size."""

    window: Window
    packed: bytes

    @classmethod
    def split(cls, numbers: np.ndarray, window: Window, rim: int) -> list["Patch"]:
        """A block's patches. Its `rim` is apart from its middle, so that neighbours unpack only that."""
        from numcodecs import Zstd

        cuts = [
            sorted({s.start, min(s.start + rim, s.stop), max(s.stop - rim, s.start), s.stop}) for s in window
        ]
        parts = itertools.product(*(itertools.starmap(slice, itertools.pairwise(each)) for each in cuts))
        return [
            cls(part, Zstd(1).encode(np.ascontiguousarray(numbers[within(part, window)]))) for part in parts
        ]

    def unpack(self) -> np.ndarray:
        from numcodecs import Zstd

        numbers = np.empty(shape_of(self.window), np.uint32)
        Zstd().decode(self.packed, numbers)
        return numbers


def assemble(window: Window, patches: Iterable[tuple[Patch, np.ndarray]]) -> np.ndarray:
    """The numbers in a window, from the patches that cover it, each looked up in its own table."""
    numbers = np.empty(shape_of(window), np.uint32)
    for patch, table in patches:
        if shared := overlap(window, patch.window):
            values = patch.unpack()
            look_up(values.ravel(), table)
            numbers[within(shared, window)] = values[within(shared, patch.window)]
    return numbers
