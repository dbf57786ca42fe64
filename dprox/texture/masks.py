"""Small operations on boolean masks, for images and for signals (one row)."""

import numpy as np

from dprox.kernels.masks import block_sums
from dprox.kernels.planes import flip_lone_pixels
from dprox.threads import share

BLOCK = 8


def shrink(mask: np.ndarray, radius: int, *, rim: bool = False) -> np.ndarray:
    """The pixels with no false one within `radius` along each axis. With `rim`, the outside is false."""
    core = mask.copy()
    views = [core.T, core] if len(core) > 1 else [core.T]
    done = radius if mask.all() else 0
    while done < radius:
        step = min(done + 1, radius - done)
        for view in views:
            before = view.copy(order="K")
            view[step:] &= before[:-step]
            view[:-step] &= before[step:]
        done += step
    if rim:
        for view in views:
            view[:radius] = view[-radius:] = False
    return core


def spread_max(field: np.ndarray, radius: int) -> np.ndarray:
    """The largest value within `radius` along each axis."""
    out, done = field.copy(), 0
    while done < radius:
        step = min(done + 1, radius - done)
        for view in (out, out.T):
            before = view.copy(order="K")
            np.maximum(view[step:], before[:-step], out=view[step:])
            np.maximum(view[:-step], before[step:], out=view[:-step])
        done += step
    return out


def interior(labels: np.ndarray, radius: int) -> np.ndarray:
    """The pixels with no other label within `radius` along each axis."""
    alike = np.ones(labels.shape, bool)
    for own, view in ((labels, alike), (labels.T, alike.T)):
        same = own[1:] == own[:-1]
        view[1:] &= same
        view[:-1] &= same
    return shrink(alike, radius - 1)


def unlike_neighbours(labels: np.ndarray, used: np.ndarray) -> int:
    """The length of all contours, as the pairs of `used` neighbours whose labels differ."""
    return sum(
        population((a[1:] != a[:-1]) & b[1:] & b[:-1]) for a, b in ((labels, used), (labels.T, used.T))
    )


def without_lone_pixels(mask: np.ndarray) -> np.ndarray:
    """`mask`, with each inner pixel that differs from its four neighbours changed to match them."""
    mask = np.require(mask, bool, ["C", "W"])
    cleaned = mask.copy()
    flip_lone_pixels(mask.view(np.uint8), cleaned.view(np.uint8))
    return cleaned


def population(mask: np.ndarray) -> int:
    """How many pixels are set."""
    return int(np.count_nonzero(mask))


def some_pixels(mask: np.ndarray, enough: int) -> np.ndarray:
    """The flat indices of about `enough` pixels of `mask`, evenly spread."""
    stride = max(1, population(mask) // enough) | 1
    pixels = stride * np.flatnonzero(mask.ravel()[::stride])
    # A mask of thin columns can slip between the strides.
    return pixels if stride == 1 or len(pixels) > enough / 8 else np.flatnonzero(mask)[::stride]


def some_rows(mask: np.ndarray, enough: int = 200_000) -> slice:
    """Evenly spaced rows that hold about `enough` of the pixels of `mask`: plenty for a mean."""
    step = max(1, population(mask) // enough)
    return slice(int(np.argmax(mask.any(axis=1))) % step, None, step)


def block_means(fields: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of `fields` (field, y, x) over `mask` in blocks, and the share of each block it covers."""
    sums = np.zeros((len(fields) + 1, *(-(-size // BLOCK) for size in mask.shape)), np.float32)
    planes = [*map(np.ascontiguousarray, fields), np.ones(mask.shape, np.float32)]
    mask = np.ascontiguousarray(mask)
    share(block_sums, [(plane, mask, BLOCK, out) for plane, out in zip(planes, sums, strict=True)])
    return sums[:-1] / np.maximum(sums[-1], 1), sums[-1] / (BLOCK * min(BLOCK, len(mask)))


def from_blocks(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each block's value at each of its pixels."""
    return blocks.repeat(BLOCK, axis=1)[np.arange(shape[0]) // BLOCK, : shape[1]]
