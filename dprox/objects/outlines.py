"""Areas, centroids and perimeters of the numbered objects of a frame."""

from dataclasses import dataclass

import numpy as np

from dprox.kernels.outlines import add_outlines
from dprox.labelled import Labelled
from dprox.objects.moments import Moments, moment_sums


@dataclass(frozen=True)
class BubbleMeasures(Labelled):
    """One frame's measurements. Lengths are in the unit of `pixel_size`, areas in its square.

    `bubbles` has one row per bubble, in the columns `area`, `perimeter`, `centroid_y`, `centroid_x`
    (from the centre of the first pixel), `equivalent_diameter` and `touches_border` (the frame's edge
    or a masked pixel, so part of the bubble may be unseen).
    """

    gas_fraction: float
    interface_length: float
    bubble_count: int
    bubbles: dict[str, np.ndarray]


def measure_objects(
    numbers: np.ndarray, *, unseen: np.ndarray | None = None, pixel_size: float = 1.0
) -> BubbleMeasures:
    """Measure objects that are numbered from 1 with no gaps.

    Where two touch, the contact is part of each one's perimeter, but is no interface. Neither the frame's
    edge nor that of the `unseen` pixels is either.
    """
    unseen = unseen if unseen is not None and unseen.any() else None
    numbers = np.ascontiguousarray(numbers if unseen is None else np.where(unseen, 0, numbers), np.uint32)
    count = int(numbers.max(initial=0))
    lengths = outline_sums(numbers, count, unseen)
    seen = numbers.size - (0 if unseen is None else int(np.count_nonzero(unseen)))
    return tabulate(moment_sums(numbers, count), lengths, seen, pixel_size)


def outline_sums(
    numbers: np.ndarray, count: int, unseen: np.ndarray | None, core: tuple[slice, ...] | None = None
) -> np.ndarray:
    """For objects 0 to `count`: the perimeter, the part of it that is interface, and the edges that are cut.

    Only the outlines of the pixels in `core` are counted. The sums of tiles with a halo of `HALO` add up.
    """
    outside = np.pad(np.zeros(numbers.shape, bool) if unseen is None else unseen, 1, constant_values=True)
    spans = core or tuple(slice(0, size) for size in numbers.shape)
    box = np.array([(span.start + 1, span.stop + 1) for span in spans])
    sums = np.zeros((count + 1, 3))
    add_outlines(np.ascontiguousarray(np.pad(numbers, 1)), np.ascontiguousarray(outside), _FILTER, box, sums)
    return sums


def tabulate(sums: np.ndarray, lengths: np.ndarray, seen: int, pixel_size: float) -> BubbleMeasures:
    """The measurements, from the objects' `moment_sums` and `outline_sums` and the count of pixels `seen`."""
    moments = Moments(sums[1:], (pixel_size, pixel_size))
    perimeter, interface, cut = lengths[1:].T
    area = moments.voxels * float(pixel_size) ** 2
    return BubbleMeasures(
        gas_fraction=float(moments.voxels.sum() / seen) if seen else float("nan"),
        interface_length=float(interface.sum() * pixel_size),
        bubble_count=len(area),
        bubbles={
            "area": area,
            "perimeter": perimeter * pixel_size,
            "centroid_y": moments.centroids[:, 0].astype(float),
            "centroid_x": moments.centroids[:, 1].astype(float),
            "equivalent_diameter": np.sqrt(4 * area / np.pi),
            "touches_border": cut > 0,
        },
    )


def _outline_filter() -> np.ndarray:
    """2G − G∗G for a Gaussian G: it removes the pixel staircase and, unlike G, does not shrink curves."""
    gaussian = np.exp(-0.5 * (np.arange(-7, 8) / 3) ** 2)
    gaussian /= gaussian.sum()
    return 2 * np.pad(gaussian, 7) - np.convolve(gaussian, gaussian)


_FILTER = _outline_filter()
HALO = len(_FILTER) // 2 + 2  # pixels: how far the length of an edge depends on the outline around it
