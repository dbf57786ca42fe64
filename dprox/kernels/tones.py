"""Sweeps that turn a frame of two tones into a mask. Fields are float32."""

import numpy as np

from dprox.kernels.jit import kernel

_FOUR, _SIX, _NORM = np.float32(4), np.float32(6), np.float32(1 / 256)


@kernel(fastmath={"contract"})
def binomial_blur(image: np.ndarray, out: np.ndarray) -> None:
    """The filter [1, 4, 6, 4, 1] / 16 along both axes, with the edge repeated."""
    height, width = image.shape
    line = np.empty(width + 4, np.float32)
    for y in range(height):
        a, b, c = image[max(y - 2, 0)], image[max(y - 1, 0)], image[y]
        d, e, row = image[min(y + 1, height - 1)], image[min(y + 2, height - 1)], out[y]
        for x in range(width):
            line[x + 2] = a[x] + e[x] + _FOUR * (b[x] + d[x]) + _SIX * c[x]
        line[0] = line[1] = line[2]
        line[width + 2] = line[width + 3] = line[width + 1]
        for x in range(width):
            row[x] = _NORM * (
                line[x] + line[x + 4] + _FOUR * (line[x + 1] + line[x + 3]) + _SIX * line[x + 2]
            )


@kernel
def drop_specks(
    mask: np.ndarray,
    smooth: np.ndarray,
    unsure: np.ndarray,
    edged: np.ndarray,
    side: bool,
    least: float,
    queue: np.ndarray,
) -> None:
    """Flip each region of `mask == side` that is all `unsure`, if it is light or has no `edged` pixel.

    It is light if `smooth` (for the false side, 1 − `smooth`) sums to under `least` over it. `edged` is on
    cells of 2 pixels. `unsure` (uint8) is 1 on entry and is overwritten, and `queue` has room for its ones.
    """
    height, width = mask.shape
    for first_y in range(height):
        for first_x in range(width):
            if unsure[first_y, first_x] != 1:
                continue
            unsure[first_y, first_x], queue[0] = 2, first_y * width + first_x
            done, count, mass, sure, sharp = 0, 1, 0.0, False, not side
            while done < count:
                y, x = queue[done] // width, queue[done] % width
                done += 1
                mass += smooth[y, x] if side else 1 - smooth[y, x]
                sharp |= edged[y // 2, x // 2]
                for way in range(4):
                    i, j = y + (way == 0) - (way == 1), x + (way == 2) - (way == 3)
                    if 0 <= i < height and 0 <= j < width and mask[i, j] == side:
                        sure |= unsure[i, j] == 0
                        if unsure[i, j] == 1:
                            unsure[i, j], queue[count] = 2, i * width + j
                            count += 1
            if not sure and (mass < least or not sharp):
                for k in range(count):
                    mask[queue[k] // width, queue[k] % width] = not side
