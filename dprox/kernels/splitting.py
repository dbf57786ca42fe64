"""The pixel-by-pixel half of an ADMM iteration for total variation, with periodic differences."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel
def split_step(
    x: np.ndarray, r: np.ndarray, radius: float, relaxation: float, dual: np.ndarray, right: np.ndarray
) -> None:
    """Do `r += relaxation (grad x - r + radius dual)`, project r / radius on the unit ball to get the new
    `dual`, and set `right` to gradᵀ (r - 2 radius dual).

    `x` and `right` are (systems, C, H, W); `r` and `dual` are (systems, 2, C, H, W). A second system is the
    derivative of the first in log(radius). The dual is zero across the wrap.
    """
    systems, count, height, width = x.shape
    inverse, radial = np.empty(width), np.empty(width)
    for i in range(height):
        below = (i + 1) % height
        inverse[:], radial[:] = 0, 0
        for n in range(systems):
            for k in range(count):
                here, lower, across, down = x[n, k, i], x[n, k, below], r[n, 0, k, i], r[n, 1, k, i]
                for axis in range(2):
                    line, own, base = r[n, axis, k, i], dual[n, axis, k, i], dual[0, axis, k, i]
                    for j in range(width):
                        line[j] += relaxation * (radius * (own[j] + n * base[j]) - line[j] - here[j])
                for j in range(width - 1):
                    across[j] += relaxation * here[j + 1]
                across[-1] += relaxation * here[0]
                for j in range(width):
                    down[j] += relaxation * lower[j]
                for axis in range(2):
                    line, base, sums = r[n, axis, k, i], r[0, axis, k, i], radial if n else inverse
                    for j in range(width - 1 if axis == 0 else width * (below > 0)):
                        sums[j] += line[j] * base[j]
        for j in range(width):
            outside = inverse[j] > radius * radius
            # Inside the ball the dual is r / radius; outside it is r / |r|, which ignores the radius.
            radial[j] = radial[j] / inverse[j] if outside else 1.0
            inverse[j] = 1 / np.sqrt(inverse[j]) if outside else 1 / radius
        for n in range(systems):
            for k in range(count):
                for axis in range(2):
                    line, base, own = r[n, axis, k, i], r[0, axis, k, i], dual[n, axis, k, i]
                    for j in range(width - 1 if axis == 0 else width * (below > 0)):
                        own[j] = (line[j] - n * radial[j] * base[j]) * inverse[j]

    reflected = np.empty((3, width))
    for n in range(systems):
        for k in range(count):
            for i in range(height):
                for slot, (axis, row) in enumerate(((0, i), (1, i), (1, (i - 1) % height))):
                    line, own, base = r[n, axis, k, row], dual[n, axis, k, row], dual[0, axis, k, row]
                    for j in range(width):
                        reflected[slot, j] = line[j] - 2 * radius * (own[j] + n * base[j])
                target, across, down, up = right[n, k, i], reflected[0], reflected[1], reflected[2]
                target[0] = across[-1] - across[0] + up[0] - down[0]
                for j in range(width - 1):
                    target[j + 1] = across[j] - across[j + 1] + up[j + 1] - down[j + 1]
