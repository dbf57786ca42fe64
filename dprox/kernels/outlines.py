"""Sub-pixel perimeters of the numbered objects of a frame."""

import numpy as np

from dprox.kernels.jit import kernel

# Headings in clockwise order: east, south, west, north. The object lies to the right.
_DY = (0, 1, 0, -1)
_DX = (1, 0, -1, 0)
# The columns that describe a pixel's edge: its midpoint, and whether it is cut, interface, and to be counted.
_Y, _X, _CUT, _INTERFACE, _COUNTED, _LENGTH = range(6)
_part = kernel(no_cpython_wrapper=True)  # never called from Python


@kernel
def add_outlines(
    numbers: np.ndarray, outside: np.ndarray, taps: np.ndarray, box: np.ndarray, sums: np.ndarray
) -> None:
    """Add to `sums[n]` object n's perimeter, the part of it that faces 0, and its edges that face `outside`.

    `numbers` has a rim of zeros, on which `outside` (bool) is set. Edges against outside pixels are not
    perimeter. `taps` smooth the outline. Only pixels within `box`, (start, stop) for y and x, count.
    """
    height, width = numbers.shape
    traced = np.zeros((height, width), np.bool_)
    edges = np.empty((1024, 6))
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            own = numbers[y, x]
            if own == 0 or numbers[y - 1, x] == own or traced[y, x]:
                continue
            count = _trace(numbers, outside, traced, y, x, box, edges)
            if count > len(edges):
                edges = np.empty((2 * count, 6))
                _trace(numbers, outside, traced, y, x, box, edges)
            _measure_outline(edges[:count], taps)
            for i in range(count):
                if edges[i, _COUNTED]:
                    sums[own, 0] += edges[i, _LENGTH]
                    sums[own, 1] += edges[i, _LENGTH] * edges[i, _INTERFACE]
                    sums[own, 2] += edges[i, _CUT]


@_part
def _trace(
    numbers: np.ndarray,
    outside: np.ndarray,
    traced: np.ndarray,
    top: int,
    left: int,
    box: np.ndarray,
    edges: np.ndarray,
) -> int:
    """Walk round the outline that starts above a pixel, describe as many `edges` as fit, and count them."""
    y, x, heading, count, own = top, left, 0, 0, numbers[top, left]
    while True:
        dy, dx = _DY[heading], _DX[heading]
        if heading == 0:
            traced[y, x] = True
        if count < len(edges):
            edges[count, _Y], edges[count, _X] = y - 0.5 * dx, x + 0.5 * dy
            edges[count, _CUT] = outside[y - dx, x + dy]
            edges[count, _INTERFACE] = numbers[y - dx, x + dy] == 0
            edges[count, _COUNTED] = box[0, 0] <= y < box[0, 1] and box[1, 0] <= x < box[1, 1]
            edges[count, _LENGTH] = 0.0
        count += 1
        if numbers[y + dy, x + dx] != own:
            heading = (heading + 1) % 4
        elif numbers[y + dy - dx, x + dx + dy] != own:
            y, x = y + dy, x + dx
        else:
            y, x, heading = y + dy - dx, x + dx + dy, (heading + 3) % 4
        if y == top and x == left and heading == 0:
            return count


@_part
def _measure_outline(edges: np.ndarray, taps: np.ndarray) -> None:
    count = len(edges)
    start, cut = count - count, -1  # not a literal 0, for which the callee would be compiled anew
    for i in range(count):
        if edges[i, _CUT]:
            cut = i
    if cut < 0 and count > len(taps):
        _measure_arc(edges, start, count, cut < 0, taps)
    elif cut < 0:
        # An outline shorter than the filter would be smoothed to a dot. π/4 is exact on average over
        # orientations.
        for i in range(count):
            edges[i, _LENGTH] = np.pi / 4
    else:
        run = start
        for i in range(cut + 1, cut + count + 1):
            if not edges[i % count, _CUT]:
                run += 1
            elif run:
                _measure_arc(edges, i - run, run, cut < 0, taps)
                run = 0


@_part
def _measure_arc(edges: np.ndarray, first: int, count: int, closed: bool, taps: np.ndarray) -> None:
    """Give `count` edges from `first` their lengths, once smoothed. An open arc keeps its two ends."""
    reach, size, last = len(taps) // 2, len(edges), count - 1
    ys, xs = np.empty(count + len(taps)), np.empty(count + len(taps))
    for k in range(len(ys)):
        j = k - reach
        if closed or 0 <= j <= last:
            ys[k], xs[k] = edges[(first + j) % size, _Y], edges[(first + j) % size, _X]
        else:  # reflect through the end, which continues a straight line
            end = 0 if j < 0 else last
            mirror = (first + min(max(2 * end - j, 0), last)) % size
            ys[k] = 2 * edges[(first + end) % size, _Y] - edges[mirror, _Y]
            xs[k] = 2 * edges[(first + end) % size, _X] - edges[mirror, _X]
    previous_y, previous_x = 0.0, 0.0
    for i in range(count + 1 if closed else count):
        y, x = 0.0, 0.0
        for k in range(len(taps)):
            y += taps[k] * ys[i + k]
            x += taps[k] * xs[i + k]
        if i:
            half = 0.5 * np.sqrt((y - previous_y) ** 2 + (x - previous_x) ** 2)
            edges[(first + i - 1) % size, _LENGTH] += half
            edges[(first + i) % size, _LENGTH] += half
        previous_y, previous_x = y, x
    if not closed:  # the midpoints stop half an edge short of each end
        edges[first % size, _LENGTH] += 0.5
        edges[(first + last) % size, _LENGTH] += 0.5
