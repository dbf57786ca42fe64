"""Primal-dual sweeps for first or second differences on a grid, with a weight at each pixel, and their gap.

The state is one array (1 + rows + 2, planes, C, pitch): the image lies between rows of zeros, and at least
one vector of zeros ends each line. Its planes are DATA, X, LOOSENESS (1 / weight²) and the dual, which has
two planes at order 1 and three at order 2. `inside` (2, columns) is 1 where the first and the last of the
differences exist along a row.

`order` and `fields` are tuples as long as the order and C, so that each pair gets its own machine code.
"""

from typing import Any

import numpy as np

from dprox.kernels.jit import kernel
from dprox.kernels.lanes import WIDTH, load, maximum, pooled, spread, sqrt, store, total, widened

DATA, X, LOOSENESS, DUAL = range(4)
PULL, PUSH, DUAL_STEP, RELAXATION, COEFFICIENTS = range(5)  # the columns of `steps`
_ROOT_2 = 2**0.5  # the mixed difference stands twice in the Hessian
_ONE = (0,)
_part = kernel(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_part
def _adjoint(state: np.ndarray, at: int, order: tuple, fields: tuple) -> Any:
    """Dᵀp, for the dual whose first plane is at `at`."""
    pitch = state.shape[3]
    plane = len(fields) * pitch
    row, down, mixed = state.shape[1] * plane, at + plane, at + 2 * plane
    before = load(state, at - 1, pitch, fields) + load(state, down - row, pitch, fields)
    here = load(state, at, pitch, fields) + load(state, down, pitch, fields)
    if len(order) == 1:
        return before - here
    after = load(state, at + 1, pitch, fields) + load(state, down + row, pitch, fields)
    upper = load(state, mixed, pitch, fields) - load(state, mixed + 1, pitch, fields)
    lower = load(state, mixed + row, pitch, fields) - load(state, mixed + row + 1, pitch, fields)
    return (before + after - 2 * here) + _ROOT_2 * (upper - lower)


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
    state: np.ndarray, inside: np.ndarray, steps: np.ndarray, depth: int, order: tuple, fields: tuple
) -> None:
    """Run one relaxed iteration for each row of `steps`:

        move = PULL (data - x) - PUSH Dᵀp
        q = p + DUAL_STEP D(x + 2 move), projected on the ball whose radius is the pixel's weight
        x += RELAXATION move;  p += RELAXATION (q - p)

    One loop moves x on a row and the dual on the row above. `depth` iterations go down the image together,
    each `order` rows behind the last, so that a row is fetched from memory once for all of them.
    """
    height, pitch, columns = len(state) - 3, state.shape[3], inside.shape[1]
    plane = len(fields) * pitch
    size = state.shape[1] * plane
    # x + 2 move on the last three rows, for each iteration under way. The first line only pads.
    lines = np.zeros((1 + 3 * depth, 1, len(fields), pitch), state.dtype)
    for first in range(0, len(steps), depth):
        together = min(depth, len(steps) - first)
        for front in range(1, height + 2 + len(order) * (together - 1)):
            for lag in range(together):
                row, table = front - len(order) * lag, (first + lag) * COEFFICIENTS
                if not 1 <= row <= height + 1:
                    continue
                pull, push = spread(steps, table + PULL, _ONE), spread(steps, table + PUSH, _ONE)
                relax = spread(steps, table + RELAXATION, _ONE)
                step = _existing(spread(steps, table + DUAL_STEP, _ONE), row - 1, height, order)
                ring = (1 + 3 * lag) * plane
                newest, middle = ring + row % 3 * plane, ring + (row + 2) % 3 * plane
                oldest, upper = ring + (row + 1) % 3 * plane, (row - 1) * size + DUAL * plane
                # The projection is one vector late, so that its root never waits. The first falls on padding.
                zero = load(lines, 0, pitch, fields)
                trial, square = (zero, zero, zero), zero + 1
                for column in range(0, columns, WIDTH):
                    here = row * size + column
                    x = load(state, here + X * plane, pitch, fields)
                    force = _adjoint(state, here + DUAL * plane, order, fields)
                    move = pull * (load(state, here, pitch, fields) - x) - push * force
                    ahead = x + 2 * move
                    change = _differences(lines, oldest + column, middle + column, ahead, order, fields)
                    dual = _duals(state, upper + column, order, fields)
                    store(state, here + X * plane, pitch, x + relax * move)
                    store(lines, newest + column, pitch, ahead)
                    _relax_dual(state, upper + column - WIDTH, trial, square, relax, order, fields)
                    trial = (
                        dual[0] + step[0] * load(inside, column, 0, _ONE) * change[0],
                        dual[1] + step[1] * change[1],
                        dual[2] + step[2] * load(inside, columns + column, 0, _ONE) * change[2],
                    )
                    looseness = load(state, here - size + LOOSENESS * plane, 0, _ONE)
                    square = maximum(pooled(_inner(trial, trial, order)) * looseness, 1)
                _relax_dual(state, upper + columns - WIDTH, trial, square, relax, order, fields)


@kernel
def measure(
    state: np.ndarray,
    inside: np.ndarray,
    lam: np.ndarray,
    first: int,
    sums: np.ndarray,
    order: tuple,
    fields: tuple,
) -> None:
    """Write the objective and the duality gap of image rows `first`, `first` + 1, ... to `sums` (rows, 2).

    The dual must be feasible. The gap is summed as ½|x - data + λ Dᵀp|² + λ(weight |Dx| - <p, Dx>), whose
    terms are all positive, since primal minus dual would cancel to nothing in float32.
    """
    height, pitch, columns = len(state) - 3, state.shape[3], inside.shape[1]
    plane = len(fields) * pitch
    size, strength = state.shape[1] * plane, spread(lam, 0, _ONE)
    for row in range(first + 1, first + 1 + len(sums)):
        factor = _existing(strength, row, height, order)
        objective = gap = widened(strength * 0)
        for column in range(0, columns, WIDTH):
            here = row * size + column
            at = here + X * plane
            change = _differences(state, at - size, at, load(state, at + size, pitch, fields), order, fields)
            change = (
                factor[0] * load(inside, column, 0, _ONE) * change[0],
                factor[1] * change[1],
                factor[2] * load(inside, columns + column, 0, _ONE) * change[2],
            )
            looseness = maximum(load(state, here + LOOSENESS * plane, 0, _ONE), 1e-30)
            penalty = sqrt(pooled(_inner(change, change, order)) / looseness) * (1 / len(fields))
            paid = _inner(change, _duals(state, here + DUAL * plane, order, fields), order)
            residual = load(state, at, pitch, fields) - load(state, here, pitch, fields)
            excess = residual + strength * _adjoint(state, here + DUAL * plane, order, fields)
            objective = objective + widened(0.5 * residual * residual + penalty)
            gap = gap + widened(0.5 * excess * excess + (penalty - paid))
        sums[row - 1 - first, 0], sums[row - 1 - first, 1] = total(objective), total(gap)
