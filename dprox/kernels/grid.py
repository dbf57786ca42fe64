"""Primal-dual sweeps over C fields on a grid, and their duality gap.

The state is one array (rows, planes, C, pitch), so that a row's values lie together. Its planes are DATA,
then X and the dual's ACROSS and DOWN components, then those three again for each tangent. Columns beyond
the image are zero, and at least one vector of them ends each line. `rows` lists the state's rows from top
to bottom, between two rows of zeros; this lets a thread work on a band with private copies of its margins.
`inside` is 1 for each column that has a right-hand neighbour. `fields` is any tuple of length C.
"""

from typing import Any

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.lanes import (
    WIDTH,
    exceeds,
    load,
    maximum,
    pooled,
    spread,
    sqrt,
    store,
    swapped,
    total,
    widened,
)

DATA, X, ACROSS, DOWN = range(4)
# The lines of one iteration's coefficients. A matrix takes two: its diagonal, and for C = 2 the rest.
PULL, PUSH, DUAL_STEP, RELAXATION, COEFFICIENTS = 0, 2, 4, 5, 6


@kernel(forceinline=True)
def _matrix(table: np.ndarray, line: int, fields: tuple) -> tuple:
    return spread(table, line * len(fields), fields), spread(table, (line + 1) * len(fields), fields)


@kernel(forceinline=True)
def _times(matrix: tuple, value: Any, fields: tuple) -> Any:
    if len(fields) == 2:
        return matrix[0] * value + matrix[1] * swapped(value)
    return matrix[0] * value


@kernel(forceinline=True)
def _divergence(state: np.ndarray, here: int, above: int, pitch: int, fields: tuple) -> Any:
    plane = len(fields) * pitch
    across, down = here + ACROSS * plane, DOWN * plane
    return (load(state, across, pitch, fields) - load(state, across - 1, pitch, fields)) + (
        load(state, here + down, pitch, fields) - load(state, above + down, pitch, fields)
    )


@kernel(forceinline=True)
def _slopes(lines: np.ndarray, at: int, below: Any, pitch: int, fields: tuple) -> tuple:
    centre = load(lines, at, pitch, fields)
    return load(lines, at + 1, pitch, fields) - centre, below - centre


