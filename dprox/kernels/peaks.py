"""Pixels that stand out alone from their eight neighbours."""

import numpy as np

from dprox.kernels.jit import kernel

ROW, COLUMN, PEAK, FLANK, SECOND_FLANK = range(5)


@kernel
def find_peaks(plane: np.ndarray, least: float, sharpness: float, found: np.ndarray) -> int:
    """Write a row of `found` for each peak or pit, while there is room, and return how many were written.

    PEAK is how far the pixel lies beyond the mean of two opposite neighbours, in the direction where that is
    least; it must reach `least`. A flank is the same for a side's middle pixel and that side's corners, which
    an edge or a slope leaves near 0 but a wider point does not. PEAK must be `sharpness` times SECOND_FLANK,
    the second largest. Borders are mirrored.
    """
    height, width = plane.shape
    count = 0
    for i in range(height):
        up, row, down = plane[abs(i - 1)], plane[i], plane[i + 1 if i + 1 < height else i - 1]
        for j in range(width):
            value = row[j]
            upright = value - 0.5 * (up[j] + down[j])
            if not abs(upright) > least:
                continue
            left, right, sign = abs(j - 1), j + 1 if j + 1 < width else j - 1, 1.0 if upright > 0 else -1.0
            peak = min(
                sign * upright,
                sign * (value - 0.5 * (row[left] + row[right])),
                sign * (value - 0.5 * (up[left] + down[right])),
                sign * (value - 0.5 * (up[right] + down[left])),
            )
            top = sign * (up[j] - 0.5 * (up[left] + up[right]))
            bottom = sign * (down[j] - 0.5 * (down[left] + down[right]))
            before = sign * (row[left] - 0.5 * (up[left] + down[left]))
            after = sign * (row[right] - 0.5 * (up[right] + down[right]))
            across, along = max(top, bottom), max(before, after)
            second = max(min(across, along), min(top, bottom), min(before, after))
            if peak > least and peak > sharpness * second and count < len(found):
                found[count, ROW], found[count, COLUMN], found[count, PEAK] = i, j, sign * peak
                found[count, FLANK], found[count, SECOND_FLANK] = max(across, along), second
                count += 1
    return count
