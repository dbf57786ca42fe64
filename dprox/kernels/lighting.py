"""The sweep that takes the lighting out of a frame."""

import numpy as np

from dprox.kernels.jit import kernel


@kernel(fastmath={"contract"})
def flatten(
    image: np.ndarray, shading: np.ndarray, contrast: np.ndarray, across: np.ndarray, least: float
) -> np.ndarray:
    """(image − shading) / contrast, with the contrast kept between `least` and its inverse (float32).

    On row y, they are polynomials in `across` with the coefficients shading[y] and contrast[y].
    """
    out, gain = np.empty_like(image), np.empty_like(across)
    low, high = np.float32(least), np.float32(1 / least)
    for y in range(image.shape[0]):
        light = out[y]
        for x in range(len(across)):
            light[x], gain[x] = 0, 0
        for k in range(shading.shape[1] - 1, -1, -1):
            a, b = shading[y, k], contrast[y, k]
            for x in range(len(across)):
                light[x], gain[x] = light[x] * across[x] + a, gain[x] * across[x] + b
        for x in range(len(across)):
            light[x] = (image[y, x] - light[x]) / min(max(gain[x], low), high)
    return out
