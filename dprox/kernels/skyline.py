"""Cholesky factorisation of a matrix stored by rows, each from its first nonzero to the diagonal.

A periodic convolution couples the last knots to the first, and a cluster of knots widens the band only
where it lies. LAPACK's banded routines would pay for both on every row.

Entry (i, j) of the lower triangle is `values[ends[i + 1] − 1 − (i − j)]`.
"""

import numpy as np

from dprox.kernels.jit import kernel


@kernel(fastmath={"reassoc", "contract"})
def dot(first: np.ndarray, first_at: int, second: np.ndarray, second_at: int, length: int) -> float:
    """The inner product of two runs of `length` values."""
    total = 0.0
    for k in range(length):
        total += first[np.uint64(first_at + k)] * second[np.uint64(second_at + k)]
    return total


@kernel
def assemble(
    rows: np.ndarray, columns: np.ndarray, gram: np.ndarray, stencil: np.ndarray, stiffness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix G + DᵀKD on (function, channel) pairs, as (values, ends).

    G has the entries `gram` (channels, entries) at `rows` ≥ `columns`, and couples no channels. Row j
    of D is `stencil[j]` from function j on. K has the blocks `stiffness` (knots, channels, channels).
    """
    channels, (knots, width) = len(gram), stencil.shape
    count = knots + width - 1
    lowest = np.empty(count, np.int64)
    for j in range(count):
        lowest[j] = max(j - width + 1, 0)
    for k in range(len(rows)):
        lowest[rows[k]] = min(lowest[rows[k]], columns[k])
    ends = np.zeros(count * channels + 1, np.int64)
    for i in range(count * channels):
        ends[i + 1] = ends[i] + i + 1 - lowest[i // channels] * channels
    values = np.zeros(ends[-1])
    for k in range(len(rows)):
        for c in range(channels):
            values[ends[rows[k] * channels + c + 1] - 1 - (rows[k] - columns[k]) * channels] += gram[c, k]
    for j in range(knots):
        for a in range(width):
            for b in range(a + 1):
                for c in range(channels):
                    first = ends[(j + a) * channels + c + 1] - 1 - (a - b) * channels - c
                    for d in range(channels if b < a else c + 1):
                        values[first + d] += stencil[j, a] * stencil[j, b] * stiffness[j, c, d]
    return values, ends


@kernel
def factor(values: np.ndarray, ends: np.ndarray) -> None:
    """Replace a positive semidefinite matrix by its factor L, with the diagonal inverted.

    An unknown whose pivot is lost to rounding is left out: its step will be zero.
    """
    for i in range(len(ends) - 1):
        diagonal = ends[i + 1] - 1
        for at in range(ends[i], diagonal):
            j = i - (diagonal - at)
            other = ends[j + 1] - 1
            length = min(at - ends[i], other - ends[j])
            values[at] = (values[at] - dot(values, at - length, values, other - length, length)) * values[
                other
            ]
        pivot = values[diagonal] - dot(values, ends[i], values, ends[i], diagonal - ends[i])
        values[diagonal] = 1 / np.sqrt(pivot) if pivot > 1e-14 * values[diagonal] else 0.0


@kernel
def substitute(values: np.ndarray, ends: np.ndarray, load: np.ndarray) -> None:
    """Replace `load` by (L·Lᵀ)⁻¹·load."""
    for i in range(len(load)):
        length = ends[i + 1] - 1 - ends[i]
        load[i] = (load[i] - dot(values, ends[i], load, i - length, length)) * values[ends[i + 1] - 1]
    for i in range(len(load) - 1, -1, -1):
        length = ends[i + 1] - 1 - ends[i]
        load[i] *= values[ends[i + 1] - 1]
        for k in range(length):
            load[i - length + k] -= values[ends[i] + k] * load[i]
