"""The passes of a hidden Markov model whose samples are emitted by its transitions (a Mealy machine).

`steps[codes[t], j, k]` is the chance, from state j, of seeing sample t and then being in state k. Binned
samples share a code, so a pass evaluates no density. A gap, or the start of a new trace, is one more code.
"""

import math

import numpy as np

from dprox.kernels.jit import kernel

_RESCALE = 1e-100  # a product of probabilities is folded into its logarithm below this


@kernel(fastmath={"reassoc", "contract"})
def likelihood_gradient(
    codes: np.ndarray, steps: np.ndarray, bounds: np.ndarray, gradient: np.ndarray
) -> float:
    """The log-likelihood, by the forward-backward algorithm.

    `gradient[b]` gains its derivative with respect to `steps`, over the samples `bounds[b]:bounds[b + 1]`.
    Times `steps`, that is the expected count of each code and transition.
    """
    size, states = len(codes), steps.shape[1]
    before, scales = np.empty((size + 1, states)), np.empty(size)
    after, onward = np.ones(states), np.empty(states)
    before[0] = 1 / states
    logarithm, product = 0.0, 1.0
    for t in range(size):
        code, total = codes[t], 0.0
        for k in range(states):
            share = 0.0
            for j in range(states):
                share += before[t, j] * steps[code, j, k]
            before[t + 1, k] = share
            total += share
        scales[t] = scale = 1 / total
        for k in range(states):
            before[t + 1, k] *= scale
        product *= total
        if not _RESCALE < product < 1 / _RESCALE:
            logarithm, product = logarithm + math.log(product), 1.0
    for block in range(len(bounds) - 2, -1, -1):
        for t in range(bounds[block + 1] - 1, bounds[block] - 1, -1):
            code = codes[t]
            for k in range(states):
                onward[k] = after[k] * scales[t]
            for j in range(states):
                total = 0.0
                for k in range(states):
                    total += steps[code, j, k] * onward[k]
                    gradient[block, code, j, k] += before[t, j] * onward[k]
                after[j] = total
    return logarithm + math.log(product)


@kernel
def viterbi(codes: np.ndarray, log_steps: np.ndarray) -> np.ndarray:
    """The likeliest states before each sample and after the last, from the logarithm of `steps`."""
    size, states = len(codes), log_steps.shape[1]
    origins, path = np.empty((size, states), np.uint8), np.empty(size + 1, np.int64)
    best, following = np.zeros(states), np.empty(states)
    for t in range(size):
        for k in range(states):
            origin, top = 0, -np.inf
            for j in range(states):
                if best[j] + log_steps[codes[t], j, k] > top:
                    origin, top = j, best[j] + log_steps[codes[t], j, k]
            origins[t, k], following[k] = origin, top
        best, following = following, best
    path[size] = best.argmax()
    for t in range(size - 1, -1, -1):
        path[t] = origins[t, path[t + 1]]
    return path


@kernel
def change_bounds(
    z: np.ndarray, edges: np.ndarray, levels: np.ndarray, sigmas: np.ndarray, limit: float
) -> np.ndarray:
    """The earliest and the latest place of each inner edge that costs under `limit` in χ²: (2, changes)."""
    bounds = np.empty((2, len(edges) - 2), np.int64)
    for k in range(1, len(edges) - 1):
        middle = (levels[k - 1] + levels[k]) / 2
        slope = 4 * (levels[k] - levels[k - 1]) / (sigmas[k - 1] ** 2 + sigmas[k] ** 2)
        for side in range(2):
            way, cost, place = 2 * side - 1, 0.0, edges[k]
            bounds[side, k - 1] = place
            while cost < 3 * limit and place + way != edges[k + way]:
                value = z[place + side - 1]
                cost += 0.0 if math.isnan(value) else way * slope * (value - middle)
                place += way
                if cost < limit:
                    bounds[side, k - 1] = place
    return bounds
