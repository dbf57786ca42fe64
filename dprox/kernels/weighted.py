"""The sweep and the gap of `kernels.grid` for a weight at each pixel, and for second differences.

The state, its `rows` and the tables are those of `kernels.grid`, for fields that share one norm. The dual has
a third plane at order 2, and the last plane holds 1 / weight². `inside` (2, columns) is 1 where the first and
the last of the differences exist along a row.

`order` and `fields` are tuples as long as the order and C, so that each pair gets its own machine code.
"""

from typing import Any

import numpy as np

from dprox.kernels.grid import ACROSS, COEFFICIENTS, DUAL_STEP, PULL, PUSH, RELAXATION, X
from dprox.kernels.jit import kernel
from dprox.kernels.lanes import WIDTH, load, maximum, pooled, prefetch, spread, sqrt, store, total, widened

_ROOT_2 = 2**0.5  # the mixed difference stands twice in the Hessian
_ONE = (0,)
_part = kernel(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_part
def _adjoint(state: np.ndarray, above: int, at: int, below: int, order: tuple, fields: tuple) -> Any:
    """Dᵀp, for the dual whose first plane is at `at`, between those of two other rows."""
    pitch = state.shape[3]
    plane = len(fields) * pitch
    down, mixed, lower = at + plane, at + 2 * plane, below + 2 * plane
    before = load(state, at - 1, pitch, fields) + load(state, above + plane, pitch, fields)
    here = load(state, at, pitch, fields) + load(state, down, pitch, fields)
    if len(order) == 1:
        return before - here
    after = load(state, at + 1, pitch, fields) + load(state, below + plane, pitch, fields)
    first = load(state, mixed, pitch, fields) - load(state, mixed + 1, pitch, fields)
    second = load(state, lower, pitch, fields) - load(state, lower + 1, pitch, fields)
    return (before + after - 2 * here) + _ROOT_2 * (first - second)


@_part
def _differences(array: np.ndarray, above: int, at: int, below: Any, order: tuple, fields: tuple) -> tuple:
    """Across, down and mixed, the last without its √2. `below` holds the next row's values."""
    pitch = array.shape[3]
    centre, right = load(array, at, pitch, fields), load(array, at + 1, pitch, fields)
    if len(order) == 1:
        return right - centre, below - centre, centre
    from_left, from_above = centre - load(array, at - 1, pitch, fields), load(array, above, pitch, fields)
    mixed = from_left - (from_above - load(array, above - 1, pitch, fields))
    return right - centre - from_left, below + from_above - 2 * centre, mixed


@_part
def _existing(factor: Any, row: int, height: int, order: tuple) -> tuple:
    """`factor` for each of the three differences that exists on state row `row`, and else 0."""
    return factor * (row > 0), factor * (len(order) <= row < height), factor * _ROOT_2 * (row > 1)


@_part
def _duals(state: np.ndarray, at: int, order: tuple, fields: tuple) -> tuple:
    pitch = state.shape[3]
    plane = len(fields) * pitch
    return (
        load(state, at, pitch, fields),
        load(state, at + plane, pitch, fields),
        load(state, at + len(order) * plane, pitch, fields),
    )


@_part
def _inner(first: tuple, second: tuple, order: tuple) -> Any:
    both = first[0] * second[0] + first[1] * second[1]
    return both + first[2] * second[2] if len(order) == 2 else both


@_part
def _relax_dual(
    state: np.ndarray, at: int, trial: tuple, square: Any, relax: Any, order: tuple, fields: tuple
) -> None:
    """Move the dual towards the projection of `trial`, which lies √`square` radii out."""
    pitch = state.shape[3]
    plane, factor, keep = len(fields) * pitch, relax / sqrt(square), 1 - relax
    dual = _duals(state, at, order, fields)
    store(state, at, pitch, keep * dual[0] + factor * trial[0])
    store(state, at + plane, pitch, keep * dual[1] + factor * trial[1])
    if len(order) == 2:
        store(state, at + 2 * plane, pitch, keep * dual[2] + factor * trial[2])


@kernel
def iterate(
    state: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    steps: np.ndarray,
    depth: int,
    order: tuple,
    fields: tuple,
) -> None:
    """Run one relaxed iteration for each row of `steps`:

        move = PULL (data - x) - PUSH Dᵀp
        q = p + DUAL_STEP D(x + 2 move), projected on the ball whose radius is the pixel's weight
        x += RELAXATION move;  p += RELAXATION (q - p)

    One loop moves x on a row and the dual on the row above. `depth` iterations go down the image together,
    each `order` rows behind the last, so that a row is fetched from memory once for all of them.
    """
    height, pitch, columns = len(rows) - 2, state.shape[3], inside.shape[1]
    count, plane = len(fields), len(fields) * pitch
    size = state.shape[1] * plane
    # x + 2 move on the last three rows, for each iteration under way. The first line only pads.
    lines = np.zeros((1 + 3 * depth, 1, len(fields), pitch), state.dtype)
    for first in range(0, len(steps), depth):
        together = min(depth, len(steps) - first)
        # Each iteration fetches its share of the next row, so that the first one never waits for memory.
        pace = min(-(-state.shape[1] * count // together), count)
        for front in range(1, height + 2 + len(order) * (together - 1)):
            for lag in range(together):
                row, table = front - len(order) * lag, (first + lag) * COEFFICIENTS * count
                if not 1 <= row <= height + 1:
                    continue
                pull, push = (
                    spread(steps, table + PULL * count, _ONE),
                    spread(steps, table + PUSH * count, _ONE),
                )
                relax = spread(steps, table + RELAXATION * count, _ONE)
                step = _existing(spread(steps, table + DUAL_STEP * count, _ONE), row - 1, height, order)
                ring = (1 + 3 * lag) * plane
                newest, middle = ring + row % 3 * plane, ring + (row + 2) % 3 * plane
                oldest, upper = ring + (row + 1) % 3 * plane, rows[row - 1] * size + ACROSS * plane
                start, lower = rows[row] * size, rows[min(row + 1, height + 1)] * size + ACROSS * plane
                bounds, relax_x = rows[row - 1] * size + size - plane, relax * (row <= height)
                coming = rows[min(front + 2, height + 1)] * size + min(
                    lag * pace * pitch, size - pace * pitch
                )
                # The projection is one vector late, so that its root never waits. The first falls on padding.
                zero = load(lines, 0, pitch, fields)
                trial, square = (zero, zero, zero), zero + 1
                for column in range(0, columns, WIDTH):
                    here = start + column
                    prefetch(state, coming + column * pace, WIDTH, fields)
                    x = load(state, here + X * plane, pitch, fields)
                    force = _adjoint(
                        state, upper + column, here + ACROSS * plane, lower + column, order, fields
                    )
                    move = pull * (load(state, here, pitch, fields) - x) - push * force
                    ahead = x + 2 * move
                    change = _differences(lines, oldest + column, middle + column, ahead, order, fields)
                    dual = _duals(state, upper + column, order, fields)
                    store(state, here + X * plane, pitch, x + relax_x * move)
                    store(lines, newest + column, pitch, ahead)
                    _relax_dual(state, upper + column - WIDTH, trial, square, relax, order, fields)
                    trial = (
                        dual[0] + step[0] * load(inside, column, 0, _ONE) * change[0],
                        dual[1] + step[1] * change[1],
                        dual[2] + step[2] * load(inside, columns + column, 0, _ONE) * change[2],
                    )
                    square = pooled(_inner(trial, trial, order)) * load(state, bounds + column, 0, _ONE)
                    square = maximum(square, 1)
                _relax_dual(state, upper + columns - WIDTH, trial, square, relax, order, fields)


@kernel
def measure(
    state: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    counted: np.ndarray,
    table: np.ndarray,
    first: int,
    sums: np.ndarray,
    order: tuple,
    fields: tuple,
) -> None:
    """Write the objective and the duality gap of the rows after `rows[first]` to `sums`, shaped (rows, 2).

    The dual must be feasible. The gap is summed as ½|x - data + λ Dᵀp|² + λ(weight |Dx| - <p, Dx>), whose
    terms are all positive, since primal minus dual would cancel to nothing in float32.
    """
    height, pitch, columns = len(rows) - 2, state.shape[3], inside.shape[1]
    plane = len(fields) * pitch
    size, strength = state.shape[1] * plane, spread(table, 4 * len(fields), _ONE)
    for row in range(first + 1, first + 1 + len(sums)):
        factor = _existing(strength, row, height, order)
        objective = gap = widened(strength * 0)
        for column in range(0, columns, WIDTH):
            above, here = rows[row - 1] * size + column, rows[row] * size + column
            below, at, dual = rows[row + 1] * size + column, here + X * plane, ACROSS * plane
            next_row = load(state, below + X * plane, pitch, fields)
            change = _differences(state, above + X * plane, at, next_row, order, fields)
            change = (
                factor[0] * load(inside, column, 0, _ONE) * change[0],
                factor[1] * change[1],
                factor[2] * load(inside, columns + column, 0, _ONE) * change[2],
            )
            inverse = maximum(load(state, here + size - plane, 0, _ONE), 1e-30)
            penalty = sqrt(pooled(_inner(change, change, order)) / inverse) * (1 / len(fields))
            paid = _inner(change, _duals(state, here + dual, order, fields), order)
            residual = load(state, at, pitch, fields) - load(state, here, pitch, fields)
            excess = residual + strength * _adjoint(
                state, above + dual, here + dual, below + dual, order, fields
            )
            share = widened(load(counted, column, 0, _ONE))
            objective = objective + share * widened(0.5 * residual * residual + penalty)
            gap = gap + share * widened(0.5 * excess * excess + (penalty - paid))
        sums[row - 1 - first, 0], sums[row - 1 - first, 1] = total(objective), total(gap)
