"""Areas, centroids and sub-pixel perimeters of the connected regions of a label image."""

import numpy as np

from dprox.kernels.jit import kernel

# Headings in clockwise order: east, south, west, north. The region lies to the right.
_DY = (0, 1, 0, -1)
_DX = (1, 0, -1, 0)
_part = kernel(no_cpython_wrapper=True)  # never called from Python


@kernel
def region_sums(regions: np.ndarray, outside: np.ndarray, taps: np.ndarray, sums: np.ndarray) -> None:
    """Add to `sums[r]` the area, Σy, Σx, perimeter and number of outside edges of region r.

    `regions` (int32) numbers 4-connected regions from 1. It has a rim of zeros, on which `outside`
    (bool) is set. Edges against outside pixels are not perimeter. `taps` smooth the outline.
    """
    height, width = regions.shape
    traced = np.zeros((height, width), np.bool_)
    points = np.empty((1024, 3))
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            region = regions[y, x]
            if region == 0:
                continue
            sums[region, 0] += 1
            sums[region, 1] += y
            sums[region, 2] += x
            if regions[y - 1, x] == 0 and not traced[y, x]:
                count = _trace(regions, outside, traced, y, x, points)
                if count > len(points):
                    points = np.empty((2 * count, 3))
                    _trace(regions, outside, traced, y, x, points)
                sums[region, 3] += _outline_length(points[:count], taps)
                for i in range(count):
                    sums[region, 4] += points[i, 2]


@_part
def _trace(
    regions: np.ndarray, outside: np.ndarray, traced: np.ndarray, top: int, left: int, points: np.ndarray
) -> int:
    """Walk round the outline that starts above a pixel, and return its number of pixel edges.

    As far as they fit, `points` get each edge's midpoint and whether it faces an outside pixel.
    """
    y, x, heading, count = top, left, 0, 0
    while True:
        dy, dx = _DY[heading], _DX[heading]
        if heading == 0:
            traced[y, x] = True
        if count < len(points):
            points[count, 0] = y - 0.5 * dx
            points[count, 1] = x + 0.5 * dy
            points[count, 2] = outside[y - dx, x + dy]
        count += 1
        if regions[y + dy, x + dx] == 0:
            heading = (heading + 1) % 4
        elif regions[y + dy - dx, x + dx + dy] == 0:
            y, x = y + dy, x + dx
        else:
            y, x, heading = y + dy - dx, x + dx + dy, (heading + 3) % 4
        if y == top and x == left and heading == 0:
            return count


@_part
def _outline_length(points: np.ndarray, taps: np.ndarray) -> float:
    count = len(points)
    start, cut = count - count, -1  # not a literal 0, for which the callee would be compiled anew
    for i in range(count):
        if points[i, 2]:
            cut = i
    if cut < 0:
        # An outline shorter than the filter would be smoothed to a dot. π/4 is exact on average
        # over orientations.
        return _smooth_length(points, start, count, cut < 0, taps) if count > len(taps) else count * np.pi / 4
    total, run = 0.0, start
    for i in range(cut + 1, cut + count + 1):
        if not points[i % count, 2]:
            run += 1
        elif run:
            total += _smooth_length(points, i - run, run, cut < 0, taps)
            run = 0
    return total


@_part
def _smooth_length(points: np.ndarray, first: int, count: int, closed: bool, taps: np.ndarray) -> float:
    """The length of `count` points from `first`, once smoothed. An open arc keeps its two ends."""
    reach, size, last = len(taps) // 2, len(points), count - 1
    total, previous_y, previous_x = 0.0, 0.0, 0.0
    for i in range(count + 1 if closed else count):
        y, x = 0.0, 0.0
        for k in range(len(taps)):
            j = i + k - reach
            if closed or 0 <= j <= last:
                y += taps[k] * points[(first + j) % size, 0]
                x += taps[k] * points[(first + j) % size, 1]
            else:  # reflect through the end, which continues a straight line
                end = 0 if j < 0 else last
                mirror = (first + min(max(2 * end - j, 0), last)) % size
                y += taps[k] * (2 * points[(first + end) % size, 0] - points[mirror, 0])
                x += taps[k] * (2 * points[(first + end) % size, 1] - points[mirror, 1])
        if i:
            total += np.hypot(y - previous_y, x - previous_x)
        previous_y, previous_x = y, x
    # The midpoints stop half an edge short of each end.
    return total if closed else total + 1.0
