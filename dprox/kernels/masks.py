"""Sweeps over masks: sums in blocks, and the search for patches with no texture."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def block_sums(field: np.ndarray, mask: np.ndarray, block: int, out: np.ndarray) -> None:
    """Add the values of `field` (float32) where `mask` is set to their square block's entry of `out`."""
    height, width = mask.shape
    columns = np.empty(width, np.float32)
    for top in range(0, height, block):
        columns[:] = 0
        for y in range(top, min(top + block, height)):
            values, kept = field[y], mask[y]
            for x in range(width):
                columns[x] += values[x] * np.float32(kept[x])
        sums = out[top // block]
        for k in range(len(sums)):
            for x in range(k * block, min((k + 1) * block, width)):
                sums[k] += columns[x]


@kernel
def mark_constant(image: np.ndarray, height: int, width: int, marks: np.ndarray) -> None:
    """Set `marks` (bool) on every `height` × `width` window in which `image` is constant."""
    columns = image.shape[1]
    tall = np.zeros(columns, np.int32)  # equal pixels in the column that ends here
    for y in range(image.shape[0]):
        row, above = image[y], image[max(y - 1, 0)]
        ready = 0
        for x in range(columns):
            tall[x] = tall[x] * (row[x] == above[x]) + 1
            ready += tall[x] >= height
        if ready < width:
            continue
        run = 0
        for x in range(columns):
            if tall[x] < height:
                run = 0
                continue
            run = run + 1 if run and row[x] == row[x - 1] else 1
            if run >= width:
                for i in range(y - height + 1, y + 1):
                    for j in range(x - width + 1 if run == width else x, x + 1):
                        marks[i, j] = True
