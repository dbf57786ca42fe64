"""The distance map of a mask, its basins, and their merging by persistence.

Arrays are (z, y, x). A frame is a volume of one slice.
"""

import numpy as np

from dprox.kernels.jit import kernel

_part = kernel(no_cpython_wrapper=True)  # never called from Python
_LANES = 16  # columns copied at once: a cache line of float32


@kernel
def row_distances(closed: np.ndarray, step: float, limit: float, squares: np.ndarray) -> None:
    """The squared distance along each row of (row, x) to the nearest voxel not `closed`, up to `limit`²."""
    width, far = closed.shape[1], 1 << 40
    for row in range(len(closed)):
        line, out, first = closed[row], squares[row], 0
        out[:] = 0
        while first < width:
            stop = first
            while stop < width and line[np.uint64(stop)]:
                stop += 1
            before, after = first - 1 if first else -far, stop if stop < width else far
            for x in range(first, stop):
                out[np.uint64(x)] = min(min(x - before, after - x) * step, limit) ** 2
            first = stop + 1


@kernel
def spread_distances(squares: np.ndarray, step: float) -> None:
    """Set f[i] to the least f[j] + step²(i − j)² along the middle axis (Felzenszwalb and Huttenlocher)."""
    size, width = squares.shape[1:]
    lines = np.empty((_LANES, size), np.float32)
    apex, height, start = np.empty(size, np.int64), np.empty(size), np.empty(size + 1)
    for plane in squares:
        for left in range(0, width, _LANES):
            lanes = min(_LANES, width - left)
            for i in range(size):
                for lane in range(lanes):
                    lines[lane, i] = plane[i, left + lane]
            for lane in range(lanes):
                line, first = lines[lane], 0
                while first < size:  # no parabola reaches past a zero
                    last = first
                    while last < size and line[last] > 0:
                        last += 1
                    if last > first:
                        _envelope(
                            line, max(first - 1, 0), min(last + 1, size), step * step, apex, height, start
                        )
                    first = last + 1
            for i in range(size):
                for lane in range(lanes):
                    plane[i, left + lane] = lines[lane, i]


@kernel(inline="always")
def _envelope(
    line: np.ndarray,
    first: int,
    stop: int,
    weight: float,
    apex: np.ndarray,
    height: np.ndarray,
    start: np.ndarray,
) -> None:
    top = 0
    apex[0], height[0], start[0] = first, line[first], -np.inf
    for i in range(first + 1, stop):
        while True:
            crossing = 0.5 * ((line[i] - height[top]) / (weight * (i - apex[top])) + i + apex[top])
            if crossing > start[top]:
                break
            top -= 1
        top += 1
        apex[top], height[top], start[top] = i, line[i], crossing
    start[top + 1], top = np.inf, 0
    for i in range(first, stop):
        while start[top + 1] < i:
            top += 1
        line[i] = height[top] + weight * (i - apex[top]) ** 2


@kernel
def ascents(relief: np.ndarray, spacing: np.ndarray, box: np.ndarray, uphill: np.ndarray) -> int:
    """Point each voxel with a positive `relief` at its steepest neighbour uphill, and count the summits.

    A summit points at itself, as does a voxel beyond the `box` of starts and stops. The others hold −1. A
    step across an edge or a corner needs a path through faces too. On level ground a voxel points back.
    """
    depth, height, width = relief.shape
    flat, summits = uphill.reshape(depth, height, width), 0
    steepest, steps = np.empty(width, np.float32), np.empty(width, np.int32)
    for z in range(depth):
        for y in range(height):
            here, behind = relief[z, y], relief[z, max(y - 1, 0)]
            steepest[:] = 0
            for x in range(width):
                steps[x] = -width if y and behind[x] == here[x] else 0
            for x in range(1, width):
                steps[x] = -1 if here[x - 1] == here[x] else steps[x]
            for k in range(max(z - 1, 0), min(z + 2, depth)):
                for j in range(max(y - 1, 0), min(y + 2, height)):
                    for i in range(-1, 2):
                        square = (
                            ((k - z) * spacing[0]) ** 2 + ((j - y) * spacing[1]) ** 2 + (i * spacing[2]) ** 2
                        )
                        if square == 0:
                            continue
                        a, b = max(-i, 0), width - max(i, 0)
                        path, step = (
                            (relief[z, j, a:b], relief[k, j, a:b]),
                            ((k - z) * height + j - y) * width + i,
                        )
                        there, inverse = relief[k, j, a + i : b + i], np.float32(square**-0.5)
                        _steeper(here[a:b], path, there, inverse, np.int32(step), steepest[a:b], steps[a:b])
            if not (box[0, 0] <= z < box[0, 1] and box[1, 0] <= y < box[1, 1]):
                steps[:] = 0
            steps[: box[2, 0]], steps[box[2, 1] :] = 0, 0
            row, first = flat[z, y], (z * height + y) * width
            for x in range(width):
                row[x] = first + x + steps[x] if here[x] > 0 else -1
                summits += (here[x] > 0) & (steps[x] == 0)
    return summits


