"""Sums over the voxels of numbered regions. Arrays are (z, y, x)."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def add_moments(numbers: np.ndarray, origin: np.ndarray, sums: np.ndarray) -> None:
    """Add to `sums[n]` the Σ of 1, z, y, x, z², y², x², zy, zx and yx over region n, offset by `origin`."""
    depth, height, width = numbers.shape
    for k in range(depth):
        for j in range(height):
            row, z, y, first = numbers[k, j], k + origin[0], j + origin[1], 0
            while first < width:
                own, last = row[first], first + 1
                while last < width and row[last] == own:
                    last += 1
                if own:
                    count, x = last - first, first + origin[2]
                    steps = count * (count - 1) // 2
                    along = count * x + steps
                    sums[own, 0] += count
                    sums[own, 1] += count * z
                    sums[own, 2] += count * y
                    sums[own, 3] += along
                    sums[own, 4] += count * z * z
                    sums[own, 5] += count * y * y
                    sums[own, 6] += count * x * x + 2 * x * steps + steps * (2 * count - 1) // 3
                    sums[own, 7] += count * z * y
                    sums[own, 8] += along * z
                    sums[own, 9] += along * y
                first = last


@kernel
def first_places(numbers: np.ndarray, firsts: np.ndarray) -> None:
    """Set `firsts[n]` to the index at which n first stands in the flat `numbers`."""
    for index in range(len(numbers) - 1, -1, -1):
        firsts[numbers[index]] = index


@kernel
def look_up(numbers: np.ndarray, table: np.ndarray) -> None:
    """Replace each of the flat `numbers` by its entry in `table`, with no array of indices."""
    for index in range(len(numbers)):
        numbers[index] = table[numbers[index]]
