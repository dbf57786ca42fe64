"""The surface areas and the Euler number of regions in a volume (z, y, x)."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel(fastmath=True)
def add_surfaces(
    numbers: np.ndarray,
    shapes: np.ndarray,
    outside: np.ndarray,
    box: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    faces: np.ndarray,
    areas: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Add up each region's area within `box`, which has each axis's start and stop.

    A face of area `faces[axis]` with the unit normal n stands for |n·axis| of that. n is the gradient of the
    voxels with the same value in `shapes`: at the flat `offsets[axis]` from the face's lower voxel, they add
    `weights[axis]` (component, offset). A face against an `outside` voxel adds to a second area, and
    `ends[region, axis]` gets the lowest place of those that face down, and the highest of those that face up.
    """
    height, width = numbers.shape[1:]
    flat, alike, cut = numbers.ravel(), shapes.ravel(), outside.ravel()
    steps = (height * width, width, 1)
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            for x in range(box[2, 0], box[2, 1]):
                at = (z * height + y) * width + x
                own = flat[np.uint64(at)]
                if own == 0:
                    continue
                for face in range(6):
                    axis, side = face // 2, face % 2
                    other = at + (2 * side - 1) * steps[axis]
                    if cut[np.uint64(other)]:
                        areas[own, 1] += faces[axis]
                        place, end = (z, y, x)[axis], ends[own, axis, side]
                        ends[own, axis, side] = max(end, place) if side else min(end, place)
                    elif flat[np.uint64(other)] != own:
                        a = b = c = np.float32(0)
                        lower, value = min(at, other), alike[at]
                        for tap in range(offsets.shape[1]):
                            inside = np.float32(alike[np.uint64(lower + offsets[axis, tap])] == value)
                            a += inside * weights[axis, 0, tap]
                            b += inside * weights[axis, 1, tap]
                            c += inside * weights[axis, 2, tap]
                        length = np.sqrt(a * a + b * b + c * c)
                        areas[own, 0] += faces[axis] * (abs((a, b, c)[axis]) / length if length > 1e-5 else 1)


@kernel
def euler_number(mask: np.ndarray) -> int:
    """Voxels − pairs + squares − cubes of a mask (uint8), counted by their first voxel.

    The last layer along each axis only completes the others, so that the counts of blocks add up.
    """
    depth, height, width = mask.shape
    total = 0
    for z in range(depth - 1):
        for y in range(height - 1):
            a, b, c, d = mask[z, y], mask[z, y + 1], mask[z + 1, y], mask[z + 1, y + 1]
            count = np.int32(0)
            for x in range(width - 1):
                e, f, g, h = a[x] & a[x + 1], b[x] & b[x + 1], c[x] & c[x + 1], d[x] & d[x + 1]
                count += np.int32(a[x] + (a[x] & b[x] & c[x] & d[x]) + (e & f) + (e & g))
                count -= np.int32(e + (a[x] & b[x]) + (a[x] & c[x]) + (e & f & g & h))
            total += int(count)
    return total
