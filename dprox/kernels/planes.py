"""Sweeps over a whole plane that every labelled frame pays for."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def number_regions(mask: np.ndarray, numbers: np.ndarray) -> int:
    """Number the 4-connected regions from 1, in the order of their first pixels. `numbers` comes as zeros.

    Runs of pixels are joined by union-find, with the earliest run as the root.
    """
    height, width = mask.shape
    firsts = np.zeros(height + 1, np.int64)
    for y in range(height):
        left, right, count = mask[y, :-1], mask[y, 1:], 0
        for x in range(width - 1):
            count += right[x] > left[x]
        firsts[y + 1] = firsts[y] + count + (mask[y, 0] > 0)
    total = firsts[height]
    starts, stops, parents = np.empty(total, np.int64), np.empty(total, np.int64), np.empty(total, np.int64)
    for y in range(height):
        row, x, above = mask[y], 0, firsts[max(y - 1, 0)]
        for run in range(firsts[y], firsts[y + 1]):
            while not row[x]:
                x += 1
            starts[run], parents[run] = x, run
            while x < width and row[x]:
                x += 1
            stops[run] = x
            while above < firsts[y] and stops[above] <= starts[run]:
                above += 1
            other, root = above, run
            while other < firsts[y] and starts[other] < x:
                top = other
                while parents[top] != top:
                    parents[top] = parents[parents[top]]
                    top = parents[top]
                parents[max(top, root)] = min(top, root)
                root = min(top, root)
                other += 1
    count = 0
    for y in range(height):
        for run in range(firsts[y], firsts[y + 1]):
            # A run's parent comes before it, and has been replaced by its region's number.
            if parents[run] == run:
                count += 1
                parents[run] = count
            else:
                parents[run] = parents[parents[run]]
            number, out = parents[run], numbers[y, starts[run] : stops[run]]
            for x in range(len(out)):
                out[x] = number
    return count


@kernel
def double_columns(cells: np.ndarray, out: np.ndarray) -> None:
    """Linear interpolation at the centres of each cell's left and right halves, in float32."""
    for y in range(len(cells)):
        row, wide = cells[y], out[y]
        wide[0], wide[-1] = row[0], row[-1]
        for x in range(len(row) - 1):
            quarter = (row[x + 1] - row[x]) * np.float32(0.25)
            wide[2 * x + 1], wide[2 * x + 2] = row[x] + quarter, row[x + 1] - quarter


@kernel
def double_rows(cells: np.ndarray, out: np.ndarray) -> None:
    """As `double_columns`, for the upper and lower halves."""
    for x in range(cells.shape[1]):
        out[0, x], out[-1, x] = cells[0, x], cells[-1, x]
    for y in range(len(cells) - 1):
        above, below, upper, lower = cells[y], cells[y + 1], out[2 * y + 1], out[2 * y + 2]
        for x in range(len(above)):
            quarter = (below[x] - above[x]) * np.float32(0.25)
            upper[x], lower[x] = above[x] + quarter, below[x] - quarter


@kernel
def flip_lone_pixels(mask: np.ndarray, out: np.ndarray) -> None:
    """Write the inner pixels of `mask` (0 or 1), flipping each that differs from its four neighbours."""
    for y in range(1, len(mask) - 1):
        above, below, left, right = mask[y - 1, 1:], mask[y + 1, 1:], mask[y], mask[y, 2:]
        own, cleaned = mask[y, 1:], out[y, 1:]
        for x in range(len(right)):
            at = own[x]
            cleaned[x] = at ^ ((above[x] ^ at) & (below[x] ^ at) & (left[x] ^ at) & (right[x] ^ at))
