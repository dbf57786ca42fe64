"""Which phase is counted, and whether its regions are round objects that touch."""

from collections.abc import Sequence

import numpy as np

from dprox.objects import choose_shape
from dprox.texture.frames import MASKED

_SIDE = 768  # pixels: enough of a frame to judge its shapes


def background(frames: Sequence[np.ndarray], numbers: Sequence[int]) -> int:
    """The phase that surrounds the others: a pixel's region of it spans most of the frame, on average.

    Its area only breaks a tie, so a foam's thin walls are a background, and crowded discs are not.
    """
    from scipy import ndimage

    def span(number: int) -> float:
        area, spanned = 0.0, 0.0
        for labels in frames:
            regions = ndimage.label(labels == number, np.ones((3, 3)))[0]
            sizes = np.bincount(regions.ravel())[1:]
            boxes = [(y.stop - y.start) * (x.stop - x.start) for y, x in ndimage.find_objects(regions)]
            area, spanned = area + sizes.sum(), spanned + np.sum(sizes * boxes) / labels.size
        return spanned / max(area, 1) + 0.1 * area / sum(labels.size for labels in frames)

    return max(numbers, key=span)


def shapes(frames: Sequence[np.ndarray], numbers: Sequence[int]) -> tuple[str, ...]:
    """For each phase, "round" or "any", judged where the first frames hold most contours."""
    parts = [_busiest(labels) for labels in frames[: max(1, _SIDE**2 // frames[0].size)]]
    return tuple(choose_shape([part == number for part in parts]) for number in numbers)


def _busiest(labels: np.ndarray) -> np.ndarray:
    tops, lefts = (np.linspace(0, max(n - _SIDE, 0), -(-n // _SIDE)).astype(int) for n in labels.shape)
    parts = [labels[y : y + _SIDE, x : x + _SIDE] for y in tops for x in lefts]
    return max(parts, key=lambda part: np.count_nonzero((part[1:] != part[:-1]) & (part[1:] != MASKED)))
