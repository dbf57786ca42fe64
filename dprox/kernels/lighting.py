"""The sweep that takes the lighting out of a frame."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel(fastmath={"contract"})
def flatten(
    image: np.ndarray, shading: np.ndarray, contrast: np.ndarray, across: np.ndarray, least: float
) -> np.ndarray:
    """(image − shading) / contrast, with the contrast kept between `least` and its inverse (float32).

    On row y, they are polynomials in `across` with the 5 coefficients shading[y] and the 3 of contrast[y].
    """
    out = np.empty_like(image)
    low, high = np.float32(least), np.float32(1 / least)
    for y in range(image.shape[0]):
        a0, a1, a2, a3, a4 = shading[y, 0], shading[y, 1], shading[y, 2], shading[y, 3], shading[y, 4]
        b0, b1, b2 = contrast[y, 0], contrast[y, 1], contrast[y, 2]
        for x in range(image.shape[1]):
            t = across[x]
            light = a0 + t * (a1 + t * (a2 + t * (a3 + t * a4)))
            out[y, x] = (image[y, x] - light) / min(max(b0 + t * (b1 + t * b2), low), high)
    return out
