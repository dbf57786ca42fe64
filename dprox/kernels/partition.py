"""Cut a record into polynomial pieces that need not join, and that nothing shrinks."""

import numpy as np

from dprox.kernels.jit import kernel

_RECENT, _KEPT = 12, 20


@kernel(inline="always")
def _explained(sums: np.ndarray, slot: int) -> tuple[float, float, float]:
    """The squares that a level, then a slope, then a curvature take from y.

    The rows of `sums` are Σ of 1, u, u², u³, u⁴, y, uy, u²y and y².
    """
    count, u1, u2, u3, u4 = sums[0, slot], sums[1, slot], sums[2, slot], sums[3, slot], sums[4, slot]
    mean, square, y0 = u1 / count, u2 / count, sums[5, slot]
    spread, cross, y1 = u2 - mean * u1 + 1e-9, u3 - mean * u2, sums[6, slot] - mean * y0
    skew = cross / spread
    y2 = sums[7, slot] - square * y0 - skew * y1
    return (
        y0 * y0 / count,
        y1 * y1 / spread,
        y2 * y2 / (abs(u4 - square * u2 - skew * cross) + 1e-9 * (1 + u4)),
    )


@kernel
def partition(
    z: np.ndarray, t: np.ndarray, per_piece: float, per_degree: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nearly minimise the squared misfit, plus `per_piece` for each piece and `per_degree` for each degree.

    Returns, for the best partition of z[: i + 1], the start and the degree (0 to 2) of its last piece.
    This is dynamic programming over the most recent starts and the most promising older ones.
    """
    slots = _RECENT + _KEPT
    sums, costs = np.zeros((9, slots)), np.full(slots, np.inf)
    before, origin, level = np.full(slots, np.inf), np.zeros(slots), np.zeros(slots)
    first = np.full(slots, -slots, np.int64)
    starts, degrees = np.empty(len(z), np.int64), np.empty(len(z), np.int64)
    least = 0.0
    for i in range(len(z)):
        worst, highest = 0, -np.inf
        for slot in range(slots):
            if first[slot] < i - _RECENT and costs[slot] > highest:
                worst, highest = slot, costs[slot]
        first[worst], before[worst], origin[worst], level[worst] = i, least + per_piece, t[i], z[i]
        for row in range(9):
            sums[row, worst] = 0.0
        for slot in range(slots):
            u, y = t[i] - origin[slot], z[i] - level[slot]
            for row, term in enumerate((1.0, u, u * u, u * u * u, u * u * u * u, y, u * y, u * u * y, y * y)):
                sums[row, slot] += term
            flat, slope, bend = _explained(sums, slot)
            gain = max(0.0, slope - per_degree, slope + bend - 2 * per_degree)
            costs[slot] = before[slot] + sums[8, slot] - flat - gain
        best = 0
        for slot in range(slots):
            if costs[slot] < costs[best]:
                best = slot
        _, slope, bend = _explained(sums, best)
        curved = slope + bend - 2 * per_degree > max(0.0, slope - per_degree)
        least, starts[i], degrees[i] = costs[best], first[best], 2 if curved else int(slope > per_degree)
    return starts, degrees
