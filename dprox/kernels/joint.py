"""Sweeps over several channels whose differences share one Euclidean norm."""

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.sampling import time_at


@kernel
def pinned_dual(
    pull: np.ndarray, order: int, t: np.ndarray, edges: np.ndarray, pins: np.ndarray
) -> np.ndarray:
    """The u (channels, edges[-1] + 1) that equals `pins` at `edges`, with Dᵀu = `pull` in between.

    Position p holds the dual of a knot at sample p. At order 1, each segment's misfit is spread evenly.
    """
    dual = np.empty((len(pull), edges[-1] + 1))
    for c in range(len(pull)):
        row, source = dual[c], pull[c]
        for j in range(len(edges) - 1):
            first, last = edges[j], edges[j + 1]
            u = slope = 0.0
            for p in range(first + 1, last + 1):
                if order == 1:
                    u -= source[np.uint64(p - 1)]
                else:
                    u += slope * (time_at(t, p) - time_at(t, p - 1))
                    slope += source[np.uint64(p)]
                row[np.uint64(p)] = u
            origin, level = time_at(t, first), pins[c, j]
            tilt = (pins[c, j + 1] - level - u) / (time_at(t, last) - origin)
            for p in range(first + 1, last):
                row[np.uint64(p)] += level + tilt * (time_at(t, p) - origin)
            row[first], row[last] = level, pins[c, j + 1]
    return dual


@kernel
def dual_peaks(dual: np.ndarray, lengths: np.ndarray, edges: np.ndarray, bound: float) -> np.ndarray:
    """Where `lengths`, the norms of `dual`, peak above `bound` between `edges`.

    As for one channel, excursions in a row that point the same way count as one in each half segment.
    """
    peaks, found = np.empty(len(lengths), np.int64), 0
    for j in range(len(edges) - 1):
        peak, middle = 0, (edges[j] + edges[j + 1]) // 2
        for p in range(edges[j] + 1, edges[j + 1]):
            if lengths[p] <= bound:
                peak = 0 if p == middle else peak
                continue
            agreement = 0.0
            for c in range(len(dual)):
                agreement += dual[c, p] * dual[c, peak]
            if agreement <= 0:
                found += 1
            if agreement <= 0 or lengths[p] > lengths[peak]:
                peak = peaks[found - 1] = p
    return peaks[:found].copy()


@kernel(fastmath={"contract", "nnan", "nsz"})
def ascend(y: np.ndarray, x: np.ndarray, rows: np.ndarray, steps: np.ndarray, moves: np.ndarray) -> None:
    """y ← the projection of y + steps·Dx on the unit balls, with `steps` = σΛ and `rows` the stencil of D.

    y and x are (layers, channels, positions). Layer 0 is the iterate, and layer k + 1 its derivative
    along `moves[k]`, a change of log Λ. `rows` is (order + 1, positions).
    """
    layers, channels, size = y.shape
    for layer in range(layers):
        for c in range(channels):
            _add_differences(y[layer, c], x[layer, c], rows, steps[c])
            if layer and moves[layer - 1, c]:
                _add_differences(y[layer, c], x[0, c], rows, steps[c] * moves[layer - 1, c])
    shrink, along = np.zeros(size), np.empty(size)
    for c in range(channels):
        for i in range(size):
            shrink[i] += y[0, c, i] * y[0, c, i]
    for i in range(size):
        shrink[i] = 1 / np.sqrt(shrink[i] if shrink[i] > 1 else 1.0)
    for layer in range(layers):
        if layer:
            along.fill(0)
            for c in range(channels):
                for i in range(size):
                    along[i] += y[0, c, i] * y[layer, c, i] if shrink[i] < 1 else 0.0
            for c in range(channels):
                for i in range(size):
                    y[layer, c, i] -= along[i] * y[0, c, i]
        for c in range(channels):
            for i in range(size):
                y[layer, c, i] *= shrink[i]


@kernel
def descend(x: np.ndarray, y: np.ndarray, rows: np.ndarray, steps: np.ndarray, moves: np.ndarray) -> None:
    """x ← x − steps·Dᵀy, with `steps` = τΛ and the layers of `ascend`."""
    for layer in range(len(x)):
        for c in range(len(steps)):
            _add_transposed(x[layer, c], y[layer, c], rows, -steps[c])
            if layer and moves[layer - 1, c]:
                _add_transposed(x[layer, c], y[0, c], rows, -steps[c] * moves[layer - 1, c])


@kernel
def attract(x: np.ndarray, z: np.ndarray, weights: np.ndarray, tau: float) -> None:
    """x ← the proximity operator of τ·½ Σ w·(x − z)², on the layers of `ascend`."""
    for layer in range(len(x)):
        share = 0.0 if layer else 1.0
        for c in range(len(z)):
            for i in range(z.shape[1]):
                step = tau * weights[c, i]
                x[layer, c, i] = (x[layer, c, i] + share * step * z[c, i]) / (1 + step)


@kernel
def extrapolate(ahead: np.ndarray, before: np.ndarray, x: np.ndarray, theta: float) -> None:
    """ahead ← x + θ·(x − before), then before ← x. All three are flat."""
    for i in range(len(x)):
        ahead[i] = x[i] + theta * (x[i] - before[i])
        before[i] = x[i]


@kernel(fastmath={"contract"})
def _add_differences(y: np.ndarray, x: np.ndarray, rows: np.ndarray, scale: float) -> None:
    for k in range(len(rows)):
        for i in range(len(y)):
            y[i] += scale * rows[k, i] * x[np.uint64(i + k)]


@kernel(fastmath={"contract"})
def _add_transposed(x: np.ndarray, y: np.ndarray, rows: np.ndarray, scale: float) -> None:
    for k in range(len(rows)):
        for i in range(len(y)):
            x[np.uint64(i + k)] += scale * rows[k, i] * y[i]