@_part
def _steeper(
    here: np.ndarray,
    path: tuple[np.ndarray, np.ndarray],
    there: np.ndarray,
    inverse: float,
    step: int,
    steepest: np.ndarray,
    steps: np.ndarray,
) -> None:
    first, second = path
    for x in range(len(here)):
        slope = (there[x] - here[x]) * inverse
        better = (slope > steepest[x]) & (first[x] > 0) & (second[x] > 0)
        steepest[x] = slope if better else steepest[x]
        steps[x] = step if better else steps[x]


@kernel
def follow_ascents(uphill: np.ndarray, basins: np.ndarray, summits: np.ndarray) -> None:
    """Number the flat, zero `basins` from 1 in the order of their first voxels, and list their `summits`."""
    count = 0
    for voxel in range(len(uphill)):
        if uphill[voxel] < 0 or basins[voxel]:
            continue
        top = np.uint64(voxel)
        while not basins[top] and np.uint64(uphill[top]) != top:
            top = np.uint64(uphill[top])
        if not basins[top]:
            count += 1
            basins[top], summits[count] = count, top
        at = np.uint64(voxel)
        while at != top:
            basins[at] = basins[top]
            at = np.uint64(uphill[at])


@kernel
def passes(
    basins: np.ndarray, relief: np.ndarray, peaks: np.ndarray, pairs: np.ndarray, levels: np.ndarray
) -> int:
    """Raise `peaks` to each basin's highest relief, and list the faces between basins with their level.

    Returns the length of the list, which is filled only as far as it fits. Runs of one pair are listed once.
    """
    depth, height, width = basins.shape
    count, room = 0, len(levels)
    latest = np.full((3, 3), -1, np.int64)  # along each axis: the last pair, and its place in the list
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                own = basins[z, y, x]
                if not own:
                    continue
                peaks[own] = max(peaks[own], relief[z, y, x])
                for axis in range(3):
                    k, j, i = z - (axis == 0), y - (axis == 1), x - (axis == 2)
                    if min(k, j, i) < 0 or basins[k, j, i] == 0 or basins[k, j, i] == own:
                        continue
                    other, level = basins[k, j, i], min(relief[z, y, x], relief[k, j, i])
                    if latest[axis, 0] != own or latest[axis, 1] != other:
                        latest[axis, 0], latest[axis, 1], latest[axis, 2] = own, other, count
                        count += 1
                    place = latest[axis, 2]
                    if place < room:
                        pairs[place, 0], pairs[place, 1] = own, other
                        levels[place] = max(levels[place], level)
    return count


@kernel
def merge_basins(
    pairs: np.ndarray, levels: np.ndarray, peaks: np.ndarray, ratio: float, least: float, roots: np.ndarray
) -> None:
    """Join `pairs` in turn, unless the pass's level is under `ratio`·peak − `least` for the peaks of both.

    `levels` must descend. `roots` starts as the identity, and ends as each basin's group; `peaks` as theirs.
    """
    for index in range(len(levels)):
        a, b = _root(roots, pairs[index, 0]), _root(roots, pairs[index, 1])
        if a != b and levels[index] >= ratio * min(peaks[a], peaks[b]) - least:
            a, b = min(a, b), max(a, b)
            roots[b], peaks[a] = a, max(peaks[a], peaks[b])
    for basin in range(len(roots)):
        roots[basin] = roots[roots[basin]]


@_part
def _root(roots: np.ndarray, basin: int) -> int:
    while roots[basin] != basin:
        roots[basin] = roots[roots[basin]]
        basin = roots[basin]
    return basin


@kernel
def smooth_relief(relief: np.ndarray, mask: np.ndarray) -> None:
    """Blur by the binomial filter of variance 1 along each axis, in place, and keep only `mask`."""
    depth, height, width = relief.shape
    line = np.empty(width + 4, np.float32)
    for plane in relief:
        for row in plane:
            for x in range(width + 4):
                line[x] = row[min(max(x - 2, 0), width - 1)]
            for x in range(width):
                row[x] = _binomial(line[x], line[x + 1], line[x + 2], line[x + 3], line[x + 4])
        _smooth_rows(plane)
    if depth > 1:
        _smooth_rows(relief.reshape(depth, height * width))
    values, inside = relief.ravel(), mask.ravel()
    for index in range(len(values)):
        values[index] *= inside[index]


@_part
def _smooth_rows(rows: np.ndarray) -> None:
    last, far, near = len(rows) - 1, rows[0].copy(), rows[0].copy()
    for y in range(len(rows)):
        own, below, beyond = rows[y], rows[min(y + 1, last)], rows[min(y + 2, last)]
        for x in range(len(own)):
            far[x] = _binomial(far[x], near[x], own[x], below[x], beyond[x])
        for x in range(len(own)):
            far[x], own[x] = own[x], far[x]
        far, near = near, far


@kernel(inline="always")
def _binomial(a: float, b: float, c: float, d: float, e: float) -> np.floating:
    return (a + e + np.float32(4) * (b + d) + np.float32(6) * c) * np.float32(1 / 16)
