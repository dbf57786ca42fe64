"""The passes of a hidden Markov model. `odds[i, k]` is the likelihood of sample i in state k."""

import math

import numpy as np

from dprox.kernels.jit import kernel


@kernel(fastmath={"reassoc", "contract"})
def forward_backward(odds: np.ndarray, moves: np.ndarray, shares: np.ndarray, counts: np.ndarray) -> float:
    """The log-likelihood of the samples, when `moves[j, k]` is the chance that state k follows j.

    `shares` receives each state's probability at each sample, and `counts` gains the expected number of each
    move. An empty `counts` asks for the likelihood alone.
    """
    size, states = odds.shape
    prior, after, logarithm = np.full(states, 1 / states), np.ones(states), 0.0
    for i in range(size):
        total = 0.0
        for k in range(states):
            shares[i, k] = prior[k] * odds[i, k]
            total, prior[k] = total + shares[i, k], 0.0
        logarithm += math.log(total)
        for j in range(states):
            share = shares[i, j] = shares[i, j] / total
            for k in range(states):
                prior[k] += share * moves[j, k]
    for i in range(size - 2 if len(counts) else -1, -1, -1):
        for k in range(states):
            prior[k] = after[k] * odds[i + 1, k]
        total = 0.0
        for j in range(states):
            onward = 0.0
            for k in range(states):
                onward += moves[j, k] * prior[k]
            after[j], total = onward, total + onward * shares[i, j]
        for j in range(states):
            share = shares[i, j] / total
            for k in range(states):
                counts[j, k] += share * moves[j, k] * prior[k]
            shares[i, j], after[j] = share * after[j], after[j] / total
    return logarithm


@kernel
def likeliest_path(odds: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The likeliest sequence of states, by Viterbi's algorithm."""
    size, states = odds.shape
    origins, path = np.empty((size, states), np.uint8), np.empty(size, np.int64)
    best, following, top = np.ones(states), np.empty(states), 0
    for i in range(size):
        for k in range(states):
            origin = k
            for j in range(states):
                if i and best[j] * moves[j, k] > best[origin] * moves[origin, k]:
                    origin = j
            origins[i, k], following[k] = origin, best[origin] * (moves[origin, k] if i else 1.0) * odds[i, k]
        for k in range(states):
            if following[k] > following[top]:
                top = k
        for k in range(states):
            best[k] = following[k] / following[top]
    for i in range(size - 1, -1, -1):
        path[i], top = top, origins[i, top]
    return path
