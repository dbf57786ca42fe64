"""Number the objects of a mask: its connected regions, or the round objects that they are made of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dprox.errors import InputError
from dprox.kernels.moments import look_up
from dprox.kernels.planes import number_regions
from dprox.objects.moments import Moments, moment_sums, on_border
from dprox.objects.watershed import Basins, climb, debris, relief_of


@dataclass(frozen=True)
class Objects:
    """`numbers` (uint32) runs from 1 to `count`, with 0 elsewhere. `shape` is "round" or "any"."""

    numbers: np.ndarray
    count: int
    shape: str


def find_objects(
    mask: np.ndarray,
    shape: str = "auto",
    *,
    spacing: Sequence[float] | None = None,
    unseen: np.ndarray | None = None,
) -> Objects:
    """The objects of a frame or a volume, numbered in the order of their first voxels.

    With "any" they are the regions that connect by faces. "round" fills a frame's bright centres, splits
    regions at their necks, and leaves out specks and thin scraps. `spacing` has a voxel's sides. Nothing is
    known of `unseen` voxels: like the array's edge, they cut an object without being its outline.
    """
    mask = np.ascontiguousarray(mask if unseen is None else mask & ~unseen, bool)
    sides = (1.0,) * mask.ndim if spacing is None else tuple(side / spacing[-1] for side in spacing)
    if shape == "auto":
        shape = choose_shape([mask], spacing=sides)
    if shape == "any":
        return Objects(*regions(mask), shape)
    numbers, radii = _pieces(filled(mask, sides, unseen), sides, unseen)
    kept = ~debris(Moments(moment_sums(numbers, len(radii) - 1), sides), radii)
    look_up(numbers.ravel(), np.cumsum(kept, dtype=np.uint32) * kept)
    return Objects(numbers, int(kept.sum()), shape)


def choose_shape(masks: Iterable[np.ndarray], *, spacing: Sequence[float] | None = None) -> str:
    """Take "round" if most of the masks is then ellipses, and more of them than in the connected regions."""
    size, connected, split = 0, 0.0, 0.0
    for mask in masks:
        size += int(np.count_nonzero(mask))
        connected += _in_ellipses(mask, "any", spacing)
        split += _in_ellipses(mask, "round", spacing)
    return "round" if split > max(size / 2, connected) else "any"


def roundness(mask: np.ndarray, *, spacing: Sequence[float] | None = None) -> float:
    """The share of a mask that lies in ellipses or ellipsoids, once it is taken as round objects."""
    return _in_ellipses(mask, "round", spacing) / max(int(np.count_nonzero(mask)), 1)


def renumber(given: np.ndarray) -> Objects:
    """Objects that are numbered already, renumbered from 1 in the same order and with no gaps. 0 is none."""
    if given.min(initial=0) < 0:
        raise InputError(f"the objects' numbers must not be negative, but one is {given.min()}")
    if given.max(initial=0) > given.size:
        names, numbers = np.unique(given, return_inverse=True)
        numbers = (numbers.reshape(given.shape) + (names[0] > 0)).astype(np.uint32)
    else:
        numbers = np.array(given, np.uint32, order="C")
        present = np.bincount(numbers.ravel()) > 0
        present[0] = False
        look_up(numbers.ravel(), np.cumsum(present, dtype=np.uint32))
    return Objects(numbers, int(numbers.max(initial=0)), "any")


def regions(mask: np.ndarray) -> tuple[np.ndarray, int]:
    """The regions that connect by faces, numbered from 1, and their count."""
    if mask.ndim == 2 and mask.size:
        numbers = np.zeros(mask.shape, np.uint32)
        return numbers, number_regions(np.require(mask, bool, ["C", "W"]).view(np.uint8), numbers)
    from scipy import ndimage

    numbers = np.empty(mask.shape, np.uint32)
    return numbers, int(ndimage.label(mask, output=numbers.view(np.int32)))


def filled(
    mask: np.ndarray,
    spacing: tuple[float, ...],
    unseen: np.ndarray | None = None,
    others: tuple[np.ndarray, int] | None = None,
) -> np.ndarray:
    """A frame's mask with its holes filled, but for the gaps between objects. Volumes have no bright centres.

    A gap between convex objects is concave, and takes at least three of them to enclose. `others` are the
    `regions` outside the mask, if they are at hand.
    """
    if mask.ndim == 3:
        return mask
    holes, count = others or regions(~mask)
    closed = ~on_border(holes, count)
    closed[0] = False
    if not closed.any():
        return mask
    gaps = closed & Moments(moment_sums(holes, count), spacing).ragged
    if gaps.any():
        half = np.s_[::2, ::2]  # enough to count them
        coarse = mask[half] | (closed & ~gaps)[holes[half]]
        pieces = np.pad(_pieces(coarse, spacing, None if unseen is None else unseen[half])[0], 1)
        ys, xs = np.divmod(np.flatnonzero(gaps.take(holes)), mask.shape[1])
        around = np.stack([pieces[ys // 2 + dy, xs // 2 + dx] for dy, dx in ((1, 2), (2, 1), (1, 0), (0, 1))])
        contacts = np.unique((holes[ys, xs].astype(np.int64) << 32 | around)[around > 0])
        gaps &= np.bincount(contacts >> 32, minlength=count + 1) >= 3
    look_up(holes.ravel(), (closed & ~gaps).astype(np.uint32))
    return mask | (holes > 0) if unseen is None else mask | (holes > 0) & ~unseen


def _pieces(
    mask: np.ndarray, spacing: tuple[float, ...], unseen: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mask split at its necks, with gaps in the numbering, and each piece's inscribed radius."""
    relief = relief_of(mask, unseen, spacing)
    numbers, summits = climb(relief, spacing)
    roots, radii = Basins.of(numbers, len(summits) - 1, relief).merged(spacing)
    look_up(numbers.ravel(), roots)
    return numbers, radii


def _in_ellipses(mask: np.ndarray, shape: str, spacing: Sequence[float] | None) -> float:
    """How many voxels of the mask lie in elliptical objects, each weighted by its ellipticity.

    The border hides part of an object, so one that it cuts counts only if whole ones are about as large.
    """
    found = find_objects(mask, shape, spacing=spacing)
    moments = Moments(moment_sums(found.numbers, found.count), tuple(spacing or (1.0,) * mask.ndim))
    whole = moments.elliptical & ~on_border(found.numbers, found.count)
    counted = moments.elliptical & (moments.voxels <= 2 * moments.voxels[whole].max(initial=0))
    return float(
        np.sum(np.bincount(found.numbers[mask], minlength=found.count + 1) * counted * moments.ellipticity)
    )
