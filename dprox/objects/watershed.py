"""Touching round objects, split where the distance map has a deep pass between two summits.

This is a watershed of the Euclidean distance map. Its basins are merged by their persistence, which needs
only the graph of summits and passes, and so can be done after the blocks of a large sample are joined.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dprox.kernels.basins import (
    ascents,
    follow_ascents,
    merge_basins,
    passes,
    row_distances,
    smooth_relief,
    spread_distances,
)
from dprox.objects.moments import Moments, solid

# A neck parts two objects if it is narrower than this share of the smaller one, less the half voxel by which
# a distance on the grid may be off. Two equal discs then part once their centres are about a radius apart.
_NECK = 0.9
_SLIVER = 3.0  # the elongation beyond which a thin piece is no bubble


@dataclass(frozen=True)
class Basins:
    """`peaks[n]` is the summit of basin n. `pairs` of basins meet at passes with these `levels`."""

    peaks: np.ndarray
    pairs: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray, count: int, relief: np.ndarray) -> "Basins":
        peaks, room = np.zeros(count + 1, np.float32), relief.size // 16
        while True:
            pairs, levels = np.zeros((room, 2), np.uint32), np.zeros(room, np.float32)
            listed = passes(solid(numbers), solid(relief), peaks, pairs, levels)
            if listed <= room:
                return cls(peaks, *highest_passes(pairs[:listed], levels[:listed]))
            room = listed

    def merged(self, spacing: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """The lowest basin of each basin's group, and there the group's summit."""
        order = np.argsort(-self.levels, kind="stable")
        roots, peaks = np.arange(len(self.peaks), dtype=np.uint32), self.peaks.copy()
        merge_basins(self.pairs[order], self.levels[order], peaks, _NECK, max(spacing) / 2, roots)
        return roots, peaks


def farthest(spacing: Sequence[float]) -> float:
    """Distances stop here, which bounds a block's halo. A neck wider than twice this is not split."""
    return (512.0 if len(spacing) == 2 else 96.0) * min(spacing)


def relief_of(mask: np.ndarray, unseen: np.ndarray | None, spacing: Sequence[float]) -> np.ndarray:
    """The distance to the nearest voxel that is seen and not in `mask`, blurred by a voxel; 0 outside it."""
    mask = np.ascontiguousarray(mask)
    squares, width = np.empty(mask.shape, np.float32), mask.shape[-1]
    closed = (mask if unseen is None else mask | unseen).reshape(-1, width)
    row_distances(closed, float(spacing[-1]), farthest(spacing), squares.reshape(-1, width))
    spread_distances(solid(squares), float(spacing[-2]))
    if mask.ndim == 3:
        spread_distances(squares.reshape(1, len(mask), -1), float(spacing[0]))
    smooth_relief(solid(np.sqrt(squares, out=squares)), solid(mask))
    return squares


def climb(
    relief: np.ndarray, spacing: Sequence[float], inner: tuple[slice, ...] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's basin, and each basin's summit as a flat index. A climb ends once it has left `inner`."""
    spans = inner or tuple(slice(0, size) for size in relief.shape)
    box = np.array([(0, 1), *((span.start, span.stop) for span in spans)][-3:], np.int64)
    uphill = np.empty(relief.size, np.int32 if relief.size < 2**31 else np.int64)
    summits = np.zeros(
        ascents(solid(relief), np.array([1.0, *spacing][-3:], float), box, uphill) + 1, np.int64
    )
    numbers = np.zeros(relief.shape, np.uint32)
    follow_ascents(uphill, numbers.ravel(), summits)
    return numbers, summits


def highest_passes(pairs: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of different basins once, in order, with the highest of its levels."""
    a, b = pairs.T
    keys, place = np.unique(np.minimum(a, b).astype(np.uint64) << 32 | np.maximum(a, b), return_inverse=True)
    highest = np.zeros(len(keys), np.float32)
    np.maximum.at(highest, place, levels)
    pairs = np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).astype(np.uint32)
    apart = pairs[:, 0] != pairs[:, 1]
    return pairs[apart], highest[apart]


def debris(moments: Moments, radii: np.ndarray) -> np.ndarray:
    """Which pieces are no round objects: specks too small to have a shape, and thin scraps.

    `radii` are the pieces' summits. A piece is thin under half the radius of the piece that a typical voxel
    lies in, so a large deformed bubble stays. Scraps are ragged or long: lettering, a foam's Plateau borders.
    """
    typical = np.sum(radii * moments.voxels) / max(moments.voxels.sum(), 1)
    scraps = (radii < typical / 2) & (moments.ragged | (moments.elongation > _SLIVER))
    return scraps | (radii <= min(moments.spacing)) | (moments.voxels == 0)
