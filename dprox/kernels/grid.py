"""Primal-dual sweeps over C fields on a grid, and their duality gap.

The state is one array (rows, planes, C, pitch), so that a row's values lie together. Its planes are DATA,
then X and the dual's ACROSS and DOWN components, then those three again for each tangent. Columns beyond
the image are zero, and at least one vector of them ends each line. `rows` lists the state's rows from top
to bottom, between two rows of zeros; this lets a thread work on a band with private copies of its margins.
`inside` is 1 for each column that has a right-hand neighbour.

`groups` says which fields share a norm: all, as in ((0, 1, 2),), or none, as in ((0,), (1,)). It is a tuple
so that each arrangement gets its own machine code. Matrices are diagonal, except for two lone fields.
"""

from typing import Any

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.lanes import (
    WIDTH,
    exceeds,
    grouped,
    load,
    maximum,
    pooled,
    prefetch,
    spread,
    sqrt,
    store,
    swapped,
    total,
    widened,
)

DATA, X, ACROSS, DOWN = range(4)
# The lines of one iteration's coefficients. A matrix takes two: its diagonal and its antidiagonal.
PULL, PUSH, DUAL_STEP, SQUEEZE, RELAXATION, COEFFICIENTS = 0, 2, 4, 5, 6, 7
# With tangents or Newton's method, a row is done in pieces of several short loops, whose steps can overlap.
_PIECE = 256
_SQUARES, _MULTIPLIER, _TRIAL = range(3)  # the planes of `scratch`; a pair of trials for each system
_ONE = (0,)
# Parts are never called from Python, and their wrappers would be a third of the time of compilation.
_part = kernel(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_part
def _matrix(table: np.ndarray, line: int, groups: tuple) -> tuple:
    count = table.shape[-1]
    return spread(table, line * count, groups), spread(table, (line + 1) * count, groups)


@_part
def _product(matrix: tuple, value: Any) -> Any:
    return matrix[0] * value + matrix[1] * swapped(value)


@_part
def _times(matrix: tuple, value: Any, groups: tuple) -> Any:
    return _product(matrix, value) if len(groups) == 2 else matrix[0] * value


@_part
def _dot(first: tuple, second: tuple) -> Any:
    return first[0] * second[0] + first[1] * second[1]


@_part
def _pair(array: np.ndarray, at: int, pitch: int, groups: tuple) -> tuple:
    """Two consecutive planes."""
    return load(array, at, pitch, groups), load(array, at + array.shape[-2] * pitch, pitch, groups)


@_part
def _divergence(state: np.ndarray, here: int, above: int, pitch: int, groups: tuple) -> Any:
    """Of the dual whose ACROSS plane is at `here`, and at `above` in the row before."""
    across, down = _pair(state, here, pitch, groups)
    left, up = (
        load(state, here - 1, pitch, groups),
        load(state, above + state.shape[2] * pitch, pitch, groups),
    )
    return (across - left) + (down - up)


@_part
def _blend(state: np.ndarray, at: int, keep: Any, factor: Any, trial: tuple, groups: tuple) -> None:
    pitch = state.shape[3]
    across, down = _pair(state, at, pitch, groups)
    store(state, at, pitch, keep * across + factor * trial[0])
    store(state, at + state.shape[2] * pitch, pitch, keep * down + factor * trial[1])


@_part
def _propose(
    state: np.ndarray,
    lines: np.ndarray,
    scratch: np.ndarray,
    inside: np.ndarray,
    steps: np.ndarray,
    place: tuple,
    groups: tuple,
    system: int,
    turns: np.ndarray | None,
    at_once: bool,
) -> None:
    """Move x on one row, and put the trial dual of the row above in `scratch`. System 0 is the solution.

    With `at_once`, project the trial on the ball instead. That is done one vector late, so that the square
    root and the division never wait for their operands; the first time, it falls on a line's zero padding.
    """
    table, start, upper, line, left, right, has_row, has_upper, coming, pace = place
    count, pitch = len(groups) * len(groups[0]), state.shape[3]
    plane = count * pitch
    pull, push = _matrix(steps, table + PULL, groups), _matrix(steps, table + PUSH, groups)
    relax = spread(steps, (table + RELAXATION) * count, _ONE)
    # The rows of zeros stay so.
    relax_x = relax * has_row
    step_across = spread(steps, (table + DUAL_STEP) * count, groups) * has_upper
    step_down = step_across * has_row
    shift, keep = 3 * system * plane, 1 - relax
    trial, square = (0 * step_down, 0 * step_down), grouped(0 * step_down, groups) + 1
    for column in range(left, right, WIDTH):
        here, above = start + ACROSS * plane + column, upper + ACROSS * plane + column
        prefetch(state, coming + column * pace, WIDTH, groups)
        x = load(state, here + shift - plane, pitch, groups)
        flux = _divergence(state, here + shift, above + shift, pitch, groups)
        q_across, q_down = _pair(state, above + shift, pitch, groups)
        if turns is None:
            residual = load(state, start + column, pitch, groups) - x
        else:
            residual = -1 * x
            turn = _matrix(turns, 4 * system - 4, groups)
            flux = flux + _product(turn, _divergence(state, here, above, pitch, groups))
            turn = _matrix(turns, 4 * system - 2, groups)
            p = _pair(state, above, pitch, groups)
            q = _pair(scratch, _TRIAL * count * _PIECE + column - left, _PIECE, groups)
            q_across, q_down = q_across + _product(turn, q[0] - p[0]), q_down + _product(turn, q[1] - p[1])
        move = _times(pull, residual, groups) + _times(push, flux, groups)
        ahead = x + 2 * move
        at = line + system * plane + column
        centre = load(lines, at, pitch, groups)
        across = (load(lines, at + 1, pitch, groups) - centre) * load(inside, column, 0, _ONE)
        store(state, here + shift - plane, pitch, x + relax_x * move)
        store(lines, at, pitch, ahead)
        if at_once:
            _blend(state, above - WIDTH, keep, relax / sqrt(square), trial, groups)
        trial = q_across + step_across * across, q_down + step_down * (ahead - centre)
        square = maximum(grouped(_dot(trial, trial), groups), 1)
        if not at_once:
            at = (_TRIAL + 2 * system) * count * _PIECE + column - left
            store(scratch, at, _PIECE, trial[0])
            store(scratch, at + count * _PIECE, _PIECE, trial[1])
    if at_once:
        _blend(state, upper + ACROSS * plane + right - WIDTH, keep, relax / sqrt(square), trial, groups)


@_part
def _find_multiplier(
    state: np.ndarray, scratch: np.ndarray, dual: int, length: int, squeeze: Any, rounds: int, groups: tuple
) -> None:
    """With unequal dual steps, the projection is q / (1 + ν·squeeze) for the ν ≥ 0 that reaches the ball.

    Newton's method on 1/|p(ν)| finds it (Moré and Sorensen 1983), from a guess exact at convergence.
    """
    block, pitch, stretch = scratch.shape[1] * _PIECE, state.shape[3], 1 / squeeze
    for j in range(0, length, WIDTH):
        p, q = _pair(state, dual + j, pitch, groups), _pair(scratch, _TRIAL * block + j, _PIECE, groups)
        guess = pooled(_dot(p, (q[0] - p[0], q[1] - p[1])) * stretch)
        store(scratch, _SQUARES * block + j, _PIECE, _dot(q, q))
        store(scratch, _MULTIPLIER * block + j, 0, maximum(guess, 0))
    for _ in range(rounds):
        for j in range(0, length, WIDTH):
            nu = load(scratch, _MULTIPLIER * block + j, 0, _ONE)
            factor = 1 / (1 + nu * squeeze)
            shares = load(scratch, _SQUARES * block + j, _PIECE, groups) * factor * factor
            square = pooled(shares)
            better = nu + (sqrt(square) - 1) * (square / pooled(shares * factor * squeeze))
            store(scratch, _MULTIPLIER * block + j, 0, maximum(better, 0))


@_part
def _project(
    state: np.ndarray,
    scratch: np.ndarray,
    steps: np.ndarray,
    place: tuple,
    groups: tuple,
    rounds: int,
    turns: np.ndarray | None,
) -> None:
    """Move the dual towards the projection of its trial, and the tangents by that projection's derivative."""
    table, _, upper, _, left, right = place[:6]
    count, pitch = state.shape[2:]
    block, dual = count * _PIECE, upper + ACROSS * count * pitch + left
    relax = spread(steps, (table + RELAXATION) * count, _ONE)
    squeeze, keep = spread(steps, (table + SQUEEZE) * count, groups), 1 - relax
    squeezed = len(groups[0]) > 1 and rounds > 0
    if squeezed:
        _find_multiplier(state, scratch, dual, right - left, squeeze, rounds, groups)
    for j in range(0, right - left, WIDTH):
        q = _pair(scratch, _TRIAL * block + j, _PIECE, groups)
        squares = _dot(q, q)
        factor = 1 / (1 + load(scratch, _MULTIPLIER * block + j, 0, _ONE) * squeeze) if squeezed else squeeze
        factor = factor * (1 / sqrt(maximum(grouped(squares * factor * factor, groups), 1)))
        _blend(state, dual + j, keep, relax * factor, q, groups)
        if turns is not None:
            # From outside the ball, the projection forgets motion along the radius.
            bend = factor * squeeze
            bend = (
                bend
                * exceeds(grouped(squares, groups), 1)
                / maximum(grouped(squares * factor * factor * bend, groups), 1e-30)
            )
            for n in range(1, len(turns) + 1):
                dq = _pair(scratch, (_TRIAL + 2 * n) * block + j, _PIECE, groups)
                radial = bend * grouped(_dot(q, dq) * factor * factor, groups)
                dq = dq[0] - radial * q[0], dq[1] - radial * q[1]
                _blend(state, dual + 3 * n * count * pitch + j, keep, relax * factor, dq, groups)


@kernel
def iterate(
    state: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    steps: np.ndarray,
    depth: int,
    groups: tuple,
    rounds: int,
    turns: np.ndarray | None,
) -> None:
    """Run one relaxed iteration for each table of `steps`, shaped (iterations, COEFFICIENTS, C):

        move = PULL (data - x) + PUSH div p
        q = p + DUAL_STEP grad(x + 2 move), projected on the unit ball
        x += RELAXATION move;  p += RELAXATION (q - p)

    `depth` iterations go down the image together, each one row behind the last, so that a row is fetched
    from memory once for all of them. SQUEEZE is 1 unless `rounds` of Newton's method are allowed.
    Tangent n is the derivative of all this when div p and DUAL_STEP grad x change at the rates given by the
    two matrices of `turns[n]`, shaped (4, C).
    """
    count, pitch = state.shape[2:]
    systems, last = state.shape[1] // 3, len(rows) - 1
    size = state.shape[1] * count * pitch
    # x + 2 move on the previous row, for each iteration under way.
    lines = np.zeros((depth, systems, count, pitch), state.dtype)
    scratch = np.zeros((_TRIAL + 2 * systems, count, _PIECE), state.dtype)
    for first in range(0, len(steps), depth):
        together = min(depth, len(steps) - first)
        # Each iteration fetches its share of the next row, so that the first one never waits for memory.
        pace = min(-(-state.shape[1] * count // together), count)
        for front in range(1, last + together):
            for lag in range(max(0, front - last), min(together, front)):
                row, table, line = front - lag, (first + lag) * COEFFICIENTS, lag * systems * count * pitch
                start, upper = rows[row] * size, rows[row - 1] * size
                coming = rows[min(front + 1, last)] * size + min(lag * pace * pitch, size - pace * pitch)
                if turns is None and (len(groups[0]) == 1 or rounds == 0):
                    place = table, start, upper, line, 0, len(inside), row < last, row > 1, coming, pace
                    _propose(state, lines, scratch, inside, steps, place, groups, 0, None, True)
                    continue
                for left in range(0, len(inside), _PIECE):
                    right = min(left + _PIECE, len(inside))
                    place = table, start, upper, line, left, right, row < last, row > 1, coming, pace
                    _propose(state, lines, scratch, inside, steps, place, groups, 0, None, False)
                    if turns is not None:
                        for system in range(1, systems):
                            _propose(
                                state, lines, scratch, inside, steps, place, groups, system, turns, False
                            )
                    _project(state, scratch, steps, place, groups, rounds, turns)


@kernel
def measure(
    state: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    counted: np.ndarray,
    table: np.ndarray,
    groups: tuple,
    sums: np.ndarray,
) -> None:
    """Write the objective and the duality gap of each of `rows[1:-1]` to `sums`, shaped (rows, 2).

    `table` holds the metric G, the matrix G⁻¹ diag(weights), and the weights. The dual must be feasible.
    Columns are weighted by `counted`.
    The gap is summed as ½|x - data - G⁻¹ W div p|²_G + (|W grad x| - <p, W grad x>), whose terms are
    all positive, since primal minus dual would cancel to nothing in float32.
    """
    count, pitch = state.shape[2:]
    plane = count * pitch
    size = state.shape[1] * plane
    metric, response = _matrix(table, 0, groups), _matrix(table, 2, groups)
    weights = spread(table, 4 * count, groups)
    for row in range(1, len(rows) - 1):
        weights_down = weights * (rows[row + 1] > 0)  # row 0 follows the image's last
        objective = gap = widened(weights * 0)
        for column in range(0, len(inside), WIDTH):
            here, above = rows[row] * size + column, rows[row - 1] * size + column
            data, x = _pair(state, here, pitch, groups)
            across = load(state, here + X * plane + 1, pitch, groups) - x
            down = load(state, rows[row + 1] * size + X * plane + column, pitch, groups) - x
            slopes = across * weights * load(inside, column, 0, _ONE), down * weights_down
            penalty = sqrt(grouped(_dot(slopes, slopes), groups)) * (1 / len(groups[0]))
            paid = _dot(slopes, _pair(state, here + ACROSS * plane, pitch, groups))
            flux = _divergence(state, here + ACROSS * plane, above + ACROSS * plane, pitch, groups)
            residual = x - data
            excess = residual - _times(response, flux, groups)
            share = widened(load(counted, column, 0, _ONE))
            misfit = 0.5 * residual * _times(metric, residual, groups)
            objective = objective + share * widened(misfit + penalty)
            gap = gap + share * widened(0.5 * excess * _times(metric, excess, groups) + (penalty - paid))
        sums[row - 1, 0], sums[row - 1, 1] = total(objective), total(gap)