@kernel
def iterate(
    state: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    steps: np.ndarray,
    depth: int,
    coupled: bool,
    fields: tuple,
    directions: np.ndarray | None,
) -> None:
    """Run one relaxed iteration for each table of `steps`, shaped (iterations, COEFFICIENTS, C):

        move = PULL (data - x) + PUSH div p
        q = p + DUAL_STEP grad(x + 2 move), projected on the unit ball
        x += RELAXATION move;  p += RELAXATION (q - p)

    `depth` iterations go down the image together, each one row behind the last, so that a row is
    fetched from memory once for all of them. Tangent n is the derivative of all this when the logarithms
    of the fields' weights move along `directions[n]`.
    """
    count, pitch = len(fields), state.shape[3]
    plane = count * pitch
    size = state.shape[1] * plane
    last = len(rows) - 1
    # x + 2 move on the previous row, for each iteration under way.
    lines = np.zeros((depth, state.shape[1] // 3, count, pitch), state.dtype)
    for first in range(0, len(steps), depth):
        together = min(depth, len(steps) - first)
        for front in range(1, last + together):
            for lag in range(max(0, front - last), min(together, front)):
                row = front - lag
                table = (first + lag) * COEFFICIENTS
                pull, push = _matrix(steps, table + PULL, fields), _matrix(steps, table + PUSH, fields)
                relax = spread(steps, (table + RELAXATION) * count, (0,))
                # The primal moves on this row and the dual on the one above. Rows of zeros stay so.
                relax_x = relax * (row < last)
                step_across = spread(steps, (table + DUAL_STEP) * count, fields) * (row > 1)
                step_down = step_across * (row < last)
                keep = 1 - relax
                start, upper, line = rows[row] * size, rows[row - 1] * size, lag * (lines.size // depth)
                for column in range(0, len(inside), WIDTH):
                    here, above, at = start + column, upper + column, line + column
                    x = load(state, here + X * plane, pitch, fields)
                    flux = _divergence(state, here, above, pitch, fields)
                    move = _times(pull, load(state, here, pitch, fields) - x, fields)
                    move = move + _times(push, flux, fields)
                    ahead = x + 2 * move
                    across, down = _slopes(lines, at, ahead, pitch, fields)
                    step_right = step_across * load(inside, column, 0, (0,))
                    p_across = load(state, above + ACROSS * plane, pitch, fields)
                    p_down = load(state, above + DOWN * plane, pitch, fields)
                    q_across, q_down = p_across + step_right * across, p_down + step_down * down
                    square = q_across * q_across + q_down * q_down
                    if coupled:
                        square = pooled(square)
                        shrink = relax / sqrt(maximum(square, 1))
                    else:
                        shrink = relax / sqrt(maximum(square, 1))
                    store(state, here + X * plane, pitch, x + relax_x * move)
                    store(lines, at, pitch, ahead)
                    store(state, above + ACROSS * plane, pitch, keep * p_across + shrink * q_across)
                    store(state, above + DOWN * plane, pitch, keep * p_down + shrink * q_down)
                    if directions is None:
                        continue
                    outside = exceeds(square, 1) * (shrink * shrink) * (1 / (relax * relax))
                    for n in range(len(directions)):
                        here, above, at = here + 3 * plane, above + 3 * plane, at + plane
                        direction = spread(directions, n * count, fields)
                        dx = load(state, here + X * plane, pitch, fields)
                        dflux = _divergence(state, here, above, pitch, fields) + direction * flux
                        dmove = _times(push, dflux, fields) - _times(pull, dx, fields)
                        dahead = dx + 2 * dmove
                        dacross, ddown = _slopes(lines, at, dahead, pitch, fields)
                        dp_across = load(state, above + ACROSS * plane, pitch, fields)
                        dp_down = load(state, above + DOWN * plane, pitch, fields)
                        dq_across = dp_across + step_right * (dacross + direction * across)
                        dq_down = dp_down + step_down * (ddown + direction * down)
                        # Outside the ball, the projection forgets motion along the radius.
                        radial = q_across * dq_across + q_down * dq_down
                        radial = outside * (pooled(radial) if coupled else radial)
                        dq_across, dq_down = dq_across - radial * q_across, dq_down - radial * q_down
                        store(state, here + X * plane, pitch, dx + relax_x * dmove)
                        store(lines, at, pitch, dahead)
                        store(state, above + ACROSS * plane, pitch, keep * dp_across + shrink * dq_across)
                        store(state, above + DOWN * plane, pitch, keep * dp_down + shrink * dq_down)


@kernel
def measure(
    state: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    table: np.ndarray,
    coupled: bool,
    fields: tuple,
    sums: np.ndarray,
) -> None:
    """Write the objective and the duality gap of each of `rows[1:-1]` to `sums`, shaped (rows, 2).

    `table` holds the metric G, the matrix G⁻¹ diag(weights), and the weights. The dual must be feasible.
    The gap is summed as ½|x - data - G⁻¹ W div p|²_G + (|W grad x| - <p, W grad x>), whose terms are
    all positive, since primal minus dual would cancel to nothing in float32.
    """
    count, pitch = len(fields), state.shape[3]
    plane = count * pitch
    size = state.shape[1] * plane
    metric, response = _matrix(table, 0, fields), _matrix(table, 2, fields)
    weights = spread(table, 4 * count, fields)
    for row in range(1, len(rows) - 1):
        # The last row of the image is followed by a row of zeros, and those are numbered first.
        weights_down = weights * (rows[row + 1] > 0)
        objective = gap = widened(weights * 0)
        for column in range(0, len(inside), WIDTH):
            here, above = rows[row] * size + column, rows[row - 1] * size + column
            below = load(state, rows[row + 1] * size + X * plane + column, pitch, fields)
            across, down = _slopes(state, here + X * plane, below, pitch, fields)
            across, down = across * weights * load(inside, column, 0, (0,)), down * weights_down
            square = across * across + down * down
            penalty = sqrt(pooled(square)) * (1 / count) if coupled else sqrt(square)
            paid = across * load(state, here + ACROSS * plane, pitch, fields)
            paid = paid + down * load(state, here + DOWN * plane, pitch, fields)
            residual = load(state, here + X * plane, pitch, fields) - load(state, here, pitch, fields)
            excess = residual - _times(response, _divergence(state, here, above, pitch, fields), fields)
            objective = objective + widened(0.5 * residual * _times(metric, residual, fields) + penalty)
            gap = gap + widened(0.5 * excess * _times(metric, excess, fields) + (penalty - paid))
        sums[row - 1, 0], sums[row - 1, 1] = total(objective), total(gap)
