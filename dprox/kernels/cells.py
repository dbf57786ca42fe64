"""Sweeps between a frame's pixels and a grid of cells. All arrays are float32."""

import numpy as np

from dprox.kernels.jit import kernel

_ZERO, _HALF, _TWO, _FOUR = (np.float32(value) for value in (0, 0.5, 2, 4))
# These give each difference the energy of a first difference on white noise.
_SECOND, _MIXED = np.float32(1 / 3), np.float32(1 / 18)
_FAST = {"contract", "nnan", "nsz", "reassoc"}


@kernel(fastmath=_FAST)
def add_cells(row: np.ndarray, wide: int, weight: float, out: np.ndarray) -> None:
    """Add to each of `out` the sum of its `wide` values of `row`, times `weight`."""
    share = np.float32(weight)
    if wide == 2:  # the two usual widths are written out so that they vectorise
        for k in range(len(out)):
            out[k] += share * (row[2 * k] + row[2 * k + 1])
    elif wide == 4:
        for k in range(len(out)):
            out[k] += share * (row[4 * k] + row[4 * k + 1] + row[4 * k + 2] + row[4 * k + 3])
    else:
        for k in range(len(out)):
            for x in range(wide):
                out[k] += share * row[k * wide + x]


@kernel
def cell_means(field: np.ndarray, tall: int, wide: int, out: np.ndarray) -> None:
    """Add to `out` the means of `field` in cells of `tall` × `wide`."""
    for y in range(len(out) * tall):
        add_cells(field[y], wide, 1 / (tall * wide), out[y // tall])


@kernel(fastmath=_FAST)
def cell_energies(padded: np.ndarray, top: int, step: int, tall: int, wide: int, out: np.ndarray) -> None:
    """Add to `out` (rows, 7, columns) the mean squares, in each cell, of seven differences at `step`.

    They are the first differences across, down and along both diagonals, then the second differences
    across, down and both ways. `padded` has `step` more columns on each side, and `top` more rows.
    """
    width = out.shape[2] * wide
    sums = np.empty((7, width), np.float32)
    for cell in range(len(out)):
        across, down, falling, rising = sums[0], sums[1], sums[2], sums[3]
        bend_x, bend_y, bend_xy = sums[4], sums[5], sums[6]
        for band in range(7):
            for x in range(width):
                sums[band, x] = _ZERO
        for y in range(cell * tall, (cell + 1) * tall):
            nw, w, sw = padded[y], padded[y + top], padded[y + 2 * top]
            n, c, s = nw[step:], w[step:], sw[step:]
            ne, e, se = n[step:], c[step:], s[step:]
            # Several short loops: LLVM gives up on one that writes to seven arrays.
            _add_slopes(w, c, e, across)
            _add_slopes(n, c, s, down)
            _add_slopes(nw, c, se, falling)
            _add_slopes(ne, c, sw, rising)
            for x in range(width):
                xx, yy = w[x] + e[x] - _TWO * c[x], n[x] + s[x] - _TWO * c[x]
                xy = nw[x] + ne[x] + sw[x] + se[x] - _FOUR * c[x] - _TWO * (xx + yy)
                bend_x[x] += _SECOND * xx * xx
                bend_y[x] += _SECOND * yy * yy
                bend_xy[x] += _MIXED * xy * xy
        for band in range(7):
            add_cells(sums[band], wide, 1 / (tall * wide), out[cell, band])


@kernel(fastmath=_FAST)
def _add_slopes(before: np.ndarray, centre: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
    for x in range(len(out)):
        back, ahead = centre[x] - before[x], after[x] - centre[x]
        out[x] += _HALF * (back * back + ahead * ahead)


@kernel(fastmath=_FAST)
def squared_distances(
    features: np.ndarray, whitening: np.ndarray, centre: np.ndarray, out: np.ndarray
) -> None:
    """Add ‖whitening·f − centre‖² to `out` (rows, columns), for each f of `features` (rows, d, columns).

    `whitening` is lower triangular.
    """
    line = np.empty(out.shape[1], np.float32)
    for y in range(len(out)):
        total = out[y]
        for i in range(len(centre)):
            for x in range(len(line)):
                line[x] = -centre[i]
            for j in range(i + 1):
                weight, values = whitening[i, j], features[y, j]
                for x in range(len(line)):
                    line[x] += weight * values[x]
            for x in range(len(line)):
                total[x] += line[x] * line[x]
