"""Volumes, surface areas, the Euler number and percolation in a volume, from sums over its blocks."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dprox.kernels.surfaces import add_surfaces, euler_number
from dprox.objects.blocks import Window, origin_of, shape_of, within
from dprox.objects.moments import Moments
from dprox.objects.outlines import BubbleMeasures

# Voxels that a normal is averaged over. Under the first, the staircase adds over 1%; the second is for speed.
_WIDTHS = 1.5, 8.0
_UNMET = 2**40  # an end that no face has set: beyond every volume, and safe to subtract


@dataclass(frozen=True)
class VolumeMeasures(BubbleMeasures):
    """One volume's measurements, in the unit of its spacing. `interface_length` is NaN.

    `summary` describes the counted phase: `volume_fraction`, `interface_area`, `specific_surface` (that area
    over the sample's volume), `euler_number`, and `percolates_z`, `_y` and `_x`. `bubbles` has a row an
    object, in the columns `volume`, `area`, `centroid_z`, `_y`, `_x`, `equivalent_diameter`, `sphericity`
    (of the part that is seen, with its cut faces) and `touches_border`.
    """

    summary: dict[str, float]


@dataclass(frozen=True)
class Surfaces:
    """Each region's area within the sample and on its border, and (axis, 2) its outermost places there."""

    areas: np.ndarray
    ends: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Surfaces":
        return cls(
            np.zeros((count + 1, 2)), np.tile(np.array([_UNMET, -_UNMET], np.int64), (count + 1, 3, 1))
        )

    @classmethod
    def of(
        cls,
        numbers: np.ndarray,
        count: int,
        unseen: np.ndarray | None,
        wide: Window,
        window: Window,
        spacing: Sequence[float],
        mask: np.ndarray | None = None,
    ) -> "Surfaces":
        """Within `window`, of arrays with a `halo`. Normals are the `mask`'s, else each region's own."""
        reach = halo(spacing)
        missing = [
            (r - a.start + b.start, r - b.stop + a.stop) for r, a, b in zip(reach, window, wide, strict=True)
        ]
        outside = np.pad(
            np.zeros(numbers.shape, bool) if unseen is None else unseen, missing, constant_values=True
        )
        numbers = np.pad(numbers, missing, "edge")
        shapes = numbers if mask is None else np.pad(mask, missing, "edge")
        box = np.array([reach, np.add(reach, shape_of(window))], np.int64).T.copy()
        places, weights = _stencil(tuple(spacing))
        offsets = places @ (np.array(numbers.strides) // numbers.itemsize)
        found, faces = cls.empty(count), math.prod(spacing) / np.array(spacing)
        add_surfaces(numbers, shapes, outside, box, offsets, weights, faces, found.areas, found.ends)
        return cls(found.areas, found.ends + np.subtract(origin_of(window), reach)[:, None])

    @classmethod
    def gathered(cls, count: int, parts: Iterable[tuple[np.ndarray, "Surfaces"]]) -> "Surfaces":
        """Of objects 0 to `count`, from those of pieces, each set with the objects that they are part of."""
        whole = cls.empty(count)
        for table, part in parts:
            np.add.at(whole.areas, table, part.areas)
            np.minimum.at(whole.ends[..., 0], table, part.ends[..., 0])
            np.maximum.at(whole.ends[..., 1], table, part.ends[..., 1])
        return whole


@dataclass(frozen=True)
class Content:
    """A block's voxels that are seen and that are in the phase, its Euler number, and the seen's extent."""

    seen: int
    inside: int
    euler: int
    extent: np.ndarray  # (axis, 2): the first and the last place

    @classmethod
    def of(cls, mask: np.ndarray, unseen: np.ndarray | None, wide: Window, window: Window) -> "Content":
        core, size = within(window, wide), math.prod(shape_of(window))
        onward = mask[tuple(slice(span.start, span.stop + 1) for span in core)]
        missing = [(0, side + 1 - have) for side, have in zip(shape_of(window), onward.shape, strict=True)]
        euler = euler_number(np.ascontiguousarray(np.pad(onward, missing)).view(np.uint8))
        extent = np.array([(span.start, span.stop - 1) for span in window], np.int64)
        if unseen is not None:
            size -= int(np.count_nonzero(unseen[core]))
            for axis, span in enumerate(window):
                places = np.flatnonzero(~unseen[core].all(axis=tuple({0, 1, 2} - {axis}))) + span.start
                extent[axis] = places.min(initial=_UNMET), places.max(initial=-_UNMET)
        return cls(size, int(np.count_nonzero(mask[core])), euler, extent)


def tabulate(
    contents: Sequence[Content],
    phase: Surfaces,
    sums: np.ndarray,
    objects: Surfaces,
    spacing: tuple[float, ...],
) -> VolumeMeasures:
    """From the blocks' `contents`, the surfaces of the `phase`'s regions, and the objects' sums and surfaces.

    A region percolates if it leaves the sample in both directions, at places that are at least 1/√2 of the
    sample's width apart. In a box those are opposite faces. In a cylinder it is the inscribed square's side.
    """
    seen, voxel = sum(each.seen for each in contents) or math.nan, math.prod(spacing)
    extents = np.array([each.extent for each in contents])
    widths = np.maximum(extents[..., 1].max(axis=0) - extents[..., 0].min(axis=0), 0)
    spanning = (phase.ends[1:, :, 1] - phase.ends[1:, :, 0] >= widths / math.sqrt(2)).any(axis=0)
    interface = float(phase.areas[1:, 0].sum())
    summary = {
        "volume_fraction": sum(each.inside for each in contents) / seen,
        "interface_area": interface,
        "specific_surface": interface / (seen * voxel),
        "euler_number": sum(each.euler for each in contents),
    } | {f"percolates_{axis}": bool(spans) for axis, spans in zip("zyx", spanning, strict=True)}
    moments, (area, cut) = Moments(sums[1:], spacing), objects.areas[1:].T.copy()
    volume = moments.voxels * voxel
    diameter = np.cbrt(6 * volume / np.pi)
    # No body has less area than its ball, but the estimate for one of a few voxels may.
    sphericity = np.pi * diameter**2 / np.maximum(area + cut, np.pi * diameter**2)
    centroids = {
        f"centroid_{axis}": each.copy() for axis, each in zip("zyx", moments.centroids.T, strict=True)
    }
    shapes = {
        "equivalent_diameter": diameter,
        "sphericity": sphericity,
        "touches_border": cut > 0,
    }
    table = {"volume": volume, "area": area} | centroids | shapes
    return VolumeMeasures(summary["volume_fraction"], math.nan, len(volume), table, summary)


def halo(spacing: Sequence[float]) -> list[int]:
    """How many voxels along each axis the area of a face depends on."""
    return (abs(_stencil(tuple(spacing))[0]).max(axis=(0, 1)) + 1).tolist()


@functools.cache
def _stencil(spacing: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For the faces across each axis: (axis, tap, 3) voxels around one, and (axis, 3, tap) their weights.

    The weights are a Gaussian's gradient, out to two widths. That is at least the voxel's longest side, to
    span the terraces which thick slices leave on a surface.
    """
    widths = np.clip(max(spacing) / np.array(spacing), *_WIDTHS)
    reach = np.ceil(2 * widths).astype(int)
    grid = np.moveaxis(np.indices(2 * reach + 1), 0, -1).reshape(-1, 3) - reach
    centred = (grid - np.eye(3)[:, None] / 2) / widths
    squares = np.sum(centred**2, axis=-1)
    near = squares <= 4
    taps = np.argsort(~near, axis=1, kind="stable")[:, : near.sum(axis=1).max()]
    slopes = centred * (np.exp(-squares / 2) * near)[..., None]
    slopes /= np.sum(slopes * centred * widths * np.array(spacing) / spacing[-1], axis=1, keepdims=True)
    weights = np.take_along_axis(slopes, taps[..., None], axis=1).transpose(0, 2, 1)
    return grid[taps], np.ascontiguousarray(weights, np.float32)
