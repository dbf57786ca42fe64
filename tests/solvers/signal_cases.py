"""Signals that break careless solvers, and the dense operator to check them with."""

import numpy as np

HARD_SIGNALS = {
    "saw": lambda i, noise: i % 997 / 997,
    "fine saw": lambda i, noise: i % 7,
    "noisy saw": lambda i, noise: i % 997 / 997 + 0.02 * noise,
    "ramp": lambda i, noise: i / 3e4,
    "noisy ramp": lambda i, noise: i + noise,
    "noise": lambda i, noise: noise,
    "walk": lambda i, noise: noise.cumsum(),
    "quantised": lambda i, noise: np.round(3 * np.sin(i / 500) + 0.4 * noise),
    "offset": lambda i, noise: 1e6 + i % 997 / 997 + 0.001 * noise,
    "constant": lambda i, noise: np.full(len(i), 0.1),
    "square": lambda i, noise: i // 1500 % 2,
    "alternating": lambda i, noise: i % 2,
    "sine": lambda i, noise: np.sin(20 * i / len(i)),
    "parabola": lambda i, noise: (i / len(i)) ** 2,
}


def hard_signal(name, size):
    return HARD_SIGNALS[name](np.arange(size, dtype=float), np.random.default_rng(1).standard_normal(size))


def difference_matrix(size, order, times=None):
    jumps = np.diff(np.eye(size), axis=0)
    if order == 1:
        return jumps
    return np.diff(jumps if times is None else jumps / np.diff(times)[:, None], axis=0)
