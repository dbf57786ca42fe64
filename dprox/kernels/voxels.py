"""Labels from the grey levels of a volume (z, y, x)."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def count_thresholds(
    values: np.ndarray, z: np.ndarray, y: np.ndarray, x: np.ndarray, ranks: np.ndarray
) -> None:
    """Add to `ranks` how many thresholds each voxel exceeds. Threshold t is `z[t, k] + y[t, j] + x[t, i]`."""
    for k in range(values.shape[0]):
        for j in range(values.shape[1]):
            row, out = values[k, j], ranks[k, j]
            for t in range(len(z)):
                base, along = z[t, k] + y[t, j], x[t]
                for i in range(len(row)):
                    out[i] += row[i] > base + along[i]


@kernel
def close_rims(
    values: np.ndarray,
    ranks: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    width: int,
    closed: np.ndarray,
) -> None:
    """In `closed`, a copy of `ranks`, give the edge between a darker and a brighter phase to those two.

    A voxel is on such an edge if, along an axis, they lie on its two sides and at most `width` apart. It goes
    to the one with the nearer level. Level n is `z[n, k] + y[n, j] + x[n, i]`; a rank past them is unseen.
    """
    shape, flat, top = ranks.shape, ranks.ravel(), len(z) - 1
    steps = (shape[1] * shape[2], shape[2], 1)
    for k in range(shape[0]):
        for j in range(shape[1]):
            for i in range(shape[2]):
                own, at = ranks[k, j, i], (k * shape[1] + j) * shape[2] + i
                if own == 0 or own >= top:
                    continue
                for axis in range(3):
                    place, step, back, ahead = (k, j, i)[axis], steps[axis], 1, 1
                    while back < width and back <= place and flat[at - back * step] == own:
                        back += 1
                    if back == width or back > place:
                        continue
                    room = min(width - back, shape[axis] - 1 - place)
                    while ahead <= room and flat[at + ahead * step] == own:
                        ahead += 1
                    if ahead > room:
                        continue
                    before, after = flat[at - back * step], flat[at + ahead * step]
                    low, high = min(before, after), max(before, after)
                    if low < own < high <= top:
                        both = z[low, k] + y[low, j] + x[low, i] + z[high, k] + y[high, j] + x[high, i]
                        closed[k, j, i] = high if 2 * values[k, j, i] > both else low
                        break
