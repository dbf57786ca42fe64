"""Move fields in and out of the state of `kernels.grid`, and between grids of two resolutions.

Row i of the image is row i + 1 of its state. Each kernel does the rows `start:stop` of its output.
"""

import numpy as np

from dprox.kernels.grid import ACROSS, DATA, DOWN, X
from dprox.kernels.jit import kernel


@kernel
def pack(
    data: np.ndarray, offsets: np.ndarray, matrix: np.ndarray, state: np.ndarray, start: int, stop: int
) -> None:
    """Set DATA and X to `matrix (data - offsets)`, for a matrix given as diagonal and antidiagonal."""
    for i in range(start, stop):
        for k in range(len(data)):
            own, other, target, x = data[k, i], data[-1 - k, i], state[i + 1, DATA, k], state[i + 1, X, k]
            gain, cross, offset, other_offset = matrix[0, k], matrix[1, k], offsets[k], offsets[-1 - k]
            for j in range(len(own)):
                target[j] = x[j] = (own[j] - offset) * gain + (other[j] - other_offset) * cross


@kernel
def unpack(
    state: np.ndarray,
    plane: int,
    offsets: np.ndarray,
    matrix: np.ndarray,
    x: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Set `x` to `matrix plane + offsets`."""
    for i in range(start, stop):
        for k in range(len(x)):
            own, other, target = state[i + 1, plane, k], state[i + 1, plane, -1 - k], x[k, i]
            gain, cross, offset = matrix[0, k], matrix[1, k], offsets[k]
            for j in range(len(target)):
                target[j] = own[j] * gain + other[j] * cross + offset


@kernel
def coarsen(fine: np.ndarray, height: int, width: int, coarse: np.ndarray, start: int, stop: int) -> None:
    """Set DATA and X to the means of 2 x 2 blocks of the finer DATA. An odd last line counts twice."""
    quarter = fine.dtype.type(0.25)
    for i in range(start, stop):
        for k in range(fine.shape[2]):
            upper, lower = fine[2 * i + 1, DATA, k], fine[min(2 * i + 2, height), DATA, k]
            target, x = coarse[i + 1, DATA, k], coarse[i + 1, X, k]
            for j in range(width // 2):
                target[j] = x[j] = quarter * (
                    upper[2 * j] + upper[2 * j + 1] + lower[2 * j] + lower[2 * j + 1]
                )
            if width % 2:
                target[width // 2] = x[width // 2] = 0.5 * (upper[width - 1] + lower[width - 1])


@kernel
def refine(coarse: np.ndarray, height: int, width: int, fine: np.ndarray, start: int, stop: int) -> None:
    """Carry the solution and its tangents to the finer grid, of `height` by `width`.

    X is repeated. The dual is a flux through the pixels' right and lower sides: it is interpolated along
    its own direction, which keeps its divergence, and is zero through the border.
    """
    half = fine.dtype.type(0.5)
    pairs = (width + 1) // 2
    for i in range(start, stop):
        row = i // 2 + 1
        share = half * fine.dtype.type(i < height - 1)
        for shift in range(0, fine.shape[1] - 1, 3):
            for k in range(fine.shape[2]):
                source, target = coarse[row, X + shift, k], fine[i + 1, X + shift, k]
                for j in range(pairs):
                    target[2 * j] = target[2 * j + 1] = source[j]
                target[width] = 0

                source, target = coarse[row, ACROSS + shift, k], fine[i + 1, ACROSS + shift, k]
                target[0] = half * source[0]
                for j in range(pairs):
                    target[2 * j + 1], target[2 * j + 2] = source[j], half * (source[j] + source[j + 1])
                for j in range(width - 1, 2 * pairs + 1):
                    target[j] = 0

                source, target = coarse[row, DOWN + shift, k], fine[i + 1, DOWN + shift, k]
                other = coarse[row - 1 + i % 2, DOWN + shift, k]
                for j in range(pairs):
                    target[2 * j] = target[2 * j + 1] = share * (source[j] + other[j])
                target[width] = 0
