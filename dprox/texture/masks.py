"""Small operations on boolean masks, for images and for signals (one row)."""

import numpy as np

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


def block_means(fields: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of `fields` (field, y, x) over `mask` in blocks, and the share of each block it covers."""
    height, width = mask.shape
    rows = min(BLOCK, height) if height == 1 else BLOCK

    def sums(array: np.ndarray) -> np.ndarray:
        array = np.pad(array, ((0, -height % rows), (0, -width % BLOCK)))
        lines = array.reshape(-1, rows, array.shape[1]).sum(axis=1, dtype=np.float32)
        return lines.reshape(len(lines), -1, BLOCK).sum(axis=2)

    counts = sums(mask)
    return np.stack([sums(field * mask) for field in fields]) / np.maximum(counts, 1), counts / (rows * BLOCK)


def from_blocks(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each block's value at each of its pixels."""
    return blocks.repeat(BLOCK, axis=1)[np.arange(shape[0]) // BLOCK, : shape[1]]
